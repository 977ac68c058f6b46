"""The three FRET analyses: against the truth, and against themselves on measured files."""

import itertools
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter

import fluorobayes
from fluorobayes.data import ThreeCube
from fluorobayes.fret import simulate_cells, simulate_pattern
from fluorobayes.inference import Estimate
from support.every_file import furthest, unless_refused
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


def halves(data):
    return [changed(data, lambda a, x=x: a[..., x : x + 256]) for x in (0, 256)]


def map_against_itself(file, paths, known, names):
    data, rows = read(paths), []
    if (whole := unless_refused(fret_map, data, known)) is None:
        return rows
    others = {
        "whole; turned, another seed": fret_map(turned(data), known, seed=1),
        "whole; halves as two fields": fret_map(ThreeCube.combine(halves(data)), known),
    }
    for check, other in others.items():
        rows += [Agreeing.of(file, name, check, whole, other) for name in names]
    region = fret_map(data, known, region="256,0,512,512px")
    cut_out = unless_refused(fret_map, halves(data)[1], known, region="0,0,256,512px")
    if cut_out is not None:
        rows.append(Agreeing.of(file, names[0], "right half as a region; cut out", region, cut_out))
    return [row for row in rows if np.isfinite([row.one.value, row.other.value]).any()]


@study(quick=True)
def measured_maps():
    names, rows = ("donor_efficiency", "intrinsic_efficiency"), []
    for sample in ("Linker", "Specimen"):
        rows += map_against_itself(f"seFRET/{sample}", se_fret(sample), se_calibration(), names)
    yield furthest(rows)


@study
def other_measured_maps():
    """With no standard; and the controls, in which there is corrected FRET only."""
    samples, controls = [], []
    for field in (f"{group}_{number}" for group in "ABCDE" for number in (1, 2, 3)):
        rows, names = (controls, ["corrected_fret"])
        if field[0] in "DE":
            rows, names = samples, ["normalized_fret", "intrinsic_share"]
        rows += map_against_itself(f"MESAFRET/{field}", mesa_fret(field), mesa_calibration(), names)
    for sample in ("DonorOnly", "AcceptorOnly"):
        given = se_fret(sample), se_calibration(), ["corrected_fret"]
        controls += map_against_itself(f"seFRET/{sample}", *given)
    yield from (furthest(samples), furthest(controls))


@study
def measured_calibration():
    samples = {"donor_only": "DonorOnly", "acceptor_only": "AcceptorOnly", "standard": "Linker"}
    sets = {"seFRET": ({slot: se_fret(name) for slot, name in samples.items()}, se_calibration())}
    for n in (1, 2, 3):
        paths = {"donor_only": mesa_fret(f"B_{n}"), "acceptor_only": mesa_fret(f"C_{n}")}
        sets[f"MESAFRET/B_{n}, C_{n}"] = paths, mesa_calibration()
    changes = {
        "turned, another seed": turned,
        "left half": lambda data: halves(data)[0],
        "right half": lambda data: halves(data)[1],
    }
    rows = {}
    for file, (paths, whole) in sets.items():
        stated = {"standard_efficiency": 0.3} if "standard" in paths else {}
        names = list(FACTORS)[: 4 if stated else 2]
        for check, change in changes.items():
            inputs = {slot: change(read(files)) for slot, files in paths.items()}
            other = calibrate(**inputs, **stated, seed=1)
            rows.setdefault(file.split("/")[0], []).extend(
                Agreeing.of(file, name, f"all fields; {check}", whole, other) for name in names
            )
    yield from map(furthest, rows.values())


def pattern_against_itself(file, paths, known, **stated):
    """On the brightest 8×8 pixels that are not near a saturated one."""
    data = read(paths)
    light = gaussian_filter(images(data).sum(axis=0, dtype=float), 6)
    light[maximum_filter((images(data) == 255).any(axis=0), 11) & (images(data).max() == 255)] = 0
    y, x = np.clip(np.unravel_index(light.argmax(), light.shape), 4, 508)
    stated |= {"calibration": known, "max_steps": 150, "max_molecules": 4000}

    def pattern(data, *box, seed=0):
        region = ",".join(map(str, box)) + "px"
        return fluorobayes.analyze("fret-pattern", data, region=region, seed=seed, **stated)

    box = x - 4, y - 4, x + 4, y + 4
    if (whole := unless_refused(pattern, data, *box)) is None:  # the cells tell no brightness
        stated["donor_brightness"] = 1
        whole = pattern(data, *box)
    rotated = pattern(turned(data), y - 4, 508 - x, y + 4, 516 - x, seed=1)
    left, right = pattern(data, x - 4, y - 4, x, y + 4), pattern(data, x, y - 4, x + 4, y + 4)
    others = {"turned, another seed": rotated, "its left half": left, "its right half": right}
    names = ("proximity_ratio", "bound_share", "donor_efficiency")
    rows = [
        Agreeing.of(file, name, f"a region; {check}", whole, other)
        for (check, other), name in itertools.product(others.items(), names)
    ]
    # Halves of a real cell need not hold equally many donors, but their numbers must add up.
    added = Agreeing.of(file, "donor_density", "a region; its halves' mean", whole, left, right)
    mean = Estimate(added.other.value / 2, added.other.low / 2, added.other.high / 2)
    factors = {name: stated.get(name) for name in ("g_factor", "k_factor")}
    mapped = fret_map(data, known, region=",".join(map(str, box)) + "px", **factors)
    return [
        *rows,
        Agreeing.of(file, "donor_density", "a region; turned, another seed", whole, rotated),
        replace(added, other=mean),
        Agreeing.of(file, "donor_efficiency", "a region; `fret-map` of it", whole, mapped),
    ]


@study
def measured_pattern():
    """MESAFRET has no standard. Its G and K are taken as 1, which serves to compare answers."""
    rows, stated = [], {"pixel_size_nm": 200, "forster_radius_nm": 4.9}
    for sample in ("Linker", "Specimen"):
        rows += pattern_against_itself(
            f"seFRET/{sample}", se_fret(sample), se_calibration(), **stated
        )
    yield furthest(rows)
    rows, stated = [], {"forster_radius_nm": 5.2, "g_factor": 1, "k_factor": 1}
    for field in (f"{group}_{number}" for group in "DE" for number in (1, 2, 3)):
        rows += pattern_against_itself(
            f"MESAFRET/{field}", mesa_fret(field), mesa_calibration(), **stated
        )
    yield furthest(rows)


@study
def calibration_and_map():
    """Few cells say little of their own scatter, and the intervals allow for that; many do not."""
    scenes = {
        "four": (4, 64, [*range(300), *range(5000, 5300)]),
        "25": (25, 160, range(3000, 3150)),
    }
    for word, (cells, side, seeds) in scenes.items():
        shared = {"shape": (side, side), "cells": cells, "cell_variation": 0.03}
        scene = f"{word} cells a sample, 3 % apart"
        known = [calibrate(**controls(seed, **shared)) for seed in seeds]
        yield from (Truthful.of(scene, name, known, truth) for name, truth in FACTORS.items())
        specimens = (simulate_cells(donors=2, seed=seed, **shared) for seed in seeds)
        results = [replace(fret_map(*pair), maps={}) for pair in zip(specimens, known, strict=True)]
        yield Truthful.of(scene, "donor_efficiency", results, 0.15)
        yield Truthful.of(scene, "acceptor_efficiency", results, 0.3)


@study
def bound_or_crowded():
    """Each scene's name gives the shares of its runs that are called bound, and crowded."""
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
            bound, crowded = (
                100 * np.mean([verdict in result.headline for result in results])
                for verdict in ("dyes are bound", "Crowding is enough")
            )
            name = f"{scene}, {state} (called bound: {bound:.0f} %; crowded: {crowded:.0f} %)"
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


SCENES = {
    "random": {"pattern": "random"},
    "half paired at 6 nm": {},
    "30 % paired at 5 nm, whole photons": {"bound_share": 0.3, "pair_distance_nm": 5},
}


@study
def membranes():
    """The runs take the scenes in turn, and go on until they converge."""
    names, runs = ("proximity_ratio", "bound_share", "donor_efficiency", "donor_density"), []
    for seed, (name, scene) in zip(range(30_000, 30_045), itertools.cycle(SCENES.items())):
        runs.append(membrane(seed, 8, 20_000, scene, {}, "photons" in name))
    yield from pattern_rows("8×8 pixels, random or paired; run to the end", runs, names)


@study
def short_membranes():
    """Many more runs, each stopped after 240 steps."""
    scenes = {name: (scene, {}) for name, scene in SCENES.items()}
    unknown = {"pair_distance_nm": 7}, {"donor_brightness": None}
    scenes["half paired at 7 nm, brightness unknown"] = unknown
    for number, (scene, options) in enumerate(scenes.items(), 1):
        start = 1000 * number
        seeds = [*range(24), *range(start, start + 40), *range(start + 500, start + 516)]
        runs = [membrane(seed, 12, 240, *options, "photons" in scene) for seed in seeds]
        names = ("proximity_ratio", "bound_share")
        yield from pattern_rows(f"12×12 pixels, {scene}; 240 steps", runs, names)


@study
def patches():
    runs = [
        membrane(seed, 48, 200, {}, {"max_molecules": 3000}, False) for seed in range(7000, 7020)
    ]
    names = ("proximity_ratio", "bound_share", "donor_efficiency", "donor_density")
    yield from pattern_rows(
        "48×48 pixels, half paired, 7 % of them sampled; 200 steps", runs, names
    )
