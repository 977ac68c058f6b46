"""Time-tagged records of PicoQuant and Becker & Hickl counters, decoded a piece at a time."""

import contextlib
import logging
import struct
from collections.abc import Callable, Generator, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import Arrivals, InputError, PhotonTrace

PIECE = 1 << 20

Photons = tuple[np.ndarray, np.ndarray]
"""Ticks, and the detector of each from 0."""
_Decoder = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, int]]
"""From records to ticks, detectors (negative for no photon) and the ticks that overflowed."""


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


def words(path: Path, offset: int) -> Generator[np.ndarray, None, None]:
    """The 32-bit words of a file from `offset` to its end, in pieces."""
    with path.open("rb") as file:
        file.seek(offset)
        while len(block := file.read(4 * PIECE)) >= 4:
            yield np.frombuffer(block, "<u4", len(block) // 4)


def _decoded(path: Path, offset: int, decode: _Decoder, tick_s: float, note: str) -> PhotonTrace:
    def pieces(blocks: Iterable[np.ndarray]) -> Iterator[Photons]:
        base = 0
        for records in blocks:
            ticks, detectors, overflow = decode(records)
            is_photon = detectors >= 0
            yield ticks[is_photon].astype(np.int64) + base, detectors[is_photon]
            base += overflow

    with contextlib.closing(words(path, offset)) as blocks:
        return gather(pieces(blocks), tick_s, notes=(note,) if note else ())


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


def _remark(path: Path, offset: int, records: int, is_scan: bool) -> str:
    if is_scan:
        return (
            "The file holds a scanned image, so the scan and not diffusion shapes its trace; "
            "FCS needs a point measurement."
        )
    if path.stat().st_size - offset < 4 * records:
        return "The file is shorter than its header says; the photons that it holds are used."
    return ""


def read_ptu(path: Path) -> PhotonTrace:
    """A PicoQuant unified file, in T2 or T3 mode."""
    import ptufile

    # The library logs harmless oddities of real headers as errors.
    logging.getLogger("ptufile").setLevel(logging.CRITICAL)
    _header(path, 16, b"PQTTTR", "PicoQuant PTU")
    with ptufile.PtuFile(path) as file:
        # A last photon at time zero comes out at the sum of the overflows before it.
        probe = np.uint32(1 << 28 if file.record_type == ptufile.PtuRecordType.PicoHarpT3 else 0)

        def decode(records: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
            events = file.decode_records(np.append(records, probe))
            return events["time"][:-1], events["channel"][:-1], int(events["time"][-1])

        stated = int(file.tags.get("TTResult_NumberOfRecords", 0))
        note = _remark(path, file.record_offset, stated, file.is_image)
        return _decoded(path, file.record_offset, decode, file.global_resolution, note)


def read_pt3(path: Path) -> PhotonTrace:
    """A PicoHarp 300 T3 file. Channel 15 holds overflows and markers, not photons."""
    header = _header(path, 728, b"PicoHarp 300", "PicoHarp T3")
    if struct.unpack_from("<i", header, 348) != (3,):
        raise InputError("The file was not recorded in T3 mode; convert it to PTU.")
    rate_hz, *_, records, image_words = struct.unpack_from("<6i", header, 704)

    def decode(records: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        channel = (records >> 28).astype(np.int8)
        overflows = np.cumsum((channel == 15) & (records >> 16 & 0xF == 0)) << 16
        detectors = np.where(channel <= 4, channel - 1, -1)
        return overflows + (records & 0xFFFF), detectors, int(overflows[-1])

    offset = 728 + 4 * image_words
    note = _remark(path, offset, records, _is_scan(path, 728, image_words))
    return _decoded(path, offset, decode, _sync_period_s(rate_hz), note)


def read_ht3(path: Path) -> PhotonTrace:
    """A HydraHarp T3 file. From format 2.0 on, one record can stand for several overflows."""
    header = _header(path, 696, b"HydraHarp", "HydraHarp T3")
    (mode,), (inputs,) = (struct.unpack_from("<i", header, at) for at in (340, 664))
    if mode != 3 or not 0 < inputs <= 64:
        raise InputError("The file was not recorded in T3 mode; convert it to PTU.")
    size = 696 + 20 * inputs + 24
    header = _header(path, size, b"HydraHarp", "HydraHarp T3")
    rate_hz, _, _, image_words, records = struct.unpack_from("<4iq", header, size - 24)
    counts_overflows = not header[16:22].startswith(b"1.")

    def decode(records: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        code, sync = (records >> 25).astype(np.int8), (records & 0x3FF).astype(np.int64)
        wraps = np.maximum(sync, 1) if counts_overflows else 1
        overflows = np.cumsum((code == 127) * wraps) << 10
        return overflows + sync, np.where(code < 64, code, -1), int(overflows[-1])

    offset = size + 4 * image_words
    note = _remark(path, offset, records, _is_scan(path, size, image_words))
    return _decoded(path, offset, decode, _sync_period_s(rate_hz), note)


def _is_scan(path: Path, offset: int, image_words: int) -> bool:
    """The imaging header starts with the number of dimensions, which is 3 for an area."""
    return image_words > 0 and np.fromfile(path, "<i4", 1, offset=offset).tolist() == [3]


def read_spc(path: Path) -> PhotonTrace:
    """A Becker & Hickl FIFO file of the SPC-130, 140, 150, 160, 180 and 830 cards."""
    (first,) = struct.unpack("<I", _header(path, 4, b"", "Becker & Hickl"))
    clock = first & 0xFFFFFF
    refusal = InputError(
        "This is not the FIFO format of Becker & Hickl's SPC-1xx and SPC-830 cards; "
        "convert it to Photon-HDF5."
    )
    if not first >> 31 or first >> 24 & 1 or not 0 < clock <= 100_000:
        raise refusal

    def decode(records: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        invalid, wrapped, marker = (records >> bit & 1 == 1 for bit in (31, 30, 28))
        is_count = invalid & wrapped & ~marker
        overflows = (
            np.cumsum(np.where(is_count, records & 0xFFFFFFF, wrapped), dtype=np.int64) << 12
        )
        detectors = np.where(invalid, -1, (records >> 12 & 0xF).astype(np.int8))
        return overflows + (records & 0xFFF), detectors, int(overflows[-1])

    try:
        return _decoded(path, 4, decode, clock * 1e-10, "")
    except InputError as error:
        raise (error if "no photons" in str(error) else refusal) from None
