"""`settings.toml`: what repeats a run."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fluorobayes.data import InputError
from fluorobayes.inference import Result
from fluorobayes.io._atomic import atomic_path
from fluorobayes.io.text import read_text

FORMAT_VERSION = 1

_MOST_BYTES = 2**26
# What a word processor or a mail program makes of plain quotes, spaces and minus signs.
_TYPESET = str.maketrans("“”„‘’\u00a0−–", '"""\'\' --', "\x1a\u200b")


@dataclass(frozen=True)
class SettingsFile:
    """The contents of a settings file: `options` for the analysis and the readers, and paths."""

    analysis: str | None = None
    seed: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, list[Path]] = field(default_factory=dict)


def write_settings_file(path: Path, result: Result) -> None:
    """Write a result's `settings.toml`."""
    with atomic_path(path) as temporary:
        temporary.write_text(settings_text(result), encoding="utf-8", errors="replace")


def settings_text(result: Result) -> str:
    """The settings that the user gave. What came from the data is left to the next data."""
    import tomli_w

    provenance = result.provenance
    sources = provenance.inputs
    reading = {name: v for source in sources.values() for name, v in source.reading.items()}
    document = {
        "format_version": FORMAT_VERSION,
        "analysis": result.analysis,
        "seed": provenance.seed,
        **reading,
        **provenance.settings,
        "inputs": {name: list(s.paths) for name, s in sources.items() if s.paths},
    }
    return tomli_w.dumps(document)


def read_settings_file(path: Path) -> SettingsFile:
    """Read a settings file. Paths in it count from its own folder."""
    try:
        options = _folded(_document(path))
        if str(options.pop("format_version", FORMAT_VERSION)) != str(FORMAT_VERSION):
            raise InputError("A newer FluoroBayes wrote this; upgrade to read it.")
        analysis, seed = options.pop("analysis", None), options.pop("seed", None)
        if seed is not None and not str(seed).strip().removesuffix(".0").isdecimal():
            raise InputError(f"The seed is '{str(seed)[:40]}'; give a whole number from 0.")
        inputs = _inputs(options.pop("inputs", {}), path.parent)
    except InputError as error:
        raise error.naming(path.name) from None
    return SettingsFile(
        None if analysis is None else str(analysis).strip().lower(),
        None if seed is None else int(str(seed).strip().removesuffix(".0")),
        options,
        inputs,
    )


def _document(path: Path) -> dict[str, Any]:
    try:
        text = read_text(path, _MOST_BYTES)
    except OSError as error:
        raise InputError(f"It cannot be read ({error.strerror}); check it.") from None
    for form in (text, text.translate(_TYPESET)):
        try:
            return tomllib.loads(form)
        except (ValueError, RecursionError) as error:
            cause = str(error)[:120]
    at = re.search(r"line (\d+)", cause)
    line = text.split("\n")[int(at[1]) - 1] if at else ""
    remedy = "mend it"
    if "\\" in line:
        remedy = "write / for each backslash in a path"
    elif re.search(r"=\s*-?\d+,\d", line):
        remedy = "write numbers with a decimal point and no comma"
    elif re.search(r"=\s*[^\s\"'\[{]", line):
        remedy = "put text in quotes, and leave units out of numbers"
    raise InputError(f"This is not valid TOML ({cause}); {remedy}.")


def _folded(table: Mapping[str, Any]) -> dict[str, Any]:
    """The entries under names in our spelling."""
    folded: dict[str, Any] = {}
    for name, value in table.items():
        key = re.sub("[- ]", "_", name.strip().lstrip("-").lower())
        if key in folded:
            raise InputError(f"'{key[:40]}' is given twice; keep one.")
        folded[key] = value
    return folded


def _inputs(table: Any, folder: Path) -> dict[str, list[Path]]:
    if not isinstance(table, dict):
        raise InputError("The inputs are not a table; list them under [inputs], as data = ...")
    inputs = {}
    for name, items in _folded(table).items():
        items = items if isinstance(items, list) else [items]
        if not all(isinstance(item, str) and "\0" not in item for item in items):
            raise InputError(
                f"'{name[:40]}' under [inputs] is no path; move settings above [inputs]."
            )
        inputs[name] = [
            folder / (item if os.path.exists(folder / item) else item.replace("\\", "/"))
            for item in items
        ]
    return inputs
