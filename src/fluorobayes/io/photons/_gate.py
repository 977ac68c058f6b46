"""The gate on the micro-time: how long after the laser's pulse a photon came."""

import re

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.io._reading import Question

NO_MICRO_TIMES = (
    "The file does not tell how long after the laser's pulse each photon came; leave Gate "
    "(--gate-ns) out, or give a file recorded in T3 mode."
)
_WINDOW = re.compile(r"(?:(\d+):)?(\d+\.?\d*)[-–](\d+\.?\d*)")
_BINS = 32


class Gate:
    """Keeps the photons within a window of delays; without one, it looks for interleaved pulses."""

    def __init__(self, text: str | None, step_s: float, period_s: float) -> None:
        self.step_ns, self.period_ns = step_s * 1e9, period_s * 1e9
        self.counts = np.zeros(_BINS)
        self.windows: list[tuple[int | None, float, float]] = []
        if text is not None and not step_s > 0:
            raise InputError(NO_MICRO_TIMES)
        for part in text.replace(" ", "").removesuffix("ns").split(",") if text else ():
            found = _WINDOW.fullmatch(part)
            if not found or float(found[2]) >= float(found[3]):
                raise Question(
                    f"Gate (--gate-ns) is '{str(text)[:40]}'; give delays in ns, as in 0-25, or "
                    "for each detector, as in 1:0-25,2:25-50.",
                    "gate_ns",
                )
            detector = int(found[1]) - 1 if found[1] else None
            self.windows.append((detector, float(found[2]), float(found[3])))

    def passes(self, detectors: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Which photons are kept. A detector that no window names keeps none."""
        if not self.windows:
            if self.step_ns > 0 and self.period_ns > 0:
                bins = (steps[:100_000] * (self.step_ns / self.period_ns * _BINS)).astype(int)
                self.counts += np.bincount(bins.clip(0, _BINS), minlength=_BINS + 1)[:_BINS]
            return np.ones(len(steps), bool)
        delays_ns, kept = steps * self.step_ns, np.zeros(len(steps), bool)
        for detector, low, high in self.windows:
            within = (delays_ns >= low) & (delays_ns < high)
            kept |= within if detector is None else within & (detectors == detector)
        return kept

    def notes(self) -> list[str]:
        """Where the photons' number rises steeply more than once in a period, those delays."""
        before = np.roll(self.counts, 2)
        rises = self.counts > 2 * before + 10 * np.sqrt(before + 1) + 0.05 * self.counts.max()
        starts = np.flatnonzero(rises & ~np.roll(rises, 1))
        if len(starts) < 2 or np.diff(starts, append=starts[0] + _BINS).min() < _BINS / 8:
            return []
        delays = " and ".join(f"{start * self.period_ns / _BINS:.0f}" for start in starts)
        return [
            f"The photons follow pulses near {delays} ns of every {self.period_ns:.0f}; if those "
            "are of different lasers, keep one with Gate (--gate-ns)."
        ]
