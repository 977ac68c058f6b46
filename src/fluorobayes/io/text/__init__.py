"""Text in any encoding and layout."""

from fluorobayes.io.text._read import Labels, read_blocks, read_layout, read_numbers, read_text

__all__ = ["Labels", "read_blocks", "read_layout", "read_numbers", "read_text"]
