"""A function for each analysis, such as `palm` or `fret_map`, whose help lists its options."""

from typing import Any

from fluorobayes._catalogue import ENTRIES
from fluorobayes._functions import function_for

__all__ = [name.replace("-", "_") for name in ENTRIES]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'fluorobayes.analyses' has no attribute {name!r}")
    return function_for(name.replace("_", "-"))


def __dir__() -> list[str]:
    return list(__all__)
