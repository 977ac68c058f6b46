"""Time-tagged records of PicoQuant and Becker & Hickl counters, decoded a piece at a time."""

import contextlib
import logging
import struct
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fluorobayes.data import Arrivals, InputError, PhotonTrace
from fluorobayes.inference import fault
from fluorobayes.io._reading import Reading
from fluorobayes.io.photons._gate import Gate

PIECE = 1 << 20

Photons = tuple[np.ndarray, np.ndarray]
"""Ticks, and the detector of each from 0."""


class _Events(NamedTuple):
    """Decoded records. `detectors` is negative for no photon, and `overflow` is in ticks."""

    ticks: np.ndarray
    detectors: np.ndarray
    overflow: int
    micro_times: np.ndarray | None = None


_SYNC = 100  # the detector under which the events of a T2 file's sync input are gathered


def gather(pieces: Iterable[Photons], tick_s: float, **facts: Any) -> PhotonTrace:
    """Sort photons by detector. The trace ends with its last photon, whatever a header says."""
    found: dict[int, Arrivals] = {}
    for ticks, detectors in pieces:
        for number in np.flatnonzero(np.bincount(detectors)):
            arrivals, own = found.setdefault(int(number), Arrivals()), ticks[detectors == number]
            # Counters write the odd photon out of turn; many such mean damage, and are refused.
            if np.count_nonzero(own[1:] < own[:-1]) <= 1 + len(own) // 200:
                own = np.sort(own, kind="stable").clip(arrivals.last)
            arrivals.extend(own)
    end = max((arrivals.last + 1 for arrivals in found.values()), default=0)
    named = {str(number + 1): found[number] for number in sorted(found)}
    return PhotonTrace(named, end, tick_s, **facts)


def origin_of(first: Any, last: Any) -> Any:
    """The time at which a trace starts: 0, or its first photon's if the clock ran before that."""
    return first if first < 0 or first > 0.01 * last else 0


def words(path: Path, offset: int) -> Generator[np.ndarray, None, None]:
    """The 32-bit words of a file from `offset` to its end, in pieces."""
    with path.open("rb") as file:
        file.seek(offset)
        while len(block := file.read(4 * PIECE)) >= 4:
            yield np.frombuffer(block, "<u4", len(block) // 4)


def _decoded(
    path: Path,
    offset: int,
    decode: Callable[[np.ndarray], _Events],
    tick_s: float,
    notes: Sequence[str],
    gate: Gate,
    skipped: int | None = None,
) -> PhotonTrace:
    """The photons of a file's records. The events of the detector `skipped` are laser pulses."""
    counts = {"photons": 0, "pulses": 0, "kept": 0}

    def pieces(blocks: Iterable[np.ndarray]) -> Iterator[Photons]:
        base = 0
        for records in blocks:
            ticks, detectors, overflow, micro_times = decode(records)
            counts["pulses"] += int(np.count_nonzero(detectors == skipped))
            keep = (detectors >= 0) & (detectors != skipped)
            counts["photons"] += int(np.count_nonzero(keep))
            if micro_times is not None:
                keep[keep] = gate.passes(detectors[keep], micro_times[keep])
            counts["kept"] += int(np.count_nonzero(keep))
            yield ticks[keep].astype(np.int64) + base, detectors[keep]
            base += overflow
        if counts["pulses"] and not counts["photons"]:
            raise InputError(
                "The file holds only the laser's sync pulses, and no photons; check the detectors."
            )
        if counts["photons"] and not counts["kept"]:
            raise InputError("No photon lies within the gate; give another Gate (--gate-ns).")

    with contextlib.closing(words(path, offset)) as blocks:
        trace = gather(pieces(blocks), tick_s)
    notes = [*notes, *gate.notes()]
    if counts["pulses"]:
        remedy = " If a detector is on that input, ask for it as Channel sync." * (skipped == _SYNC)
        notes.append(f"{counts['pulses']:,} events of the sync input were left out.{remedy}")
    named = {"sync" if n == str(_SYNC + 1) else n: one for n, one in trace.detectors.items()}
    return replace(trace, detectors=named, notes=tuple(notes))


def _laser_input(
    path: Path, offset: int, decode: Callable[[np.ndarray], _Events], reading: Reading
) -> int | None:
    """Which input of a T2 file has the laser's pulses.

    PicoHarp's first input takes the laser or a detector, and only a laser ticks like a clock.
    Later counters have an input for the laser alone.
    """
    with contextlib.closing(words(path, offset)) as blocks:
        records = next(blocks, None)
    if records is not None:
        events = decode(records)
        gaps = np.diff(events.ticks[events.detectors == 0].astype(np.int64))
        if (
            len(gaps) >= 20
            and np.mean(np.abs(gaps - np.median(gaps)) < 0.02 * np.median(gaps)) > 0.8
        ):
            return 0
    return None if "sync" in (reading.channel or "").lower() else _SYNC


def _header(path: Path, size: int, ident: bytes, kind: str) -> bytes:
    with path.open("rb") as file:
        header = file.read(size)
    if len(header) < size or not header.startswith(ident):
        raise InputError(f"This is not a whole {kind} file; copy or export it again.")
    return header


def _sync_period_s(rate_hz: int) -> float:
    if rate_hz <= 0:
        raise InputError("The file states no laser sync rate, so it has no clock; export it again.")
    return 1 / rate_hz


def _remarks(path: Path, offset: int, records: int, is_scan: bool) -> list[str]:
    if is_scan:
        text = (
            "The file holds a scanned image, so the scan and not diffusion shapes its trace; "
            "FCS needs a point measurement."
        )
        return [fault(text)]
    if path.stat().st_size - offset < 4 * records:
        return ["The file is shorter than its header says; the photons that it holds are used."]
    return []


def read_ptu(path: Path, reading: Reading) -> PhotonTrace:
    """A PicoQuant unified file, in T2 or T3 mode."""
    import ptufile

    # The library logs harmless oddities of real headers as errors.
    logging.getLogger("ptufile").setLevel(logging.CRITICAL)
    _header(path, 16, b"PQTTTR", "PicoQuant PTU")
    with ptufile.PtuFile(path) as file:
        tick_s, offset = file.global_resolution, file.record_offset
        stated = int(file.tags.get("TTResult_NumberOfRecords", 0))
        notes = _remarks(path, offset, stated, file.is_image)
        kind = _record_type(file.tags, tick_s, notes)
        is_picoharp = kind & 0xFF == 3
        # A last photon at time zero comes out at the sum of the overflows before it.
        probe = np.uint32(1 << 28 if is_picoharp and file.is_t3 else 0)

        def decode(records: np.ndarray) -> _Events:
            events = file.decode_records(np.append(records, probe))
            ticks, detectors, end = events["time"][:-1], events["channel"][:-1], events["time"][-1]
            if file.is_t3:
                return _Events(ticks, detectors, int(end), events["dtime"][:-1])
            if not is_picoharp:  # the library gives sync events to the first detector
                detectors = np.where(records >> 25 == 64, _SYNC, detectors)
            return _Events(ticks, detectors, int(end))

        gate = Gate(reading.gate_ns, file.tcspc_resolution * file.is_t3, tick_s)
        laser = None if file.is_t3 else _laser_input(path, offset, decode, reading)
        return _decoded(path, offset, decode, tick_s, notes, gate, laser)


def _record_type(tags: dict[str, Any], tick_s: float, notes: list[str]) -> int:
    """The type of the records, mended where it names another mode than the file's clock shows."""
    kind, mode = int(tags["TTResultFormat_TTTRRecType"]), int(tags["Measurement_Mode"])
    if (named := kind >> 8 & 0xFF) == mode or mode not in (2, 3):
        return kind
    ticks_with_laser = abs(tick_s * tags.get("TTResult_SyncRate", 0) - 1) < 0.05
    if ticks_with_laser != (mode == 3):
        raise InputError(
            f"The header says T{mode} mode, but records of T{named}; export the file again from "
            "the program that recorded it."
        )
    notes.append(
        f"The header names records of T{named}, but the mode and clock of T{mode} were used."
    )
    kind = tags["TTResultFormat_TTTRRecType"] = kind & ~0xFF00 | mode << 8
    return kind


def read_picoharp(path: Path, reading: Reading) -> PhotonTrace:
    """A PicoHarp 300 file, .pt2 or .pt3. Channel 15 holds overflows and markers, not photons."""
    header = _header(path, 728, b"PicoHarp 300", "PicoHarp")
    (mode,), (step_ns,) = (
        struct.unpack_from("<i", header, 348),
        struct.unpack_from("<f", header, 584),
    )
    if mode not in (2, 3):
        raise InputError("The file was recorded in neither T2 nor T3 mode; record in one of those.")
    rate_hz, *_, records, image_words = struct.unpack_from("<6i", header, 704)

    def decode(records: np.ndarray) -> _Events:
        channel = (records >> 28).astype(np.int8)
        if mode == 2:
            overflows = np.cumsum((channel == 15) & (records & 0xF == 0)) * 210_698_240
            detectors = np.where(channel <= 4, channel, -1)
            return _Events(overflows + (records & 0xFFFFFFF), detectors, int(overflows[-1]))
        overflows = np.cumsum((channel == 15) & (records >> 16 & 0xF == 0)) << 16
        detectors, delays = np.where(channel <= 4, channel - 1, -1), records >> 16 & 0xFFF
        return _Events(overflows + (records & 0xFFFF), detectors, int(overflows[-1]), delays)

    offset = 728 + 4 * image_words
    notes = _remarks(path, offset, records, _is_scan(path, 728, image_words))
    tick_s = 4e-12 if mode == 2 else _sync_period_s(rate_hz)
    gate = Gate(reading.gate_ns, step_ns * 1e-9 * (mode == 3), tick_s)
    laser = _laser_input(path, offset, decode, reading) if mode == 2 else None
    return _decoded(path, offset, decode, tick_s, notes, gate, laser)


def read_hydraharp(path: Path, reading: Reading) -> PhotonTrace:
    """A HydraHarp file, .ht2 or .ht3. From format 2.0 on, a record can be several overflows."""
    header = _header(path, 696, b"HydraHarp", "HydraHarp")
    (mode,), (inputs,) = (struct.unpack_from("<i", header, at) for at in (340, 664))
    (step_ps,) = struct.unpack_from("<d", header, 352)
    if mode not in (2, 3) or not 0 < inputs <= 64:
        raise InputError("The file was recorded in neither T2 nor T3 mode; record in one of those.")
    counts_overflows = not header[16:22].startswith(b"1.")
    if mode == 2 and not counts_overflows:
        raise InputError("This is the first, 1.0 format of HydraHarp's T2; convert it to PTU.")
    size = 696 + 20 * inputs + 24
    header = _header(path, size, b"HydraHarp", "HydraHarp")
    rate_hz, _, _, image_words, records = struct.unpack_from("<4iq", header, size - 24)
    bits = 25 if mode == 2 else 10

    def decode(records: np.ndarray) -> _Events:
        code, ticks = (records >> 25).astype(np.int8), (records & 2**bits - 1).astype(np.int64)
        wraps = np.maximum(ticks, 1) if counts_overflows else 1
        overflows = np.cumsum((code == 127) * wraps) << bits
        detectors = np.where(code < 64, code, np.where((code == 64) & (mode == 2), _SYNC, -1))
        delays = None if mode == 2 else records >> 10 & 0x7FFF
        return _Events(overflows + ticks, detectors, int(overflows[-1]), delays)

    offset = size + 4 * image_words
    notes = _remarks(path, offset, records, _is_scan(path, size, image_words))
    tick_s = 1e-12 if mode == 2 else _sync_period_s(rate_hz)
    gate = Gate(reading.gate_ns, step_ps * 1e-12 * (mode == 3), tick_s)
    laser = _laser_input(path, offset, decode, reading) if mode == 2 else None
    return _decoded(path, offset, decode, tick_s, notes, gate, laser)


def _is_scan(path: Path, offset: int, image_words: int) -> bool:
    """The imaging header starts with the number of dimensions, which is 3 for an area."""
    return image_words > 0 and np.fromfile(path, "<i4", 1, offset=offset).tolist() == [3]


def read_spc(path: Path, reading: Reading) -> PhotonTrace:
    """A Becker & Hickl FIFO file of the SPC-130, 140, 150, 160, 180 and 830 cards."""
    (first,) = struct.unpack("<I", _header(path, 4, b"", "Becker & Hickl"))
    clock = first & 0xFFFFFF
    refusal = InputError(
        "This is not the FIFO format of Becker & Hickl's SPC-1xx and SPC-830 cards; "
        "convert it to Photon-HDF5."
    )
    if not first >> 31 or first >> 24 & 1 or not 0 < clock <= 100_000:
        raise refusal

    gate = Gate(reading.gate_ns, 0.0, 0.0)  # only the .set file has the micro-times' unit

    def decode(records: np.ndarray) -> _Events:
        invalid, wrapped, marker = (records >> bit & 1 == 1 for bit in (31, 30, 28))
        is_count = invalid & wrapped & ~marker
        overflows = (
            np.cumsum(np.where(is_count, records & 0xFFFFFFF, wrapped), dtype=np.int64) << 12
        )
        detectors = np.where(invalid, -1, (records >> 12 & 0xF).astype(np.int8))
        return _Events(overflows + (records & 0xFFF), detectors, int(overflows[-1]))

    try:
        return _decoded(path, 4, decode, clock * 1e-10, (), gate)
    except InputError as error:
        raise (error if "no photons" in str(error) else refusal) from None
