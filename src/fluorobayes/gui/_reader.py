"""napari's reader and sample data."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fluorobayes import io
from fluorobayes._catalogue import ENTRIES, find_analysis
from fluorobayes.gui._layers import LayerData, layers_from, sample_layers


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """Our reader, if the suffix is one of ours."""
    paths = [Path(name) for name in ([path] if isinstance(path, str | Path) else path)]
    known = all(("/" if p.is_dir() else p.suffix.lower()) in io.SUFFIXES for p in paths)
    return _read if known else None


def _read(path: str | list[str]) -> list[LayerData]:
    names = [path] if isinstance(path, str | Path) else path
    return [layer for name in names for layer in layers_from(io.read_file(Path(name)))]


def _sample(name: str) -> list[LayerData]:
    return sample_layers(find_analysis(name).sample())


def __getattr__(name: str) -> Any:
    """`sample_fret_map` and the like, which the manifest names: one for each analysis."""
    analysis = name.removeprefix("sample_").replace("_", "-")
    if analysis not in ENTRIES:
        raise AttributeError(name)
    return functools.partial(_sample, analysis)
