"""`settings.toml`: what repeats a run."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fluorobayes.data import InputError
from fluorobayes.inference import Result
from fluorobayes.io._atomic import atomic_path

FORMAT_VERSION = 1


@dataclass(frozen=True)
class SettingsFile:
    """The contents of a settings file: `options` for the analysis and the readers, and paths."""

    analysis: str | None = None
    seed: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, list[Path]] = field(default_factory=dict)


def write_settings_file(path: Path, result: Result) -> None:
    """Write the settings that the user gave. What came from the data is left to the next data."""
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
    with atomic_path(path) as temporary:
        temporary.write_text(tomli_w.dumps(document), encoding="utf-8")


def read_settings_file(path: Path) -> SettingsFile:
    """Read a settings file. Paths in it count from its own folder."""
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path.name}: It cannot be read ({error.strerror}); check it.") from None
    except ValueError as error:
        raise InputError(f"{path.name}: This is not valid TOML ({error}); mend it.") from None
    options = {name.lower().replace("-", "_"): value for name, value in document.items()}
    if options.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path.name}: A newer FluoroBayes wrote this; upgrade to read it.")
    analysis, seed = options.pop("analysis", None), options.pop("seed", None)
    if seed is not None and type(seed) is not int:
        raise InputError(f"{path.name}: The seed is '{seed}'; give a whole number.")
    try:
        inputs = {
            name: [path.parent / item for item in ([items] if isinstance(items, str) else items)]
            for name, items in options.pop("inputs", {}).items()
        }
    except (AttributeError, TypeError):
        raise InputError(f"{path.name}: [inputs] holds more than paths; mend it.") from None
    return SettingsFile(analysis, seed, options, inputs)
