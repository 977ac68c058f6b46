"""Localization tables of any program, read and written."""

from fluorobayes.io.tables._columns import NM, candidates
from fluorobayes.io.tables._export import write_localizations
from fluorobayes.io.tables._read import ROWS_WATCHER, SUFFIXES, preview_table, read, recognises

__all__ = [
    "NM",
    "ROWS_WATCHER",
    "SUFFIXES",
    "candidates",
    "preview_table",
    "read",
    "recognises",
    "write_localizations",
]
