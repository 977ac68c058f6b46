"""The command that saves a localization table for another program."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fluorobayes import io
from fluorobayes.cli._flags import flag, flags_for, given, with_flags
from fluorobayes.data import InputError, Localizations, counted
from fluorobayes.inference import Input, settings_from

_TABLE = Input("data", "Table", "The localization table to read.", (Localizations,))
_NOT_FOR_TABLES = ("plane", "split_view", "alternating", "raw_layout", "axes", "gate_ns")


def convert_command() -> Callable[..., Any]:
    """The function that cyclopts calls."""
    flags = [
        flag("table", Path, _TABLE.help, positional=True),
        flag("output", Path, "A .csv for ThunderSTORM, or an .hdf5 for Picasso.", positional=True),
        flag("overwrite", bool, "Replace the output if it exists.", negative=()),
        *flags_for(io.Reading, without=_NOT_FOR_TABLES),
    ]
    return with_flags(_convert, flags)


def _convert(table: Path, output: Path, overwrite: bool = False, **options: Any) -> None:
    """Save a localization table as ThunderSTORM CSV or Picasso HDF5."""
    rows = io.load_input(_TABLE, [table], settings_from(io.Reading, given(options)))
    notes = list(rows.notes)
    if output.suffix.lower() == ".hdf5" and min(rows.x_nm.min(), rows.y_nm.min()) <= 0:
        notes.append("Some positions are not positive, and Picasso will leave those out.")
    try:
        written = io.write_localizations(output, rows, overwrite=bool(overwrite))
    except InputError as error:
        raise (error if output.stem in str(error) else error.naming(table.name)) from None
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)
    names = " and ".join(path.name for path in written)
    print(f"Wrote {counted(len(rows), 'localization')} to {names}.")
