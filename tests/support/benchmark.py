"""What a science gives the shared benchmark."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Case:
    """Simulated data, the options of `fluorobayes.analyze`, and the true values of estimates.

    A baseline is the options that differ, as {"method": "published"}, or a function of the data
    that does the same job with another program and returns its estimates by name.
    """

    data: Any
    options: Mapping[str, Any]
    truth: Mapping[str, float]
    baselines: Mapping[str, Mapping[str, Any] | Callable[[Any], Mapping[str, float]]] = field(
        default_factory=dict
    )
