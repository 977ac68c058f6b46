"""The simulated files of `kinetics` and `count`."""

import numpy as np

from fluorobayes.kinetics import simulate_traces
from fluorobayes.kinetics.model._simulate import table_from_traces

RATES = {"on_to_dark0": 20.0, "dark0_to_on": 2.0, "on_to_bleached": 2.0}


def write(folder):
    """Traces of 80 molecules, and a table of the same dye with clusters of 20, 40 and 80."""
    traces = simulate_traces(rates=RATES, molecules=80, frame_count=1000, seed=1)
    np.savetxt(folder / "blinking_traces.csv", traces.matrix().T, fmt="%d", delimiter=",")

    rng = np.random.default_rng(2)
    centres = np.repeat([[1000, 1000], [3000, 1000], [5000, 1000]], [20, 40, 80], axis=0)
    traces = simulate_traces(rates=RATES, molecules=140, frame_count=1000, seed=2)
    table = table_from_traces(traces, centres + rng.normal(0, 150, centres.shape), 12, rng)
    np.savetxt(
        folder / "blinking_clusters.csv",
        np.column_stack([table.frame, table.x_nm, table.y_nm, table.sd_nm]),
        fmt=["%d", "%.1f", "%.1f", "%d"],
        delimiter=",",
        header='"frame","x [nm]","y [nm]","uncertainty [nm]"',
        comments="",
    )
