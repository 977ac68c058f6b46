"""Accuracy and speed of `molecules`.

    PYTHONPATH=tests python tests/benchmarks/bench_molecules.py [STUDY[=SIZE]...]

`rivals` and `shares` need the `benchmark` extra. Times are wall seconds.
"""

import itertools
import os
import resource
import sys
import time
from dataclasses import replace

import numpy as np

import fluorobayes
from fluorobayes.inference._pacing import finish
from fluorobayes.molecules._simulate import RATES, rings
from support import MEASURED
from support.benchmark import Case
from support.molecules import (
    MEASURED_TABLES,
    PAINT,
    dimers,
    jaccard,
    measured_blinking,
    mixture,
    places,
    read_table,
    simulated,
    thesis_study,
)

THESIS_MODELS, THESIS_ITERATIONS = 24, 300_000


def timed(table, **options):
    start = time.perf_counter()
    result = fluorobayes.analyze("molecules", table, **options)
    return result, time.perf_counter() - start


def warm_up():
    timed(dimers(3, seed=0)[0], max_steps=20)


def centres(table, labels):
    """The weighted mean of the rows of each label from 1."""
    w = table.sd_nm**-2
    total, x, y = (np.bincount(labels, w * v)[1:] for v in (1, table.x_nm, table.y_nm))
    return np.column_stack([x, y])[total > 0] / total[total > 0, None]


def dbscan(table, radius_nm, least):
    from sklearn.cluster import DBSCAN

    points = np.column_stack([table.x_nm, table.y_nm])
    return DBSCAN(radius_nm, min_samples=least).fit_predict(points) + 1


def g5m(table, **options):
    import pandas as pd
    from picasso.g5m import g5m

    pixel_nm, group = 130.0, dbscan(table, 25.0, 4)
    lengths = {"x": table.x_nm, "y": table.y_nm, "lpx": table.sd_nm, "lpy": table.sd_nm}
    rows = pd.DataFrame({name: (v / pixel_nm).astype("f4") for name, v in lengths.items()})
    rows = rows.assign(frame=table.frame - 1, photons=1000.0, group=group)[group > 0]
    info = [{"Pixelsize": pixel_nm, "Frames": table.frame_count, "Width": 512, "Height": 512}]
    found = g5m(rows, info, asynch=False, callback_parent=None, **options)[0]
    return found[["x", "y"]].to_numpy() * pixel_nm


def rivals(seeds=2):
    """200 dimers 20 nm apart: count and Jaccard index at 8 nm. Rivals are tuned on the truth."""
    for seed, (name, options) in itertools.product(
        range(seeds), {"dSTORM": {}, "DNA-PAINT": {"rates": PAINT | {"dark0_to_on": 0.016}}}.items()
    ):
        table, truth = dimers(200, seed, **options)
        result, _ = timed(table)
        grid = itertools.product((4, 5, 6, 8, 10, 13), (3, 4, 6, 9, 13))
        offers = {
            "molecules": [places(result.tables["points"])],
            "owners known": [centres(table, table.group)],
            "DBSCAN": [centres(table, dbscan(table, *setting)) for setting in grid],
            "G5M unfiltered": [g5m(table, postprocess=False, min_locs=n) for n in (5, 10)],
        }
        print(f"{name}, {len(table)} rows, {len(truth)} molecules: {result.estimates['count']}")
        for method, sets in offers.items():
            best = max(sets, key=lambda found, truth=truth: jaccard(found, truth))
            print(
                f"  {method:15} {len(best):4} points, Jaccard {jaccard(best, truth):.2f}",
                flush=True,
            )


def spinna(molecules, side_nm, error_nm):
    """The share of dimers by Picasso's SPINNA, told the spacing, the labelling and the field."""
    from picasso import spinna

    np.random.seed(0)  # noqa: NPY002 (SPINNA draws from the global generator)
    kinds = [spinna.Structure(name) for name in ("monomer", "dimer")]
    for kind, x in zip(kinds, ([0.0], [-9.0, 9.0]), strict=True):
        kind.define_coordinates("label", x, [0.0] * len(x), [0.0] * len(x))
    mixer = spinna.StructureMixer(
        kinds, {"ALL": error_nm}, {"ALL": 0.7}, width=side_nm, height=side_nm
    )
    tried = spinna.generate_N_structures(kinds, {"label": round(len(molecules) / 0.7)}, 26)
    fit = spinna.SPINNA(mixer, {"label": molecules}, N_sim=10)
    in_dimers = fit.fit(tried, fitting_mode="brute-force", asynch=False)[0][1] / 100
    return float(in_dimers / (2 - in_dimers))


def picasso_shares(table, truth):
    """SPINNA on the molecules of G5M, and on the true ones."""
    side_nm, found = np.ptp(truth, axis=0).mean(), g5m(table, postprocess=False, min_locs=5)
    return spinna(found, side_nm, 3.0), spinna(truth, side_nm, 0.1)


def shares(tables=6):
    """The share of dimers among 300 complexes, 18 nm apart and 70 % labelled."""
    errors = []
    for seed in range(600, 600 + tables):
        table, truth, true = mixture(seed)
        ours = timed(table, labelling_efficiency=0.7)[0].estimates["share_2"]
        found = ours.value, *picasso_shares(table, truth)
        errors.append(np.subtract(found, true[1]))
        print(f"true {true[1]:.2f}: ours {ours}; SPINNA {found[1]:.2f}, {found[2]:.2f}", flush=True)
    names = "molecules", "G5M and SPINNA", "SPINNA on the true positions"
    for name, error in zip(names, np.sqrt(np.mean(np.square(errors), axis=0)), strict=True):
        print(f"  {name:30} root-mean-square error {error:.3f}")


def qpaint(max_steps=200):
    """Our count in each measured cluster against its authors' qPAINT count, in `qpaint.png`."""
    import pandas as pd
    from matplotlib.figure import Figure

    table = fluorobayes.read(MEASURED / "qpainter/testfile_2.hdf5")
    theirs = pd.read_csv(MEASURED / "qpainter/qpaint_results.csv", index_col="Pick")
    result, seconds = timed(table, technique="paint", max_steps=max_steps)
    print(result.headline, f"{seconds:.0f} s, converged {result.converged}", *result.warnings)
    rows = pd.DataFrame(dict(result.tables["regions"].columns))
    rows = rows.set_index(rows["region"].str[len("group ") :].astype(int)).join(theirs, how="inner")
    rows["qpaint"] = rows["number of binding sites"]
    rows["rows a site"] = rows["localizations"] / rows["count"].clip(1)
    classes = pd.cut(rows["qpaint"], [-1, 0, 1, 2, 4, 8, 100])
    columns = ["qpaint", "count", "localizations", "rows a site", "area_um2"]
    print(rows.groupby(classes, observed=True)[columns].mean(), classes.value_counts(sort=False))
    print(f"in all {rows['count'].sum():.0f} against {rows['qpaint'].sum():.0f};", end=" ")
    print(f"within one in {np.mean(abs(rows['count'] - rows['qpaint']) <= 1):.0%} of {len(rows)}")
    figure = Figure(figsize=(4.5, 4.5), layout="constrained")
    axes, jitter = figure.subplots(), np.random.default_rng(0).uniform(-0.2, 0.2, (2, len(rows)))
    axes.plot(rows["qpaint"] + jitter[0], rows["count"] + jitter[1], ".", alpha=0.5)
    axes.axline((1, 1), (2, 2), color="gray")
    axes.set(xlabel="sites by qPAINT", ylabel="sites by molecules")
    figure.savefig("qpaint.png", dpi=120)


def threads(rows=100_000):
    """The gain from a second core, to convergence."""
    warm_up()
    table, seconds = dimers(rows // 53, seed=1)[0], []
    for count in "12":
        os.environ["FLUOROBAYES_THREADS"] = count
        seconds.append(timed(replace(table, group=None))[1])
    print(f"{seconds[0]:.0f} s on one, {seconds[1]:.0f} s on two: {seconds[0] / seconds[1]:.2f}")


def thesis(iterations=4000):
    """The three studies of table 4.1, by both methods; the size is the iterations of each model."""
    warm_up()
    timed(thesis_study(1, 0, 100)[0], method="published", dark_states=1, max_steps=20)
    for number in (1, 2, 3):
        table, truth = thesis_study(number, seed=0)
        print(f"study {number}: {len(table)} rows, {len(truth)} molecules, {number} dark states")
        seconds = {}
        for method, options in (("assignment", {}), ("published", {"max_steps": iterations})):
            result, seconds[method] = timed(table, method=method, **options)
            print(
                f"  {method:10} {result.estimates['count']}, "
                f"{result.estimates['dark_states'].value:.0f} dark states, Jaccard at 50 nm "
                f"{jaccard(places(result.tables['points']), truth, 50):.2f}, "
                f"{seconds[method]:.1f} s, converged {result.converged}",
                flush=True,
            )
        full = iteration_s(table, truth, number) * THESIS_MODELS * THESIS_ITERATIONS
        print(
            f"  published over ours: {seconds['published'] / seconds['assignment']:.0f} as run, "
            f"{full / seconds['assignment']:.0f} at the thesis's length ({full:.0f} s)"
        )


def iteration_s(table, truth, dark_states):
    """The cost of one iteration of algorithm 6, under the true model."""
    from fluorobayes.molecules.published._run import frames_of
    from fluorobayes.molecules.published._sampler import ITERATIONS_PER_STEP, FixedCount
    from fluorobayes.tables import clean

    frames, rng = frames_of(finish(clean(table, axes="xyz"))), np.random.default_rng(0)
    sampler = FixedCount(frames, table.frame_count, table.exposure_s, 3e7, truth, dark_states)
    state, steps = sampler.init(rng, 0), 50
    start = time.perf_counter()
    for _ in range(steps):
        sampler.step(state, rng, tuning=True)
    return (time.perf_counter() - start) / (steps * ITERATIONS_PER_STEP)


def converging(max_steps=1000):
    """The measured tables with three seeds, to convergence or to so many sweeps."""
    warm_up()
    for name, seed in itertools.product(list(MEASURED_TABLES)[:4], range(3)):
        options = MEASURED_TABLES[name] | {"max_steps": max_steps, "seed": seed}
        result, seconds = timed(read_table(name), **options)
        print(
            f"{name}: {result.estimates['count']}, {sweeps_of(result)} sweeps, {seconds:.0f} s, "
            f"converged {result.converged}, {result.trust}",
            flush=True,
        )


def sweeps_of(result):
    """About how many sweeps a run made. Above 100,000 rows, each of its two rounds is in steps."""
    parts = -(-len(result.tables["localizations"]) // 100_000)
    return round(result.plots["count_trace"].series[0].x[-1] / (2 * parts + 2 if parts > 1 else 1))


def measured():
    """The measured origami, with default settings; measured blinking; another simulator's PALM."""
    from scipy.io import loadmat

    for name in ("bagol/SMD_DNA-Origami_MPI.mat", "resi/R1_apicked.hdf5"):
        table = fluorobayes.read(MEASURED / name)
        result, seconds = timed(table)
        rows, points = result.tables["localizations"], result.tables["points"]
        print(f"{name}: {result.headline} {seconds:.0f} s, converged {result.converged}")
        if table.group is None:
            theirs = loadmat(MEASURED / "bagol/MPI_expected_MAPN.mat", simplify_cells=True)["MAPN"]
            agreement = jaccard(places(points), np.column_stack([theirs["X"], theirs["Y"]]), 2.0)
            print(f"  BaGoL has {len(theirs['X'])}; Jaccard with it at 2 nm {agreement:.2f}")
        else:
            group = table.group[rows["row"] - 1]
            sites = [len(set(rows["molecule"][group == g]) - {0}) for g in np.unique(group)]
            print(f"  sites by group: {sites}")
    table, truth = measured_blinking(MEASURED / "patel2021", copies=10)
    result, seconds = timed(table, max_steps=1000)
    print(f"{len(truth)} lone molecules: {result.headline} {seconds:.0f} s", *result.warnings)
    for name in ("CSRPar1", "ClusterPar1"):
        for technique in ("palm", "auto"):
            result, _ = timed(MEASURED / f"ibcpp/{name}.csv", technique=technique, max_steps=400)
            print(f"{name}, 500 proteins, {technique}: {result.estimates['count']}", flush=True)


def run_to_size(rows, **options):
    table, truth = dimers(rows // 53, seed=1)
    result, seconds = timed(replace(table, group=None), **options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{len(table):8} rows: {seconds:6.1f} s, {sweeps_of(result)} sweeps, "
        f"converged {result.converged}, "
        f"{1e6 * seconds / len(table):.0f} µs a row, {peak:.2f} GB; count "
        f"{result.estimates['count']} of {len(truth)}, Jaccard "
        f"{jaccard(places(result.tables['points']), truth):.2f}",
        flush=True,
    )


def speed():
    """To convergence on 10,000 and 100,000 rows."""
    warm_up()
    for rows in (10_000, 100_000):
        run_to_size(rows)


def million(max_steps=4000):
    """A million rows; the size is the step limit."""
    warm_up()
    run_to_size(1_000_000, max_steps=max_steps)


def case(scale):
    table, truth = simulated(rings(round(200 * scale), 2, 10.0, 400.0, seed=0))
    baselines = {
        "DBSCAN": lambda rows: {"count": int(dbscan(rows, 6.0, 4).max())},
        "G5M": lambda rows: {"count": len(g5m(rows, postprocess=False, min_locs=5))},
    }
    return Case(table, {}, {"count": len(truth), **RATES}, baselines if scale == 1 else {})


CASES = {"molecules": case}
STUDIED = rivals, shares, qpaint, thesis, converging, measured, speed, million, threads
STUDIES = {f.__name__: f for f in STUDIED}

if __name__ == "__main__":
    for word in sys.argv[1:] or STUDIES:
        name, *size = word.split("=")
        print(f"\n{name}: {STUDIES[name].__doc__}", flush=True)
        STUDIES[name](*map(int, size))
