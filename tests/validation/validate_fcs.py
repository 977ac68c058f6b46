"""`fcs-curve` and `fcs-trajectory`: on fresh scenes, and on measured photons."""

import itertools
from dataclasses import replace

import numpy as np

import fluorobayes
from fluorobayes.data import Arrivals, PhotonTrace
from fluorobayes.fcs import simulate_solution
from support import MEASURED, measured_file
from support.every_file import every_file, furthest, unless_refused
from support.fcs import burst
from support.validation import Agreeing, Truthful, study

TRUTH = {"diffusion": 30.0, "molecules": 2.0}


def curves(scene, runs, variants, names=("diffusion",), also=None):
    """The runs take the variants of a scene in turn; `also` has further settings, by their rows."""
    settings = {"": {}} | (also or {})
    found, truths = {row: [] for row in settings}, []
    for run in range(runs):
        options = TRUTH | {"duration_s": 1.5, "dimensions": 3} | variants[run % len(variants)]
        trace = simulate_solution(seed=500 + run, **options)
        stated = {"waist_nm": 250, "dimensions": options["dimensions"]}
        for row, more in settings.items():
            found[row].append(fluorobayes.analyze("fcs-curve", trace, **stated | more))
        truths.append(options)
    for (row, results), name in itertools.product(found.items(), names):
        yield Truthful.of(row or scene, name, results, [truth[name] for truth in truths])


@study
def fresh_solutions():
    variants = [
        {"triplet_fraction": 0.2},
        {"dimensions": 2},
        {"detectors": 2, "axial_ratio": 3},
        {"dimensions": 2, "brightness_hz": 1e4},
        {"molecules": 0.05, "brightness_hz": 3e5},
    ]
    scene = "one species: solutions and membranes, blinking, dim or sparse"
    yield from curves(
        scene, 160, variants, TRUTH, {"the same, with Components 1": {"components": 1}}
    )


@study
def broken_solutions():
    yield from curves("a third bleaches", 20, [{"bleached_fraction": 0.33}])
    slow = {"dimensions": 2, "slow_molecules": 0.5}
    yield from curves("a fifth of the molecules 30 times as slow", 40, [slow])
    others = [
        {"slow_molecules": 0.25, "slow_diffusion": 2.0, "triplet_fraction": 0.15},
        {"slow_molecules": 1.5, "slow_diffusion": 0.5, "dimensions": 2},
        {"slow_molecules": 0.7, "slow_diffusion": 6.0},
    ]
    yield from curves("a tenth to two fifths of them 5 to 60 times as slow", 30, others)


@study
def fresh_bursts():
    found = [
        fluorobayes.analyze(
            "fcs-trajectory", burst(2, 500 + seed, bins=80)[0], waist_nm=250, dimensions=2
        )
        for seed in range(30)
    ]
    yield Truthful.of("a burst in a membrane, all inferred", "diffusion", found, 5.0)


def stated_for(name):
    if "Cy5" in name:
        return {"bin_s": 2e-6, "axial_ratio": 3}
    return {"dimensions": 2} if "z_Scan" in name else {}


def backwards(trace):
    """The photons in reverse order of time, and the tick that has become 0."""
    end = -(-trace.ticks // trace.period_ticks) * trace.period_ticks
    detectors = {
        name: type(one)(one.values[::-1].copy())
        if trace.is_binned
        else Arrivals(end - 1 - one.events(0, trace.ticks)[0][::-1])
        for name, one in trace.detectors.items()
    }
    return replace(trace, detectors=detectors, ticks=end), end


def against_itself(name, trace):
    def fit(data=trace, **more):
        return fluorobayes.analyze("fcs-curve", data, **stated_for(name), **more)

    whole = fit()
    pairs = {"whole; another seed": (whole, fit(seed=1))}
    if not trace.curves and whole.trust != "unreliable":
        middle = trace.ticks * (trace.tick_s or stated_for(name)["bin_s"]) / 2
        first, second = fit(stop_s=middle), fit(start_s=middle)
        pairs["whole; backwards"] = whole, fit(backwards(trace)[0])
        pairs["whole; first half"], pairs["whole; second half"] = (whole, first), (whole, second)
        pairs["first half; second half"] = first, second
    return [Agreeing.of(name, "diffusion_time", check, *pair) for check, pair in pairs.items()]


@study(quick=True)
def measured_membrane():
    path = next(measured_file("z_Scan_FCS").glob("*.raw"))
    yield furthest(against_itself(path.relative_to(MEASURED).as_posix(), fluorobayes.read(path)))


@study
def measured_solutions():
    rows = {True: [], False: []}
    for name, trace in every_file(PhotonTrace):
        rows[bool(trace.curves)] += [] if name.endswith(".raw") else against_itself(name, trace)
    yield from (furthest(rows[is_stored]) for is_stored in (False, True))


@study
def measured_bursts():
    """The brightest burst of each file. Its D is taken at a waist of 300 nm."""
    rows = []
    for name, trace in every_file(PhotonTrace):

        def follow(data=trace, name=name, **more):
            options = stated_for(name) | {"waist_nm": 300, "max_steps": 400} | more
            return fluorobayes.analyze("fcs-trajectory", data, **options)

        if (glance := unless_refused(follow, max_steps=10)) is None:
            continue
        if any("several molecules; use" in warning for warning in glance.warnings):
            others = {"burst; another seed": follow(max_steps=10, seed=1)}
            whole = glance
        else:
            whole, (turned, end) = follow(), backwards(trace)
            start_s, middle_s, stop_s = np.linspace(*whole.arrays["window_s"], 3)
            end_s = end * trace.tick_s
            others = {
                "burst; backwards, another seed": follow(
                    turned, start_s=end_s - stop_s, stop_s=end_s - start_s, seed=1
                ),
                "burst; its first half": unless_refused(follow, start_s=start_s, stop_s=middle_s),
                "burst; its second half": unless_refused(follow, start_s=middle_s, stop_s=stop_s),
            }
        rows += [Agreeing.of(name, "diffusion", c, whole, r) for c, r in others.items() if r]
    yield furthest(rows)
