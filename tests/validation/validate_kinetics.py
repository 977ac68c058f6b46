"""`kinetics` and `count`: on fresh scenes, on dyes that differ, and on measured molecules."""

import itertools
from dataclasses import replace

import numpy as np

import fluorobayes
from fluorobayes.data import BlinkTraces, Localizations, Region, Stack
from fluorobayes.kinetics.model import Model, table_from_traces, traces_from_model
from support import measured_file
from support.every_file import every_file, furthest, unless_refused
from support.kinetics import ONE_DARK, TWO_DARK, result_of
from support.validation import Agreeing, Truthful, study

SIEBEN = "sieben/A647_COT_1200mW_10ms_tracks_Gap0.mat"


def counted(traces, kinetics, rng):
    table = table_from_traces(traces, rng.uniform(0, 20_000, (len(traces), 2)), 10, rng)
    return fluorobayes.analyze("count", table, kinetics=kinetics)


def calibrate_and_count(scene, make, runs, rates, **options):
    """Each run calibrates on 100 new molecules, and counts 300 others."""
    found, counts = [], []
    for seed in range(runs):
        rng = np.random.default_rng([7, seed])
        found.append(fluorobayes.analyze("kinetics", make(100, rng), **{"bootstrap": 40} | options))
        counts.append(counted(make(300, rng), found[-1], rng))
    for name, rate in rates.items():
        yield Truthful.of(scene, name, found, rate)
    yield Truthful.of(f"{scene}; 300 molecules", "count", counts, 300)


@study
def fresh_dyes():
    """The runs take in turn a dye that bleaches from On, from the first and from the second."""
    switching = {name: rate for name, rate in TWO_DARK.items() if "bleached" not in name}
    bleaching = {"on_to_bleached": 0.333, "dark0_to_bleached": 0.4, "dark1_to_bleached": 0.14}
    models = [Model.from_rates(switching | {n: r}, 0.02, 0.4) for n, r in bleaching.items()]
    turns = itertools.cycle(np.repeat(models, 2))

    def make(molecules, rng):
        return traces_from_model(next(turns), molecules, 2000, rng)

    rates = {name: switching[name] for name in ("on_to_dark0", "dark0_to_on", "dark1_to_on")}
    yield from calibrate_and_count(
        "two dark states; any may bleach", make, 42, rates, dark_states=2
    )


@study
def dyes_that_differ():
    def make(molecules, rng):
        factors, sizes = np.unique(rng.choice([0.33, 1, 3], molecules), return_counts=True)
        models = [Model.from_rates(ONE_DARK | {"on_to_bleached": f}, 0.02, 0.3) for f in factors]
        parts = [traces_from_model(m, n, 2000, rng) for m, n in zip(models, sizes, strict=True)]
        return BlinkTraces.combine(parts)

    yield from calibrate_and_count("bleaching differs ninefold", make, 30, {}, dark_states=1)


@study
def spliced_alexa_647():
    paths = sorted(measured_file("patel2021").glob("*_by_frame.csv"))
    each = [replace(fluorobayes.read(path), exposure_s=0.02) for path in paths]

    def make(molecules, rng):
        return BlinkTraces.combine([each[k] for k in rng.integers(len(each), size=molecules)])

    options = {"dark_states": 2, "max_steps": 300, "bootstrap": 0}
    yield from calibrate_and_count("drawn from 22 measured AF647 traces", make, 50, {}, **options)


@study(quick=True)
def known_kinetics():
    model, rng = Model.from_rates(TWO_DARK, 0.02, 0.4), np.random.default_rng(8)
    kinetics = result_of(model)
    counts = [counted(traces_from_model(model, 50, 1000, rng), kinetics, rng) for _ in range(60)]
    yield Truthful.of("kinetics known; 50 molecules", "count", counts, 50)


def turned_and_halves(data):
    """The data turned and reordered, and its two halves: as regions, or as odd and even traces."""
    if isinstance(data, BlinkTraces):
        numbers = np.arange(len(data))
        backwards = BlinkTraces.combine([data.take(numbers == n) for n in numbers[::-1]])
        return backwards, [{"data": data.take(numbers % 2 == half)} for half in (0, 1)]
    if isinstance(data, Stack):
        frames = np.concatenate(list(data.chunks(range(data.shape[0]))))
        turned = replace(data, frames=np.rot90(frames, axes=(1, 2)).copy())
        middle, unit = data.shape[2] / 2, "px"
    else:
        turned = replace(data, x_nm=-data.y_nm, y_nm=data.x_nm).take(np.arange(len(data))[::-1])
        middle, unit = float(np.median(data.x_nm)) + 0.01, ""
    boxes = f"-1e7,-1e7,{middle},1e7{unit}", f"{middle},-1e7,1e7,1e7{unit}"
    return turned, [{"region": Region.from_plain(box)} for box in boxes]


def against_itself(name, given, exposure_s=0.02, dark_states=2, **stated):
    def rates(data=given, **more):
        options = {"exposure_s": exposure_s, "dark_states": dark_states, "bootstrap": 40}
        return unless_refused(fluorobayes.analyze, "kinetics", data, **options | stated | more)

    glance = {"max_steps": 20, "bootstrap": 0}
    if (whole := rates(**glance)) is None:
        return None, []
    turned, halves = turned_and_halves(given)
    if whole.trust == "unreliable":
        others = {"whole; turned, another seed": rates(turned, seed=1, **glance)}
    else:
        whole, others = rates(), {"whole; turned, another seed": rates(turned, seed=1)}
        others |= {f"whole; half {n + 1}": rates(**half) for n, half in enumerate(halves)}
    names = ("on_to_dark0", "localizations_per_molecule")
    return whole, [Agreeing.of(name, n, c, whole, r) for c, r in others.items() if r for n in names]


@study
def measured_table():
    """The rates of the sparse AF647 table, and every table counted by them."""
    kinetics, rows = against_itself(SIEBEN, fluorobayes.read(measured_file(SIEBEN)), 0.01, 3)
    yield furthest(rows)
    rows = []
    for name, table in every_file(Localizations):

        def count(data=table, **more):
            options = {"kinetics": kinetics, "exposure_s": 0.01} | more
            options["frame_count"] = 10_000 if data.frame is None else None
            return unless_refused(fluorobayes.analyze, "count", data, **options)

        turned, halves = turned_and_halves(table)
        whole, parts = count(), [count(**half) for half in halves]
        if whole is not None:
            rows.append(Agreeing.of(name, "count", "whole; turned", whole, count(turned, seed=1)))
        if whole is not None and all(parts):
            rows.append(Agreeing.of(name, "count", "whole; halves added", whole, *parts))
    yield furthest(rows)


@study
def measured_traces():
    paths = sorted(measured_file("patel2021").glob("*_by_frame.csv"))
    traces = BlinkTraces.combine([fluorobayes.read(path) for path in paths])
    yield furthest(against_itself("patel2021", traces, dark_states=3)[1])
    rows = []
    for name, data in every_file((BlinkTraces, Localizations, Stack)):
        if name != SIEBEN and not name.startswith("patel2021"):
            rows += against_itself(name, data, dark_states=1, max_steps=400)[1]
    yield furthest(rows)
