"""Is `molecules` right where the truth is known, and does it agree with itself on measured tables?

Most runs are cut off before they converge, and so are not sound; their scenes say where.
"""

from dataclasses import replace

import numpy as np

import fluorobayes
from support import measured_file
from support.molecules import complexes, mixture, rings, spliced_sites, with_varied_on_times
from support.palm import EXPOSURE_S, proteins_in, turned, two_dark_states
from support.validation import Agreeing, Truthful, study

LAT, SITES = "jensen_mbc/Data_WTCentral1_1.csv", "resi/single_sites_R3.hdf5"
PORE = "resi/NPC_R3_one_pick.hdf5"


def analyze(table, **options):
    return fluorobayes.analyze("molecules", table, **options)


@study
def dimers():
    tables, truths, shares = zip(*map(mixture, range(600, 606)), strict=True)
    results = [analyze(table, labelling_efficiency=0.7, max_steps=200) for table in tables]
    scene = "300 monomers and dimers of 18 nm, 70 % labelled; 200 sweeps"
    yield Truthful.of(scene, "count", results, list(map(len, truths)))
    yield Truthful.of(scene, "share_2", results, [s[1] for s in shares], absolute=True)
    yield Truthful.of(scene, "spacing", results, 18.0)


@study
def monomers():
    for per_um2 in (5, 100):
        made = [complexes([1.0], 300, seed, per_um2=per_um2) for seed in (610, 611)]
        results = [analyze(table, labelling_efficiency=0.7, max_steps=200) for table, *_ in made]
        scene = f"300 monomers, 70 % labelled, {per_um2} seen per µm²; 200 sweeps"
        yield Truthful.of(scene, "count", results, [len(truth) for _, truth, _ in made])
        yield Truthful.of(scene, "share_1", results, 1.0, absolute=True)


@study
def unequal_dyes():
    made = [with_varied_on_times(rings(40, 4, 14.1, 400, seed), seed) for seed in (620, 621)]
    results = [analyze(table, max_steps=300) for table, _ in made]
    scene = "40 tetramers of 20 nm, whose On times differ fourfold; 300 sweeps"
    yield Truthful.of(scene, "count", results, [len(truth) for _, truth in made])


@study
def long_tail():
    tables = [
        two_dark_states(250, seed, spread=1.0, clustered=seed % 2) for seed in range(500, 503)
    ]
    results = [analyze(replace(t, group=None), technique="palm", max_steps=120) for t in tables]
    scene = "250 PALM proteins with two dark states and a long tail; 120 sweeps"
    yield Truthful.of(scene, "count", results, list(map(proteins_in, tables)))


@study
def spliced():
    for scatters in (2, 3, 4):
        shapes = (2, 4)
        made = [spliced_sites(measured_file(SITES), n, 24 // n, scatters, 630 + n) for n in shapes]
        results = [analyze(table, technique="paint", max_steps=100) for table, _ in made]
        scene = f"24 measured sites in pairs or tetramers, {scatters} scatters apart; 100 sweeps"
        counts = Truthful.of(scene, "count", results, 24)
        shares = [r.estimates[f"share_{n}"] for r, n in zip(results, shapes, strict=True)]
        yield counts
        yield replace(
            counts, quantity="share of that size", estimates=shares, truths=[1, 1], absolute=True
        )


@study
def single_sites():
    table = fluorobayes.read(measured_file(SITES), pixel_size_nm=130)
    yield Truthful.of(
        "100 measured single sites; up to 300 sweeps", "count", [analyze(table, max_steps=300)], 100
    )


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


@study
def against_palm():
    path = measured_file(LAT)
    ours = analyze(path, technique="palm", max_steps=200)
    theirs = fluorobayes.analyze("palm", path, exposure_s=EXPOSURE_S, simulations=39)
    yield Agreeing.of(LAT, "count", "`molecules` at 200 sweeps; `palm`", ours, theirs)
