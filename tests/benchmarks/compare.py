"""Every analysis beside its baselines, at the usual size and at ten times that.

python tasks.py benchmark [ANALYSIS...] [--scales 1 10] [--threads N] [--limit SECONDS]

Each run has a process of its own, so that peak memory is its own. It first runs until it has shown
its first estimates once, which loads the kernels, so times leave out imports and compilation.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from importlib import import_module

import fluorobayes
from fluorobayes._catalogue import ENTRIES
from fluorobayes.inference import diagnose


def case_of(name, scale):
    return import_module(f"bench_{ENTRIES[name].module}").CASES[name](scale)


def measure(name, scale, method, limit):
    """One run, in this process."""
    case = case_of(name, scale)
    baseline = case.baselines.get(method, {})
    if callable(baseline):
        if method == "Picasso":  # it compiles on its first call
            baseline(case.data)
        start = time.perf_counter()
        values = baseline(case.data)
        seconds, converged, rate = time.perf_counter() - start, None, None
    else:
        small = case if scale == 1 else case_of(name, 1)
        for result in fluorobayes.stream(name, small.data, **{**small.options, **baseline}):
            if result.estimates and result.draws:
                break
        start = time.perf_counter()
        for result in fluorobayes.stream(name, case.data, **{**case.options, **baseline}):
            if time.perf_counter() - start > limit and result.estimates:
                break
        seconds, converged = time.perf_counter() - start, result.converged and result.final
        values = {key: estimate.value for key, estimate in result.estimates.items()}
        chains = [
            d for key in case.truth if (d := result.draws.get(key)) is not None and len(d) > 1
        ]
        sizes = [diagnose(draws, whole=(draws % 1 == 0).all()).ess for draws in chains]
        rate = min(sizes) / seconds if sizes else None
    errors = {k: values[k] / true - 1 for k, true in case.truth.items() if k in values and true}
    return {
        "seconds": seconds,
        "converged": converged,
        "rate": rate,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "errors": errors,
        "baselines": list(case.baselines),
    }


def run(name, scale, method, options):
    """One run in a new process, printed as a row of a Markdown table."""
    words = [
        sys.executable,
        __file__,
        name,
        "--one",
        str(scale),
        method,
        f"--limit={options.limit}",
    ]
    threads = {"FLUOROBAYES_THREADS": str(options.threads)} if options.threads else {}
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | threads)
    if done.returncode:
        print(f"| {name} | {scale} | {method} | not run: {done.stderr.splitlines()[-1]} |||||")
        return {"baselines": []}
    row = json.loads(done.stdout.splitlines()[-1])
    cells = [
        *(name, scale, method, f"{row['seconds']:.1f}"),
        {True: "yes", False: "no", None: ""}[row["converged"]],
        "" if row["rate"] is None else f"{row['rate']:.3g}",
        f"{row['megabytes']:.0f}",
        ", ".join(f"{key} {error:+.1%}" for key, error in row["errors"].items()),
    ]
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("analyses", nargs="*", default=list(ENTRIES))
    parser.add_argument("--scales", nargs="+", type=int, default=[1, 10])
    parser.add_argument("--threads", type=int)
    parser.add_argument("--limit", type=float, default=300, help="stop a run after so many seconds")
    parser.add_argument("--ours", action="store_true", help="leave out the baselines")
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        scale, method = options.one
        print(json.dumps(measure(options.analyses[0], int(scale), method, options.limit)))
        return
    print("| analysis | size | method | seconds | converged | ESS/s | peak MB | error |")
    print("|---|---|---|---|---|---|---|---|")
    for name in options.analyses:
        for scale in options.scales:
            for baseline in run(name, scale, "ours", options)["baselines"]:
                if not options.ours:
                    run(name, scale, baseline, options)


if __name__ == "__main__":
    main()
