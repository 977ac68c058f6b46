"""Work out how a text table is written: its delimiter, its decimal mark and its header."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from fluorobayes.data import InputError

_GAPS = " '’\u00a0\u202f\u2009"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F) if chr(code) not in "，；｜＂"}
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "<na>", "missing"}
_WORDS = {"true": 1.0, "false": 0.0}
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.ASCII)
_GROUPED = {
    ".": re.compile(rf"[+-]?[1-9]\d{{0,2}}([,{_GAPS}])\d{{3}}(\1\d{{3}})*(\.\d*)?"),
    ",": re.compile(rf"[+-]?[1-9]\d{{0,2}}([.{_GAPS}])\d{{3}}(\1\d{{3}})*(,\d*)?"),
}
_FAULT = re.compile(r"#(N/[AVD]\b|[A-Z/0]+[!?]|#+[,;\t])")  # what a spreadsheet puts in a cell
_UNIT = re.compile(
    r"[\[(]?([nmu]|[^\x00-\x7f]{1,2})?[ms][\])]?|[\[(].*[\])]|px|pixels?|frames?|photons?|counts?|adu|a\.?u\.?|-|",
    re.I,
)


@dataclass(frozen=True)
class Layout:
    """How to split a table's rows. `start` is the number of lines above the first of them.

    The delimiter " " stands for any run of white space. `names` is empty if there is no header.
    """

    delimiter: str
    decimal: str
    width: int
    start: int
    names: tuple[str, ...]
    above: tuple[str, ...]
    sample: tuple[tuple[str, ...], ...]


def number(cell: str, decimal: str = ".") -> float | None:
    """A cell's value: NaN if it is marked as missing, None if it is text."""
    if not cell.isascii():  # full-width digits, narrow spaces, a true minus sign
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    cell = cell.strip().lower()
    if grouped := _GROUPED[decimal].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    elif decimal == "," and "." in cell:
        return None
    cell = cell.replace(decimal, ".")
    if _PLAIN.fullmatch(cell):
        return float(cell)
    return math.nan if cell in _MISSING else _WORDS.get(cell)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, also of one that a spreadsheet has wrapped whole in quotes."""
    if delimiter == "\n":  # one column; the csv module takes no such delimiter
        cells = [line.strip().strip('"')]
    elif '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        line = line.strip().replace("\t", " ") if delimiter == " " else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = line.split(delimiter)
        if len(cells) == 1 and delimiter in cells[0] and cells[0] != line:
            return split(cells[0], delimiter)
    return [cell.strip() for cell in cells]


def is_filler(line: str) -> bool:
    """Whether a line is empty, only delimiters, or a comment."""
    bare = line.strip(' \t,;|"\x1a\x0c\ufeff\u00a0')
    return not bare or (bare[0] in "#%" and not _FAULT.match(bare))


def find_layout(lines: Sequence[str]) -> Layout:
    """The layout of the table that starts in these lines."""
    rows = {index: line for index, line in enumerate(lines) if not is_filler(line)}
    # Very long rows, such as whole traces, show their form in their first cells.
    tail = [line[:2000] for line in list(rows.values())[-40:]]
    delimiter = max("\t;|, \n", key=lambda mark: _fitness(tail, mark))
    cells = {index: split(line, delimiter) for index, line in rows.items()}
    counts = {index: sum(map(_is_number, row[:200])) for index, row in cells.items()}
    numeric = [i for i, row in cells.items() if _is_data(row, counts[i])]
    if 2 * len(numeric) < len(cells) and delimiter != " ":  # numbers beside as many remarks
        numeric = [index for index in cells if counts[index] and len(cells[index]) > 1] or numeric
    if not numeric:
        raise InputError("The file holds no rows of numbers; choose a table that has some.")
    width = Counter(len(cells[index]) for index in numeric).most_common(1)[0][0]
    usual = Counter(counts[index] for index in numeric).most_common(1)[0][0]
    start = next(i for i in numeric if len(cells[i]) == width or counts[i] >= usual)
    # A damaged first row is a row all the same, to be refused by its line, and is no title.
    for index in reversed([index for index in cells if index < start]):
        row = cells[index]
        before = cells.get(index - 1, [])
        is_headed = len(before) == width and not counts[index - 1] and all(before[1:])
        is_row = len(row) == width and counts[index] >= max(2 - is_headed, usual / 2)
        is_gap = all(cell.lower() in _MISSING - {"-"} or _FAULT.match(cell) for cell in row)
        if not (is_row or is_gap or counts[index] == len(row)):
            break
        start = index
    if start != numeric[-1] and _is_numbered_header(cells[start]):
        start = min(index for index in cells if index > start)
    above = [line for line in lines[:start] if line.strip(' \t,;|"')]
    sample = [row for index, row in cells.items() if index >= start]
    if delimiter == "," and _is_one_column(above, sample):
        delimiter, width = "\n", 1
        sample = [[",".join(row)] for row in sample]
    names = _header(above, delimiter, width, sample)
    decimal = _decimal_mark(sample, delimiter)
    width = max(width, len(names))
    return Layout(
        delimiter, decimal, width, start, tuple(names), tuple(above), tuple(map(tuple, sample))
    )


def _is_number(cell: str) -> bool:
    if cell.lower() in _MISSING:
        return False
    return number(cell) is not None or number(cell, ",") is not None


def _is_data(row: list[str], numbers: int) -> bool:
    filled = sum(cell.lower() not in _MISSING for cell in row[:200])
    return numbers > 0 and (numbers == filled or (numbers >= 2 and 4 * numbers >= filled))


def _fitness(lines: list[str], delimiter: str) -> float:
    """The share of cells that are numbers, over the lines that the delimiter divides."""
    total = 0.0
    for line in lines:
        row = split(line, delimiter)[:50]
        filled = [cell for cell in row if cell.lower() not in _MISSING]
        if filled and (len(row) > 1 or delimiter == "\n"):
            total += sum(map(_is_number, filled)) / len(filled)
    # Tabs and semicolons are never part of a number, as commas and spaces may be.
    return total * (2 if delimiter in "\t;|" else 1)


def _is_numbered_header(row: list[str]) -> bool:
    """pandas names columns 0, 1, 2, ..., and leaves the name of its index empty."""
    named = row[1:] if not row[0] else row
    counting = named == [str(n) for n in range(len(named))]
    return counting and (not row[0] or len(named) > 3)


def _is_one_column(above: list[str], sample: list[list[str]]) -> bool:
    """Whether rows such as 0,25 under a single name hold one number each."""
    if not above or "," in above[-1] or is_filler(above[-1]) or len(above[-1].split()) > 2:
        return False
    return all(re.fullmatch(r"-?\d+(,\d+(e[+-]?\d+)?)?", ",".join(row), re.I) for row in sample)


def _decimal_mark(sample: list[list[str]], delimiter: str) -> str:
    votes = {".": 0, ",": 0}
    doubtful: dict[int, str] = {}
    whole = set()
    for row in sample:
        for column, cell in enumerate(row[:200]):
            if "." not in cell and "," not in cell:
                whole.add(column)
                continue
            fits = [mark for mark in ".," if number(cell, mark) is not None]
            if len(fits) == 1:
                votes[fits[0]] += 1
            elif fits:
                doubtful[column] = cell
    if any(votes.values()) or not doubtful:
        return max(votes, key=votes.__getitem__)
    # Every mark has three digits after it, as in 1,234. It is a decimal mark where it is the usual
    # one for the delimiter, or where every cell of its column has it.
    for column, cell in doubtful.items():
        mark = "," if "," in cell else "."
        usual = (mark == ",") == (delimiter == ";")
        if not usual and (column in whole or delimiter == ","):
            raise InputError(
                f"In '{cell}' the mark may be a decimal one or set off thousands; save the table "
                "with decimal points and without thousands separators."
            )
    return mark


def _header(above: list[str], delimiter: str, width: int, sample: list[list[str]]) -> list[str]:
    filled = max(n + 1 for row in sample for n, cell in enumerate(row) if cell)
    units: list[str] = []
    for line in above[:-4:-1]:
        names = _names(line, delimiter, min(width, filled))
        if filled > 1 and not any(names[1:]):
            continue
        if len(names) == width - 1 and filled == width:
            # R leaves out the name of the column of row names.
            if len({row[0] for row in sample}) < len(sample) or "." in sample[0][0]:
                continue
            names = ["", *names]
        if len(names) < min(width, filled) or (delimiter == " " and len(names) > width):
            continue
        if not units and len(above) > 1 and _are_units(names):
            units = names
            continue
        names += [""] * (width - len(names))
        for column, unit in enumerate(units[: len(names)]):
            if unit.strip("[]()-") and not names[column].endswith(("]", ")")):
                names[column] += f" [{unit.strip('[]()')}]"
        return names
    return units if len(units) == width else []


def _are_units(names: list[str]) -> bool:
    return any(names) and 2 * sum(bool(_UNIT.fullmatch(name)) for name in names) > len(names)


def _names(line: str, delimiter: str, width: int) -> list[str]:
    line = line.lstrip(" ").lstrip("#%").translate(_FULL_WIDTH)
    names = split(line, delimiter)
    if delimiter == " " and len(names) != width:
        for pattern in (r"\s*[\t,;]\s*|\s{2,}", r"\s+(?![\[(\s])"):
            if len(parts := re.split(pattern, line.strip())) == width:
                return [part.strip('"') for part in parts]
    while len(names) > width and not names[-1]:
        names.pop()
    return [" ".join(name.strip("'").split()) for name in names]
