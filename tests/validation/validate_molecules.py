"""Is `molecules` right where the truth is known, and does it agree with itself on real files?"""

from dataclasses import replace

import numpy as np

import fluorobayes
from support import measured_file
from support.molecules import (
    MEASURED_TABLES,
    RATES,
    complexes,
    mixture,
    read_table,
    rings,
    slowly_bleaching,
    spliced_sites,
    with_varied_on_times,
)
from support.palm import (
    EXPOSURE_S,
    proteins_in,
    turned,
    two_dark_states,
    with_dim_proteins,
    with_moves,
)
from support.validation import Agreeing, Truthful, study

LAT, SITES = "jensen_mbc/Data_WTCentral1_1.csv", "resi/single_sites_R3.hdf5"
PORE = "resi/NPC_R3_one_pick.hdf5"


def analyze(table, **options):
    return fluorobayes.analyze("molecules", table, **options)


@study
def dimers():
    tables, truths, shares = zip(*map(mixture, range(600, 660)), strict=True)
    results = [analyze(table, labelling_efficiency=0.7) for table in tables]
    scene = "300 monomers and dimers of 18 nm, 70 % labelled"
    yield Truthful.of(scene, "count", results, list(map(len, truths)))
    yield Truthful.of(scene, "share_2", results, [s[1] for s in shares], absolute=True)
    yield Truthful.of(scene, "spacing", results, 18.0)


@study
def monomers():
    for per_um2 in (5, 100):
        made = [complexes([1.0], 300, seed, per_um2=per_um2) for seed in range(610, 618)]
        results = [analyze(table, labelling_efficiency=0.7) for table, *_ in made]
        scene = f"300 monomers, 70 % labelled, {per_um2} seen per µm²"
        yield Truthful.of(scene, "count", results, [len(truth) for _, truth, _ in made])
        yield Truthful.of(scene, "share_1", results, 1.0, absolute=True)
        for name in ("dark0_to_on", "on_to_bleached"):
            yield Truthful.of(scene, name, results, RATES[name])


@study
def slow_bleaching():
    made = [slowly_bleaching(seed, 12 + 4 * (seed % 5)) for seed in range(640, 655)]
    results = [analyze(table) for table, _ in made]
    scene = "30 dimers of 3 to 7 precisions, whose dyes mostly outlast the recording"
    yield Truthful.of(scene, "count", results, [len(truth) for _, truth in made])


@study
def unequal_dyes():
    made = [with_varied_on_times(rings(40, 4, 14.1, 400, seed), seed) for seed in range(620, 628)]
    results = [analyze(table, max_steps=300) for table, _ in made]
    scene = "40 tetramers of 20 nm, whose On times differ fourfold; up to 300 sweeps"
    yield Truthful.of(scene, "count", results, [len(truth) for _, truth in made])


@study
def few_tetramers():
    options = {"spacing_nm": 14.0, "labelled": 0.8, "per_um2": 150}
    made = [complexes([0.85, 0.1, 0, 0.05], 250, seed, **options) for seed in range(670, 680)]
    results = [analyze(table, max_steps=120) for table, *_ in made]
    scene = "250 complexes of 14 nm, a twentieth of them tetramers, 150 labels per µm²; 120 sweeps"
    yield Truthful.of(scene, "count", results, [len(truth) for _, truth, _ in made])


@study
def long_tail():
    flaws = {
        "250 PALM proteins with two dark states and a long tail": lambda table, _: table,
        "the same, each missed in its own share of frames": with_dim_proteins,
        "the same, of which 15 % jump aside by 45 nm": with_moves,
    }
    for scene, spoil in flaws.items():
        tables = [
            spoil(two_dark_states(250, seed, spread=1.0, clustered=seed % 2), seed)
            for seed in range(500, 510)
        ]
        results = [analyze(replace(t, group=None), technique="palm", max_steps=120) for t in tables]
        yield Truthful.of(f"{scene}; 120 sweeps", "count", results, list(map(proteins_in, tables)))


@study
def spliced():
    for scatters in (2, 3, 4):
        shapes = {652: 2, 654: 4, 662: 2, 664: 4}
        made = [
            spliced_sites(measured_file(SITES), n, 24 // n, scatters, seed)
            for seed, n in shapes.items()
        ]
        results = [analyze(table, technique="paint", max_steps=150) for table, _ in made]
        scene = f"24 measured sites in pairs or tetramers, {scatters} scatters apart; 150 sweeps"
        counts = Truthful.of(scene, "count", results, 24)
        shares = [r.estimates[f"share_{n}"] for r, n in zip(results, shapes.values(), strict=True)]
        yield counts
        yield replace(
            counts, quantity="share of that size", estimates=shares, truths=[1] * 4, absolute=True
        )


@study
def self_agreement():
    for name in MEASURED_TABLES:
        if name != LAT:
            whole = yield from agreement(name)
        if name == SITES:
            yield Truthful.of("100 measured single sites; 120 sweeps", "count", [whole], 100)


@study
def against_palm():
    whole = yield from agreement(LAT, 200)
    theirs = fluorobayes.analyze("palm", read_table(LAT), exposure_s=EXPOSURE_S, simulations=39)
    yield Agreeing.of(LAT, "count", "`molecules` at 200 sweeps; `palm`", whole, theirs)


def agreement(name, sweeps=120):
    """The rows of one table, whose runs are cut off at so many sweeps. Returns its result."""
    table, options = read_table(name), MEASURED_TABLES[name] | {"max_steps": sweeps}
    whole, other = analyze(table, **options), analyze(turned(table), seed=1, **options)
    yield Agreeing.of(
        name, "count", f"as given; turned, another seed; {sweeps} sweeps", whole, other
    )
    x = widest_gap(table)
    left = analyze(table, region=f"-1e6,-1e6,{x},1e6", seed=2, **options)
    right = analyze(table.take(table.x_nm >= x), seed=3, **options)
    check = f"whole; a region and the rest cut out, added; {sweeps} sweeps"
    yield Agreeing.of(name, "count", check, whole, left, right)
    return whole


def widest_gap(table):
    """Where to cut the table near its middle, so as to cut the fewest molecules in two."""
    x = np.sort(table.x_nm)[len(table) // 3 : -len(table) // 3]
    at = np.argmax(x[20:] - x[:-20])
    return (x[at] + x[at + 20]) / 2


@study(quick=True)
def one_pore():
    table = fluorobayes.read(measured_file(PORE))
    whole = analyze(table, max_steps=120)
    other = analyze(turned(table), seed=1, max_steps=120)
    yield Agreeing.of(PORE, "count", "as given; turned, another seed", whole, other)
    x, (low, high) = np.median(table.x_nm), (-1e6, 1e6)
    boxes = f"{low},{low},{x},{high}", f"{x},{low},{high},{high}"
    halves = [analyze(table, region=box, max_steps=120) for box in boxes]
    yield Agreeing.of(PORE, "count", "whole; halves added", whole, *halves)
