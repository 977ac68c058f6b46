"""The studies of the FCS analyses.

Run as `PYTHONPATH=tests python tests/benchmarks/bench_fcs.py [STUDY...]`.
`paper` draws its plots into fcs_paper.png in the working folder. Times are CPU seconds.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import fluorobayes
from fluorobayes.fcs import simulate_solution
from fluorobayes.fcs.trajectory._integrators import IMEX, SVEX, hamiltonian_move
from fluorobayes.fcs.trajectory._model import potential, rough_diffusion, stability_limit
from fluorobayes.fcs.trajectory._sampler import PathSampler
from fluorobayes.inference import diagnose
from support import MEASURED
from support.benchmark import Case
from support.fcs import (
    BIN_S,
    TRUTH,
    WAIST_NM,
    burst,
    exposed,
    flow,
    random_velocity,
    true_state,
    write_confocor,
)

PUBLISHED = {"svex": SVEX, "imex": IMEX}
RATES = {"brightness_hz": 1e5, "background_hz": 1e3}
FAST = {"brightness_hz": 5e5, "background_hz": 1e3}
BURSTS = [  # title, dimensions, runs, how the truth differs, what the analysis is told
    ("1D, rates known", 1, 50, {}, RATES),
    ("1D", 1, 30, {}, {}),
    ("1D, D = 100, rates known", 1, 10, FAST | {"diffusion": 100.0}, FAST),
    ("2D", 2, 20, {}, {}),
    ("3D", 3, 15, {}, {}),
]


def multipletau_fit(data, bin_s=4e-6):
    """multipletau's curve of binned counts, fitted by least squares."""
    import multipletau
    from scipy.optimize import curve_fit

    def model(lag_s, molecules, time_s):
        return 1 / molecules / (1 + lag_s / time_s) / np.sqrt(1 + lag_s / time_s / 25)

    edges = np.arange(0, data.ticks, round(bin_s / data.tick_s))
    counts = sum(channel.totals(edges) for channel in data.detectors.values()).astype(float)
    lag_s, values = multipletau.autocorrelate(counts, deltat=bin_s, normalize=True)[1:].T
    (molecules, time_s), _ = curve_fit(model, lag_s, values, (1, 1e-4), bounds=(0, np.inf))
    return {"diffusion": (WAIST_NM / 1e3) ** 2 / (4 * time_s), "molecules": molecules}


def curve_case(scale):
    data = simulate_solution(duration_s=20 * scale, brightness_hz=2e5)
    truth = {"diffusion": 50.0, "molecules": 1.0}
    baselines = {"multipletau": multipletau_fit} if scale == 1 else {}
    return Case(data, {"waist_nm": WAIST_NM}, truth, baselines)


def trajectory_case(scale):
    data, _ = burst(1, bins=round(200 * scale))
    options = {"waist_nm": WAIST_NM, "dimensions": 1}
    return Case(data, options, {"diffusion": 5.0}, {"published": {"method": "published"}})


CASES = {"fcs-curve": curve_case, "fcs-trajectory": trajectory_case}


def _timed(function, *args, **options):
    start = time.process_time()
    return function(*args, **options), time.process_time() - start


def _orders(axes, model, path, logs, velocity):
    def energy(q, p):
        return potential(model, q, logs) + (p**2).sum() / 2

    counts = np.array([100, 200, 400, 800])
    for name in PUBLISHED:
        exact = flow(name, model, logs, path, velocity, 0.25 / 20_000, 20_000)[0]
        errors = []
        for count in counts:
            q, p, worst = path, velocity, 0.0
            for _ in range(20):
                q, p = flow(name, model, logs, q, p, 0.25 / count, int(count) // 20)
                worst = max(worst, abs(energy(q, p) - energy(path, velocity)))
            errors.append([np.abs(q - exact).max(), worst])
        slopes = np.polyfit(np.log(0.25 / counts), np.log(errors), 1)[0]
        print(f"  {name}: order {slopes[0]:.2f} in position, {slopes[1]:.2f} in energy")
        for column, what in enumerate(("position", "energy")):
            axes.loglog(0.25 / counts, np.array(errors)[:, column], "o-", label=f"{name} {what}")
    axes.set(xlabel="step", ylabel="error")


def _stability(axes, model, path, logs, velocity):
    shares, limit = np.arange(0.8, 1.8, 0.01), stability_limit(model, 5.0)
    for name in PUBLISHED:
        reach = np.array([
            np.abs(flow(name, model, logs, path, velocity, share * limit, 100)[0]).max()
            for share in shares
        ])  # fmt: skip
        print(f"  {name}: diverges from {shares[(reach > 100).argmax()]:.2f} of the explicit limit")
        axes.semilogy(shares, reach, label=name)
    axes.set(xlabel="step / limit", ylabel="largest |q| after 100 steps", ylim=(0.1, 1e12))


def _acceptance(axes, model, start, logs):
    primes = [n for n in range(2, 100) if all(n % k for k in range(2, n))]
    shares, limit = np.arange(0.1, 0.71, 0.1), stability_limit(model, 5.0)
    print("  step / limit   " + " ".join(f"{share:5.1f}" for share in shares))
    for name, integrator in PUBLISHED.items():
        rng, rates = np.random.default_rng(0), []
        for share in shares:
            path, step = start.copy(), share * limit
            seen = exposed(model, path)
            rates.append(np.mean([
                hamiltonian_move(model, rng, path, logs, seen, path[0], integrator, step, n)
                for n in primes * 12
            ]))  # fmt: skip
        print(f"  {name} accepts   " + " ".join(f"{rate:5.2f}" for rate in rates))
        axes.plot(shares, rates, "o-", label=name)
    axes.set(xlabel="step / limit", ylabel="acceptance")


def _cost(axes):
    sizes = [25, 50, 100, 200, 400]
    for name in (*PUBLISHED, "preconditioned"):
        costs = []
        for substeps in sizes:
            model, path, logs = true_state(bins=20, substeps=substeps)
            arguments = (name, model, logs, path, 0 * path, 1e-3, 200)
            costs.append(min(_timed(flow, *arguments)[1] for _ in range(5)) / 200)
        print(f"  {name}: cost grows as K^{np.polyfit(np.log(sizes), np.log(costs), 1)[0]:.2f}")
        axes.loglog(sizes, costs, "o-", label=name)
    axes.set(xlabel="sub-steps K", ylabel="s a step")


def paper():
    """McBride and Sgouralis's findings: 20 bins of 20 sub-steps, a tenth of each bin dead."""
    from matplotlib.figure import Figure

    model, path, logs = true_state(bins=20, substeps=20, dead_time_s=1e-5, pinned=True)
    velocity = random_velocity(model, path, np.random.default_rng(0))
    figure = Figure((11, 8), layout="constrained")
    axes = figure.subplots(2, 2).ravel()
    _orders(axes[0], model, path, logs, velocity)
    _stability(axes[1], model, path, logs, velocity)
    _acceptance(axes[2], model, path, logs)
    _cost(axes[3])
    for one in axes:
        one.legend()
    figure.savefig("fcs_paper.png", dpi=80)


def _effective_rate(model, steps, **options):
    """The least effective sample size a CPU second, of D and the distance at ten times.

    Every sampler starts in the posterior, and tunes its step there before it is timed.
    """
    rough, rng = rough_diffusion(model.counts, BIN_S, WAIST_NM), np.random.default_rng(0)
    usual, sampler = PathSampler(model, rough), PathSampler(model, rough, **options)
    usual.rounds = sampler.rounds = 1
    state = usual.init(rng, 2)
    for _ in range(150):
        usual.step(state, rng, True)
    state.tuned, state.log_step = 0, np.log(0.2)
    for _ in range(50):
        sampler.step(state, rng, True)
    rows, start = [], time.process_time()
    for _ in range(steps):
        sampler.step(state, rng, False)
        rows.append([*np.abs(state.path[0, 500::1000]), *state.logs[model.prior_sd > 0]])
    seconds = time.process_time() - start
    halves = np.transpose(rows).reshape(-1, 2, steps // 2)
    return min(diagnose(column).ess for column in halves) / seconds


def speed():
    """Effective samples a second at K = 50, and the time to converge, for 200 bins."""
    fluorobayes.analyze("fcs-trajectory", burst()[0], waist_nm=WAIST_NM, max_steps=10)
    fixed = true_state(bins=200, substeps=50)[0]
    free = fixed._replace(prior_sd=np.array([3.0, 0, 0]))
    for title, model in (("D known", fixed), ("D inferred", free)):
        ours = _effective_rate(model, 600)
        print(f"  {title}: default {ours:.1f} a second")
        for leaps, steps, published in (
            (50, 1200, True), (200, 500, True), (800, 160, True), (100, 600, False),
        ):  # fmt: skip
            rate = _effective_rate(
                model, steps, integrator="svex", published=published, leaps=leaps
            )
            what = f"svex, up to {leaps} leaps" + ("" if published else ", with our other moves")
            print(f"    {what}: {rate:.2f} ({ours / rate:.0f} times less)")
    for dimensions in (1, 2, 3):
        result, seconds = _timed(
            fluorobayes.analyze, "fcs-trajectory", burst(dimensions)[0], waist_nm=WAIST_NM,
            dimensions=dimensions,
        )  # fmt: skip
        print(f"  {dimensions}D, all inferred: converged {result.converged} in {seconds:.1f} s")


def _tally(title, runs, truth):
    results, seconds = zip(*runs, strict=True)
    line = f"  {title}:"
    for name, value in truth.items():
        found = [result.estimates[name] for result in results]
        covered = sum(one.low <= value <= one.high for one in found)
        ratio = np.nanmedian([one.value / value for one in found])
        width = np.nanmedian([one.high / one.low for one in found])
        line += f" {name} {covered}/{len(found)} (median ×{ratio:.2f}, high/low {width:.2f});"
    warned = [text[:28] for result in results for text in result.warnings]
    converged = sum(result.converged for result in results)
    print(
        line, f"{converged} converged, median {np.median(seconds):.1f} s, most {max(seconds):.1f}"
    )
    print("    warnings:", {text: warned.count(text) for text in set(warned)}, flush=True)


def trajectory_coverage():
    """How often the interval for D holds the truth, from 200 bins that start at the centre."""
    for number in range(len(BURSTS)):
        _burst_coverage(number)


def _burst_coverage(number):
    title, dimensions, count, truth, options = BURSTS[number]
    runs = [
        _timed(fluorobayes.analyze, "fcs-trajectory", burst(dimensions, seed, **truth)[0],
               waist_nm=WAIST_NM, dimensions=dimensions, seed=seed + 1, **options)
        for seed in range(1000 * number, 1000 * number + count)
    ]  # fmt: skip
    _tally(title, runs, {"diffusion": (TRUTH | truth)["diffusion"]})


def memory():
    """The peak memory of the command on a file of 10⁸ photons."""
    import resource

    block = simulate_solution(molecules=3, brightness_hz=4e5, duration_s=5)
    gaps = np.diff(block.detectors["1"].events(0, block.ticks)[0], prepend=0)
    repeats = -(-(10**8) // len(gaps))
    with tempfile.TemporaryDirectory() as folder:
        write_confocor(path := Path(folder) / "long.raw", [gaps] * repeats, 10**8)
        command = [sys.executable, "-m", "fluorobayes", "fcs-curve", path, "--json"]
        subprocess.run(command, check=True, capture_output=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak_mb = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    seconds = used.ru_utime + used.ru_stime
    print(f"  {repeats * len(gaps):.3g} photons: {peak_mb:.0f} MB, {seconds:.1f} s")


def measured():
    """The measured files that have published values."""
    cy5 = {"bin_s": 2e-6, "waist_nm": 270, "axial_ratio": 3}
    for analysis, pattern, options in (
        ("fcs-curve", "z_Scan_FCS/*P17*.raw", {"dimensions": 2}),
        ("fcs-curve", "FCSlib_Cy5/*.mat", cy5),
        ("fcs-curve", "FCSdata/v20_t2.ptu", {}),
        ("fcs-curve", "FCSdata/002_A488.fcs", {}),
        ("fcs-trajectory", "FCS_Fixer/*.ptu", {"waist_nm": 300}),
    ):
        for path in MEASURED.glob(pattern):
            result, seconds = _timed(fluorobayes.analyze, analysis, path, **options)
            print(
                f"  {pattern} ({seconds:.1f} s): {result.headline}", *result.warnings, sep="\n    "
            )


STUDIES = [paper, speed, trajectory_coverage, memory, measured]

if __name__ == "__main__":
    by_name = {study.__name__: study for study in STUDIES}
    for name in sys.argv[1:] or by_name:
        print(f"{name}: {by_name[name].__doc__}", flush=True)
        by_name[name]()
