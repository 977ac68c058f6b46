"""The PALM table of `test_images/`."""

from pathlib import Path

import numpy as np

from fluorobayes.palm import simulate_palm
from support.palm import cut_to_crescent


def write(folder):
    """Clustered proteins in a crescent-shaped cell, with noise all over the field; 25 frames/s."""
    table = cut_to_crescent(
        simulate_palm(
            proteins=1000, arrangement="clustered", field_nm=6000, noise_share=0.04, seed=3
        )
    )
    np.savetxt(
        Path(folder) / "palm_cell.csv",
        np.column_stack([table.frame, table.x_nm, table.y_nm, table.sd_nm]),
        fmt=["%d", "%.1f", "%.1f", "%.1f"],
        delimiter=",",
        header='"frame","x [nm]","y [nm]","uncertainty [nm]"',
        comments="",
    )
