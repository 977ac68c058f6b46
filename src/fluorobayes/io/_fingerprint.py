"""A text that changes whenever a run's answer could."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fluorobayes._version import __version__
from fluorobayes.io._open import checksum
from fluorobayes.io.images.recordings import other_parts

_SIDECARS = (".yaml", ".yml", ".inf", ".set")


def fingerprint(
    analysis: str, inputs: Mapping[str, Sequence[Path]], options: Mapping[str, Any], seed: int
) -> str:
    """The hash of the version, the settings, the seed, and the inputs with their sidecar files."""
    files = {name: [_state(path) for path in paths] for name, paths in inputs.items()}
    text = json.dumps([__version__, analysis, files, options, seed], sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()


def _state(path: Path) -> list[Any]:
    if not path.exists():
        return []
    state: list[Any] = [path.name, checksum(path)]
    if not state[1].startswith("sha256:"):  # not all of it was read
        state.append(path.stat().st_mtime_ns)
    state += [[part.name, part.stat().st_size] for part in other_parts(path)]
    sidecars = [path.with_suffix(suffix) for suffix in _SIDECARS] if path.is_file() else []
    return state + [checksum(sidecar) for sidecar in sidecars if sidecar.is_file()]
