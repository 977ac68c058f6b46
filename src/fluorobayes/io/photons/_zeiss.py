"""Zeiss ConfoCor files: raw photons, and the curves of a measurement."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import InputError, PhotonTrace, StoredCurve, counted
from fluorobayes.io.photons._records import Photons, gather, words

_RAW_3, _RAW_2 = b"Carl Zeiss ConfoCor3 - raw data file", b"ConfoCor 2 - Raw data file"
_CURVES = b"Carl Zeiss ConfoCor3 - measurement data file"


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(64)


def is_raw(path: Path) -> bool:
    """Whether the file starts as ConfoCor's raw photons do."""
    return _start(path).startswith((_RAW_3, _RAW_2))


def read_raw(path: Path) -> PhotonTrace:
    """ConfoCor 3 photons, which are the gaps between arrivals, or ConfoCor 2 photons."""
    import fcsfiles

    if not is_raw(path):
        raise InputError("This is not a Zeiss ConfoCor raw file; give the one with the photons.")
    if _start(path).startswith(_RAW_2):
        with fcsfiles.ConfoCor2Raw(path) as old:
            both = [(t.astype(np.int64), np.full(len(t), n)) for n, t in enumerate(old.asarray())]
            return gather(both, 1 / old.frequency)
    with fcsfiles.ConfoCor3Raw(path) as file:
        tick_s, detector = 1 / file.frequency, max(file.channel, 0)

    def pieces(blocks: Iterable[np.ndarray]) -> Iterator[Photons]:
        base = 0
        for gaps in blocks:
            ticks = base + np.cumsum(gaps, dtype=np.int64)
            base = int(ticks[-1])
            yield ticks, np.full(len(ticks), detector)

    with contextlib.closing(words(path, 128)) as blocks:
        return gather(pieces(blocks), tick_s)


def read_curves(path: Path, position: int | None) -> PhotonTrace:
    """Every repetition's curves at one position, without the averages that the file adds."""
    import fcsfiles

    if not _start(path).startswith(_CURVES):
        raise InputError(
            "This is not a Zeiss ConfoCor 3 measurement (flow cytometry files share its suffix); "
            "give a file of photons or of ConfoCor curves."
        )
    entries = fcsfiles.ConfoCor3Fcs(path)["FcsData"].get("FcsEntry", [])
    sets = [entry["FcsDataSet"] for entry in entries]
    sets = [one for one in sets if len(one.get("CorrelationArray", ())) > 8]
    sets = [one for one in sets if one.get("Repetition", 0) >= 0] or sets
    places = sorted({_place(one) for one in sets})
    places = [place for place in places if min(place) >= 0] or places
    if position is not None and places and position > len(places):
        raise InputError(
            f"The file has {counted(len(places), 'position')}; give --position up to that."
        )
    sets = [one for one in sets if _place(one) == places[(position or 1) - 1]]
    rates: dict[tuple[str, int], np.ndarray] = {}
    for one in sets:
        first, second = _labels(one)
        if first == second and len(one.get("CountRateArray", ())) > 1:
            rates.setdefault((first, one.get("Repetition", 0)), one["CountRateArray"])
    curves = []
    for one in sets:
        first, second = _labels(one)
        a, b = (rates.get((label, one.get("Repetition", 0))) for label in (first, second))
        if a is None or b is None or (first == second and len(one.get("CountRateArray", ())) < 2):
            continue  # an average of repetitions has no count rate of its own
        lag_s, values = one["CorrelationArray"].T
        duration_s = float(a[-1, 0] + a[1, 0] - a[0, 0])
        pair = (first, second)
        curves.append(StoredCurve(pair, lag_s, values - 1, (a[:, 1], b[:, 1]), duration_s))
    if not curves:
        raise InputError("The file holds no curve with its count rate; give the raw photon file.")
    notes = []
    if len(places) > 1 and position is None:
        notes.append(
            f"The file has {len(places)} positions or time points; the first is used "
            "(choose with --position)."
        )
    return PhotonTrace.from_curves(curves, notes)


def _place(one: dict[str, Any]) -> tuple[int, int]:
    return one.get("Position", 0), one.get("Kinetics", 0)


def _labels(one: dict[str, Any]) -> tuple[str, str]:
    """The detectors in a name such as 'Cross-correlation detector 2 versus detector 1'."""
    found = re.findall(r"detector\s+(\S+)", str(one.get("Channel", ""))) or ["1"]
    return found[0], found[-1]
