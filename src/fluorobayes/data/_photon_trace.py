"""A photon trace: arrival times or binned counts of each detector, or curves made from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from fluorobayes.data._base import Data, InputError
from fluorobayes.data._blink_traces import BlinkTraces
from fluorobayes.data._intensity_traces import IntensityTraces
from fluorobayes.data._map import Map

_WORD = 32
_MOST_WRAPS = 2**24


class Arrivals:
    """The ascending arrival ticks of one detector, in four bytes a photon.

    Only the low 32 bits are kept, with the number of photons before each wrap of them.
    """

    def __init__(self, ticks: np.ndarray | None = None) -> None:
        self._bytes = bytearray()
        self._before_wrap = np.zeros(1, np.int64)
        self.last = 0
        if ticks is not None:
            self.extend(ticks)

    def extend(self, ticks: np.ndarray) -> None:
        """Append later photons."""
        if ticks.size == 0:
            return
        ticks = ticks.astype(np.int64, copy=False)
        if ticks[0] < self.last or (ticks[1:] < ticks[:-1]).any():
            raise InputError("The arrival times do not ascend; sort them, or export them again.")
        if ticks[-1] >> _WORD > _MOST_WRAPS:
            raise InputError("The arrival times are impossibly late; export them again.")
        wraps = np.arange(len(self._before_wrap), (ticks[-1] >> _WORD) + 1) << _WORD
        self._before_wrap = np.append(self._before_wrap, self.photons + ticks.searchsorted(wraps))
        self._bytes += ticks.astype(np.uint32).data
        self.last = int(ticks[-1])

    @property
    def photons(self) -> int:
        """The number of photons."""
        return len(self._bytes) // 4

    def _before(self, tick: int) -> int:
        if tick > self.last:
            return self.photons
        wrap, low = divmod(max(tick, 0), 1 << _WORD)
        first, end, *_ = (*self._before_wrap[wrap : wrap + 2], self.photons)
        lows = np.frombuffer(self._bytes, np.uint32)[first:end]
        return int(first + lows.searchsorted(np.uint32(low)))

    def totals(self, edges: np.ndarray) -> np.ndarray:
        """The photons between a few ascending ticks, however many photons that is."""
        return np.diff([self._before(int(edge)) for edge in edges])

    def events(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The ticks in [start, stop) that hold photons, and how many at each; ticks may repeat."""
        first, end = self._before(start), self._before(stop)
        wraps = slice(max(start, 0) >> _WORD, (max(stop, 0) >> _WORD) + 1)
        bounds = np.append(self._before_wrap[wraps].clip(first, end), end)
        highs = (wraps.start + np.arange(len(bounds) - 1)) << _WORD
        ticks = np.repeat(highs, np.diff(bounds))
        ticks += np.frombuffer(self._bytes, np.uint32)[first:end]
        return ticks, np.ones(len(ticks))


class Counts:
    """The photons of one detector in consecutive bins, each one tick long."""

    def __init__(self, values: np.ndarray) -> None:
        values = np.asarray(values)
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            raise InputError("Some photon counts are missing or not numbers; fill or cut the gaps.")
        if values.size and values.min() < 0:
            raise InputError(
                "Some photon counts are negative; give raw counts, with no background subtracted."
            )
        if values.dtype.kind == "f" and (values != np.rint(values)).any():
            raise InputError(
                "Some photon counts are fractional; give whole counts a bin, not rates or averages."
            )
        if values.size and values.max() >= 2**31:
            raise InputError("Some photon counts are impossibly large; give the counts a bin.")
        self.values = values.astype(np.min_scalar_type(int(values.max(initial=0))), copy=False)
        self.photons = int(self.values.sum(dtype=np.int64))

    def totals(self, edges: np.ndarray) -> np.ndarray:
        """The photons between a few ascending ticks."""
        parts = np.split(self.values, np.clip(edges, 0, None))[1:-1]
        return np.array([part.sum(dtype=np.int64) for part in parts])

    def events(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The ticks in [start, stop) that hold photons, and how many at each."""
        start = max(start, 0)
        part = self.values[start : max(stop, 0)]
        ticks = np.flatnonzero(part)
        return ticks + start, part[ticks].astype(float)


Detector = Arrivals | Counts


@dataclass(frozen=True, eq=False)
class StoredCurve:
    """A correlation curve that the instrument computed; it decays to zero.

    `pair` names its two detectors, and `rates_hz` holds their count rates over `duration_s`;
    these are empty and None if the file does not state them. `errors` are those that it states.
    """

    pair: tuple[str, str]
    lag_s: np.ndarray
    values: np.ndarray
    rates_hz: tuple[np.ndarray, np.ndarray]
    duration_s: float | None
    errors: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class PhotonTrace(Data):
    """What the detectors of a confocal microscope saw during `ticks` ticks of `tick_s` seconds.

    `tick_s` is None where the file does not tell. Where it gives times but names no unit,
    `ticks_per_unit` relates the two, and any `tick_s` rests on the unit being the second.
    `period_ticks` is the period of alternating lasers. A file with `curves` has no `detectors`.
    """

    KIND: ClassVar[str] = "photons"
    NOUN: ClassVar[str] = "a photon trace"

    detectors: Mapping[str, Detector] = field(default_factory=dict)
    ticks: int = 0
    tick_s: float | None = None
    ticks_per_unit: float | None = None
    period_ticks: int = 1
    curves: tuple[StoredCurve, ...] = ()

    def __post_init__(self) -> None:
        if not self.curves and not self.photons:
            raise InputError("The trace holds no photons; check the detector and the export.")
        if self.tick_s is not None and not 0 < self.tick_s < np.inf:
            raise InputError("The file states an impossible clock or bin width; export it again.")

    @classmethod
    def from_counts(cls, counts: np.ndarray, *, bin_s: float | None = None) -> Self:
        """A trace from photon counts indexed (bin,) or (bin, detector)."""
        table = np.asarray(counts)
        columns = table.T if table.ndim == 2 else [table]
        detectors = {str(n): Counts(column) for n, column in enumerate(columns, 1)}
        return cls(detectors, len(table), bin_s)

    @classmethod
    def from_curves(cls, curves: Sequence[StoredCurve], notes: Sequence[str] = ()) -> Self:
        """What a correlator has kept of a trace."""
        if any(len(c.lag_s) < 8 or not 0 < (c.duration_s or 1) < 1e9 for c in curves):
            raise InputError("The curve is too short, or its duration impossible; export it again.")
        ticks = round((curves[0].duration_s or 1.0) * 1e6)
        return cls(ticks=ticks, tick_s=1e-6, curves=tuple(curves), notes=tuple(notes))

    @classmethod
    def combine(cls, parts: Sequence[Any]) -> Self | None:
        """Counts may read as on/off or as intensity traces; asked for as photons, they are."""
        traces = parts[0]
        if (
            len(parts) > 1
            or not isinstance(traces, BlinkTraces | IntensityTraces)
            or len(traces) > 2
        ):
            return None
        counts = traces.matrix() if isinstance(traces, BlinkTraces) else traces.values
        return cls.from_counts(counts.T, bin_s=traces.exposure_s)

    @property
    def photons(self) -> int:
        """The photons of all detectors."""
        return sum(detector.photons for detector in self.detectors.values())

    @property
    def is_binned(self) -> bool:
        """Whether the trace came as counts, not as arrival times."""
        return any(isinstance(detector, Counts) for detector in self.detectors.values())

    @property
    def bin_s(self) -> float | None:
        """The width of the file's own bins, if it has bins and states it."""
        return self.tick_s if self.is_binned and self.ticks_per_unit is None else None

    def describe(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"photons": self.photons}
        if self.curves:
            facts["duration_s"] = max(curve.duration_s or 0 for curve in self.curves) or None
            facts["curves"] = len(self.curves)
            facts["lags"] = len(self.curves[0].lag_s)
            facts["channels"] = sorted({name for curve in self.curves for name in curve.pair})
            return facts
        if self.tick_s is not None:
            facts["duration_s"] = self.ticks * self.tick_s
        facts["channels"] = list(self.detectors)
        facts["photons_by_channel"] = [detector.photons for detector in self.detectors.values()]
        if self.is_binned:
            facts["bins"] = self.ticks
        if self.bin_s is not None:
            facts["bin_s"] = self.bin_s
        return facts

    def overview(
        self, points: int, start: int = 0, stop: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The edges, in ticks, of at most `points` stretches, and the photons a tick in each."""
        if self.curves:
            rates = self.curves[0].rates_hz[0] * (self.tick_s or 1.0)
            rates = rates if len(rates) else np.zeros(1)
            return np.linspace(0, self.ticks, len(rates) + 1), rates
        start = min(max(start, 0), self.ticks - 1)
        stop = self.ticks if stop is None else min(max(stop, start + 1), self.ticks)
        edges = np.unique(np.linspace(start, stop, points + 1).astype(np.int64))
        photons = sum(detector.totals(edges) for detector in self.detectors.values())
        return edges, photons / np.diff(edges)

    def picture(self) -> Map:
        """The count rate against time, drawn as a filled curve; without one, the correlation."""
        if self.curves and len(self.curves[0].rates_hz[0]) <= 2:
            curve = self.curves[0]
            known = (curve.lag_s > 0) & np.isfinite(curve.values)
            decades = np.log10(curve.lag_s[known])
            span = (float(decades[0]), float(decades[-1]))
            values = np.interp(np.linspace(*span, 1000), decades, curve.values[known])
            return _filled(values.clip(0), "correlation curve", ("log₁₀ lag (s)", "G(τ)"), span)
        edges, rates = self.overview(1000)
        unit = "bins" if self.is_binned else "ticks"
        axes = (f"time ({unit})", f"photons a {unit[:-1]}")
        end = float(edges[-1])
        if self.tick_s is not None:
            axes = ("time (s)", "count rate (kHz)")
            end, rates = end * self.tick_s, rates / self.tick_s / 1e3
        return _filled(rates, "count trace", axes, (0.0, end))


def _filled(
    heights: np.ndarray, label: str, axes: tuple[str, str], span: tuple[float, float]
) -> Map:
    top, rows = 1.05 * float(heights.max()) or 1.0, 250
    heights = np.repeat(heights, max(1, 1000 // len(heights)))
    filled = np.clip(heights / top * rows - np.arange(rows)[:, None], 0, 1)
    return Map(filled, label, style="gray", limits=(0, 1.5), axes=axes, extent=(*span, 0.0, top))
