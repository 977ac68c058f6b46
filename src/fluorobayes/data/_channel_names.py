"""What the names of FRET images say of their channels."""

import functools
import operator
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fluorobayes.data._base import InputError

# Ways to name DD, DA and AA outright, the least ambiguous first.
_SCHEMES = tuple(
    re.compile(pattern)
    for pattern in (
        r"(?i)(de?m[_ -]?de?x|de?x[_ -]?de?m)|(ae?m[_ -]?de?x|de?x[_ -]?ae?m)"
        r"|(ae?m[_ -]?ae?x|ae?x[_ -]?ae?m)",
        r"(?i)(?<![a-z0-9])i?(?:(dd)|(da)|(aa))(?![a-z])",
        r"(?<![A-Z])I?(?:(DD)|(DA)|(AA))(?![A-Za-z])",
        r"(?i)(?:(donor)|(fret|transfer)|(acceptor))(?![_ -]?(?:only|alone))",
    )
)
_CHANNEL_NUMBER = re.compile(r"(?i)(?<![a-z])(?:channel|ch|c|w)[_ ]?\d+")

# Roughly where each dye is excited, in nm. Only their order matters: the donor is the bluer.
_DYES = {
    "bfp": 400,
    "cfp|cerulean|turquoise|turq|(?<=m)tq|cypet|aquamarine|cyan": 435,
    "tfp": 460,
    "gfp|clover|neon[_ -]?green|(?<=m)ng(?![a-z])|fitc|fluorescein|cy2|green": 490,
    "yfp|venus|citrine|ypet|yellow": 515,
    r"cy3[._]5": 580,
    "cy3b?|tmr|tamra|tritc|rhodamine|orange|(?<=m)ko(?![a-z])|tomato": 550,
    "irfp|cy5[._]5": 680,
    "rfp|dsred|ruby|scarlet": 565,
    "cherry|kate|texas[_ -]?red|txred|(?<![a-z])red(?![a-z])": 590,
    "cy5": 650,
    "cy7": 750,
}
_DYE = re.compile(
    r"(?i)(?:(?:(?<![a-z])(?:m|e|s|td|tag|cp|sf|super))?(?:"
    + "|".join(f"({dye})" for dye in _DYES)
    + r")|(?:alexa[_ -]?(?:fluor)?|af|atto|cf|jf|dylight)?[_ -]??(?<!\d)([4-7]\d\d)(?!\d)(?:nm?)?)"
    r"(?![_ -]?(?:only|alone))"
)
_BETWEEN_DYES = re.compile(r"(?i)[_ >-]*(?:to|e?x)?[_ -]*(?:em)?[_ -]*")


class _Colours(NamedTuple):
    """Where a channel is excited and seen, in nm."""

    excited: int
    seen: int


_FRET = _Colours(0, 0)
"""The channel that is named only as FRET."""
_OUTRIGHT = (_Colours(1, 1), _Colours(1, 2), _Colours(2, 2))
"""What the groups of `_SCHEMES` stand for."""


def group_names(names: Sequence[str]) -> list[list[int]]:
    """The positions (DD, DA, AA) of each three names that differ only in their channel."""
    groups: list[list[int]] = []
    taken: set[int] = set()
    for scheme in (*_SCHEMES, None):
        for numbered in (False, True):
            found = defaultdict(list)
            for place, name in enumerate(names):
                for start, end, colours in () if place in taken else _marks(name, scheme):
                    rest = name[:start] + name[end:]
                    key = _CHANNEL_NUMBER.sub("", rest) if numbered else rest
                    found[key].append((colours, place))
            for members in found.values():
                places = dict(members)
                order = _in_order([colours for colours, _ in members])
                if order and len(set(places.values()) - taken) == 3:
                    groups.append([places[colours] for colours in order])
                    taken.update(groups[-1])
    return sorted(groups, key=min)


def pair_in_order(names: Sequence[str], *, strict: bool = True) -> list[list[int]]:
    """Fields from names that tell the channel but not the field: the first of each, and so on.

    Unless `strict`, names that tell no channel are passed over.
    """
    for number, scheme in enumerate((*_SCHEMES, None)):
        channels = _channels(names, scheme)
        if strict and None in channels:
            continue
        order = _in_order([c for c in dict.fromkeys(channels) if c is not None])
        places = [[n for n, c in enumerate(channels) if c == one] for one in order or _OUTRIGHT]
        counts = [len(members) for members in places]
        if order and min(counts) == max(counts):
            return [list(group) for group in zip(*places, strict=True)]
        if strict and number < 2:
            raise InputError(
                f"By their names these are {counts[0]} DD, {counts[1]} DA and {counts[2]} AA "
                "images; give one of each for every field."
            )
    return []


def guess_order(names: Sequence[str]) -> list[int]:
    """Of three names that do not tell it all: as they came, but one named FRET in the middle."""
    middle = [n for n, channel in enumerate(_channels(names, None)) if channel == _FRET]
    if len(middle) != 1:
        return [0, 1, 2]
    first, last = (n for n in range(3) if n not in middle)
    return [first, *middle, last]


def _marks(name: str, scheme: re.Pattern[str] | None) -> Iterator[tuple[int, int, _Colours]]:
    """Each stretch of a name that may stand for its channel, by a scheme or else by dyes."""
    if scheme is not None:
        for match in list(scheme.finditer(name))[-1:]:
            yield *match.span(), _OUTRIGHT[(match.lastindex or 0) - 1]
        return
    before = None
    for match in _DYE.finditer(name):
        nm = int(match[len(_DYES) + 1] or list(_DYES.values())[(match.lastindex or 0) - 1])
        start, end = match.span()
        start += name[start] in "_ -"
        # The digit of mTurquoise2 belongs to the dye, and that of CFP2 may be the field's.
        ends = [end, end + 1] if name[end : end + 1].isdigit() else [end]
        yield from ((start, stop, _Colours(nm, nm)) for stop in ends)
        if before and _BETWEEN_DYES.fullmatch(name[before[1] : start]):
            yield from ((before[0], stop, _Colours(before[2], nm)) for stop in ends)
        before = start, ends[-1], nm
    yield from ((*match.span(), _FRET) for match in re.finditer("(?i)fret", name))


def _channels(names: Sequence[str], scheme: re.Pattern[str] | None) -> list[_Colours | None]:
    """Each name's last mark. Of dyes, those that all the names hold tell nothing."""
    marks = [list({(m[0], m[2]): m[2] for m in _marks(n, scheme)}.values()) for n in names]
    if scheme is None:
        shared = functools.reduce(operator.and_, map(Counter, marks))
        marks = [[m for m in own if own.count(m) > shared[m]] for own in marks]
    return [own[-1] if own else None for own in marks]


def _in_order(channels: Sequence[_Colours]) -> list[_Colours]:
    """Three channels as DD, DA and AA; none if they cannot be those."""
    if len(channels) != 3 or len(set(channels)) != 3:
        return []
    first, second, third = sorted(channels)
    if first == _FRET:
        return [second, first, third] if second.excited < third.excited else []
    return [first, second, third] if first.excited == second.excited < third.excited else []
