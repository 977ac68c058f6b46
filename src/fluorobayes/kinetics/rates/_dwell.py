"""Dwell times, and the exponential fit to them (Lin et al.) that the model is compared with."""

import numpy as np

from fluorobayes.data import BlinkTraces


def gaps(traces: BlinkTraces) -> np.ndarray:
    """The number of frames between each burst and the next of the same molecule."""
    between = traces.first[1:] - traces.first[:-1] - traces.length[:-1]
    return between[np.diff(traces.molecule) == 0]


def dwell_fit(traces: BlinkTraces, dark_states: int, exposure_s: float) -> dict[str, float]:
    """Rates per second from taking runs of frames for the true dwell times.

    Bursts are exponential, gaps a mixture of exponentials, and the last burst of each molecule
    is taken to end by bleaching. This misses what is shorter than a frame, so it runs slow.
    """
    dark = gaps(traces)
    leave_on = 1 / traces.length.mean()
    returning = len(dark) / len(traces.length)
    rates = {"on_to_dark0": leave_on * returning}
    exits, shares = _mixture(dark if len(dark) else traces.frame_counts, dark_states)
    for state in range(dark_states):
        rates[f"dark{state}_to_on"] = back = float(shares @ exits)
        if state + 1 < dark_states:
            rates[f"dark{state}_to_dark{state + 1}"] = max(exits[0] - back, 0.0)
            shares = shares[1:] * (exits[0] - exits[1:]) + 1e-300
            exits, shares = exits[1:], shares / shares.sum()
    rates["on_to_bleached"] = leave_on * (1 - returning)
    return {name: float(rate / exposure_s) for name, rate in rates.items()}


def _mixture(times: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """The rates, fastest first, and shares of a mixture of exponentials, by EM."""
    values, counts = np.unique(times, return_counts=True)
    exits = 1 / np.geomspace(np.quantile(times, 0.2), np.quantile(times, 0.995) + 1, parts)
    shares = 0.3 ** np.arange(parts)
    for _ in range(200):
        logs = np.log(shares * exits)[:, None] - exits[:, None] * values
        belongs = np.exp(logs - logs.max(axis=0)) + 1e-200
        belongs *= counts / belongs.sum(axis=0)
        before, exits = exits, belongs.sum(axis=1) / (belongs @ values)
        shares = belongs.sum(axis=1) / len(times)
        if np.abs(exits / before - 1).max() < 1e-4:
            break
    order = np.argsort(-exits)
    return exits[order], shares[order]
