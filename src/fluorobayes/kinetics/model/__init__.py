"""The blinking model and its simulator, which `molecules` uses too."""

from fluorobayes.kinetics.model._matrices import RADIX, stored_powers, transmission
from fluorobayes.kinetics.model._model import (
    Model,
    models_from_result,
    models_to_arrays,
    state_names,
    transitions,
)
from fluorobayes.kinetics.model._simulate import (
    RATES,
    on_shares,
    simulate_frames,
    simulate_traces,
    table_from_traces,
    traces_from_model,
)
from fluorobayes.kinetics.model._totals import distribution, moments, time_course

__all__ = [
    "RADIX",
    "RATES",
    "Model",
    "distribution",
    "models_from_result",
    "models_to_arrays",
    "moments",
    "on_shares",
    "simulate_frames",
    "simulate_traces",
    "state_names",
    "stored_powers",
    "table_from_traces",
    "time_course",
    "traces_from_model",
    "transitions",
    "transmission",
]
