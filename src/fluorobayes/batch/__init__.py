"""One analysis on a whole experiment, through dask.distributed."""

from fluorobayes.batch._jobs import Batch
from fluorobayes.batch._run import BatchState, run_batch

__all__ = ["Batch", "BatchState", "run_batch"]
