"""What Picasso's YAML and Micro-Manager's metadata say of a recording."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from fluorobayes.data import InputError
from fluorobayes.inference import caution
from fluorobayes.io.text import read_text


def positive(value: Any) -> float | None:
    """A stated number, or None where it is missing, zero or nonsense."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if 0 < number < math.inf else None


def beside(path: Path, *suffixes: str) -> Path | None:
    """The file of the same name with one of the suffixes, in either letter case."""
    names = (path.with_suffix(case) for s in suffixes for case in (s, s.upper()))
    return next((name for name in names if name.is_file()), None)


def picasso_yaml(path: Path) -> dict[str, Any] | None:
    """The entries of the YAML beside a file, if there is one; later steps overrule earlier."""
    import yaml

    sidecar = beside(path, ".yaml", ".yml")
    if sidecar is None:
        return None
    try:
        # This loader makes only text, lists and dicts, whatever Python tags the file has.
        return merged(yaml.load_all(read_text(sidecar, 2**24), yaml.BaseLoader))
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{sidecar.name} beside it is not valid YAML; copy that again.") from None


def merged(documents: Iterable[Any]) -> dict[str, Any]:
    """Picasso's list of steps as one dict with keys in lower case."""
    steps = (step for step in documents if isinstance(step, dict))
    return {str(key).lower(): value for step in steps for key, value in step.items()}


def picasso_facts(entries: Mapping[str, Any]) -> tuple[float | None, float | None, list[str]]:
    """The pixel size in nm, the exposure in s, and notes."""
    camera = merged([entries.get("micro-manager metadata")])
    fitted, simulated = (
        positive(entries.get("pixelsize")),
        positive(entries.get("camera.pixelsize")),
    )
    notes: list[str] = []
    if fitted and simulated and fitted != simulated:
        notes.append(
            caution(
                f"The metadata give the pixel size as both {fitted:g} and {simulated:g} nm; the "
                "first was used (--pixel-size-nm)."
            )
        )
    times = (
        entries.get("exposure-ms"),
        camera.get("exposure-ms"),
        entries.get("camera.integration time"),
    )
    exposure_ms = next(filter(None, map(positive, times)), None)
    return fitted or simulated, exposure_ms and exposure_ms / 1000, notes
