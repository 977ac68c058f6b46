"""What all analyses share: settings, the chain runner, diagnostics and `Result`."""

from fluorobayes.data import Map
from fluorobayes.inference._analysis import Analysis, Input, Sample
from fluorobayes.inference._chains import Chains, Sampler, run_chains
from fluorobayes.inference._diagnostics import Diagnostic, diagnose
from fluorobayes.inference._result import (
    Estimate,
    Plot,
    Provenance,
    Result,
    Series,
    Table,
    format_number,
)
from fluorobayes.inference._settings import (
    Setting,
    Settings,
    describe_settings,
    require,
    setting,
    settings_from,
    settings_to_plain,
)
from fluorobayes.inference._threads import map_threads, thread_count

__all__ = [
    "Analysis",
    "Chains",
    "Diagnostic",
    "Estimate",
    "Input",
    "Map",
    "Plot",
    "Provenance",
    "Result",
    "Sample",
    "Sampler",
    "Series",
    "Setting",
    "Settings",
    "Table",
    "describe_settings",
    "diagnose",
    "format_number",
    "map_threads",
    "require",
    "run_chains",
    "setting",
    "settings_from",
    "settings_to_plain",
    "thread_count",
]
