"""Accuracy and speed of `kinetics` and `count`.

    PYTHONPATH=tests python tests/benchmarks/bench_kinetics.py [STUDY...] [--repeats N]

Published figures are from L. Patel, Modelling and Inference of Spatio-Temporal Processes in Single
Molecule Localisation Microscopy.
"""

import argparse
import math
import time
from collections import Counter as Tally

import numpy as np
from numba import njit

import fluorobayes
from fluorobayes.inference._pacing import finish
from fluorobayes.kinetics import simulate_frames, simulate_traces
from fluorobayes.kinetics._settings import KineticsSettings
from fluorobayes.kinetics.count._counting import Counter
from fluorobayes.kinetics.model._model import Model, models_from_result
from fluorobayes.kinetics.model._simulate import table_from_traces, traces_from_model
from fluorobayes.kinetics.rates._dwell import dwell_fit
from fluorobayes.kinetics.rates._fitting import choose, fit_model
from fluorobayes.kinetics.rates._from_stack import traces_from_stack
from fluorobayes.kinetics.rates._likelihood import Encoded, Space
from fluorobayes.kinetics.rates._optimize import climb
from support import MEASURED
from support.benchmark import Case
from support.kinetics import (
    EQUAL,
    ONE_DARK,
    THREE_DARK,
    TWO_DARK,
    VERY_FAST,
    fits_up_to,
    matrix_errors,
    published_experiments,
    result_of,
    simulated_totals,
)

NAMES = {
    3: "dark0_to_on on_to_dark0 on_to_bleached",
    5: "dark0_to_dark1 dark0_to_on dark1_to_on on_to_dark0 on_to_bleached",
    7: "dark0_to_dark1 dark0_to_on dark1_to_dark2 dark1_to_on dark2_to_on on_to_dark0 "
    "on_to_bleached",
}
# Tables 1.3 to 1.5: frames, true rates, and the published means.
STUDIES = {
    1: (16800, (0.3162, 0.3162, 0.01054), (0.32, 0.32, 0.01)),
    2: (11151, (0.3162, 1, 0.0333), (0.32, 1.00, 0.03)),
    3: (9364, (0.3162, 3.162, 0.1054), (0.31, 3.16, 0.11)),
    4: (8799, (0.3162, 10, 0.333), (0.30, 9.96, 0.35)),
    5: (10962, (1, 0.3162, 0.01054), (1.00, 0.32, 0.01)),
    6: (5312, (1, 1, 0.0333), (1.00, 1.00, 0.03)),
    7: (3526, (1, 3.162, 0.1054), (0.99, 3.17, 0.11)),
    8: (2961, (1, 10, 0.333), (0.97, 9.94, 0.35)),
    9: (9116, (3.162, 0.3162, 0.01054), (3.15, 0.31, 0.01)),
    10: (3466, (3.162, 1, 0.0333), (3.13, 1.00, 0.03)),
    11: (1680, (3.162, 3.162, 0.1054), (3.11, 3.18, 0.11)),
    12: (1115, (3.162, 10, 0.333), (3.03, 9.99, 0.35)),
    13: (8532, (10, 0.3162, 0.01054), (9.93, 0.32, 0.01)),
    14: (2882, (10, 1, 0.0333), (9.86, 1.03, 0.03)),
    15: (1096, (10, 3.162, 0.1054), (9.73, 3.21, 0.11)),
    16: (531, (10, 10, 0.333), (9.50, 9.91, 0.34)),
    17: (11151, (0.15, 0.3, 0.1, 0.8, 0.01), (0.15, 0.30, 0.10, 0.80, 0.01)),
    18: (9364, (0.35, 1, 0.3, 2.3, 0.1), (0.36, 1.00, 0.30, 2.30, 0.10)),
    19: (7000, (2, 10, 0.7, 10, 0.333), (2.03, 9.78, 0.71, 10.00, 0.34)),
    20: (7000, (2, 10, 0.2, 0.7, 0.01, 10, 0.333), (2.03, 9.85, 0.21, 0.69, 0.01, 9.63, 0.32)),
}
COUNT_STUDIES = (
    *(STUDIES[number][1] for number in (2, 7, 12, 17, 18, 19)),
    (0.15, 0.3, 0.05, 0.1, 0.001, 0.8, 0.05),
    (0.8, 4, 0.1, 0.4, 0.005, 8, 0.1),
    STUDIES[20][1],
)


def named(values):
    return dict(zip(NAMES[len(values)].split(), values, strict=True))


def dye(values, exposure_s=1 / 30, threshold=0.3, start=None):
    return Model.from_rates(named(values), exposure_s, threshold, 1e-5, start)


# Close to the thesis's experiment 13: Alexa Fluor 647 at 800 frames a second.
AF647 = dye((168, 328, 24, 22.4, 0.06, 464, 5), 1 / 800, 0.72, {"on": 6, "dark0": 3, "dark1": 1})
BRIEF = dye((2, 20, 2), 0.02)


def matrices(repeats):
    """The exact matrices against frames simulated in continuous time, at δ/Δ from 0 to 0.9."""
    dyes = {"1 dark": ONE_DARK, "2 dark": TWO_DARK, "3 dark": THREE_DARK, "equal": EQUAL}
    for name, rates in (dyes | {"very fast": VERY_FAST}).items():
        count = (repeats or 2_000_000) // (20 if rates is VERY_FAST else 1)
        errors = matrix_errors(rates, np.arange(10) / 10, count, np.random.default_rng(0))
        print(f"{name:10} {count} frames a state: worst {np.abs(errors).max():.1f} standard errors")


def threshold(repeats):
    """Error in % of the rates from 5000 molecules: mean (and worst) over the sets."""
    for fraction in (0.5, 0.7):
        model, errors = dye(STUDIES[12][1], threshold=fraction), []
        for rng in np.random.default_rng(0).spawn(repeats or 8):
            rates = fits_up_to(traces_from_model(model, 5000, 1115, rng), 1)[0].model.rates()
            errors.append([100 * (rates[name] / rate - 1) for name, rate in ONE_DARK.items()])
        cells = zip(ONE_DARK, np.mean(errors, axis=0), np.abs(errors).max(axis=0), strict=True)
        print(f"δ/Δ = {fraction}:", *(f"{n} {mean:+.2f} ({most:.2f})" for n, mean, most in cells))


def rates(repeats):
    """Tables 1.3 to 1.5 on traces of 100 molecules, with δ = 0.01 s."""
    print("study rate              true  published   ours    rmse  dwell fit")
    missed = 0
    for number, (frames, values, published) in STUDIES.items():
        model, ours, plain = dye(values), [], []
        for rng in np.random.default_rng(number).spawn(repeats or 20):
            traces = traces_from_model(model, 100, frames, rng)
            fit = fits_up_to(traces, model.dark_states)[-1]
            from_truth = finish(climb(fit.space, fit.space.point(model)))
            missed += from_truth.log_likelihood > fit.log_likelihood + 0.5
            ours.append(fit.model.rates())
            plain.append(dwell_fit(traces, model.dark_states, 1 / 30))
        _print_rates(number, values, published, ours, plain)
    print(f"fits that a start at the true rates would have beaten by 0.5: {missed}")


def movies(repeats):
    """The two shortest studies of table 1.3 from simulated camera frames, as in the thesis."""
    for number in (12, 16):
        frames, values, published = STUDIES[number]
        ours, plain = [], []
        for seed in range(repeats or 8):
            stack, points = simulate_frames(
                rates=named(values), molecules=100, frame_count=frames, exposure_s=1 / 30, seed=seed
            )
            settings = KineticsSettings(pixel_size_nm=100)
            traces = finish(traces_from_stack(stack, points, settings)).traces
            fit = finish(fit_model(Encoded.of(traces, 1 / 30, conditioned=False), 1))[0]
            ours.append(fit.model.rates())
            plain.append(dwell_fit(traces, 1, 1 / 30))
        _print_rates(number, values, published, ours, plain)


def _print_rates(number, values, published, ours, plain):
    for (name, true), theirs in zip(named(values).items(), published, strict=True):
        found, dwell = (np.array([row[name] for row in rows]) for rows in (ours, plain))
        rmse = math.sqrt(np.mean((found - true) ** 2))
        print(
            f"{number:5} {name:15}{true:7.4g}{theirs:9.2f}{found.mean():9.4g}{rmse:8.2g}"
            f"{dwell.mean():9.3g}"
        )


def selection(repeats):
    """Table 1.1: how often 1, 2 and 3 dark states are chosen, for 300 molecules."""
    for number, published in ((16, (100, 0, 0)), (19, (0, 98, 2)), (20, (0, 1, 99))):
        model, chosen = dye(STUDIES[number][1], 1 / 50, 0.5), Tally()
        for rng in np.random.default_rng(number).spawn(repeats or 20):
            fits = fits_up_to(traces_from_model(model, 300, STUDIES[number][0], rng), 3)
            chosen[choose(fits).space.dark_states] += 1
        ours = tuple(round(100 * chosen[size] / chosen.total()) for size in (1, 2, 3))
        print(f"true {model.dark_states}: ours {ours} %, published {published} %")


def counting(repeats):
    """Table 3.1: the mode for 100 molecules, with rates from 250 others (published: about 100)."""
    for number, values in enumerate(COUNT_STUDIES, 1):
        model, modes = dye(values, threshold=0.1, start={"dark0": 0.2, "on": 0.8}), []
        for rng in np.random.default_rng(number).spawn(repeats or 10):
            fit = fits_up_to(traces_from_model(model, 250, 10_000, rng), model.dark_states)[-1]
            total = int(simulated_totals(model, 100, 10_000, rng).sum())
            modes.append(Counter([fit.model], 10_000).posteriors([total])[0].mode)
        print(f"study {number}: mean {np.mean(modes):.1f}, sd {np.std(modes, ddof=1):.1f}")


def experiments(repeats):
    """The 27 measured counts of table 3.2, from the published rates."""
    errors = []
    for model, row in published_experiments(MEASURED / "patel2021/thesis_tables_3.2_3.3.csv"):
        (found,) = Counter([model], int(row["frames"])).posteriors([int(row["localizations"])])
        errors.append(abs(found.mode / row["published_mode"] - 1))
        theirs = [int(row[f"published_{part}"]) for part in ("mode", "low", "high")]
        print(
            f"true {row['true_count']:4.0f} published {theirs} ours", found.mode, found.interval()
        )
    print(f"median error {np.median(errors):.1%}, worst {max(errors):.1%}")


def coverage(repeats):
    """95 % intervals of rates and counts, each set with its own calibration of 100 molecules."""
    _coverage(BRIEF, 1000, repeats or 300)


def coverage_dark(repeats):
    """The same with three dark states."""
    _coverage(dye(STUDIES[20][1]), 7000, repeats or 20)


def _coverage(model, frames, repeats):
    rng = np.random.default_rng(0)
    pool = simulated_totals(model, 200_000 if frames < 2000 else 50_000, frames, rng)
    hits, warnings = {}, Tally()
    options = {"dark_states": model.dark_states, "bleach_from": "on", "bootstrap": 0}
    for seed in range(repeats):
        traces = traces_from_model(model, 100, frames, rng)
        result = fluorobayes.analyze("kinetics", traces, seed=seed, **options)
        warnings.update(text[:50] for text in result.warnings)
        for name, true in (model.rates() | {"threshold_fraction": 0.3}).items():
            found = result.estimates[name]
            hits.setdefault(name, []).append(found.low <= true <= found.high)
        counter = Counter(models_from_result(result)[1], frames, *result.arrays["count_misfit"])
        for molecules in (10, 100, 10_000):
            totals = [int(rng.choice(pool, molecules).sum()) for _ in range(20)]
            ends = [posterior.interval() for posterior in counter.posteriors(totals)]
            share = np.mean([low <= molecules <= high for low, high in ends])
            hits.setdefault(f"count of {molecules}", []).append(share)
    for name, values in hits.items():
        print(f"{name:20}{np.mean(values):7.1%} ± {np.std(values) / math.sqrt(repeats):.1%}")
    print(f"warnings in {repeats} runs:", dict(warnings))


@njit(nogil=True)
def frame_by_frame(traces, matrices, start):
    total, size = 0.0, len(start)
    for trace in traces:
        state, after = start.copy(), start.copy()
        for seen in trace:
            scale = 0.0
            for j in range(size):
                value = 0.0
                for i in range(size):
                    value += state[i] * matrices[seen, i, j]
                after[j] = value
                scale += value
            for j in range(size):
                state[j] = after[j] / scale
            total += math.log(scale)
    return total


def _seconds(function, repeats=1):
    begin = time.process_time()
    for _ in range(repeats):
        value = function()
    return (time.process_time() - begin) / repeats, value


def speed(repeats):
    """Processor time for 425 traces of 29,059 frames, and for counting 100,000 molecules."""
    rng = np.random.default_rng(0)
    fluorobayes.analyze("kinetics", traces_from_model(BRIEF, 10, 200, rng), max_steps=20)
    traces = traces_from_model(AF647, 425, 29_059, rng)
    space = Space(Encoded.of(traces, AF647.exposure_s, conditioned=False), 3, (3,))
    x, matrix = space.point(AF647), traces.matrix()
    model = space.model(x)
    frame_by_frame(matrix[:1], model.matrices(), model.start)
    slow, expected = _seconds(lambda: frame_by_frame(matrix, model.matrices(), model.start), 3)
    quick, value = _seconds(lambda: space.value(x), 300)
    assert math.isclose(value, expected, rel_tol=1e-9)
    print(
        f"likelihood {quick * 1e3:.2f} ms, frame by frame {slow * 1e3:.0f} ms: {slow / quick:.0f}×"
    )
    print(f"three dark states, all starts: {_seconds(lambda: fits_up_to(traces, 3))[0]:.2f} s")
    seconds, result = _seconds(lambda: fluorobayes.analyze("kinetics", traces))
    print(f"selection, posterior and bootstrap: {seconds:.1f} s. {result.headline}")
    positions = rng.uniform(0, 40_000, (100_000, 2))
    table = table_from_traces(traces_from_model(AF647, 100_000, 29_059, rng), positions, 10, rng)
    draws = models_from_result(result)[1]
    seconds = _seconds(lambda: Counter(draws, 29_059).posteriors([len(table)]))[0]
    print(f"posterior of 100,000 molecules: {seconds:.2f} s")
    seconds, counted = _seconds(lambda: fluorobayes.analyze("count", table, kinetics=result))
    print(f"with checks and heatmap of {len(table)} rows: {seconds:.2f} s. {counted.headline}")


def _kinetics_case(scale):
    traces = simulate_traces(rates=TWO_DARK, molecules=round(200 * scale), frame_count=4000)
    baseline = {"dwell-time fit": lambda data: dwell_fit(data, 2, data.exposure_s)}
    return Case(traces, {}, TWO_DARK, baseline)


def _count_case(scale):
    rng, molecules = np.random.default_rng(0), round(20_000 * scale)
    traces = traces_from_model(BRIEF, molecules, 1000, rng)
    table = table_from_traces(traces, rng.uniform(0, 20_000, (molecules, 2)), 10, rng)
    return Case(table, {"kinetics": result_of(BRIEF)}, {"count": molecules})


CASES = {"kinetics": _kinetics_case, "count": _count_case}
ALL = (matrices, threshold, rates, movies, selection, counting, experiments)
ALL += (coverage, coverage_dark, speed)

if __name__ == "__main__":
    studies = {study.__name__: study for study in ALL}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(studies))
    parser.add_argument("--repeats", type=int)
    arguments = parser.parse_args()
    for name in arguments.studies or studies:
        print(f"\n{name}: {studies[name].__doc__}", flush=True)
        studies[name](arguments.repeats)
