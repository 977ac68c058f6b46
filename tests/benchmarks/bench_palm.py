"""Accuracy and speed of `palm`.

PYTHONPATH=tests python tests/benchmarks/bench_palm.py [STUDY[=TABLES]...]
"""

import itertools
import resource
import sys
import time

import numpy as np
from scipy.spatial import KDTree

import fluorobayes
from fluorobayes.data import Region
from fluorobayes.palm import simulate_palm
from fluorobayes.palm._envelope import rank_envelope
from support import MEASURED
from support.benchmark import Case
from support.palm import (
    EXPOSURE_S,
    RATES,
    cut_to_crescent,
    fitted,
    proteins_in,
    refitted,
    two_dark_states,
    verdict_on,
)

ARRANGEMENTS = ("random", "clustered", "fibrous")


def _case(scale):
    table = simulate_palm(
        proteins=round(530 * scale), arrangement="clustered", field_nm=4000 * scale**0.5
    )
    return Case(table, {"exposure_s": EXPOSURE_S}, {"count": proteins_in(table), **RATES})


CASES = {"palm": _case}


def bias(tables=20):
    """The mean error of the count, with the noise estimated and with the noise ignored."""
    for number, (kind, noise) in enumerate(itertools.product(ARRANGEMENTS, (0.0, 0.1, 0.2))):
        errors = []
        for seed in range(1000 * number, 1000 * number + tables):
            table = simulate_palm(arrangement=kind, noise_share=noise, seed=seed)
            ways = [{}, {"noise_share": 0.0}] if noise and seed % 5 == 0 else [{}]
            counts = [fitted(table, **way)[2].count() for way in ways] + [np.nan]
            errors.append(100 * (np.array(counts[:2]) / proteins_in(table) - 1))
        ours, ignored = np.array(errors).T
        text = f"{kind:10} noise {noise:.0%}: {ours.mean():+.1f} ± {ours.std() / tables**0.5:.1f} %"
        print(text + (f"; noise ignored {np.nanmean(ignored):+.0f} %" if noise else ""))


def coverage(tables=135):
    """How often the 95 % intervals hold the truth, over all arrangements and 0 to 20 % noise."""
    covered, alarms = [], 0
    settings = itertools.cycle(itertools.product((0.0, 0.1, 0.2), ARRANGEMENTS))
    for seed, (noise, kind) in zip(range(tables), settings, strict=False):
        table = simulate_palm(arrangement=kind, noise_share=noise, seed=10_000 + seed)
        truth = {"count": proteins_in(table), **RATES, "localizations_per_molecule": 11.294}
        estimates, misfit = refitted(table, 79, seed)
        covered.append([estimates[k].low <= v <= estimates[k].high for k, v in truth.items()])
        alarms += misfit.is_real
    for name, hits in zip(truth, np.array(covered).T, strict=True):
        parts = ", ".join(f"{k} {hits[i::3].mean():.0%}" for i, k in enumerate(ARRANGEMENTS))
        print(f"{name:28} {hits.mean():.1%} ({parts})")
    print(f"false warnings of misfit: {alarms} of {tables}")


def level(tables=100):
    """How often random proteins are called clustered at the 5 % level."""
    square = Region.from_plain("0,0,4000,4000")
    everything = []
    for number, (name, noise, options) in enumerate(
        [
            ("estimated square", 0.0, {}),
            ("estimated square", 0.2, {}),
            ("drawn square", 0.1, {"region": square}),
            ("estimated crescent", 0.1, {}),
        ]
    ):
        p = []
        for seed in range(20_000 + 1000 * number, 20_000 + 1000 * number + tables):
            if "crescent" in name:
                table = simulate_palm(proteins=1000, field_nm=6000, noise_share=0.05, seed=seed)
                table = cut_to_crescent(table)
            else:
                table = simulate_palm(noise_share=noise, seed=seed)
            p.append(verdict_on(table, 79, seed, **options).p.value)
        everything += p
        print(f"{name}, noise {noise:.0%}: {np.mean(np.less_equal(p, 0.05)):.1%}", end="")
        print(f" rejected, mean p {np.mean(p):.2f}", flush=True)
    print(f"all {len(everything)}: {np.mean(np.less_equal(everything, 0.05)):.1%}")


def level_two_dark(tables=180):
    """The same for a label with two dark states."""
    seeds = range(30_000, 30_000 + tables)
    p = [verdict_on(two_dark_states(494, seed), 39, seed).p.value for seed in seeds]
    print(f"{np.mean(np.less_equal(p, 0.05)):.1%} rejected, mean p {np.mean(p):.2f}")


def _all_pairs_p(table, seed):
    """The plain test: all pairs, against simulations at the fitted rates."""
    found = fitted(table)[2]
    names = ("bleach_rate", "dark_rate", "return_rate")
    rates = dict(zip(names, np.array(found.blinking) / EXPOSURE_S, strict=True))
    rates["precision_nm"] = table.sd_nm.mean()
    tables = [table] + [
        simulate_palm(proteins=round(found.count()), seed=100 * seed + k, **rates)
        for k in range(39)
    ]
    curves = []
    for one in tables:
        tree = KDTree(np.column_stack([one.x_nm, one.y_nm]))
        pairs = tree.count_neighbors(tree, np.arange(30, 301, 30)) - len(one)
        curves.append(pairs / len(one) ** 2)
    return rank_envelope(np.array(curves))[0]


def all_pairs(tables=30):
    """Random proteins under the test on distant pairs, and under the plain one on all pairs."""
    for name, make in [
        ("one dark state", lambda seed: simulate_palm(seed=seed)),
        ("two dark states", lambda seed: two_dark_states(494, seed)),
    ]:
        p = []
        for seed in range(30_000, 30_000 + tables):
            p.append([verdict_on(make(seed), 39, seed).p.value, _all_pairs_p(make(seed), seed)])
        ours, plain = np.sum(np.less_equal(p, 0.05), axis=0)
        print(f"{name}: {ours} of {tables} rejected; with all pairs {plain}", flush=True)


def dark_states(tables=10):
    """Labels with two dark states, alike or with a long tail: the count's error, both ways."""
    for spread in (0.0, 1.0):
        errors = []
        for seed in range(40_000, 40_000 + tables):
            table = two_dark_states(500, seed, spread)
            found = fitted(table)[2]
            errors.append(np.array([found.count(), found.paired_count()]) / proteins_in(table) - 1)
        for name, error in zip(("first rows", "pairs"), np.transpose(errors), strict=True):
            print(f"spread {spread}, from {name}: {error.mean():+.1%} ± {error.std():.1%}")


def measured():
    """The authors' files, with their program's counts."""
    for name, exposure_s, theirs in [
        ("CSRPar1", 0.04, 508),
        ("ClusterPar1", 0.04, 492),
        ("FiberPar1", 0.04, 520),
        ("NUP", 0.1, 4258),
    ]:
        result = fluorobayes.analyze("palm", MEASURED / f"ibcpp/{name}.csv", exposure_s=exposure_s)
        print(f"{name}: {result.estimates['count'].value / theirs - 1:+.1%}. {result.headline}")
        print("   " + "; ".join(f"{key} {result.estimates[key]}" for key in RATES))


def _seconds(function, *arguments):
    start = time.process_time()
    answer = function(*arguments)
    return time.process_time() - start, answer


def speed():
    """Seconds of CPU. The authors' program takes over 20 for the first of these."""
    fluorobayes.analyze("palm", simulate_palm(proteins=50), simulations=39)
    small = _case(1).data
    point = np.median([_seconds(fitted, small)[0] for _ in range(5)])
    print(f"{len(small)} rows, point estimate: {point:.2f} s")
    whole = _seconds(fluorobayes.analyze, "palm", small)[0]
    print(f"with intervals and 499 simulations: {whole:.1f} s, {whole / point:.0f} times that")
    large = _case(168).data
    seconds = _seconds(fitted, large)[0]
    ratio = seconds / point * len(small) / len(large)
    print(f"{len(large)} rows, point estimate: {seconds:.1f} s, {ratio:.2f} times as much a row")
    start = last = time.process_time()
    longest, with_intervals = 0.0, None
    for result in fluorobayes.stream("palm", large):
        longest, last = max(longest, time.process_time() - last), time.process_time()
        if with_intervals is None and result.progress >= 0.5:
            with_intervals = last - start
    print(f"with intervals: {with_intervals:.0f} s; and 499 simulations: {last - start:.0f} s")
    print(f"count {result.estimates['count']}, truly {proteins_in(large)}; {result.warnings}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"longest step {longest:.2f} s, peak memory {peak:.2f} GB")


STUDIES = {
    f.__name__: f
    for f in (bias, coverage, level, level_two_dark, all_pairs, dark_states, measured, speed)
}

if __name__ == "__main__":
    for word in sys.argv[1:] or STUDIES:
        name, *size = word.split("=")
        print(f"\n{name}: {STUDIES[name].__doc__}", flush=True)
        STUDIES[name](*map(int, size))
