"""The choices that a file can leave open."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fluorobayes.inference import Analysis, Settings, describe_settings, setting, settings_from


@dataclass(frozen=True, kw_only=True)
class Reading(Settings):
    """How to read a file. Every command takes these flags."""

    channel: str | None = setting(
        None, "Channel", "The channel to use, by name or by number from 1.", blank="the only one"
    )
    position: int | None = setting(
        None, "Position", "The stage position or series to use, from 1.", low=1, blank="the first"
    )
    plane: int | None = setting(
        None, "Plane", "The z plane to use, from 1.", low=1, blank="the only one"
    )


def split_options(analysis: Analysis, options: Mapping[str, Any]) -> tuple[Settings, Reading]:
    """Share options out between an analysis and the readers; a name that both know goes to both."""
    own, readers = describe_settings(analysis.settings), describe_settings(Reading)
    settings = {name: v for name, v in options.items() if name in own or name not in readers}
    reading = {name: v for name, v in options.items() if name in readers}
    return settings_from(analysis.settings, settings), settings_from(Reading, reading)
