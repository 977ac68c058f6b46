"""Arrays and DataFrames as data, by the rules that the readers have for a file's contents."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from fluorobayes.data import Data, InputError, Source
from fluorobayes.inference import settings_to_plain
from fluorobayes.io._reading import Reading
from fluorobayes.io.images.arrays import held_stack
from fluorobayes.io.tables import candidates, table_from_columns

# The modules with `from_numbers(names, values)`, by the kind of data that they give.
_NUMBERS = {"blink_traces": "_traces", "intensity_traces": "intensities", "photons": "photons"}


def _is_held(item: Any) -> bool:
    """Whether this is an array of any library, a DataFrame, or a mapping of columns."""
    is_array = hasattr(item, "shape") and hasattr(item, "dtype")
    return not isinstance(item, Data) and (is_array or _has_names(item))


def read_held(item: Any, reading: Reading, kinds: Sequence[str] = ()) -> Any:
    """The data that `item` holds: of one of these `kinds`, or else a table or an image."""
    if not _is_held(item):
        raise InputError(f"A {type(item).__name__} is no input; give a path, an array or a table.")
    if getattr(getattr(item, "dtype", None), "names", None):  # Picasso's record arrays
        item = {name: item[name] for name in item.dtype.names}
    name = "the table" if _has_names(item) else "the array"
    try:
        data = _data(item, reading, kinds)
    except InputError as error:
        raise error.naming(name) from None
    return replace(data, source=Source(name, reading=settings_to_plain(reading)))


def _has_names(item: Any) -> bool:
    return isinstance(item, Mapping) or (hasattr(item, "columns") and hasattr(item, "items"))


def _data(item: Any, reading: Reading, kinds: Sequence[str]) -> Any:
    module = next((_NUMBERS[kind] for kind in kinds if kind in _NUMBERS), None)
    if _has_names(item):
        names = [name if isinstance(name, str) else "" for name in item]
        has_places = reading.columns or all(candidates(names, axis) for axis in "xy")
        if module is None or (has_places and "localizations" in kinds):
            return table_from_columns(item, reading)
        columns = [np.asarray(values) for _, values in item.items()]
        if len({column.shape for column in columns}) != 1:
            raise InputError("Its columns differ in length; give one value a row in each.")
        values = np.column_stack(columns)
    elif len(item.shape) > 2 or (module is None and len(item.shape) == 2 and _may_be_image(kinds)):
        return held_stack(item, reading)
    elif module is None:
        if len(item.shape) != 2:
            raise InputError("It is neither an image nor a table; give one of those.")
        # As in a file without a header, Columns (--columns) says which is which.
        columns_by_number = {str(n): column for n, column in enumerate(np.asarray(item).T, 1)}
        return table_from_columns(columns_by_number, reading)
    else:
        names, values = [], np.asarray(item).reshape(len(item), -1)
    if values.dtype.kind not in "biuf" or not values.size:
        raise InputError("It holds something other than numbers; give only the numbers.")
    return import_module(f"fluorobayes.io.{module}").from_numbers(names * any(names), values)


def _may_be_image(kinds: Sequence[str]) -> bool:
    return not kinds or "image" in kinds
