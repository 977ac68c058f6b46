"""`fcs-curve` and `fcs-trajectory`: on fresh scenes, and on measured photons."""

import fluorobayes
from fluorobayes.fcs import simulate_solution
from support import MEASURED, measured_file
from support.fcs import burst
from support.validation import Agreeing, Truthful, study

FILES = {
    "FCS_Fixer/SUVs_A655_bursts.ptu": {},
    "FCSdata/Point_1.pt3": {},
    "FCSdata/v20_t3.ptu": {},
    "FCSdata/v30_t2.ptu": {},
    "FCSlib_Cy5/Cy5_uint8.mat": {"bin_s": 2e-6, "axial_ratio": 3},
}


def curves(scene, runs, names=("diffusion", "molecules"), **options):
    truth = {"diffusion": 30.0, "molecules": 2.0}
    found = [
        fluorobayes.analyze(
            "fcs-curve",
            simulate_solution(duration_s=1.5, seed=500 + seed, **truth, **options),
            waist_nm=250,
            dimensions=options.get("dimensions", 3),
        )
        for seed in range(runs)
    ]
    for name in names:
        yield Truthful.of(scene, name, found, truth[name])


@study
def fresh_solutions():
    yield from curves("a solution with a triplet", 40, triplet_fraction=0.2)
    yield from curves("a membrane", 40, dimensions=2)


@study
def broken_solutions():
    yield from curves("a third bleaches", 20, ["diffusion"], bleached_fraction=0.33)
    yield from curves(
        "a slow species, not fitted", 20, ["diffusion"], dimensions=2, slow_molecules=0.5
    )


@study
def fresh_bursts():
    found = [
        fluorobayes.analyze(
            "fcs-trajectory", burst(2, 500 + seed, bins=80)[0], waist_nm=250, dimensions=2
        )
        for seed in range(30)
    ]
    yield Truthful.of("a burst in a membrane, all inferred", "diffusion", found, 5.0)


def against_itself(name, **options):
    trace = fluorobayes.read(measured_file(name))
    middle = trace.ticks * (trace.tick_s or options["bin_s"]) / 2

    def fit(**more):
        return fluorobayes.analyze("fcs-curve", trace, **options, **more)

    yield Agreeing.of(name, "diffusion_time", "whole; another seed", fit(), fit(seed=1))
    halves = fit(stop_s=middle), fit(start_s=middle)
    yield Agreeing.of(name, "diffusion_time", "first half; second half", *halves)


@study(quick=True)
def measured_membrane():
    path = next(measured_file("z_Scan_FCS").glob("*.raw"))
    yield from against_itself(path.relative_to(MEASURED).as_posix(), dimensions=2)


@study
def measured_solutions():
    for name, options in FILES.items():
        yield from against_itself(name, **options)
