"""The three FRET analyses: against the truth, and against themselves on measured files."""

import numpy as np

import fluorobayes
from fluorobayes.data import ThreeCube
from fluorobayes.fret import simulate_cells, simulate_pattern
from fluorobayes.inference import Estimate
from support.fret import (
    FACTORS,
    MEMBRANE,
    calibrate,
    changed,
    controls,
    cube_of,
    images,
    mesa_calibration,
    mesa_fret,
    se_calibration,
    se_fret,
)
from support.fret_cells import cube, time_lapse, whole_cells
from support.validation import Agreeing, Truthful, study


def fret_map(data, calibration, **options):
    return fluorobayes.analyze("fret-map", data, calibration=calibration, **options)


def read(paths):
    return ThreeCube.combine([fluorobayes.read(path) for path in paths])


def turned(data):
    return changed(data, lambda a: np.rot90(a, axes=(1, 2)).copy())


@study(quick=True)
def measured_maps():
    files = {f"seFRET/{s}": (se_fret(s), se_calibration()) for s in ("Linker", "Specimen")}
    files |= {f"MESAFRET/{f}": (mesa_fret(f), mesa_calibration()) for f in ("D_1", "E_1")}
    for file, (paths, known) in files.items():
        data, is_se = read(paths), file.startswith("se")
        whole = fret_map(data, known)
        left, right = (changed(data, lambda a, x=x: a[..., x : x + 256]) for x in (0, 256))
        others = {
            "whole; turned, with another seed": fret_map(turned(data), known, seed=1),
            "whole; halves as two fields": fret_map(ThreeCube.combine([left, right]), known),
        }
        names = (
            ("donor_efficiency", "intrinsic_efficiency")
            if is_se
            else ("normalized_fret", "intrinsic_share")
        )
        for check, other in others.items():
            yield from (Agreeing.of(file, name, check, whole, other) for name in names)
        if is_se:
            region = fret_map(data, known, region="256,0,512,512px")
            yield Agreeing.of(file, names[1], "whole; right half as a region", whole, region)


@study
def measured_calibration():
    samples = {"donor_only": "DonorOnly", "acceptor_only": "AcceptorOnly", "standard": "Linker"}
    inputs = {slot: turned(read(se_fret(name))) for slot, name in samples.items()}
    other = calibrate(**inputs, standard_efficiency=0.3, seed=1)
    for name in FACTORS:
        yield Agreeing.of(
            "seFRET", name, "whole; turned, with another seed", se_calibration(), other
        )
    one = calibrate(donor_only=mesa_fret("B_1"), acceptor_only=mesa_fret("C_1"))
    for name in ("bleed_through", "cross_excitation"):
        yield Agreeing.of("MESAFRET", name, "three fields; the first", mesa_calibration(), one)


@study
def measured_pattern():
    data, region = read(se_fret("Specimen")), "312,291,318,297px"
    options = {"calibration": se_calibration(), "pixel_size_nm": 200, "forster_radius_nm": 4.9}

    def pattern(data, **more):
        return fluorobayes.analyze("fret-pattern", data, max_steps=600, **options, **more)

    first, other = (
        pattern(data, region=region),
        pattern(turned(data), region="291,194,297,200px", seed=1),
    )
    for name in ("proximity_ratio", "bound_share"):
        yield Agreeing.of(
            "seFRET/Specimen", name, "a region; turned, with another seed", first, other
        )
    mapped = fret_map(data, se_calibration(), region=region)
    yield Agreeing.of(
        "seFRET/Specimen", "donor_efficiency", "a region; `fret-map` of it", first, mapped
    )


@study
def calibration_and_map():
    shared, seeds = {"shape": (64, 64), "cell_variation": 0.03}, range(140)
    scene, known = (
        "four cells a sample, 3 % apart",
        [calibrate(**controls(s, **shared)) for s in seeds],
    )
    yield from (Truthful.of(scene, name, known, truth) for name, truth in FACTORS.items())
    results = [fret_map(simulate_cells(donors=2, seed=s, **shared), known[s]) for s in seeds]
    yield Truthful.of(scene, "donor_efficiency", results, 0.15)
    yield Truthful.of(scene, "acceptor_efficiency", results, 0.3)


@study
def bound_or_crowded():
    """Each scene's name gives the share of its runs that are called bound."""
    scenes = {
        "nine cells of 300 to 6000 acceptors per µm²": {},
        "four such cells": {"cells": 4},
        "nine cells of one level": {"densities": (2000, 2200)},
        "nine cells with bright rims and a glow": {"rim": 2.0, "glow": 0.2},
        "nine cells whose thickness varies by 40 %": {"depth_sd": 0.4},
        "the same, of one level": {"depth_sd": 0.4, "densities": (2000, 2200)},
    }
    known = [calibrate(**controls(seed, cell_variation=0.01)) for seed in range(500, 530)]
    for number, (scene, options) in enumerate(scenes.items()):
        for share, state in ((0.0, "crowding alone"), (0.3, "30 % bound at 0.5")):
            start = 10_000 + 1000 * number + round(1000 * share)
            cells = (whole_cells(start + n, bound_share=share, **options) for n in range(30))
            results = [fret_map(*pair) for pair in zip(cells, known, strict=True)]
            bound = np.mean(["dyes are bound" in result.headline for result in results])
            name = f"{scene}, {state} (called bound: {100 * bound:.0f} %)"
            yield Truthful.of(name, "intrinsic_efficiency", results, share / 2, absolute=True)


def changes(scene, results, truths):
    """The row of each cell's own change."""
    columns = [f"donor_efficiency_change{end}" for end in ("", "_low", "_high")]
    tables = [np.array([r.tables["cells"][column] for column in columns]).T for r in results]
    found = [
        (Estimate(*row), t, r.trust)
        for r, t, rows in zip(results, truths, tables, strict=True)
        for row in rows
    ]
    return Truthful(
        "fret-map", scene, "change in each cell", *map(list, zip(*found, strict=True)), True
    )


@study
def time_courses():
    fadings = {
        "both dyes bleach": (0.8, 0.8, 1),
        "the acceptor bleaches": (1, 0.8, 1),
        "the lamp fades": (1, 1, 0.8),
    }
    for number, (scene, left) in enumerate(fadings.items()):
        seeds = range(20_000 + 100 * number, 20_020 + 100 * number)
        results = [
            fret_map(
                time_lapse(s, left=left).images, calibrate(**controls(s)), change_after_frame=20
            )
            for s in seeds
        ]
        yield changes(
            f"a step of 0.05 in moving cells; {scene} by 20 %", results, [0.05] * len(seeds)
        )


@study
def spliced_time_course():
    """Measured cells, moved about, in which a known share of the donor's light turns to FRET."""
    known, results, truths = se_calibration(), [], []
    bleed, cross, g = (known.estimates[name].value for name in list(FACTORS)[:3])
    level, gain = (known.arrays[name][:, None, None] for name in ("background", "gain"))
    for seed in range(12):
        rng = np.random.default_rng(seed)
        measured = images(read(se_fret(("Linker", "Specimen")[seed % 2]))).astype(float) - level
        dd, da, aa = np.rot90(measured[:, seed // 2 % 2 :: 2, ::2], seed // 4, (1, 2))
        transferred = (da - bleed * dd - cross * aa) / g
        donors, frames = dd + transferred, []
        for frame in range(24):
            left = 0.8 ** (frame / 23)
            passed = left**2 * (transferred + 0.05 * (frame >= 12) * donors)
            kept = left * donors - passed
            means = np.array([kept, g * passed + bleed * kept + cross * left * aa, left * aa])
            means = np.pad(means, ((0, 0), (0, 0), (frame // 6, 4 - frame // 6)), "edge")
            frames.append(level + rng.normal(means, np.sqrt(gain * np.abs(means) + 500)))
        data = cube(np.stack(frames, axis=1).astype(np.uint16))
        results.append(fret_map(data, known, change_after_frame=12))
        truths.append(0.05)
    scene = "a step of 0.05 and 20 % bleaching put into the cells of `seFRET`"
    yield Truthful.of(scene, "donor_efficiency_change", results, truths, absolute=True)


def membrane(seed, side, steps, scene, stated, has_photons):
    noiseless = {"gain": 0, "noise_variance": 0} if has_photons else {}
    simulated = simulate_pattern(shape=(side, side), seed=seed, **scene | noiseless)
    data = simulated.images
    if has_photons:
        data = cube_of(np.random.default_rng(seed).poisson(images(data)), pixel_size_nm=100)
    options = MEMBRANE | stated | {"max_steps": steps, "seed": seed}
    return fluorobayes.analyze("fret-pattern", data, **options), simulated.truth


def pattern_rows(scene, runs, names):
    results, truths = zip(*runs, strict=True)
    for name in names:
        absolute = name in ("bound_share", "donor_efficiency")
        yield Truthful.of(scene, name, results, [t[name] for t in truths], absolute=absolute)


@study
def membranes():
    """Every seed on which the coverage was ever measured, and 16 more for each scene."""
    scenes = {
        "random": ({"pattern": "random"}, {}),
        "half paired at 6 nm": ({}, {}),
        "30 % paired at 5 nm, whole photons": ({"bound_share": 0.3, "pair_distance_nm": 5}, {}),
        "half paired at 7 nm, brightness unknown": (
            {"pair_distance_nm": 7},
            {"donor_brightness": None},
        ),
    }
    names, fresh = ("proximity_ratio", "bound_share", "donor_efficiency", "donor_density"), []
    for number, (scene, options) in enumerate(scenes.items(), 1):
        start = 1000 * number
        seeds = [*range(24), *range(start, start + 40), *range(start + 500, start + 516)]
        runs = [membrane(seed, 12, 240, *options, "photons" in scene) for seed in seeds]
        fresh += runs[-16:]
        yield from pattern_rows(f"12×12 pixels, {scene}", runs, names)
    yield from pattern_rows("of these, the last 16 seeds of each scene", fresh, names)
    runs = [membrane(seed, 8, 200, {}, {}, False) for seed in range(200, 280)]
    yield from pattern_rows("8×8 pixels, half paired at 6 nm", runs, names)


@study
def patches():
    runs = [
        membrane(seed, 48, 200, {}, {"max_molecules": 3000}, False) for seed in range(7000, 7020)
    ]
    names = ("proximity_ratio", "bound_share", "donor_efficiency", "donor_density")
    yield from pattern_rows("48×48 pixels, half paired, 7 % of them sampled", runs, names)
