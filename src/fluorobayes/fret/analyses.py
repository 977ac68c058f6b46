"""The three FRET analyses, and their samples."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from fluorobayes.data import Source, ThreeCube
from fluorobayes.fret._settings import CalibrationSettings, MapSettings, PatternSettings
from fluorobayes.fret._simulate import simulate_cells, simulate_pattern
from fluorobayes.fret.calibrate import run_calibration
from fluorobayes.fret.maps import run_map
from fluorobayes.inference import Analysis, Input, Result, Sample


def _run_pattern(**arguments: Any) -> Iterator[Result]:
    from fluorobayes.fret.pattern import run_pattern

    return run_pattern(**arguments)


def _images(name: str, label: str, help: str, *, required: bool = True) -> Input:
    return Input(name, label, help, (ThreeCube,), required, parts=ThreeCube.CHANNELS)


def _calibration(help: str, *, required: bool) -> Input:
    made_by = ("fret-calibration",)
    return Input("calibration", "Calibration", help, (Result,), required, made_by=made_by)


def _cells(name: str, **options: Any) -> ThreeCube:
    return replace(simulate_cells(shape=(192, 192), **options), source=Source(name))


def _controls_sample() -> Sample:
    shared: dict[str, Any] = {"fields": 2, "cell_variation": 0.01}
    inputs = {
        "donor_only": _cells("simulated donor only", acceptors=0, seed=1, **shared),
        "acceptor_only": _cells("simulated acceptor only", donors=0, seed=2, **shared),
        "standard": _cells("simulated standard", seed=3, **shared),
    }
    return Sample(inputs, {"standard_efficiency": 0.3})


def _cells_sample() -> Sample:
    controls = _controls_sample()
    results = FRET_CALIBRATION.stream(controls.inputs, CalibrationSettings(**controls.settings))
    calibration = replace(deque(results, maxlen=1)[0], source=Source("simulated calibration"))
    data = _cells(
        "simulated FRET cells",
        donors=1.5,
        cell_variation=0.02,
        cells=9,
        expression_range=10,
        seed=4,
    )
    return Sample({"calibration": calibration, "data": data})


def _membrane_sample() -> Sample:
    stated = {"forster_radius_nm": 6.0, "donor_brightness": 20.0, "g_factor": 1.0, "k_factor": 1.0}
    return Sample({"data": simulate_pattern(shape=(16, 16), seed=1).images}, stated)


_CROSS_TALK = (
    "Bleed-through, cross-excitation, background and noise were measured in donor-only and "
    "acceptor-only samples, and the factors G and K in a 1:1 standard. Intervals reflect the "
    "variation between parts of cells, cells and fields."
)

FRET_CALIBRATION = Analysis(
    name="fret-calibration",
    title="1. Calibrate",
    settings=CalibrationSettings,
    inputs=(
        _images("donor_only", "Donor only", "The images of a sample with only the donor."),
        _images("acceptor_only", "Acceptor only", "The images of a sample with only the acceptor."),
        _images(
            "standard",
            "Standard",
            "The images of a construct with one donor and one acceptor.",
            required=False,
        ),
    ),
    run=run_calibration,
    sample=_controls_sample,
    methods=_CROSS_TALK,
)

FRET_MAP = Analysis(
    name="fret-map",
    title="2. Map",
    settings=MapSettings,
    inputs=(
        _images("data", "Images", "The three images of the specimen."),
        _calibration("The result of the calibration step.", required=True),
    ),
    run=run_map,
    sample=_cells_sample,
    methods="FRET efficiencies were computed from the summed three-cube signals of unsaturated "
    f"pixels, after subtracting background and cross-talk. {_CROSS_TALK} "
    "The intrinsic efficiency is the donor-side efficiency extrapolated to no acceptors, from a "
    "Bayesian fit to the cells of the law of Wolber and Hudson for acceptors placed at random. In "
    "a time course, cells were followed by correlation, and bleaching was measured from the "
    "acceptor's and the unquenched donor's emission.",
)

FRET_PATTERN = Analysis(
    name="fret-pattern",
    title="3. Pattern",
    settings=PatternSettings,
    inputs=(
        _images("data", "Images", "The three images of the specimen."),
        _calibration(
            "The result of the calibration step; without one, the images count as corrected.",
            required=False,
        ),
    ),
    run=_run_pattern,
    sample=_membrane_sample,
    methods="Planar patterns of donors and acceptors were sampled by Markov chain Monte Carlo from "
    "their posterior given the three-cube images, under the model of Hooghoudt, Barroso and "
    'Waagepetersen ("Towards Bayesian inference of the spatial distribution of proteins from '
    'three-cube FRET data"), by default with a prior that has an inferred share of bound pairs. '
    "The proximity ratio is the number of donor–acceptor pairs within 1.5 Förster radii over the "
    "number expected if each molecule lay anywhere in its pixel.",
)
