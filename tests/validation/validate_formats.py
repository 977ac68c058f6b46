"""`fcs-curve` on curves that were saved without their photons."""

import tempfile
from pathlib import Path

import fluorobayes
from fluorobayes.fcs import simulate_solution
from fluorobayes.fcs._selection import select
from fluorobayes.fcs._settings import CurveSettings
from fluorobayes.fcs.curve._correlate import Correlator
from support import MEASURED, measured_file
from support.formats import text_of, written
from support.validation import Agreeing, Truthful, study

TRUTH = {"diffusion": 30.0, "molecules": 2.0}
HEADS = {
    "a curve with its duration and count rate": "# duration = {0} s\n# count rate = {1} Hz\n",
    "a curve with only its count rate": "# count rate = {1} Hz\n",
    "a bare curve": "",
}


@study
def saved_curves():
    """Solutions and membranes in turn, with bright and dim molecules."""
    found = {scene: [] for scene in HEADS}
    with tempfile.TemporaryDirectory() as folder:
        for run in range(40):
            dimensions, brightness_hz = 2 + run % 2, (2e4, 1e5)[run // 2 % 2]
            trace = simulate_solution(
                duration_s=1.5,
                dimensions=dimensions,
                brightness_hz=brightness_hz,
                seed=900 + run,
                **TRUTH,
            )
            correlator = Correlator(select(trace, CurveSettings()))
            list(correlator.run())
            curve = correlator.curve()
            rows = text_of({"lag (s)": curve.lag_s, "G": curve.values})
            for scene, head in HEADS.items():
                path = written(
                    Path(folder, "a.csv"), head.format(curve.duration_s, curve.rate_hz) + rows
                )
                found[scene].append(
                    fluorobayes.analyze("fcs-curve", path, waist_nm=250, dimensions=dimensions)
                )
    for scene, results in found.items():
        for name, truth in TRUTH.items():
            yield Truthful.of(scene, name, results, truth)


@study
def measured_curves():
    membrane = next(measured_file("z_Scan_FCS").glob("*.raw"))
    vesicles = measured_file("FCS_Fixer/SUVs_A655_bursts.ptu")
    for photons, curve, options in (
        (membrane, next(membrane.parent.glob("*ch2ch2.csv")), {"dimensions": 2}),
        (vesicles, vesicles.with_name("00_ACF_ch0.csv"), {"channel": "1"}),
    ):
        results = [fluorobayes.analyze("fcs-curve", path, **options) for path in (photons, curve)]
        name = photons.relative_to(MEASURED).as_posix()
        yield Agreeing.of(name, "diffusion_time", "photons; their authors' curve", *results)
