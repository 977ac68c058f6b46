"""Any `Result` comes back from result.nc as it went in."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import fluorobayes
from fluorobayes.data import Map, Source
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
from fluorobayes.io.results import _netcdf

TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=8)
NAMES = st.sampled_from(["count", "a", "a_0", "rate_1", "x", "values", "rows", "maps"])
FLOATS = st.floats()
KINDS = st.sampled_from(["f4", "f8", "i8", "u1", "?"])


def _named(values):
    return st.dictionaries(NAMES, values, max_size=2)


def _column(rows):
    texts = st.lists(TEXT, min_size=rows, max_size=rows).map(lambda cells: np.array(cells, str))
    return arrays(KINDS, rows) | texts


def _series(points):
    curve = arrays("f8", points)
    return st.builds(Series, curve, curve, TEXT, low=st.none() | curve, high=st.none() | curve)


SIZES = st.integers(0, 4)
RESULTS = st.builds(
    Result,
    analysis=TEXT,
    headline=TEXT,
    estimates=_named(st.builds(Estimate, FLOATS, FLOATS, FLOATS, TEXT, TEXT)),
    maps=_named(
        st.builds(
            Map,
            arrays("f4", array_shapes(min_dims=2, max_dims=2)),
            TEXT,
            pixel_size_nm=st.none() | st.floats(1, 1e4),
            limits=st.none() | st.tuples(FLOATS, FLOATS),
        )
    ),
    tables=_named(
        SIZES.flatmap(
            lambda rows: st.builds(
                Table, st.dictionaries(TEXT | NAMES, _column(rows), max_size=3), TEXT
            )
        )
    ),
    plots=_named(st.builds(Plot, TEXT, TEXT, TEXT, st.lists(SIZES.flatmap(_series), max_size=2))),
    draws=SIZES.flatmap(lambda draws: _named(arrays("f8", (2, draws)))),
    arrays=_named(arrays(KINDS, array_shapes(min_dims=0, min_side=0, max_side=3))),
    warnings=st.lists(
        st.builds(Concern, TEXT, st.sampled_from(["note", "caution", "fault"]), TEXT), max_size=2
    ),
    diagnostics=_named(st.builds(Diagnostic, FLOATS, FLOATS, st.booleans())),
    converged=st.booleans(),
    final=st.booleans(),
    provenance=st.builds(
        Provenance,
        TEXT,
        st.integers(0, 2**64),
        _named(TEXT | FLOATS | st.booleans()),
        _named(st.builds(Source, TEXT, st.tuples(TEXT), TEXT, _named(TEXT))),
    ),
)


def _plain(item):
    """Nested lists that compare equal only if types, shapes, order and values do."""
    if dataclasses.is_dataclass(item):
        item = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    if isinstance(item, Concern):
        return str(item), item.weight, item.detail
    if isinstance(item, Mapping):
        return [(name, _plain(value)) for name, value in item.items()]
    if isinstance(item, np.ndarray):
        return "U" if item.dtype.kind == "U" else item.dtype.str, item.shape, repr(item.tolist())
    return [_plain(part) for part in item] if isinstance(item, list | tuple) else repr(item)


@settings(max_examples=40)
@given(RESULTS)
def test_round_trip(tmp_path, result):
    _netcdf.write_result(tmp_path / "result.nc", result)
    stored = dataclasses.replace(fluorobayes.read(tmp_path / "result.nc"), source=result.source)
    assert _plain(stored) == _plain(result)
