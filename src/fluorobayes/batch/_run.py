"""Run a batch, and keep its summary up to date."""

import contextlib
from collections.abc import Generator
from dataclasses import dataclass

from fluorobayes import io
from fluorobayes._catalogue import find_analysis
from fluorobayes.batch._cluster import outcomes_of
from fluorobayes.batch._compare import write_comparison
from fluorobayes.batch._jobs import MARKER, Batch, plan
from fluorobayes.batch._summary import Done, write_summary
from fluorobayes.batch._work import finished, sweep
from fluorobayes.data import InputError, counted


@dataclass(frozen=True)
class BatchState:
    """How far a batch is. `comparisons` are sentences on the main estimate, once it is `final`."""

    total: int
    done: Done
    skipped: int
    final: bool = False
    comparisons: tuple[str, ...] = ()

    @property
    def failures(self) -> list[str]:
        """The reason of each job that failed."""
        return [outcome["reason"] for _, outcome in self.done if "reason" in outcome]

    @property
    def sentence(self) -> str:
        """The counts, in words."""
        rough = sum(not outcome.get("converged", True) for _, outcome in self.done)
        doubted = sum(outcome.get("trust", "sound") != "sound" for _, outcome in self.done)
        counts = {
            "kept from an earlier run": self.skipped,
            "failed": len(self.failures),
            "did not converge": rough,
            "rough or unreliable": doubted,
        }
        notes = "".join(f"; {count} {what}" for what, count in counts.items() if count)
        return f"{len(self.done)} of {counted(self.total, 'input')} done{notes}."


def run_batch(batch: Batch) -> Generator[BatchState, None, None]:
    """Yield the state ten times a second. Closing the generator ends the cluster that it made."""
    analysis = find_analysis(batch.analysis)
    io.split_options(analysis, batch.options)
    jobs = plan(analysis, batch)
    with io.write_errors(batch.out):
        batch.out.mkdir(parents=True, exist_ok=True)
        if (batch.out / "summary.csv").exists() and not (batch.out / MARKER).exists():
            raise InputError(f"{batch.out}: It holds a summary.csv of no batch; choose another.")
        (batch.out / MARKER).touch()
        for job in jobs:
            sweep(job)
    outcomes = {job.folder: outcome for job in jobs if (outcome := finished(job))}
    skipped = len(outcomes)

    def done() -> Done:
        return [(job, outcomes[job.folder]) for job in jobs if job.folder in outcomes]

    yield BatchState(len(jobs), done(), skipped)
    waiting = [job for job in jobs if job.folder not in outcomes]
    with contextlib.closing(outcomes_of(batch, waiting)) as arriving:
        for new in arriving:
            if new:
                outcomes |= {job.folder: outcome for job, outcome in new}
                with contextlib.suppress(InputError):  # it is tried again, and reported, at the end
                    write_summary(batch.out, done())
            yield BatchState(len(jobs), done(), skipped)
    write_summary(batch.out, done())
    yield BatchState(len(jobs), done(), skipped, True, write_comparison(batch.out, done()))
