"""A table as it is stored, whatever the file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.io._limits import check_rows
from fluorobayes.io._sidecars import positive
from fluorobayes.io.text import Labels, number

BLOCK_ROWS = 2**16
PREVIEW_ROWS = 150
NO_TABLE = "The file holds no movie, table, traces or photons that are known; choose one that does."


@dataclass(frozen=True)
class Sheet:
    """A table as it is stored. `blocks(columns, labels)` reads some columns, some rows at a time.

    `preview` is the first rows as text. Where the format fixes them, `unit` is that of x and y,
    `z_unit` that of z, `first_frame` the number of the first frame, and `roles` has the names of
    columns that only this program calls so, or "" for a role that it lacks.
    """

    names: Sequence[str]
    preview: Sequence[Sequence[str]]
    blocks: Callable[[Sequence[int], Mapping[int, Labels]], Iterator[np.ndarray]]
    unit: str = ""
    z_unit: str = ""
    roles: Mapping[str, str] = field(default_factory=dict)
    first_frame: int | None = None
    pixel_nm: tuple[float, float] | None = None
    exposure_s: float | None = None
    frame_count: float | None = None
    notes: Sequence[str] = field(default_factory=tuple)


def sheet_of(columns: Mapping[str, np.ndarray]) -> Sheet:
    """Columns of equal length that are in memory."""
    vectors = list(columns.values())
    check_rows(len(vectors[0]))

    def pieces(wanted: Sequence[int]) -> Iterator[list[np.ndarray]]:
        for start in range(0, len(vectors[0]), BLOCK_ROWS):
            yield [vectors[at][start : start + BLOCK_ROWS] for at in wanted]

    return sheet_in_pieces(list(columns), vectors, pieces)


def sheet_in_pieces(
    names: Sequence[str],
    head: Sequence[np.ndarray],
    pieces: Callable[[Sequence[int]], Iterator[Sequence[np.ndarray]]],
) -> Sheet:
    """Columns that start as `head` does, of which `pieces` reads some, some rows at a time."""

    def blocks(wanted: Sequence[int], labels: Mapping[int, Labels]) -> Iterator[np.ndarray]:
        for piece in pieces(wanted):
            pairs = zip(wanted, piece, strict=True)
            yield np.array([_numbers(values, names[at], labels.get(at)) for at, values in pairs]).T

    rows = zip(*(column[:PREVIEW_ROWS] for column in head), strict=True)
    return Sheet(names, [[_text(cell) for cell in row] for row in rows], blocks)


def _text(cell: Any) -> str:
    if isinstance(cell, float | np.floating):
        return f"{cell:.7g}"
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _numbers(values: np.ndarray, name: str, labels: Labels | None) -> np.ndarray:
    """A column's values, or the numbers of its labels."""
    is_numeric = values.dtype.kind in "biuf"
    if is_numeric and labels is None:
        return values.astype(float, copy=False)
    if not is_numeric:
        values = np.array([_text(cell) for cell in values], str)
    distinct, index = np.unique(values, return_inverse=True)
    if labels is not None:
        codes = np.full(len(distinct), labels.most, float)
        codes[: labels.most] = [labels[_text(cell)] for cell in distinct[: labels.most]]
        return codes[index]
    read = [number(text) for text in distinct]
    if None in read:
        raise InputError(
            f"The column '{name[:30]}' has '{distinct[read.index(None)][:30]}' where a number "
            "belongs; mend it, or choose another with Columns (--columns)."
        )
    return np.array(read, float)[index]


def pixel_pair(sizes: Any) -> tuple[float, float] | None:
    """A pixel's width and height, from one size or two."""
    values = [] if sizes is None else [v for v in map(positive, sizes) if v]
    return (round(values[0], 6), round(values[-1], 6)) if values else None
