"""Text files in any encoding, and tables of numbers in them. All text that we read comes here."""

import codecs
import gzip
import io
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from fluorobayes.data import InputError, counted
from fluorobayes.io.text._layout import Layout, find_layout, is_filler, number, split

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".csv.gz", ".tsv.gz", ".txt.gz")

# NumPy holds the GIL while it parses a block, so blocks are kept to a few milliseconds.
_BLOCK = 2**18
# pandas parses several times faster and frees the GIL, but is slow to import and to call.
_LARGE_FILE = 2**24
_LARGE_BLOCK = 2**22
_LONGEST_LINE = 2**26
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("fluorobayes-cp1252", _as_windows_text)


class Labels(dict[str, int]):
    """Numbers for the texts of a column, in the order in which they appear.

    All texts after the first `most` share the number `most`, and are not kept.
    """

    def __init__(self, most: int = 2**31) -> None:
        super().__init__()
        self.most = most

    def __missing__(self, text: str) -> int:
        return self.setdefault(text, len(self)) if len(self) < self.most else self.most


def suffix_of(path: Path) -> str:
    """A file's suffix in lower case; that of packed text is double, as .csv.gz."""
    return "".join(path.suffixes[-2 if _is_packed(path) else -1 :]).lower()


def read_text(path: Path, limit: int | None = None) -> str:
    """A file's text, or that of its first `limit` bytes, with every line end made a newline.

    UTF-8, UTF-16 and UTF-32 are told apart; bytes that are not UTF-8 count as Windows-1252.
    """
    with _binary(path) as file:
        raw = file.read(limit)
    text = raw.decode(*_encoding(raw[:4096]))
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_numbers(path: Path | str, max_rows: int | None = None) -> tuple[list[str], np.ndarray]:
    """The column names of a table ([] if it has none) and its rows as a 2D array of floats.

    An unnamed column that only numbers the rows is left out, and so are unnamed empty columns and
    columns of remarks. Any other cell that is empty or text is refused by its line.
    """
    layout = read_layout(path)
    names = list(layout.names)
    columns = list(range(layout.width))
    while not any(names[columns[-1] :]) and not any(
        any(row[columns[-1] :]) for row in layout.sample
    ):
        columns.pop()
    if len(columns) > 1 and names and names[0] in ("", "Unnamed: 0") and _counts_rows(layout):
        columns.pop(0)
    if names:
        columns = [c for c in columns if not _holds_remarks(layout, c)] or columns
    blocks, rows = [], 0
    for block in read_blocks(path, layout, columns, gaps=False, max_rows=max_rows):
        blocks.append(block)
        rows += len(block)
        if max_rows is not None and rows >= max_rows:
            break
    return [names[c] for c in columns if names], np.concatenate(blocks)[:max_rows]


def read_layout(path: Path | str) -> Layout:
    """How a table is written, from its first lines. A `str` is the table's text itself."""
    lines: list[str] = []
    size = rows = 0
    with _opened(path) as file:
        while len(lines) < 5000 and rows < 150 and (size < 2**17 or rows < 3):
            line = _line(file)
            line = line if rows or not line.strip("\0") else line.replace("\0", "")
            lines.append(line.partition("\0")[0].rstrip("\n").lstrip("\ufeff"))
            size += len(line)
            rows += line.lstrip(' \t,;"+-.')[:1].isdigit() or len(lines) > 500 or len(line) > 2**13
            if not line or "\0" in line:
                break
    return find_layout(lines)


def read_blocks(
    path: Path | str,
    layout: Layout,
    columns: Sequence[int],
    labels: Mapping[int, Labels] | None = None,
    gaps: bool = True,
    max_rows: int | None = None,
) -> Iterator[np.ndarray]:
    """Some columns of a table, a few thousand rows at a time. No row is dropped unsaid.

    Columns in `labels` are text. With `gaps`, an empty cell is NaN; without, it is refused. With
    `max_rows`, little more than that many rows are looked at in each block.
    """
    parser = _Parser(layout, columns, labels or {}, gaps)
    size = path.stat().st_size * (3 if _is_packed(path) else 1) if isinstance(path, Path) else 0
    is_large = size > _LARGE_FILE and layout.width < 200
    with _opened(path) as file:
        for _ in range(layout.start):
            _line(file)
        line = layout.start + 1
        while True:
            if max_rows is None:
                text = file.read(_LARGE_BLOCK if is_large else _BLOCK) + _line(file)
            else:
                text = "".join(itertools.islice(file, max(max_rows, 1)))
            if not text:
                return
            # Zeiss ends its rows with a NUL; rows after one mean that the file has a hole.
            text, end, rest = text.partition("\0")
            block = parser.quickly(text, is_large and max_rows is None)
            yield parser.slowly(text.split("\n"), line) if block is None else block
            line += text.count("\n")
            if end:
                parser.check_footer(rest + file.read(2**24), line)
                return


class _Parser:
    """Turns lines into rows: in bulk where they are regular, and otherwise cell by cell."""

    def __init__(
        self, layout: Layout, columns: Sequence[int], labels: Mapping[int, Labels], gaps: bool
    ) -> None:
        self.layout, self.columns, self.labels, self.gaps = layout, list(columns), labels, gaps
        # A row of totals often shows only by a word in the first column.
        counted = all(number(row[0], layout.decimal) is not None for row in layout.sample[:3])
        self.parsed = self.columns + ([0] if counted and 0 not in self.columns else [])
        self.heads = [split(line.lstrip("#% "), layout.delimiter) for line in layout.above]
        # Only columns that are empty anyway may be missing from the end of a row.
        self.least = layout.width
        while self.least > 1 and not any(any(row[self.least - 1 :]) for row in layout.sample):
            self.least -= 1
        self.footer: tuple[int, str] | None = None

    def quickly(self, text: str, is_large: bool) -> np.ndarray | None:
        """The rows, or None if any line is not just a row."""
        delimiter, width = self.layout.delimiter, self.layout.width
        if self.footer or "#" in text or not text or text.isspace():
            return None
        if self.layout.decimal == ",":
            if "." in text or delimiter == ",":
                return None
            text = text.replace(",", ".")
        is_spaced = delimiter in " \n"
        columns = list(range(width)) if is_spaced else self.parsed
        try:
            block = (self._by_pandas if is_large else self._by_numpy)(text, columns, is_spaced)
        except (ValueError, IndexError, KeyError):
            return None
        if is_large or not self.gaps:
            # pandas fills a short or an empty row with NaN.
            gaps = np.isnan(block)
            is_short = is_spaced and gaps[:, -1].any()
            if gaps.any() and (not self.gaps or is_short or gaps.all(axis=1).any()):
                return None
        if is_spaced:
            return block[:, self.columns] if block.shape[1] == width else None
        if text.count(delimiter) != len(block) * (width - 1):
            return None
        return block[:, : len(self.columns)]

    def _by_numpy(self, text: str, columns: list[int], is_spaced: bool) -> np.ndarray:
        return np.loadtxt(
            text.split("\n"),
            delimiter=None if is_spaced else self.layout.delimiter,
            comments=None,
            quotechar='"',
            usecols=None if is_spaced else columns,
            converters={c: labels.__getitem__ for c, labels in self.labels.items()} or None,
            ndmin=2,
        )

    def _by_pandas(self, text: str, columns: list[int], is_spaced: bool) -> np.ndarray:
        import pandas as pd

        table = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=r"\s+" if is_spaced else self.layout.delimiter,
            header=None,
            usecols=None if is_spaced else columns,
            dtype={c: "category" if c in self.labels else float for c in columns},
            low_memory=False,
        )
        for column, labels in self.labels.items():
            codes, texts = pd.factorize(table[column], use_na_sentinel=False)
            known = [labels[text if isinstance(text, str) else ""] for text in texts]
            table[column] = np.array(known, float)[codes]
        return (table if is_spaced else table[columns]).to_numpy(float)

    def slowly(self, lines: list[str], first: int) -> np.ndarray:
        layout, rows = self.layout, []
        for at, line in enumerate(lines, first):
            if is_filler(line) and (line != '""' or layout.width > 1):
                continue
            cells = split(line.lstrip("\ufeff"), layout.delimiter)
            if cells in self.heads:
                continue
            if not self._has_numbers(cells):
                self.footer = self.footer or (at, line)
                continue
            if self.footer:
                raise self._no_number(*self.footer)
            if len(cells) < self.least or any(cells[layout.width :]):
                raise InputError(
                    f"Line {at} has {counted(len(cells), 'value')} where the table has "
                    f"{layout.width} columns; mend or remove that line."
                )
            cells += [""] * (layout.width - len(cells))
            rows.append([self._value(cells, c, at) for c in self.parsed][: len(self.columns)])
        return np.array(rows, dtype=float).reshape(len(rows), len(self.columns))

    def check_footer(self, text: str, line: int) -> None:
        for row in text.replace("\0", "").split("\n")[:200]:
            cells = split(row, self.layout.delimiter)
            if len(cells) == self.layout.width and self._has_numbers(cells):
                raise InputError(f"The file is damaged near line {line}; copy it again.")

    def _has_numbers(self, cells: list[str]) -> bool:
        """False for a remark. A line that starts like a number, or holds one, is a row."""
        if cells[0].lstrip("+-.")[:1].isdigit():
            return True
        values = (number(cell, self.layout.decimal) for cell in cells if cell)
        return any(value is not None for value in values)

    def _value(self, cells: list[str], column: int, line: int) -> float:
        cell = cells[column]
        if column in self.labels:
            return self.labels[column][cell]
        value = number(cell, self.layout.decimal)
        if value is None or (value != value and not self.gaps):
            raise self._no_number(line, cell)
        return value

    @staticmethod
    def _no_number(line: int, text: str) -> InputError:
        shown = f"'{text.strip()[:30]}'" if text.strip() else "an empty cell"
        return InputError(
            f"Line {line} has {shown} where a number belongs; mend or remove that line."
        )


def _holds_remarks(layout: Layout, column: int) -> bool:
    cells = (row[column] for row in layout.sample if column < len(row) and row[column])
    first = next(cells, "0")
    return not any(
        re.match(r"[-+.,\s]*\d|nan|true|false", c, re.I)
        for c in (first, *itertools.islice(cells, 5))
    )


def _counts_rows(layout: Layout) -> bool:
    values = [number(row[0]) for row in layout.sample[:20]]
    return all(v is not None and v.is_integer() for v in values) and len(set(values)) == len(values)


def _encoding(head: bytes) -> tuple[str, str]:
    """The codec for a file that starts so, and what to do with bytes that it does not know."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name, "replace"
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be", "replace"
    return "utf-8-sig", "fluorobayes-cp1252"


def _opened(path: Path | str) -> TextIO:
    if isinstance(path, str):
        return io.StringIO(path)
    with _binary(path) as file:
        encoding, errors = _encoding(file.read(4096))
    return io.TextIOWrapper(_binary(path), encoding, errors)


def _is_packed(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def _binary(path: Path) -> Any:
    """A file's bytes, unpacked. A browser may have unpacked it and left its name."""
    with path.open("rb") as file:
        is_gzip = _is_packed(path) and file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_gzip else path.open("rb")


def _line(file: TextIO) -> str:
    line = file.readline(_LONGEST_LINE)
    if len(line) == _LONGEST_LINE:
        raise InputError("A line is over 64 MB long, so this is no table; choose a text table.")
    return line
