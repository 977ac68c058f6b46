"""`steps`: fresh scenes, sums of measured traces, and measured files against themselves."""

from dataclasses import replace
from functools import partial

import numpy as np

import fluorobayes
from fluorobayes import analyze
from fluorobayes.data import IntensityTraces
from fluorobayes.emitters import simulate_bleaching_traces
from fluorobayes.inference import Estimate, Population
from support import measured_file
from support.movies import NUCLEOSOMES, agreement, measured_movie, worst
from support.steps import fading_traces, flickering_traces, labelled, matched, scene
from support.validation import Agreeing, Truthful, study

ORIGAMI = "quickpbsa/ExampleStack_difference.csv"
MIXTURES = {
    "monomers": ([1], 1),
    "dimers": ([0, 1], 2),
    "tetramers": ([0, 0, 0, 1], 4),
    "half monomers, half dimers": ([0.5, 0.5], 2),
}


def brief(data, **options):
    """A short run, for what converges slowly. Its result is never called sound."""
    return analyze("steps", data, max_steps=50, **options)


def spots_row(name, parts):
    """From pairs of a result's trust and rows of (truth, dyes, low, high)."""
    rows = [(trust, *row) for trust, table in parts for row in table.tolist()]
    estimates = [Estimate(*row[2:]) for row in rows]
    truths, trusts = [row[1] for row in rows], [row[0] for row in rows]
    return Truthful("steps", name, "a spot's `dyes`", estimates, truths, trusts)


def of_movie(result, dyes, places):
    alone, *found = matched(result, places)
    return result.trust, np.column_stack([dyes, *found])[alone]


def of_traces(result, dyes):
    spots = result.tables["spots"]
    return result.trust, np.column_stack(
        [dyes, spots["dyes"], spots["dyes_low"], spots["dyes_high"]]
    )


@study
def shares_from_movies():
    """Rings, an sCMOS, uneven light and one complex a square micrometre."""
    spots = []
    for seed, (name, (shares, size)) in enumerate(MIXTURES.items(), 100):
        dyes = labelled(shares, 0.7, 300, seed)
        stack, places = scene(dyes, seed, frames=300)
        result = analyze("steps", stack, labelling_efficiency=0.7)
        spots.append(of_movie(result, dyes, places))
        print(name, result.headline, *result.warnings, flush=True)
        what = f"a movie of 300 {name}, 70 % labelled"
        yield Truthful.of(what, f"share_{size}", [result], shares[size - 1], absolute=True)
    yield spots_row("those movies' spots with no neighbour within 200 nm", spots)


@study
def shares_from_counts():
    """The last step alone, which is cheap enough for many runs."""
    hard = {"tetramers with 20 % trimers": ([0, 0, 0.2, 0.8], 4)}
    for number, (name, (shares, size)) in enumerate((MIXTURES | hard).items()):
        estimates, runs = [], 120 if size == 4 else 40
        for run in range(runs):
            seed = 1000 * (1 + run // 100) + 100 * number + run % 100
            dyes = labelled(shares, 0.7, 300, seed)
            population = Population(int(dyes.max()) + 2, 0.7)
            seen = np.bincount(dyes - 1, minlength=population.most)
            draws = population.sample(np.random.default_rng(seed), seen, draws=200)
            estimates.append(population.estimates(draws)[f"share_{size}"])
        what, truths = f"exact counts of 300 {name}, 70 % labelled", [shares[size - 1]] * runs
        yield Truthful("steps", what, f"`share_{size}`", estimates, truths, ["sound"] * runs, True)


@study
def many_dyes():
    dyes = np.full(64, 35)
    stack, places = scene(dyes, 21)
    yield spots_row("a movie of 35 dyes a spot", [of_movie(brief(stack), dyes, places)])


@study(quick=True)
def few_dyes():
    dyes = np.arange(48) % 3 + 1
    result = analyze("steps", simulate_bleaching_traces(dyes, frames=250, life_frames=40, seed=41))
    yield spots_row("traces of one to three dyes", [of_traces(result, dyes)])


@study
def unlike_dyes():
    """Twice the scatter, long dark spells and an EMCCD's noise."""
    dyes = np.arange(60) % 4 + 1
    options = {"scatter": 0.3, "dark_frames": 15, "blinks_per_frame": 0.005, "excess_noise": 2}
    result = brief(simulate_bleaching_traces(dyes, seed=31, **options))
    yield spots_row(
        "traces of dyes that differ by 30 % and stay dark for long", [of_traces(result, dyes)]
    )


def of_samples(name, dyes, samples):
    """The rows of each spot's dyes and of their sum, from several sets of traces."""
    results = [brief(traces) for traces in samples]
    yield spots_row(name, [of_traces(result, dyes) for result in results])
    yield Truthful.of(name, "count", results, dyes.sum())


@study
def unsteady_light(runs=6):
    dyes, two_levels = np.arange(45) % 3 + 1, partial(flickering_traces, has_two_levels=True)
    for name, make in {
        "45 traces, each on a background that fades": fading_traces,
        "45 traces of dyes that flicker by 15 %": flickering_traces,
        "45 traces of dyes that switch between two levels": two_levels,
    }.items():
        yield from of_samples(name, dyes, [make(dyes, 900 + run) for run in range(runs)])


@study
def summed_traces(runs=6):
    """Measured traces that are surely of one dye, added up; and pairs of origami.

    FRET makes these dyes differ sixfold in brightness. Leaving out the dim ones shows their part.
    """
    whole = brief(measured_file(NUCLEOSOMES), pixel_size_nm=160)
    spots, rng = whole.tables["spots"], np.random.default_rng(900)
    is_single = (spots["counted_dyes"] == 1) & (spots["probability"] > 0.95)
    singles = whole.tables["traces"]["intensity"].reshape(len(spots), -1)[is_single]
    light, dyes = singles[:, :10].mean(axis=1), np.arange(60) % 3 + 1
    bright = singles[light >= np.quantile(light, 0.25)]
    for which, some in (("", singles), (", without the dimmest quarter", bright)):
        sums = [[rng.choice(some, n, replace=False).sum(axis=0) for n in dyes] for _ in range(runs)]
        name = f"60 sums of one to three measured nucleosome traces{which}"
        yield from of_samples(name, dyes, map(IntensityTraces, np.array(sums)))

    origami = fluorobayes.read(measured_file(ORIGAMI)).values[:16]
    apart, added = (brief(IntensityTraces(v)) for v in (origami, origami[:8] + origami[8:]))
    yield Agreeing.of(ORIGAMI, "count", "16 traces; added in pairs", apart, added)


@study
def nucleosomes():
    """The share of spots with two dyes settles slowly here: a brief run counts 3 % more."""
    run = partial(analyze, "steps", max_steps=500)
    yield worst(agreement(NUCLEOSOMES, measured_movie(NUCLEOSOMES), run))


def of_trace_file(name):
    """Traces have no region, and are turned by reversing their order."""
    traces = fluorobayes.read(measured_file(name))
    whole, turned = brief(traces), brief(replace(traces, values=traces.values[::-1]))
    print(name, whole.headline, *whole.warnings, flush=True)
    yield Agreeing.of(name, "count", "as given; reordered", whole, turned)
    yield Agreeing.of(name, "count", "seed 0; seed 1", whole, brief(traces, seed=1))
    halves = [brief(replace(traces, values=half)) for half in np.array_split(traces.values, 2)]
    yield Agreeing.of(name, "count", "all traces; halves added", whole, *halves)


@study
def trace_files():
    for name in (
        ORIGAMI,
        "bryan2022/example1.csv",
        "bryan2022/data_140_binding_sites.csv",
        "jim/Channel_1_Fluorescent_Intensities.csv",
    ):
        yield worst(of_trace_file(name))
