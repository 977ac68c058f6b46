"""Faulty tables are mended or refused, and drift is found only where there is some."""

from dataclasses import replace

import numpy as np
import pytest

import fluorobayes
from fluorobayes.data import InputError, Localizations
from fluorobayes.inference._pacing import finish
from fluorobayes.molecules.partition._field import lay_out
from fluorobayes.tables import clean
from fluorobayes.tables._beads import _busy_places
from fluorobayes.tables._faults import in_order
from support.molecules import PAINT, PALM, dimers, simulated, thesis_study, with_rows


def cleaned(table, **settings):
    return finish(clean(table, **settings))


@pytest.fixture(scope="module")
def table():
    return dimers(60, seed=1)[0]


def assert_same_rows(found, table):
    for name in ("x_nm", "y_nm", "frame", "sd_nm"):
        np.testing.assert_array_equal(
            getattr(found.table, name), getattr(cleaned(table).table, name)
        )


def test_a_good_table_is_left_alone(table):
    found = cleaned(table)
    assert (len(found.table), found.warnings, found.drift) == (len(table), (), None)
    assert found.scale == pytest.approx(1, abs=0.1)


def test_order_and_copies_make_no_difference(table):
    rows = np.random.default_rng(0).permutation(np.append(np.arange(len(table)), np.arange(500)))
    found = cleaned(messy := table.take(rows))
    assert_same_rows(found, table)
    np.testing.assert_array_equal(messy.x_nm[found.rows], found.table.x_nm)
    assert found.warnings == ("Exact copies of other localizations were left out (500).",)


@pytest.mark.parametrize(("detected", "path_nm"), [(1.0, 0), (0.85, 0), (0.35, 0), (1.0, 400)])
def test_a_bead_is_left_out(table, detected, path_nm):
    rng = np.random.default_rng(0)
    frames = np.flatnonzero(rng.random(table.frame_count) < detected) + 1
    x, y = rng.normal(-500, 2, (2, len(frames)))
    found = cleaned(with_rows(table, x - path_nm * frames / frames[-1], y, frames, 2.0))
    assert_same_rows(found, table)
    assert [f"fiducial beads ({len(frames)} localizations)" in w for w in found.warnings] == [True]
    assert found.scale == pytest.approx(1, abs=0.1)


def test_a_bead_is_found_among_hundreds_of_busy_places():
    rng, frames = np.random.default_rng(0), np.arange(1, 501)
    crowd = rng.uniform(0, 6000, (2, 60_000))
    x, y = np.hstack([crowd, rng.normal(9000, 10, (2, 500))])  # on the corner of four squares
    table = Localizations(x, y, np.append(rng.choice(frames, 60_000), frames))
    gone = cleaned(table, axes="").left_out["left_out"]
    assert sorted(gone["row"]) == list(range(60_001, 60_501)) and set(gone["reason"]) == {"bead"}
    assert len(cleaned(table, axes="", beads="keep").table) == len(table)


def test_a_bead_stands_out_in_a_large_table_that_is_busy_everywhere():
    rng, frames = np.random.default_rng(0), np.arange(1, 1001)
    x, y = np.hstack([rng.uniform(0, 12_000, (2, 400_000)), rng.normal(6000, 5, (2, 1000))])
    frames = np.append(rng.choice(frames, 400_000), frames)
    table = Localizations(x, y, frames, np.full(len(x), 5.0))
    assert _busy_places(table, 300.0, 600).mean() < 0.05
    gone = cleaned(table, axes="").left_out["left_out"]["row"]
    assert np.sum(gone > 400_000) == 1000 and len(gone) < 1030


def test_a_cluster_that_fills_most_frames_is_no_bead():
    """A fitter gives one row a frame for it, as for a bead; but its sites lie apart."""
    rng = np.random.default_rng(0)
    frames = np.flatnonzero(np.repeat(rng.random(2000) < 0.7, 5)) + 1
    sites = rng.uniform(0, 40, (12, 2))[rng.integers(12, size=2000)][(frames - 1) // 5]
    strays = np.repeat(rng.uniform(500, 20_000, (300, 2)), 5, axis=0)
    x, y = (np.vstack([sites, strays]) + rng.normal(0, 5, (len(frames) + 1500, 2))).T
    assert cleaned(Localizations(x, y, np.append(frames, np.arange(1, 1501)))).gone == ()


def test_rounded_positions_without_frames_are_copies_only_if_all_are(table):
    rounded = Localizations(np.round(table.x_nm, -1), np.round(table.y_nm, -1))
    twice = rounded.take(np.tile(np.arange(len(table)), 2))
    for given in (rounded, twice):
        assert len(cleaned(given, axes="", frame_count=100).table) == len(table)


def test_molecules_that_are_often_on_are_no_beads():
    assert cleaned(thesis_study(2, seed=1)[0]).warnings == ()


def test_impossible_precisions_are_mended_or_left_out(table):
    sd = table.sd_nm.copy()
    sd[:6] = 0, -3, np.nan, 1e-9, 8e10, np.inf
    found = cleaned(replace(table, sd_nm=sd))
    assert len(found.table) == len(table) - 2
    assert 8 <= found.sd_nm.min() < found.sd_nm.max() <= 14
    assert [w.split()[-1] for w in found.warnings] == ["(2).", "(4)."]


@pytest.mark.parametrize("factor", [None, 0.0, 0.01, 100.0, 8e10])
def test_a_useless_precision_column_is_replaced(table, factor):
    found = cleaned(replace(table, sd_nm=None if factor is None else table.sd_nm * factor))
    assert found.sd_nm == pytest.approx(11, rel=0.1)
    assert "so all localizations were given" in found.warnings[0]


def test_frames_cut_from_the_start_are_not_taken_for_darkness(table):
    found = cleaned(replace(table, frame=table.frame + 5000))
    assert found.frames_skipped == 4999 + table.frame.min()


def test_a_row_far_away_does_not_stretch_the_field(table):
    far = with_rows(table, [1e15], [-1e12], [5], 9.0)
    assert_same_rows(cleaned(far), table)
    # Seen twice, it is kept.
    fields = [
        finish(lay_out(cleaned(t), 1.0, 0.0))
        for t in (table, with_rows(far, [1e15], [-1e12], [6], 9.0))
    ]
    assert fields[1].volume < 2.5 * fields[0].volume


@pytest.mark.parametrize("options", [{}, {"rates": PAINT}], ids=["dstorm", "paint"])
@pytest.mark.parametrize("size_nm", [30, 250])
def test_drift_is_found_and_removed(options, size_nm):
    table, _ = dimers(100, seed=2, **options)
    time = table.frame / table.frame_count
    moved = replace(
        table, x_nm=table.x_nm + size_nm * time, y_nm=table.y_nm + size_nm * (1 - time) ** 2 / 2
    )
    found = cleaned(moved)
    left = found.table.x_nm - table.x_nm[found.rows], found.table.y_nm - table.y_nm[found.rows]
    assert np.hypot(*np.std(left, axis=1)) < 4
    assert "drifted" in found.warnings[0]
    told = cleaned(moved, drift="warn")
    np.testing.assert_array_equal(told.table.x_nm, moved.x_nm[told.rows])
    assert "counted more than once" in told.warnings[0]


@pytest.mark.parametrize("options", [{}, {"rates": PAINT}, {"rates": PALM, "start": {"dark1": 1}}])
def test_no_drift_is_found_in_still_samples(options):
    for seed in range(6):
        positions = np.random.default_rng(seed).uniform(0, 200 * (1 + seed), (30 + 40 * seed, 2))
        assert cleaned(simulated(positions, seed=seed, **options)[0]).drift is None


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({"frame": None}, {}, "no frame column"),
        ({}, {"frame_count": 10}, "--frame-count"),
        ({}, {"region": "-9,-9,-8,-8"}, "holds no localizations"),
        ({"exposure_s": None}, {"method": "published"}, "--exposure-s"),
        ({}, {"method": "published"}, "too many for the published method"),
    ],
)
def test_refusals_name_the_remedy(table, change, options, cause):
    with pytest.raises(InputError, match=cause):
        fluorobayes.analyze("molecules", replace(table, **change), **options)


def test_a_few_rows_are_refused():
    with pytest.raises(InputError, match="Only 2 localizations"):
        fluorobayes.analyze("molecules", Localizations([1, 2], [1, 2], [1, 2], [5, 5]))


def test_the_order_is_by_frame_and_place_also_where_they_tie():
    rng = np.random.default_rng(0)
    x, y, z = rng.integers(0, 6, (3, 3000)) * 50.0
    x[0], frame = 9e8, 99_999_990 + rng.integers(0, 9, 3000)  # so that unequal x tie as well
    x += rng.integers(0, 2, 3000) / 8
    order, is_copy = in_order(Localizations(x, y, frame, z_nm=z))
    np.testing.assert_array_equal(order, np.lexsort([z, y, x, frame]))
    assert np.count_nonzero(~is_copy) == len(set(zip(x, y, z, frame, strict=True))) < 3000
