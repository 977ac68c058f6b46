"""One analysis on a whole experiment, through dask.distributed."""

from fluorobayes.batch._jobs import Batch, varied_input
from fluorobayes.batch._run import BatchState, run_batch

__all__ = ["Batch", "BatchState", "run_batch", "varied_input"]
