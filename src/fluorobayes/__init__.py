"""Bayesian analysis of fluorescence microscopy. The public API is listed in docs/api.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fluorobayes._version import __version__

if TYPE_CHECKING:
    from fluorobayes._api import InputError, Result, analyze, read, save, stream

__all__ = ["InputError", "Result", "__version__", "analyze", "read", "save", "stream"]


def __getattr__(name: str) -> Any:
    # napari imports this package at start to find its manifest, so it loads nothing until used.
    if name in __all__:
        return getattr(import_module("fluorobayes._api"), name)
    raise AttributeError(f"module 'fluorobayes' has no attribute {name!r}")
