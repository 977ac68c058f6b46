"""Send the jobs to a cluster, and keep the summary up to date."""

import contextlib
import logging
import tempfile
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any

from fluorobayes import io
from fluorobayes._catalogue import find_analysis
from fluorobayes.batch._compare import write_comparison
from fluorobayes.batch._jobs import MARKER, Batch, Job, plan
from fluorobayes.batch._summary import Done, write_summary
from fluorobayes.batch._work import Outcome, finished, sweep, work
from fluorobayes.data import InputError
from fluorobayes.inference import thread_count
from fluorobayes.io import write_errors

_POLL_S = 0.1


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
        warned = sum(bool(outcome.get("warnings")) for _, outcome in self.done)
        counts = {
            "were finished already": self.skipped,
            "failed": len(self.failures),
            "did not converge": rough,
            "have warnings": warned,
        }
        notes = "".join(f"; {count} {what}" for what, count in counts.items() if count)
        return f"{len(self.done)} of {self.total} inputs are done{notes}."


def run_batch(batch: Batch) -> Generator[BatchState, None, None]:
    """Yield the state ten times a second. Closing the generator ends the cluster that it made."""
    analysis = find_analysis(batch.analysis)
    io.split_options(analysis, batch.options)
    jobs = plan(analysis, batch)
    with write_errors(batch.out):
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
    with contextlib.closing(_outcomes(batch, waiting)) as arriving:
        for new in arriving:
            if new:
                outcomes |= {job.folder: outcome for job, outcome in new}
                with contextlib.suppress(InputError):  # it is tried again, and reported, at the end
                    write_summary(batch.out, done())
            yield BatchState(len(jobs), done(), skipped)
    write_summary(batch.out, done())
    yield BatchState(len(jobs), done(), skipped, True, write_comparison(batch.out, done()))


def _outcomes(batch: Batch, jobs: list[Job]) -> Generator[Done, None, None]:
    """Yield the jobs that have ended since the last time."""
    if not jobs:
        return
    with _client(batch, len(jobs)) as client:
        running = list(zip(jobs, client.map(work, jobs, pure=False), strict=True))
        while running:
            time.sleep(_POLL_S)
            ended = [(job, future) for job, future in running if future.done()]
            running = [pair for pair in running if pair not in ended]
            yield [(job, _outcome(job, future)) for job, future in ended]


def _outcome(job: Job, future: Any) -> Outcome:
    try:
        outcome: Outcome = future.result()
    except Exception as error:  # its worker died on every try, or the scheduler is gone
        cause = f"The worker was lost ({type(error).__name__}), perhaps for lack of memory"
        return finished(job) or {"reason": f"{job.paths[0].name}: {cause}; run the batch again."}
    return outcome


@contextlib.contextmanager
def _client(batch: Batch, jobs: int) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    if batch.scheduler is not None:
        try:
            client = Client(batch.scheduler, timeout="15s", set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No scheduler answers at {batch.scheduler}; check --scheduler, or leave it out."
            ) from error
        with client:
            yield client
        return
    workers = min(batch.workers or thread_count(), jobs)
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            local_directory=scratch,
            env={"FLUOROBAYES_THREADS": str(max(1, thread_count() // workers))},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
