"""One job, as a worker does it."""

import contextlib
import glob
import json
import shutil
import tempfile
import uuid
from pathlib import Path
from typing import Any

from fluorobayes import io
from fluorobayes._catalogue import find_analysis
from fluorobayes.batch._jobs import Job
from fluorobayes.data import InputError
from fluorobayes.inference import checkpoints, follow

_RECORD = ".job.json"

Outcome = dict[str, Any]
"""What `--json` prints of a finished job, or the `reason` why it failed."""


def finished(job: Job) -> Outcome | None:
    """The outcome that an earlier batch left, if nothing that it depends on has changed."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((job.folder / _RECORD).read_text())
        if io.holds_result(job.folder) and record["fingerprint"] == _fingerprint(job):
            outcome: Outcome = record["outcome"]
            return outcome
    return None


def work(job: Job) -> Outcome:
    """Analyse one input. Whatever goes wrong fails this job alone."""
    try:
        return finished(job) or _analyse(job)
    except InputError as error:
        return {"reason": str(error)}
    except MemoryError:
        return {"reason": f"{job.paths[0].name}: It does not fit in memory; analyse a part of it."}
    except Exception as error:
        return {"reason": f"FluoroBayes failed ({type(error).__name__}: {error})."}


def sweep(job: Job) -> None:
    """Clear away what a killed run of this job left, keeping the last whole result."""
    for old in _beside(job, "old"):
        if not job.folder.exists():
            old.rename(job.folder)
    for leftover in (*_beside(job, "old"), *_beside(job, "partial")):
        shutil.rmtree(leftover, ignore_errors=True)


def _beside(job: Job, kind: str) -> list[Path]:
    return list(job.folder.parent.glob(f".{glob.escape(job.folder.name)}.{kind}-????????"))


def _hidden(job: Job, kind: str) -> Path:
    return job.folder.with_name(f".{job.folder.name}.{kind}")


def _fingerprint(job: Job) -> str:
    return io.fingerprint(job.analysis, job.inputs, job.options, job.seed)


def _analyse(job: Job) -> Outcome:
    if job.folder.exists() and not (job.folder / _RECORD).exists():
        raise InputError(f"{job.folder}: No batch made this folder; move it, or change --out.")
    analysis, run = find_analysis(job.analysis), _fingerprint(job)
    settings, reading = io.split_options(analysis, job.options)
    inputs = io.load_inputs(analysis, job.inputs, reading)
    with checkpoints(_hidden(job, "checkpoint"), run), tempfile.TemporaryDirectory() as scratch:
        result = follow(analysis.stream(inputs, settings, seed=job.seed), quiet=True)
        outcome = io.summary_json(result)
        io.write_folder(result, Path(scratch))
        with io.write_errors(job.folder):
            Path(scratch, _RECORD).write_text(json.dumps({"fingerprint": run, "outcome": outcome}))
            _publish(Path(scratch), job)
    return outcome


def _publish(written: Path, job: Job) -> None:
    """Make the folder appear whole, by one rename. The user's own files in an old one are kept."""
    tag = uuid.uuid4().hex[:8]
    staging = _hidden(job, f"partial-{tag}")
    try:
        staging.mkdir()
        names = sorted(file.name for file in written.iterdir())
        for name in names:
            shutil.copyfile(written / name, staging / name)
        (staging / ".files.json").write_text(json.dumps(names))
        if job.folder.exists():
            ours = {*names, ".files.json"}
            with contextlib.suppress(OSError, ValueError):
                ours.update(json.loads((job.folder / ".files.json").read_text()))

            def ignored(folder: str, _: list[str]) -> set[str]:
                return ours if Path(folder) == job.folder else set()

            shutil.copytree(job.folder, staging, symlinks=True, ignore=ignored, dirs_exist_ok=True)
            io.move(job.folder, _hidden(job, f"old-{tag}"))
        io.move(staging, job.folder)
    finally:
        sweep(job)
