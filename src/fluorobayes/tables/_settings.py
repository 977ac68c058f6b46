"""The setting that all analyses of a table share."""

from typing import Any, Literal

from fluorobayes.inference import setting

Beads = Literal["remove", "keep"]


def beads_setting() -> Any:
    """The field `beads` of a settings class."""
    return setting(
        "remove",
        "Beads",
        "Spots that shine far longer than the rest are left out as beads, unless you keep them.",
        advanced=True,
    )
