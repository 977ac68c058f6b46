"""The simulated photon files of `test_images/`. The waist is 250 nm in both."""

from pathlib import Path

import h5py
import numpy as np

from fluorobayes.fcs import simulate_solution
from support.fcs import burst, ticks_of


def write(folder):
    """A dilute solution with D = 20 µm²/s, and one molecule on a membrane with D = 5 µm²/s."""
    trace = simulate_solution(
        diffusion=20, molecules=0.03, brightness_hz=3e5, background_hz=500, duration_s=20, seed=2
    )
    with h5py.File(Path(folder) / "fcs_solution.h5", "w") as file:
        file.create_dataset(
            "photon_data/timestamps", data=ticks_of(trace) // 100, compression="gzip",
            compression_opts=9, shuffle=True, track_times=False,
        )  # fmt: skip
        file.create_dataset(
            "photon_data/timestamps_specs/timestamps_unit", data=1e-6, track_times=False
        )
    trace, _ = burst(2, 1, centred_bin=100, brightness_hz=2e5)
    rows = np.column_stack([np.arange(trace.ticks) * trace.bin_s, trace.detectors["1"].values])
    np.savetxt(
        Path(folder) / "fcs_burst.csv",
        rows,
        ["%.4f", "%d"],
        ",",
        header="time_s,counts",
        comments="",
    )
