"""`result.nc`: all of a `Result`, laid out so that ArviZ opens its draws.

Arrays are variables in the groups `posterior`, `maps/NAME`, `tables/NAME`, `plots/NAME/NUMBER`
and `arrays`; all else is JSON in the root's attribute `fluorobayes`.

Version 1 has no diagnostics, and its warnings have no weights, so each is read as a caution.
"""

import contextlib
import dataclasses
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import InputError, Map, Source
from fluorobayes.inference import (
    Concern,
    Diagnostic,
    Estimate,
    Plot,
    Provenance,
    Result,
    Series,
    Table,
)
from fluorobayes.io._atomic import atomic_path
from fluorobayes.io._reading import Reading

FORMAT_VERSION = 2
_CURVES = ("x", "y", "low", "high")
_PLAIN = ("analysis", "headline", "converged", "final", "progress", "stage")


def write_result(path: Path, result: Result) -> None:
    """Store a result."""
    import h5netcdf

    header = {name: getattr(result, name) for name in _PLAIN} | {
        "provenance": dataclasses.asdict(result.provenance),
        "estimates": {name: dataclasses.asdict(e) for name, e in result.estimates.items()},
        "warnings": [{"text": str(c), **vars(c)} for c in result.concerns],
        "diagnostics": {name: dataclasses.asdict(d) for name, d in result.diagnostics.items()},
        "draws": list(result.draws),
        "arrays": list(result.arrays),
        "maps": {name: _fields(m, "values") for name, m in result.maps.items()},
        "tables": {
            name: _fields(table) | {"columns": list(table.columns)}
            for name, table in result.tables.items()
        },
        "plots": {
            name: _fields(plot) | {"series": [_fields(s, *_CURVES) for s in plot.series]}
            for name, plot in result.plots.items()
        },
    }
    # HDF5 does not recover from a full disk, so the file is put together in memory.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["fluorobayes"] = json.dumps(header, default=lambda number: number.item())
        file.attrs["trust"] = result.trust
        for name, draws in result.draws.items():
            _put(file, "posterior", name, draws, ("chain", "draw"))
        for axis, size in zip(("chain", "draw"), _draw_shape(result), strict=False):
            _put(file, "posterior", axis, np.arange(size), (axis,))
        for name, array in result.arrays.items():
            _put(file, "arrays", name, array, tuple(f"{name}_{i}" for i in range(np.ndim(array))))
        for name, picture in result.maps.items():
            _put(
                file,
                f"maps/{name}",
                "values",
                picture.values,
                ("block", "y", "x")[-picture.values.ndim :],
            )
        for name, table in result.tables.items():
            for number, (column, values) in enumerate(table.columns.items()):
                _put(file, f"tables/{name}", _variable(column, number), values, ("rows",))
        for name, plot in result.plots.items():
            for number, series in enumerate(plot.series):
                for curve in _CURVES:
                    if (points := getattr(series, curve)) is not None:
                        _put(file, f"plots/{name}/{number}", curve, points, ("point",))
    with atomic_path(path) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def read(path: Path, reading: Reading) -> Result:
    """Open a stored result."""
    import h5netcdf

    with h5netcdf.File(path, "r") as file:
        if "fluorobayes" not in file.attrs:
            raise InputError("This netCDF file is no FluoroBayes result; choose a result.nc.")
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise InputError("A newer FluoroBayes wrote this result; upgrade to open it.")
        header = json.loads(file.attrs["fluorobayes"])
        if file.attrs["format_version"] == 1:
            _from_version_1(header)
        provenance = header["provenance"]
        sources = {name: Source(**_tuples(s)) for name, s in provenance["inputs"].items()}
        return Result(
            **{name: header[name] for name in _PLAIN},
            provenance=Provenance(**provenance | {"inputs": sources}),
            estimates={name: Estimate(**e) for name, e in header["estimates"].items()},
            warnings=[Concern(**concern) for concern in header["warnings"]],
            diagnostics={name: Diagnostic(**d) for name, d in header["diagnostics"].items()},
            draws={name: _get(file[f"posterior/{name}"]) for name in header["draws"]},
            arrays={name: _get(file[f"arrays/{name}"]) for name in header["arrays"]},
            maps={
                name: Map(_get(file[f"maps/{name}/values"]), **_tuples(m))
                for name, m in header["maps"].items()
            },
            tables={name: _table(file, name, t) for name, t in header["tables"].items()},
            plots={name: _plot(file, name, p) for name, p in header["plots"].items()},
        )


def part_names(path: Path) -> dict[str, list[str]]:
    """The names of a stored result's maps, tables and plots; none if it cannot be read."""
    import h5py

    with contextlib.suppress(OSError, KeyError, ValueError), h5py.File(path, "r") as file:
        header = json.loads(file.attrs["fluorobayes"])
        return {kind: list(header[kind]) for kind in ("maps", "tables", "plots")}
    return {}


def _from_version_1(header: dict[str, Any]) -> None:
    header["warnings"] = [{"text": text} for text in header["warnings"]]
    header["diagnostics"] = {}
    for name, plot in header["plots"].items():
        is_trace = plot["title"].endswith(": trace") and "trace" in name
        plot["role"] = "trace" if is_trace else "detail"


def _table(file: Any, name: str, fields: dict[str, Any]) -> Table:
    columns = {
        column: _get(file[f"tables/{name}/{_variable(column, number)}"])
        for number, column in enumerate(fields["columns"])
    }
    del fields["columns"]
    return Table(columns, **fields)


def _plot(file: Any, name: str, fields: dict[str, Any]) -> Plot:
    series = []
    for number, rest in enumerate(fields["series"]):
        curves: dict[str, Any] = {
            c: _get(v) for c, v in file[f"plots/{name}/{number}"].variables.items()
        }
        series.append(Series(**curves, **rest))
    return dataclasses.replace(Plot(**fields), series=series)


def _draw_shape(result: Result) -> tuple[int, ...]:
    return next((draws.shape for draws in result.draws.values()), ())


def _variable(column: str, number: int) -> str:
    """A column's name in the file: its own, where netCDF allows that."""
    plain = column.isascii() and column.isidentifier() and column[0] != "_" and column != "rows"
    return column if plain else f"column-{number}"


def _fields(item: Any, *without: str) -> dict[str, Any]:
    names = [field.name for field in dataclasses.fields(item) if field.name not in without]
    return {name: getattr(item, name) for name in names}


def _tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}


def _put(file: Any, place: str, name: str, values: Any, axes: tuple[str, ...]) -> None:
    import h5py

    group = file
    for part in place.split("/"):
        group = group.groups[part] if part in group.groups else group.create_group(part)
    values = np.asarray(values)
    for axis, size in zip(axes, values.shape, strict=True):
        if axis not in group.dimensions:
            group.dimensions[axis] = size
    if values.dtype.kind in "UO":
        group.create_variable(name, axes, h5py.string_dtype(), data=values.astype(object))
    elif values.dtype.kind == "b":
        group.create_variable(name, axes, data=values.astype(np.int8)).attrs["dtype"] = "bool"
    else:
        packing = {"compression": "gzip", "compression_opts": 1} if values.size > 4096 else {}
        group.create_variable(name, axes, data=values, **packing)


def _get(variable: Any) -> np.ndarray:
    values = np.asarray(variable[...])
    if values.dtype.kind in "OS":
        texts = [v.decode() if isinstance(v, bytes) else v for v in values.ravel()]
        return np.array(texts, dtype=str).reshape(values.shape)
    return values.astype(bool) if variable.attrs.get("dtype") == "bool" else values
