"""Columns that divide a table's rows: channels, marks of bad rows, and those of unknown meaning."""

import re
from collections.abc import Mapping

import numpy as np

from fluorobayes.inference import caution
from fluorobayes.io._reading import Question, Reading, choose_channel, listed
from fluorobayes.io._scales import NM
from fluorobayes.io.tables._columns import Column, is_chosen, parse_name
from fluorobayes.io.tables._sheet import Sheet
from fluorobayes.io.tables._units import Columns
from fluorobayes.io.text import Labels

_MOST_CHANNELS = 32
_FEW = 12  # a column with more values than this is taken for a measurement
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
# Small whole numbers that are known to describe a fit or a link, and not to sort the molecules.
_HARMLESS = re.compile(
    "(n|num)?iter(ation)?s?|framesmissing|link|valid|n|tracklength|orig[xy]|(first|last|end)?frames?"
    "|probability|locali[sz]ations|dyes.*"
    "|(bg|bkg|background|offset|sigma|size|width|area|intensity|photons?|precision|uncertainty).*"
)
_UNKNOWN = "?"


def splitting_roles(sheet: Sheet, roles: Mapping[str, Column]) -> dict[str, Column]:
    """A role of its own for each column that has none, and starts with few distinct values."""
    taken, found = {column.at for column in roles.values()}, {}
    for at, name in enumerate(sheet.names[:200]):
        key, unit = parse_name(name)[-1]
        is_length = unit.rstrip("²") in (*NM, "px") and not re.search("wave|laser|lambda", key)
        if at in taken or is_length or _HARMLESS.fullmatch(key):
            continue
        if len({row[at] for row in sheet.preview if at < len(row)}) <= _FEW:
            found[f"{_UNKNOWN}{at}"] = Column(at, "")
    return found


def labels_for(roles: Mapping[str, Column]) -> dict[str, Labels]:
    """The roles that are read as text. Each takes a byte a row, however many texts it has."""
    named = ("channel", "valid", "invalid")
    return {role: Labels(255) for role in roles if role in named or role[0] == _UNKNOWN}


def without_invalid(
    columns: Columns, labels: Mapping[str, Labels], names: Mapping[str, str], notes: list[str]
) -> Columns:
    """The rows that no column of yes and no marks as bad."""
    for role in ("valid", "invalid"):
        if role not in columns:
            continue
        codes, flags = columns.pop(role), [_FLAGS.get(_name(t).lower()) for t in labels[role]]
        if None in flags:
            columns[_UNKNOWN + role] = codes
            continue
        good = (np.array(flags) == (role == "valid"))[codes]
        marked = f"marked as bad in '{names[role]}'"
        if not good.any():  # as in a column that was never filled in
            notes.append(caution(f"All rows are {marked}, and were used all the same; check it."))
        elif not good.all():
            notes.append(
                f"{np.count_nonzero(~good)} of {len(good)} rows had to be left out as {marked} "
                "(--columns valid=none keeps them)."
            )
            columns = {name: columns.pop(name)[good] for name in list(columns)}
    return columns


def with_channels(
    columns: Columns, labels: Mapping[str, Labels], reading: Reading
) -> tuple[Columns, tuple[str, ...]]:
    """The rows of the chosen channel; or all, with the channels' names if they are several."""
    if "channel" not in columns or _is_pooled(reading):
        columns.pop("channel", None)
        return columns, ()
    codes = columns.pop("channel")
    if len(labels["channel"]) > _MOST_CHANNELS:
        raise Question(
            f"The channel column has over {_MOST_CHANNELS} values; leave it out with Columns "
            "(--columns) channel=none.",
            "columns",
        )
    names, index = _named(codes, labels["channel"])
    if reading.channel is not None:
        rows = index == choose_channel(names, reading.channel)
        return {role: columns.pop(role)[rows] for role in list(columns)}, ()
    return (columns | {"channel": index}, names) if len(names) > 1 else (columns, ())


def name_other_splits(
    columns: Columns,
    labels: Mapping[str, Labels],
    names: Mapping[str, str],
    reading: Reading,
    notes: list[str],
) -> None:
    """Name each unknown column that divides the rows further than the channels do, and drop it."""
    channel = columns.get("channel")
    for role in [role for role in columns if role[0] == _UNKNOWN]:
        codes = columns.pop(role)
        role = role if role in labels else role[1:]
        if not 1 < len(labels[role]) <= 2 * _FEW:
            continue
        values, index = _named(codes, labels[role])
        if not 1 < len(values) <= min(_FEW, len(index) / 5):
            continue
        if channel is not None:
            pairs = np.bincount(channel.astype(np.uint16) * _FEW + index)
            if np.count_nonzero(pairs) == channel.max() + 1:
                continue
        name = names[role]
        text = (
            f"'{name}' divides the rows into {len(values)} sets ({listed(values)}), which were "
            f"pooled; if they are colours or samples, give Columns (--columns) channel={name}."
        )
        # A few stray rows do not move an answer.
        is_slight = np.bincount(index).max() > 0.99 * len(index)
        is_meant = _is_pooled(reading) or is_chosen(reading.columns, "channel")
        detail = "If they belong together, say so with --channel all."
        notes.append(text if is_slight or is_meant else caution(text, detail))


def _is_pooled(reading: Reading) -> bool:
    return (reading.channel or "").lower() == "all"


def _named(codes: np.ndarray, labels: Labels) -> tuple[tuple[str, ...], np.ndarray]:
    """The names that occur, in the order of `labels`, and each row's place among them."""
    found = [_name(text) for text in labels]
    occurs = np.zeros(len(found), bool)
    occurs[codes] = True
    names = tuple(dict.fromkeys(found[code] for code in np.flatnonzero(occurs)))
    places = [names.index(name) if name in names else 0 for name in found]
    return names, np.array(places, np.uint8)[codes]


def _name(text: str) -> str:
    try:
        return f"{float(text.replace(',', '.')) + 0:g}"
    except ValueError:
        return text.strip(' "') or "unnamed"
