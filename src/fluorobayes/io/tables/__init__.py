"""Localization tables of any program, read and written."""

from fluorobayes.io.tables._columns import WIDEST_CHIP, candidates
from fluorobayes.io.tables._export import write_localizations
from fluorobayes.io.tables._read import (
    ROWS_WATCHER,
    SUFFIXES,
    preview_table,
    read,
    recognises,
    table_from_columns,
)
from fluorobayes.io.tables._sheets import AT_A_GLANCE, open_sheet

__all__ = [
    "AT_A_GLANCE",
    "ROWS_WATCHER",
    "SUFFIXES",
    "WIDEST_CHIP",
    "candidates",
    "open_sheet",
    "preview_table",
    "read",
    "recognises",
    "table_from_columns",
    "write_localizations",
]
