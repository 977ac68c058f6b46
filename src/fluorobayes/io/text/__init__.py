"""Text in any encoding and layout."""

from fluorobayes.io.text._layout import number
from fluorobayes.io.text._read import (
    SUFFIXES,
    Labels,
    read_blocks,
    read_layout,
    read_numbers,
    read_text,
    suffix_of,
)

__all__ = [
    "SUFFIXES",
    "Labels",
    "number",
    "read_blocks",
    "read_layout",
    "read_numbers",
    "read_text",
    "suffix_of",
]
