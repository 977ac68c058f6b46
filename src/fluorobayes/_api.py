"""The Python face of every analysis."""

import os
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from fluorobayes import io
from fluorobayes._catalogue import find_analysis
from fluorobayes.data import InputError
from fluorobayes.inference import Result, settings_from, unwatched

__all__ = ["InputError", "Result", "analyze", "read", "save", "stream"]


def read(path: str | os.PathLike[str], /, **options: Any) -> Any:
    """Open a microscope file or a `result.nc`. `options` are the reading flags, as `channel=2`."""
    return io.read_file(Path(path), settings_from(io.Reading, options))


def stream(
    analysis: str, data: Any = None, /, *, seed: int = 0, **options: Any
) -> Iterator[Result]:
    """Yield the ever sharper results of an analysis; the last is final.

    `data` is a path, several paths, or what `read` or a simulator returns. `options` are the
    command's flags with underscores, as in `pixel_size_nm=160`.
    """
    spec = find_analysis(analysis)
    given = {slot.name: options.pop(slot.name) for slot in spec.inputs if slot.name in options}
    if data is not None:
        given["data"] = data
    settings, reading = io.split_options(spec, options)
    inputs = {}
    for slot in spec.inputs:
        item = given.get(slot.name)
        if item is not None:
            items = item if isinstance(item, Sequence) and not isinstance(item, str) else [item]
            inputs[slot.name] = io.load_input(slot, items, reading)
    return spec.stream(inputs, settings, seed=seed)


def analyze(analysis: str, data: Any = None, /, *, seed: int = 0, **options: Any) -> Result:
    """Run an analysis to its end and return the final result. Arguments are those of `stream`."""
    with unwatched():
        return deque(stream(analysis, data, seed=seed, **options), maxlen=1)[0]


def save(result: Result, folder: str | os.PathLike[str], /, *, overwrite: bool = False) -> None:
    """Write all that `--out` writes into `folder`."""
    io.write_folder(result, Path(folder), overwrite=overwrite)
