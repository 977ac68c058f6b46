"""The part of a trace that the settings choose: detectors, clock and window."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fluorobayes.data import Detector, InputError, PhotonTrace
from fluorobayes.fcs._settings import CurveSettings, TrajectorySettings
from fluorobayes.inference import Plot, Series, caution, require

FINEST_S = 1e-6
_PLAUSIBLE_HZ = 1000.0
_PIECE_PHOTONS = 1 << 19


@dataclass(frozen=True)
class Selection:
    """Ticks `start` to `stop` of some detectors, which are summed unless `crossed`.

    Bins are whole multiples of `period` ticks. `width` is the one that was asked for, if any.
    """

    detectors: Mapping[str, Detector]
    crossed: bool
    tick_s: float
    start: int
    stop: int
    period: int
    width: int | None
    is_binned: bool
    notes: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        """The length of the window."""
        return (self.stop - self.start) * self.tick_s

    @property
    def finest_width(self) -> int:
        """The ticks of the narrowest bin that is correlated, unless another is asked for."""
        return self.period if self.is_binned else self.ticks_of(FINEST_S)

    def ticks_of(self, time_s: float) -> int:
        """The possible bin width nearest to a time."""
        return self.period * max(1, round(time_s / self.tick_s / self.period))

    def totals(self, edges: np.ndarray) -> np.ndarray:
        """The photons between a few ascending ticks."""
        return np.sum([detector.totals(edges) for detector in self.detectors.values()], axis=0)

    def pieces(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Stretches of ticks short enough for their photons to be handled at once."""
        photons = int(self.totals(np.array([start, stop]))[0])
        load = stop - start if self.is_binned else photons
        edges = [int(edge) for edge in np.linspace(start, stop, 2 + load // _PIECE_PHOTONS)]
        edges[0], edges[-1] = start, stop
        return list(itertools.pairwise(edges))

    def binned(self, start: int, width: int, bins: int, dead: int = 0) -> np.ndarray:
        """Counts in `bins` bins of `width` ticks, less those in the first `dead` ticks of each."""
        counts = np.zeros(bins)
        for first, end in self.pieces(start, start + width * bins):
            for detector in self.detectors.values():
                ticks, weights = detector.events(first, end)
                if ticks.size:
                    index, phase = np.divmod(ticks - start, width)
                    part = np.bincount(index - index[0], weights * (phase >= dead))
                    counts[index[0] : index[0] + len(part)] += part
        return counts

    def rates(self) -> list[Series]:
        """Each detector's count rate over the window, in kHz."""
        edges = np.unique(np.linspace(self.start, self.stop, 401).astype(np.int64))
        times_s = (edges[1:] + edges[:-1]) / 2 * self.tick_s
        return [
            Series(times_s, one.totals(edges) / np.diff(edges) / self.tick_s / 1e3, f"channel {n}")
            for n, one in self.detectors.items()
        ]


def rate_plot(rates: Sequence[Series]) -> Plot:
    """The count trace."""
    caption = "The count rate should be steady, without a drift or a lone spike."
    return Plot("Count trace", "time (s)", "count rate (kHz)", rates, caption=caption)


def select(trace: PhotonTrace, settings: CurveSettings | TrajectorySettings) -> Selection:
    """Apply the settings to a trace of photons."""
    tick_s, width, notes = clock(trace, settings)
    photons = {name: detector.photons for name, detector in trace.detectors.items()}
    is_curve = isinstance(settings, CurveSettings)
    if settings.channel is None and not is_curve:
        names, crossed = list(photons), False
    else:
        names, crossed = choose_channels(settings.channel, photons)
    duration_s = trace.ticks * tick_s
    start = round(min(settings.start_s or 0.0, duration_s) / tick_s)
    stop = trace.ticks
    if settings.stop_s is not None:
        stop = round(min(settings.stop_s, duration_s) / tick_s)
    if stop <= start:
        raise InputError(
            f"The window holds nothing of the trace, which lasts {duration_s:.6g} s; give From "
            "(--start-s) and To (--stop-s) within that, in order."
        )
    detectors = {name: trace.detectors[name] for name in names}
    for group in [[d] for d in detectors.values()] if crossed else [list(detectors.values())]:
        if not sum(detector.totals(np.array([start, stop]))[0] for detector in group):
            raise InputError(
                "There are no photons in this channel and window; choose another Channel "
                "(--channel) or window."
            )
    return Selection(
        detectors, crossed and is_curve, tick_s, start, stop, trace.period_ticks, width,
        trace.is_binned, notes,
    )  # fmt: skip


def choose_channels(text: str | None, photons: Mapping[str, float]) -> tuple[list[str], bool]:
    """The detectors that a text names, and whether to cross-correlate them.

    With no text, the brightest two are crossed, unless the second sees next to nothing.
    """
    if text is None:
        first, *others = sorted(photons, key=lambda name: -photons[name])
        if others and photons[others[0]] >= 0.1 * photons[first]:
            return sorted([first, others[0]]), True
        return [first], False
    if text.strip().lower() in ("all", "sum"):
        return list(photons), False
    crossed = bool(re.search(r"[x×*]", text.lower()))
    known = {name.lower(): name for name in photons}
    if len(known) == 1:
        known["1"] = next(iter(photons))
    words = [word.strip() for word in re.split(r"[x×*]" if crossed else r"[+,]", text.lower())]
    if not all(word in known for word in words) or (crossed and len(words) != 2):
        raise InputError(
            f"Channel (--channel) is '{text[:40]}', but the file has {_listed(list(photons))}; "
            "give one of them, a sum such as 1+2, or a pair to cross-correlate such as 1x2."
        )
    names = list(dict.fromkeys(known[word] for word in words))
    return names, crossed and len(names) == 2


def _listed(names: Sequence[str]) -> str:
    return f"only channel {names[0]}" if len(names) == 1 else "channels " + ", ".join(names)


def clock(
    trace: PhotonTrace, settings: CurveSettings | TrajectorySettings
) -> tuple[float, int | None, tuple[str, ...]]:
    """The length of a tick, the ticks of the bin that was asked for, and any doubt about them."""
    tick_s, notes = trace.tick_s, []
    if trace.is_binned and trace.bin_s is None and (settings.bin_s is not None or tick_s is None):
        return require(settings, "bin_s"), None, ()
    if trace.ticks_per_unit is not None and settings.time_unit_s is not None:
        tick_s = settings.time_unit_s / trace.ticks_per_unit
    elif tick_s is None:
        raise InputError(
            "The arrival times are whole numbers with no unit; give Time unit (--time-unit-s), "
            "the length of one tick in s."
        )
    elif trace.ticks_per_unit and (rate_hz := trace.photons / trace.ticks / tick_s) < _PLAUSIBLE_HZ:
        notes.append(
            caution(
                "The file's times name no unit and were taken as seconds, which makes the count "
                f"rate only {rate_hz:.3g} Hz. If they are not, give Time unit (--time-unit-s)."
            )
        )
    if settings.bin_s is None:
        return tick_s, None, tuple(notes)
    ratio = settings.bin_s / tick_s / trace.period_ticks
    if trace.is_binned and (ratio < 0.5 or abs(ratio / round(ratio) - 1) > 1e-3):
        raise InputError(
            f"The file's bins are {tick_s:.6g} s wide; give Bin width (--bin-s) as a whole "
            "multiple of that, or leave it out."
        )
    width = trace.period_ticks * max(1, round(ratio))
    return tick_s, None if trace.is_binned and width == 1 else width, tuple(notes)
