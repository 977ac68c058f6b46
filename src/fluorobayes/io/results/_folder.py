"""The folder that `--out` and Export write."""

import contextlib
import errno
import math
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.inference import Result, Table
from fluorobayes.io._atomic import atomic_path, move, write_errors
from fluorobayes.io.results._netcdf import part_names, write_result
from fluorobayes.io.results._pictures import write_pictures
from fluorobayes.io.results._settings_file import write_settings_file
from fluorobayes.io.results._tiff_writer import write_map_tiff


def summary_json(result: Result) -> dict[str, Any]:
    """What `--json` prints. JSON has no NaN, so what is unknown or unbounded is null."""

    def number(value: float) -> float | None:
        return value if math.isfinite(value) else None

    estimates = {
        name: {"value": number(e.value), "low": number(e.low), "high": number(e.high)}
        | {"unit": e.unit}
        for name, e in result.estimates.items()
    }
    return {
        "analysis": result.analysis,
        "estimates": estimates,
        "converged": result.converged,
        "trust": result.trust,
        "warnings": list(result.warnings),
    }


def write_table(path: Path, table: Table) -> None:
    """Write a CSV in which text stays text, even if a spreadsheet would take it for a formula."""
    import pandas as pd

    def as_text(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return f"'{cell}" if risky else cell

    columns = {
        as_text(name): [as_text(cell) for cell in values] if values.dtype.kind in "UO" else values
        for name, values in table.columns.items()
    }
    # Excel takes a CSV for UTF-8 only if it starts with a mark, which plain ASCII does not need.
    texts = [list(columns), *(values for values in columns.values() if isinstance(values, list))]
    is_ascii = all(str(cell).isascii() for cells in texts for cell in cells)
    form = {"encoding": "utf-8" if is_ascii else "utf-8-sig", "errors": "replace"}
    with atomic_path(path) as temporary:
        pd.DataFrame(columns).to_csv(temporary, index=False, float_format="%.10g", **form)


def holds_result(folder: Path) -> bool:
    """Whether a result has been written to the folder."""
    return (folder / "result.nc").exists()


def write_folder(result: Result, folder: Path, *, overwrite: bool = False) -> None:
    """Write a result's files. Either all of them take the place of the old ones, or none does."""
    # Not mkdtemp: on Windows, files that leave such a folder can be read by their owner alone.
    tag = uuid.uuid4().hex[:8]
    staging = folder / f".partial-{tag}"
    try:
        with write_errors(folder):
            staging.mkdir(parents=True)
            try:
                _write_files(result, staging)
            except InputError as error:
                if isinstance(error.__cause__, OSError):  # name the folder, not a temporary file
                    raise error.__cause__ from None
                raise
            names = sorted((p.name for p in staging.iterdir()), key=lambda n: (n == "result.nc", n))
            taken = [name for name in names if (folder / name).exists()]
        if taken and not overwrite:
            raise InputError(
                f"{folder}: It already holds {taken[-1]}; choose another folder, or pass "
                "--overwrite."
            )
        outdated = [name for name in _files_of_parts(folder) if name not in taken]
        _swap(folder, [*taken[::-1], *outdated], folder / f".old-{tag}", names, staging)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _files_of_parts(folder: Path) -> list[str]:
    """The files of the maps, tables and plots of the result that is in the folder."""
    parts = part_names(folder / "result.nc")
    forms = {"maps": "{}.tif {}.png", "tables": "{}.csv", "plots": "plot_{}.png plot_{}.svg"}
    names = {form.format(n) for kind in parts for n in parts[kind] for form in forms[kind].split()}
    return sorted(path.name for path in folder.iterdir() if path.name in names)


def _swap(folder: Path, old: list[str], aside: Path, new: list[str], staging: Path) -> None:
    """Move the old files aside and the new ones in, and if one is locked, move all back.

    `result.nc` goes first and comes last, so it never stands beside another run's files.
    """
    moves = [(name, folder, aside) for name in old] + [(name, staging, folder) for name in new]
    done = []
    with write_errors(folder):
        aside.mkdir()
    try:
        for name, source, target in moves:
            with write_errors(folder / name):
                if (source / name).is_dir():
                    raise IsADirectoryError(errno.EISDIR, name)
                move(source / name, target / name)
            done.append((name, source, target))
    except BaseException:
        with contextlib.suppress(OSError):  # what cannot go back stays aside, and is not lost
            for name, source, target in reversed(done):
                move(target / name, source / name)
            aside.rmdir()
        raise
    shutil.rmtree(aside, ignore_errors=True)


def _write_files(result: Result, folder: Path) -> None:
    write_result(folder / "result.nc", result)
    write_settings_file(folder / "settings.toml", result)
    write_table(folder / "summary.csv", _summary(result))
    for name, table in result.tables.items():
        write_table(folder / f"{name}.csv", table)
    for name, picture in result.maps.items():
        write_map_tiff(folder / f"{name}.tif", picture)
    write_pictures(folder, result)


def _summary(result: Result) -> Table:
    estimates = result.estimates.values()
    status = "partial" if not result.final else "converged" if result.converged else "not converged"
    columns = {"name": np.array(list(result.estimates), dtype=str)}
    for part in ("value", "low", "high", "unit"):
        columns[part] = np.array([getattr(estimate, part) for estimate in estimates])
    return Table(
        columns
        | {
            "status": np.full(len(estimates), status),
            "trust": np.full(len(estimates), result.trust),
        },
        "summary",
    )
