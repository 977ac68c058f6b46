"""Curves that a file holds in place of photons, and the errors that they are taken to have."""

from dataclasses import replace

import numpy as np

from fluorobayes.data import InputError, PhotonTrace
from fluorobayes.fcs._selection import FINEST_S, choose_channels
from fluorobayes.fcs.curve._correlate import Curve

_LEAST_REPEATS = 5
_MOST_LAGS = 300
_USUAL_RATE_HZ = 3e4
_LONGEST_S = 3600.0  # no curve counts as measured for longer, however smooth it is


def stored_curve(trace: PhotonTrace, channel: str | None) -> Curve:
    """The mean over repetitions of the curves that a file holds for the chosen detectors."""
    has_rate = len(trace.curves[0].rates_hz[0]) > 0
    if not has_rate:
        guess = (np.full(2, _USUAL_RATE_HZ),) * 2
        trace = replace(trace, curves=(replace(trace.curves[0], rates_hz=guess, duration_s=None),))
    rates = {
        n: float(r.mean()) for c in trace.curves for n, r in zip(c.pair, c.rates_hz, strict=True)
    }
    names, crossed = choose_channels(channel, rates)
    if channel is None and not any(set(c.pair) == set(names) for c in trace.curves):
        pair = max(
            (c.pair for c in trace.curves), key=lambda pair: min(map(rates.__getitem__, pair))
        )
        names, crossed = sorted(set(pair)), pair[0] != pair[1]
    curves = [c for c in trace.curves if set(c.pair) == set(names)]
    if not curves or (len(names) > 1 and not crossed):
        raise InputError(
            "The file holds no curve for that Channel (--channel), and no photons to make one "
            "from; give a single detector."
        )
    if min(rates[name] for name in names) <= 0:
        raise InputError("There are no photons in this channel; choose another (--channel).")
    repeats = [c for c in curves if c.pair == curves[0].pair]
    length = min(len(c.lag_s) for c in curves)
    lag_s = curves[0].lag_s[:length]
    directions = [[c.values[:length] for c in curves if c.pair == pair]
                  for pair in dict.fromkeys(c.pair for c in curves)]  # fmt: skip
    table = np.mean([d for d in directions if len(d) == len(repeats)], axis=0)
    values = table.mean(axis=0)
    scatter = (table - values) / len(table) if len(table) >= _LEAST_REPEATS else table[:0]
    joined = [np.concatenate([c.rates_hz[i] for c in repeats]) for i in range(len(names))]
    shortest = min(map(len, joined))
    duration_s = sum(c.duration_s or np.inf for c in repeats)
    curve = Curve(
        lag_s, np.diff(lag_s, append=2 * lag_s[-1] - lag_s[-2]), values, scatter,
        np.array([part[:shortest] for part in joined]), duration_s,
        tuple(names), crossed, has_rate,
    )  # fmt: skip
    known = (lag_s > 0) & (lag_s < duration_s / len(repeats) / 8) & np.isfinite(values)
    curve = curve.at(known)
    if duration_s == np.inf:
        errors = curves[0].errors
        curve = _timed(curve, None if errors is None else errors[known])
    return _coarsened(curve)


def _timed(curve: Curve, errors: np.ndarray | None) -> Curve:
    """The curve with the duration that its shot noise shows, or its stated errors if larger.

    At short lags each point's error is its own, so its distance from the middle of its neighbours
    measures it, whatever the decay. That distance has 1.5 times the variance of one point.
    """
    rows = np.flatnonzero(curve.lag_s[1:-1] >= FINEST_S)
    rows = rows[: max(16, len(rows) // 2)] + 1
    if len(rows) < 16:
        raise InputError("The curve has too few lags to show its errors; give the photons.")
    lag_s, values = curve.lag_s, curve.values
    share = (lag_s[rows] - lag_s[rows - 1]) / (lag_s[rows + 1] - lag_s[rows - 1])
    bends = values[rows] - (1 - share) * values[rows - 1] - share * values[rows + 1]
    in_a_second = (1 + values[rows].clip(0)) / (curve.pair_rate_hz**2 * curve.width_s[rows])
    scaled = bends**2 / 1.5 / in_a_second
    variance = float(np.minimum(scaled, 20 * np.median(scaled)).mean())  # less a wild point
    if errors is not None:
        variance = max(variance, float(np.median(errors[rows] ** 2 / in_a_second)))
    curve = replace(curve, duration_s=1 / max(variance, 1 / _LONGEST_S))
    longest_s = max(curve.duration_s / 8, lag_s[rows[-1]])
    return curve.at(lag_s < longest_s) if curve.has_rate else curve


def _coarsened(curve: Curve) -> Curve:
    """A curve of very many lags, averaged to about eight an octave: the fit's cost is cubic."""
    if len(curve.lag_s) <= _MOST_LAGS:
        return curve
    starts = np.unique(np.floor(8 * np.log2(curve.lag_s)), return_index=True)[1]
    width_s = np.add.reduceat(curve.width_s, starts)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values * curve.width_s, starts, axis=-1) / width_s

    lag_s, values, scatter = map(mean, (curve.lag_s, curve.values, curve.scatter))
    return replace(curve, lag_s=lag_s, width_s=width_s, values=values, scatter=scatter)
