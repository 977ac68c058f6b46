"""The table of `molecules` in `test_images/`."""

from pathlib import Path

import numpy as np

from fluorobayes.molecules import simulate_localizations
from fluorobayes.molecules._simulate import rings


def write(folder):
    """Forty pairs of dSTORM labels, 20 nm apart, at 50 frames/s; 79 molecules are seen."""
    table = simulate_localizations(positions_nm=rings(40, 2, 10.0, 250.0, seed=5), seed=5)
    np.savetxt(
        Path(folder) / "dimers_20nm.csv",
        np.column_stack([table.frame, table.x_nm, table.y_nm, table.sd_nm]),
        fmt=["%d", "%.1f", "%.1f", "%.1f"],
        delimiter=",",
        header='"frame","x [nm]","y [nm]","uncertainty [nm]"',
        comments="",
    )
