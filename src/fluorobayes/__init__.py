"""Bayesian analysis of fluorescence microscopy.

`analyses` has a function for each analysis, whose help lists its options; `analyze` and `stream`
run one by name. `read` opens a file, `save` writes a result, and `show` puts one in napari.

>>> from fluorobayes.emitters import simulate_stack
>>> stack = simulate_stack([(400, 500), (800, 600)], frames=10)
>>> result = fluorobayes.analyses.emitters(stack)
>>> print(result.estimates["count"])
2 (95 %: 2 to 2)
>>> result.tables["points"].to_pandas()["x_nm"].round(-2).sort_values().tolist()
[400.0, 800.0]
>>> result.plot().savefig("emitters.pdf")
>>> fluorobayes.save(result, "emitters")
>>> fluorobayes.read("emitters/result.nc").estimates == result.estimates
True
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fluorobayes._version import __version__

if TYPE_CHECKING:
    from fluorobayes import analyses
    from fluorobayes._api import InputError, Result, analyze, read, save, stream
    from fluorobayes.gui import show

__all__ = [
    "InputError",
    "Result",
    "__version__",
    "analyses",
    "analyze",
    "read",
    "save",
    "show",
    "stream",
]


def __getattr__(name: str) -> Any:
    # napari imports this package at start to find its manifest, so it loads nothing until used.
    if name == "analyses":
        return import_module("fluorobayes.analyses")
    if name in __all__:
        return getattr(import_module(f"fluorobayes.{'gui' if name == 'show' else '_api'}"), name)
    raise AttributeError(f"module 'fluorobayes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
