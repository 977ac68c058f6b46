"""All four analyses of a table clean it alike, so that its faults leave their answers alone."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import fluorobayes
from fluorobayes.kinetics.model import Model, table_from_traces, traces_from_model
from fluorobayes.palm import simulate_palm
from support.kinetics import ONE_DARK, result_of
from support.molecules import with_rows

DYE = Model.from_rates(ONE_DARK | {"on_to_bleached": 2.0}, 0.02, 0.3)
OPTIONS = {
    "kinetics": {"dark_states": 1, "bootstrap": 0, "max_steps": 20},
    "count": {"kinetics": result_of(DYE)},
    "molecules": {"max_steps": 20, "dark_states": 1},
    "palm": {"simulations": 39},
}
GROUPS = {"count": "kinetics"}
ANALYSES = [pytest.param(n, marks=pytest.mark.xdist_group(GROUPS.get(n, n))) for n in OPTIONS]


@functools.cache
def table_for(analysis):
    """A table whose first row is in frame 1: one cannot tell empty frames from missing ones."""
    if analysis == "palm":
        table = simulate_palm(proteins=120, field_nm=2000, seed=1)
    else:
        rng = np.random.default_rng(0)
        places = 500.0 * np.column_stack(np.divmod(np.arange(139), 12))
        table = table_from_traces(traces_from_model(DYE, 139, 1000, rng), places, 10, rng)
    frame = table.frame - table.frame.min() + 1
    return replace(table, frame=frame, frame_count=int(frame.max()), group=frame * 0)


def answer(analysis, table, **options):
    """The final result; of `palm`, the first with intervals, which is far sooner."""
    results = fluorobayes.stream(analysis, table, **OPTIONS[analysis] | options)
    return next(r for r in results if r.final or (analysis == "palm" and r.progress > 0.05))


@functools.cache
def plain_answer(analysis):
    return answer(analysis, table_for(analysis))


def twice(table):
    return table.take(np.repeat(np.arange(len(table)), 2)), "copy", len(table)


def with_bead(table):
    rng = np.random.default_rng(0)
    frames = np.flatnonzero(rng.random(table.frame_count) < 0.6) + 1
    return (
        with_rows(table, *rng.normal(-300, 8, (2, len(frames))), frames, 8.0),
        "bead",
        len(frames),
    )


def shuffled(table):
    return table.take(np.random.default_rng(0).permutation(len(table))), None, 0


def from_5001(table):
    return replace(table, frame=table.frame + 5000, frame_count=None), None, 0


@pytest.mark.parametrize("spoil", [twice, with_bead, shuffled, from_5001])
@pytest.mark.parametrize("analysis", ANALYSES)
def test_the_answer_is_left_alone(analysis, spoil):
    table, reason, count = spoil(table_for(analysis))
    found, expected = answer(analysis, table), plain_answer(analysis)
    assert "left_out" not in expected.tables
    assert repr(found.estimates) == repr(expected.estimates)
    gone = found.tables["left_out"]["reason"].tolist() if "left_out" in found.tables else []
    assert gone == [reason] * count


@pytest.mark.xdist_group("molecules")
def test_all_leave_out_the_same_measured_rows(measured):
    table = fluorobayes.read(measured("sieben/A647_COT_1200mW_10ms_tracks_Gap0.mat"))
    gone = []
    for analysis, options in OPTIONS.items():
        options = options | {"exposure_s": 0.02}
        results = fluorobayes.stream(analysis, table, **options)
        gone.append(next(r for r in results if "left_out" in r.tables).tables["left_out"])
    for other in gone[1:]:
        np.testing.assert_array_equal(other["row"], gone[0]["row"])
    beads = gone[0]["reason"] == "bead"
    for x, y in ((55975, 12), (55572, 58798)):  # the two that shine in under half of the frames
        assert np.sum(np.hypot(gone[0]["x_nm"] - x, gone[0]["y_nm"] - y)[beads] < 100) > 2900
