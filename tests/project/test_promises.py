"""Programs written against a release keep working, and what it stored is still taken as input.

Each folder of `releases/` was written by the commit that it is named after.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import fluorobayes
from fluorobayes._catalogue import ENTRIES, find_analysis
from fluorobayes.kinetics.model import RATES, Model, table_from_traces, traces_from_model
from support import surface

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
SURFACES = {r.name: json.loads((r / "surface.json").read_text("utf-8")) for r in RELEASES}
each_release = pytest.mark.parametrize("release", SURFACES)


@each_release
def test_python_names_and_their_parameters(release):
    assert all(hasattr(fluorobayes, name) for name in SURFACES[release]["names"])
    today = surface.python_names()
    for name, promised in SURFACES[release]["parameters"].items():
        eased = {text.replace("needed", "free") for text in promised}
        new = [text for text in today[name] if text not in {*promised, *eased}]
        assert len(today[name]) - len(new) == len(promised), name
        assert all(text.endswith("free") or "VAR_" in text for text in new), name
        old, now = (
            [t.split()[0] for t in ts if "POSITIONAL" in t] for ts in (promised, today[name])
        )
        assert now[: len(old)] == old, name


@each_release
def test_flags(release):
    for command, promised in SURFACES[release]["flags"].items():
        assert set(promised) <= set(surface.flags(*command.split())), command


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.xdist_group(entry.module))
        for name, entry in ENTRIES.items()
        if any(name in promised["outputs"] for promised in SURFACES.values())
    ],
)
def test_estimates_files_and_columns(name):
    today = surface.outputs(name)
    for promised in SURFACES.values():
        for kind, names in promised["outputs"].get(name, {}).items():
            assert not set(names) - set(today[kind]), kind


def with_stored(name, slot, path, **options):
    sample = find_analysis(name).sample()
    options = {**sample.settings, **options, slot: path}
    return fluorobayes.analyze(name, sample.inputs["data"], **options)


@pytest.mark.xdist_group("kinetics")
@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_stored_kinetics_count_molecules(release):
    count = with_stored("count", "kinetics", release / "kinetics.nc").estimates["count"]
    assert count.low < 630 < count.high < 2 * count.low


@pytest.mark.xdist_group("molecules")
@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_stored_kinetics_inform_molecules(release):
    rng = np.random.default_rng(0)
    traces = traces_from_model(Model.from_rates(RATES, 0.02, 0.3), 16, 2000, rng)
    table = table_from_traces(traces, 300.0 * np.column_stack(np.divmod(range(16), 4)), 10, rng)
    result = fluorobayes.analyze("molecules", table, kinetics=release / "kinetics.nc", max_steps=40)
    assert result.estimates["count"].value == pytest.approx(
        np.count_nonzero(traces.totals()), abs=1
    )


@pytest.mark.xdist_group("fret")
@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_stored_calibration_maps_fret(release):
    stored = with_stored("fret-map", "calibration", release / "fret-calibration.nc")
    sample = find_analysis("fret-map").sample().inputs
    fresh = fluorobayes.analyze("fret-map", sample["data"], calibration=sample["calibration"])
    for name in ("donor_efficiency", "acceptor_efficiency"):
        assert stored.estimates[name].value == pytest.approx(fresh.estimates[name].value, abs=0.01)
