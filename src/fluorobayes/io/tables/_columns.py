"""Which column of a table is which: by the user's word, by name, or by what the numbers show."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fluorobayes.io._reading import Question, listed

# A name is matched in lower case, without its unit and punctuation. The first pattern that fits
# wins, so drift-corrected positions come before plain ones.
_POSITION = (
    "{a}(c|corr|corrected|driftcorr|driftcorrected|dc)|(corrected|driftcorrected){a}",
    "(pos|position|coord|coordinate)?{a}(pos|position|coord|coordinate)?",
    "position{n}0|fitresults{a}0",
    "{a}(raw|original)",
)
_ERROR = "(sd|se|std|err|error|uncertainty|precision|prec|locprec|locerror|crlb|lp)"
_AXIS_ERROR = (
    _ERROR + "{a}|{a}(loc)?" + _ERROR,
    "{a}sig|position{n}0uncertainty|fiterror{a}0",
    "var(iance)?{a}|{a}var(iance)?",
)
_NAMES = {
    **{a: [p.format(a=a, n=n) for p in _POSITION] for n, a in enumerate("xyz")},
    **{f"sd_{a}": [p.format(a=a, n=n) for p in _AXIS_ERROR] for n, a in enumerate("xyz")},
    "sd": [
        "(xy|lateral)?(loc|locali[sz]ation)?(uncertainty|precision|accuracy|prec)(xy)?",
        "(sd|se|std|stdev|crlb)(xy)?|(err|error)xy",
        "err|error",
    ],
    "frame": ["(first|start)?frames?(n|no|nr|num|number|id|ix|idx|index)?", "imagenumber(00)?"],
    "photons": [
        "(n|num|number|numberof)?(phot|photons?)(count|counts|number)?",
        "intensity(mean)?",
    ],
    "time": ["t|time|timestamp|positiont"],
    "length": ["len|length|detections|numberframes|numberinframes|nframes"],
    "group": ["group|pick"],
    "channel": [
        "channel(name|number|no|nr|id|idx|index)?",
        "(ch|chan|probe|colou?r(channel)?|dye|fluo|fluorophore)(name|number|no|nr|id|idx|index)?",
    ],
    "valid": ["(is)?(valid|vld|accepted|good|keep|kept|included?)"],
    "invalid": ["(is)?(invalid|rejected|bad|discard(ed)?|excluded?|outlier)"],
    "sigma_x": ["sigma(x|xy|1)?"],
    "sigma_y": ["sigma(y|2)"],
    "background": ["(background|bg|bkg|offset)(photons?)?"],
}
CARRIED = ("sigma_x", "sigma_y", "background")
"""A spot's widths and background, which no analysis uses and `convert` passes on."""
ROLES = (
    *("x", "y", "frame", "sd", "z", "sd_z", "photons"),
    *("length", "group", "channel", "time", "valid"),
)
# What else a choice for a role overrules.
_OVERRULED = {"sd": ("sd_x", "sd_y"), "valid": ("invalid",), "time": ("frame",)}
WIDEST_CHIP = 4200  # pixels: positions beyond it are in nm

_UNITS = {
    "nm": "nanomet(?:er|re)s?|nano|nm",
    "um": "micromet(?:er|re)s?|microns?|mum|um",
    "px": "camerapixels?|pixels?|pix|px",
}
_BRACKETED_UNITS = _UNITS | {"m": "met(?:er|re)s?", "mm": "millimet(?:er|re)s?"}
_SUMMARY = re.compile("convexhull.*|radiusofgyration|numberoflocali[sz]ations|cluster(area|size)")
_EXAMPLE = "Columns (--columns), as in x=2,y=3,frame=1"


class Column(NamedTuple):
    """A column's place from 0, and the unit in its name or ""."""

    at: int
    unit: str


def parse_name(name: str) -> list[tuple[str, str]]:
    """The ways to read a name as a key and a unit."""
    # Every code page has its own µ, and some exports write ? for it.
    name = re.sub(r"(?:[^\x00-\x7f]|\?){1,3}m(?![a-z])", "um", name.lower())
    if bracket := re.search(r"[\[(]([^\])]*)[\])]", name):
        inside = bracket[1].strip().removeprefix("in ")
        base = re.sub(r"(\^|\*\*)?[2²]$", "", inside)
        unit = next((u for u, form in _BRACKETED_UNITS.items() if re.fullmatch(form, base)), base)
        return [(_key(name.replace(bracket[0], "")), unit + "²" * (base != inside))]
    key = _key(name)
    readings = [(key, "")]
    for unit, form in _UNITS.items():
        if found := re.fullmatch(rf"(.+?)(?:in)?(?:{form})(err|error)?", key):
            readings.append((found[1] + (found[2] or ""), unit))
    if found := re.fullmatch(r"(.+)[ _/](mm|m|ms|s|sec)", name.strip()):
        readings.append((_key(found[1]), found[2]))
    if found := re.fullmatch(r"(.+)[ _/](nm|um|px)\^?[2²]", name.strip()):
        readings.append((_key(found[1]), found[2] + "²"))
    return readings


def keys(names: Sequence[str]) -> set[str]:
    """Every key that the names can be read as."""
    return {key for name in names for key, _ in parse_name(name)}


def place_of(names: Sequence[str], wanted: str) -> int | None:
    """Where a name stands, whatever its case and punctuation."""
    return next((at for at, name in enumerate(names) if _key(name) == _key(wanted)), None)


def candidates(names: Sequence[str], role: str) -> list[Column]:
    """The columns whose names fit a role, the best first; a length is better than pixels."""
    found = [
        (rank, ("nm", "um", "mm", "m", "", unit).index(unit), Column(at, unit))
        for at, name in enumerate(names[:500])
        for key, unit in parse_name(name)
        for rank, pattern in enumerate(_NAMES[role])
        # A variance shows itself by its unit.
        if re.fullmatch(pattern, key) and ("var" not in key or unit.endswith("²"))
    ]
    return [column for *_, column in sorted(found)]


def by_name(names: Sequence[str]) -> dict[str, Column]:
    """The roles that the names tell."""
    roles = {role: found[0] for role in _NAMES if (found := candidates(names, role))}
    known = keys(names)
    if "frame" not in roles and known & {"tindex", "errorx"}:  # PYME, whose t counts frames
        plain = [_key(name) for name in names]
        if name := next((name for name in ("t", "tindex") if name in plain), None):
            roles["frame"] = Column(plain.index(name), "")
    if "stdframe" in known:  # Picasso's cluster centres, whose frame is a mean
        roles.pop("frame", None)
        roles.pop("time", None)
    if "sd" in roles and is_vague(names, roles["sd"]) and {"sd_x", "sd_y"} & roles.keys():
        del roles["sd"]
    if "photons" in roles and not re.fullmatch("(photons?)?", roles["photons"].unit):
        del roles["photons"]
    if "background" in roles and "photon" not in names[roles["background"].at].lower():
        del roles["background"]  # it may be in the camera's counts
    if "length" in roles and not re.fullmatch("(frames?)?", roles["length"].unit):
        del roles["length"]
    return roles


def is_vague(names: Sequence[str], column: Column) -> bool:
    """Whether a column is called only "error", as the χ² of a fit often is."""
    return _key(names[column.at]) in ("err", "error")


def is_summary(names: Sequence[str], roles: dict[str, Column]) -> bool:
    """Whether the rows are clusters, not localizations."""
    return "frame" not in roles and any(_SUMMARY.fullmatch(key) for key in keys(names))


def with_choices(roles: dict[str, Column], text: str, names: Sequence[str]) -> dict[str, Column]:
    """The roles, overruled by a text such as "x=2,y=3,sd=error"."""
    _, *parts = pieces = re.split(r"(?:^|[,; ])\s*(\w+)\s*=", text.strip())
    if pieces[0] or not parts:
        raise Question(f"The columns '{text[:40]}' are not understood; give {_EXAMPLE}.", "columns")
    roles = dict(roles)
    folded = [name.casefold() for name in names]
    chosen: dict[str, Column] = {}
    for role, value in zip(parts[::2], parts[1::2], strict=True):
        role, value = role.lower(), value.strip(" ,;\"'")
        if role not in ROLES:
            message = f"There is no '{role[:20]}' in Columns (--columns); use {listed(ROLES)}."
            raise Question(message, "columns")
        value, unit = re.findall(r"(.*?)(?::(nm|um|m|px|s|ms))?$", value, re.S)[0]
        is_omitted = value.lower() in ("", "none")
        for replaced in (
            role,
            *(() if role == "time" and is_omitted else _OVERRULED.get(role, ())),
        ):
            roles.pop(replaced, None)
        if role == "frame":
            roles.pop("time", None)
        if value.isdecimal() and 1 <= int(value) <= len(names):
            at = int(value) - 1
        elif value and value.casefold() in folded:
            at = folded.index(value.casefold())
        elif is_omitted:
            continue
        else:
            known = f" or one of {listed(names)}" if any(names) else ""
            message = f"There is no column '{value[:30]}'; give a number up to {len(names)}{known}."
            raise Question(message, "columns")
        chosen[role] = Column(at, unit or parse_name(names[at])[-1][1])
    taken = [column.at for column in chosen.values()]
    if len(set(taken)) < len(taken):
        raise Question(
            "One column is given twice; give each in Columns (--columns) once.", "columns"
        )
    return {role: column for role, column in roles.items() if column.at not in taken} | chosen


def is_chosen(text: str | None, role: str) -> bool:
    """Whether the user has spoken of a role."""
    return bool(re.search(rf"\b{role}\s*=", text or "", re.IGNORECASE))


def ask_for_columns(names: Sequence[str]) -> Question:
    """The question for a table whose x and y are not known."""
    if any(names):
        cause = f"No x and y are among the columns ({listed(names)})"
    else:
        cause = f"The table's {len(names)} columns have no names"
    return Question(f"{cause}; if it holds localizations, give {_EXAMPLE}.", "columns")


def by_content(rows: np.ndarray) -> dict[str, Column]:
    """The roles in a table without names, or {} unless the numbers leave no doubt.

    The proof is that a molecule is seen again: the right x, y and frame, and no others, put many
    rows at the place of a row of the frame before.
    """
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < 100 or not 3 <= rows.shape[1] <= 30:
        return {}
    whole = (rows == np.round(rows)).all(axis=0)
    low, middle, high = np.quantile(rows, [0.01, 0.5, 0.99], axis=0)
    span = high - low
    x = int(np.argmin(whole))
    if x + 1 == len(whole) or whole[x : x + 2].any() or min(span[x : x + 2]) < 1000:
        return {}
    frames = [
        at
        for at in np.flatnonzero(whole & (span > 10) & (low >= 0) & (high < 2**30))
        if (np.diff(rows[:, at]) != 1).any() and _recurs(rows[:, x : x + 2], rows[:, at])
    ]
    if len(frames) != 1:
        return {}
    roles = {"x": Column(x, "nm"), "y": Column(x + 1, "nm"), "frame": Column(int(frames[0]), "")}
    others = [at for at in range(x + 2, len(whole)) if not whole[at] and low[at] > 0]
    small = [at for at in others if 0.5 < middle[at] < 60]
    ranks = rows[:, others].argsort(axis=0).argsort(axis=0).T
    # A precision falls as the photons rise; a background or a width does not.
    pairs = [
        (sd, bright)
        for sd in small
        for bright in others
        if middle[bright] > 60
        and np.corrcoef(ranks[others.index(sd)], ranks[others.index(bright)])[0, 1] < -0.6
    ]
    if len(pairs) == 1:
        roles |= {"sd": Column(pairs[0][0], "nm"), "photons": Column(pairs[0][1], "")}
    elif len(small) == 1 == len(others):
        roles["sd"] = Column(small[0], "nm")
    return roles


def _recurs(positions: np.ndarray, frames: np.ndarray) -> bool:
    cells = np.clip(positions // 200, -(2**14), 2**14).astype(np.int64)
    code = (cells[:, 0] * 2**16 + cells[:, 1]) * 2**31 + np.clip(frames, 0, 2**30).astype(np.int64)
    later = np.isin(code + 1, code).mean()
    # A track's or a molecule's number stays the same at one place; a frame's does not.
    same = 1 - len(np.unique(code)) / len(code)
    return bool(later > max(0.2, 5 * same))


def _key(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())
