"""The units of length and time that files name, and numbers that only count."""

import numpy as np

NM = {"nm": 1.0, "um": 1e3, "mm": 1e6, "cm": 1e7, "m": 1e9}
SECONDS = {
    **dict.fromkeys(("s", "sec", "seconds"), 1.0),
    **{"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12},
    **{"min": 60.0, "h": 3600.0, "hr": 3600.0},
}


def rises_evenly(line: np.ndarray) -> bool:
    """Whether the numbers are those of frames or of their times."""
    if len(line) < 3 or not np.isfinite(line).all():
        return False
    steps = np.diff(line)
    return bool(steps.min() > 0 and steps.max() <= 1.5 * steps.min())


def step_s(times: np.ndarray, unit: str) -> float:
    """The step in seconds of times that rise evenly, without the noise of their rounding."""
    return float(f"{np.diff(times).mean() * SECONDS[unit.lower()]:.6g}")
