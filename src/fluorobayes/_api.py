"""The Python face of every analysis."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from fluorobayes import io
from fluorobayes._catalogue import find_analysis
from fluorobayes.data import InputError
from fluorobayes.inference import Result, follow, is_interactive, settings_from

__all__ = ["InputError", "Result", "analyze", "read", "save", "stream"]


def read(path: Any, /, **options: Any) -> Any:
    """Open a microscope file or a `result.nc`; or take a DataFrame as a table, an array as a movie.

    `options` are the reading flags, as `channel=2`.

    >>> columns = {"x [px]": [10.0, 12.5], "y [px]": [3.0, 4.0], "frame": [1, 2]}
    >>> fluorobayes.read(columns, pixel_size_nm=100).x_nm.tolist()
    [1000.0, 1250.0]
    """
    reading = settings_from(io.Reading, options)
    if isinstance(path, str | os.PathLike):
        return io.read_file(Path(path), reading)
    return io.read_held(path, reading)


def stream(
    analysis: str, data: Any = None, /, *, seed: int = 0, **options: Any
) -> Iterator[Result]:
    """Yield the ever sharper results of an analysis; the last is final.

    `data` is a path, an array, a DataFrame, what `read` or a simulator returns, or a list of those.
    `options` are the command's flags with underscores, as in `pixel_size_nm=160`.

    >>> from fluorobayes.emitters import simulate_stack
    >>> for result in fluorobayes.stream("emitters", simulate_stack([(400, 500)], frames=10)):
    ...     if "count" in result.estimates:
    ...         break  # which stops the run
    >>> result.final
    False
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


def analyze(
    analysis: str,
    data: Any = None,
    /,
    *,
    seed: int = 0,
    progress: bool | None = None,
    **options: Any,
) -> Result:
    """Run an analysis to its end and return the final result. Arguments are those of `stream`.

    A long run shows its `progress` in a terminal or a notebook, unless that is False.

    >>> from fluorobayes.emitters import simulate_stack
    >>> movie = simulate_stack([(400, 500)], frames=10).frames  # an array
    >>> fluorobayes.analyze("emitters", movie, pixel_size_nm=100).estimates["count"].value
    1.0
    """
    quiet = not (is_interactive() if progress is None else progress)
    return follow(stream(analysis, data, seed=seed, **options), quiet=quiet)


def save(result: Result, folder: str | os.PathLike[str], /, *, overwrite: bool = False) -> None:
    """Write all that `--out` writes into `folder`: the figure, report, tables and `result.nc`.

    `help(fluorobayes)` has an example.
    """
    io.write_folder(result, Path(folder), overwrite=overwrite)
