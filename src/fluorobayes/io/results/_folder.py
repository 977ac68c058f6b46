"""The folder that `--out` and Export write."""

import math
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.inference import Result, Table
from fluorobayes.io._atomic import atomic_path, write_errors
from fluorobayes.io.results._netcdf import write_result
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
    with atomic_path(path) as temporary:
        pd.DataFrame(columns).to_csv(temporary, index=False, float_format="%.10g")


def holds_result(folder: Path) -> bool:
    """Whether a result has been written to the folder."""
    return (folder / "result.nc").exists()


def write_folder(result: Result, folder: Path, *, overwrite: bool = False) -> None:
    """Write a result's files. They appear only once all are written, and `result.nc` last."""
    with write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
        try:
            _write_files(result, staging)
            names = sorted((p.name for p in staging.iterdir()), key=lambda n: (n == "result.nc", n))
            taken = [name for name in names if (folder / name).exists()]
            if taken and not overwrite:
                raise InputError(
                    f"{folder}: It already holds {taken[-1]}; choose another folder, or pass "
                    "--overwrite."
                )
            for name in names:
                (staging / name).replace(folder / name)
        except InputError as error:
            if isinstance(error.__cause__, OSError):  # name the folder, not a temporary file
                raise error.__cause__ from None
            raise
        finally:
            shutil.rmtree(staging, ignore_errors=True)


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
