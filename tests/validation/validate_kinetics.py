"""`kinetics` and `count`: on fresh scenes, on dyes that differ, and on measured molecules."""

from dataclasses import replace

import numpy as np

import fluorobayes
from fluorobayes.data import BlinkTraces
from fluorobayes.kinetics.model import Model, table_from_traces, traces_from_model
from support import measured_file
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
        found.append(fluorobayes.analyze("kinetics", make(100, rng), bootstrap=40, **options))
        counts.append(counted(make(300, rng), found[-1], rng))
    for name, rate in rates.items():
        yield Truthful.of(scene, name, found, rate)
    yield Truthful.of(f"{scene}; 300 molecules", "count", counts, 300)


@study
def fresh_dyes():
    model = Model.from_rates(TWO_DARK, 0.02, 0.4)

    def make(molecules, rng):
        return traces_from_model(model, molecules, 2000, rng)

    rates = {name: TWO_DARK[name] for name in ("on_to_dark0", "dark1_to_on", "on_to_bleached")}
    yield from calibrate_and_count("two dark states", make, 30, rates, dark_states=2)


@study
def dyes_that_differ():
    def make(molecules, rng):
        factors, sizes = np.unique(rng.choice([0.33, 1, 3], molecules), return_counts=True)
        models = [Model.from_rates(ONE_DARK | {"on_to_bleached": f}, 0.02, 0.3) for f in factors]
        parts = [traces_from_model(m, n, 2000, rng) for m, n in zip(models, sizes, strict=True)]
        return BlinkTraces.combine(parts)

    rates = {"on_to_dark0": ONE_DARK["on_to_dark0"]}
    yield from calibrate_and_count("bleaching differs ninefold", make, 30, rates, dark_states=1)


@study
def spliced_alexa_647():
    paths = sorted(measured_file("patel2021").glob("*_by_frame.csv"))
    each = [replace(fluorobayes.read(path), exposure_s=0.02) for path in paths]

    def make(molecules, rng):
        return BlinkTraces.combine([each[k] for k in rng.integers(len(each), size=molecules)])

    options = {"dark_states": 2, "max_steps": 600}
    yield from calibrate_and_count("drawn from 22 measured AF647 traces", make, 15, {}, **options)


@study(quick=True)
def known_kinetics():
    model, rng = Model.from_rates(TWO_DARK, 0.02, 0.4), np.random.default_rng(8)
    kinetics = result_of(model)
    counts = [counted(traces_from_model(model, 50, 1000, rng), kinetics, rng) for _ in range(60)]
    yield Truthful.of("kinetics known; 50 molecules", "count", counts, 50)


@study
def measured_table():
    table = replace(fluorobayes.read(measured_file(SIEBEN)), exposure_s=0.01)
    turned = replace(table, x_nm=-table.y_nm, y_nm=table.x_nm).take(np.arange(len(table))[::-1])
    halves = ["0,0,40000,90000", "40000,0,90000,90000"]

    def rates(data=table, **options):
        return fluorobayes.analyze("kinetics", data, dark_states=3, bootstrap=40, **options)

    whole = rates()
    others = {"another seed": rates(seed=1), "turned": rates(turned)}
    others |= {
        f"{side} half": rates(region=h) for side, h in zip(("left", "right"), halves, strict=True)
    }
    for check, other in others.items():
        for name in ("on_to_dark0", "localizations_per_molecule"):
            yield Agreeing.of(SIEBEN, name, f"whole; {check}", whole, other)

    def count(data=table, **options):
        return fluorobayes.analyze("count", data, kinetics=whole, **options)

    yield Agreeing.of(
        SIEBEN, "count", "whole; halves added", count(), *(count(region=h) for h in halves)
    )
    yield Agreeing.of(SIEBEN, "count", "whole; turned", count(), count(turned))


@study
def measured_traces():
    name = "patel2021"
    traces = BlinkTraces.combine(
        [fluorobayes.read(p) for p in sorted(measured_file(name).glob("*_by_frame.csv"))]
    )
    found = [
        fluorobayes.analyze(
            "kinetics",
            traces.take(np.arange(len(traces)) % 2 == half),
            exposure_s=0.02,
            bootstrap=40,
        )
        for half in (0, 1)
    ]
    for quantity in ("on_to_dark0", "localizations_per_molecule"):
        yield Agreeing.of(name, quantity, "odd molecules; even ones", *found)
