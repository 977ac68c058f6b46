"""Send jobs to a cluster, and see them through the death of its workers."""

import contextlib
import logging
import tempfile
import time
from collections.abc import Generator, Iterator
from typing import Any

from fluorobayes.batch._jobs import Batch, Job
from fluorobayes.batch._summary import Done
from fluorobayes.batch._work import Outcome, finished, sweep, work
from fluorobayes.data import InputError
from fluorobayes.inference import thread_count

_POLL_S = 0.1
_WORKER_BYTES = 2**30  # Python, the compiler and an input of ordinary size
# How long a cluster may be without workers: after it had some, and while a queue starts the first.
_PATIENCE_S, _FIRST_PATIENCE_S = 30.0, 600.0
_AGAIN = "run the batch again, and it goes on from the inputs that are finished."


def outcomes_of(batch: Batch, jobs: list[Job]) -> Generator[Done, None, None]:
    """Yield the jobs that have ended since the last time.

    A worker that dies takes along jobs that did no wrong, and even some that had not begun. So
    each of them runs again alone, on this computer with all its memory, and fails only if it then
    kills its worker too.
    """
    suspects: list[Job] = []
    if jobs:
        with _client(batch, len(jobs)) as client:
            yield from _watch(client, jobs, suspects, _FIRST_PATIENCE_S)
    if suspects:
        with _client(batch, 1) as client:
            for job in suspects:
                guilty: list[Job] = []
                yield from _watch(client, [job], guilty, _PATIENCE_S)
                yield [(job, _fatal(job)) for job in guilty]


def _watch(
    client: Any, jobs: list[Job], lost: list[Job], patience_s: float
) -> Generator[Done, None, None]:
    """Run jobs, adding to `lost` those whose worker died."""
    from distributed import KilledWorker

    running = dict(zip(client.map(work, jobs, pure=False), jobs, strict=True))
    deadline = time.monotonic() + patience_s
    while running:
        time.sleep(_POLL_S)
        ended = []
        for future in [future for future in running if future.done()]:
            job, outcome = running[future], None
            try:
                outcome = future.result(timeout=5)
            except TimeoutError:  # its worker died with the answer, and another is to give it
                continue
            except KilledWorker:
                outcome = finished(job)
                lost += [job] * (outcome is None)
            except Exception as error:
                if future.cancelled() or isinstance(error, OSError):
                    raise InputError(f"The scheduler was lost; {_AGAIN}") from error
                cause = f"The worker failed ({type(error).__name__})"
                outcome = {"reason": f"{job.paths[0].name}: {cause}; install this version on it."}
            ended += [(job, outcome)] if outcome else []
            del running[future]
        yield ended
        if _has_workers(client):
            deadline = time.monotonic() + _PATIENCE_S
        elif running and time.monotonic() > deadline:
            raise InputError(f"The cluster has no worker left; start one, then {_AGAIN}")


def _has_workers(client: Any) -> bool:
    try:
        return bool(client.nthreads(callback_timeout=10))
    except Exception:  # the scheduler does not answer, and may yet again
        return False


def _fatal(job: Job) -> Outcome:
    with contextlib.suppress(OSError):
        sweep(job)
    return {
        "reason": f"{job.paths[0].name}: Its worker died, also when it ran alone, most likely for "
        "lack of memory; analyse a part of it, or use a larger computer."
    }


def _free_bytes() -> int:
    """The memory that is free, within any limit that a container or a queue has set."""
    import psutil
    from distributed.system import MEMORY_LIMIT

    return int(min(psutil.virtual_memory().available, MEMORY_LIMIT))


@contextlib.contextmanager
def _client(batch: Batch, jobs: int) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster
    from distributed.utils import silence_logging_cmgr

    if batch.scheduler is not None:
        try:
            client = Client(batch.scheduler, timeout="15s", set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No scheduler answers at {batch.scheduler}; check --scheduler, or leave it out."
            ) from error
        with silence_logging_cmgr(logging.CRITICAL), client:  # its loss gets our own sentence
            yield client
        return
    memory = max(_free_bytes(), _WORKER_BYTES)
    workers = min(batch.workers or min(thread_count(), memory // _WORKER_BYTES), jobs)
    # A job's memory is not dask's to spill, and a worker that paused for it would never go on.
    never = dict.fromkeys(("target", "spill", "pause"), False)
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "allowed_failures": 0},
            memory_limit=max(memory // workers, _WORKER_BYTES),
            config=dask.config.merge(
                dask.config.config, {"distributed": {"worker": {"memory": never}}}
            ),
            silence_logs=logging.CRITICAL,
            local_directory=scratch,
            env={"FLUOROBAYES_THREADS": str(max(1, thread_count() // workers))},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
