"""What all analyses share: settings, the chain runner, diagnostics and `Result`."""

from fluorobayes.data import Map
from fluorobayes.inference._analysis import Analysis, Input, Sample
from fluorobayes.inference._chains import Chains, Sampler, run_chains
from fluorobayes.inference._checkpoints import Checkpoint, checkpoints
from fluorobayes.inference._compiling import COMPILING, compiled, on_compile
from fluorobayes.inference._diagnostics import Diagnostic, diagnose
from fluorobayes.inference._following import follow, is_interactive
from fluorobayes.inference._pacing import Pacer, finish, relay, showing, unwatched
from fluorobayes.inference._points import consensus_points
from fluorobayes.inference._population import (
    Mixture,
    Population,
    labelling_efficiency_setting,
    labelling_error_setting,
)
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
from fluorobayes.inference._warnings import Concern, caution, fault, note

__all__ = [
    "COMPILING",
    "Analysis",
    "Chains",
    "Checkpoint",
    "Concern",
    "Diagnostic",
    "Estimate",
    "Input",
    "Map",
    "Mixture",
    "Pacer",
    "Plot",
    "Population",
    "Provenance",
    "Result",
    "Sample",
    "Sampler",
    "Series",
    "Setting",
    "Settings",
    "Table",
    "caution",
    "checkpoints",
    "compiled",
    "consensus_points",
    "describe_settings",
    "diagnose",
    "fault",
    "finish",
    "follow",
    "format_number",
    "is_interactive",
    "labelling_efficiency_setting",
    "labelling_error_setting",
    "map_threads",
    "note",
    "on_compile",
    "relay",
    "require",
    "run_chains",
    "setting",
    "settings_from",
    "settings_to_plain",
    "showing",
    "thread_count",
    "unwatched",
]
