"""The choices that a file can leave open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from fluorobayes.data import InputError
from fluorobayes.inference import Analysis, Settings, describe_settings, setting, settings_from


@dataclass(frozen=True, kw_only=True)
class Reading(Settings):
    """How to read a file. Every command takes these flags."""

    channel: str | None = setting(
        None, "Channel", "The channel to use, by name or by number from 1.", blank="the only one"
    )
    position: int | None = setting(
        None,
        "Position",
        "The stage position, series, worksheet or joined acquisition to use, from 1.",
        low=1,
        blank="the first",
    )
    plane: int | None = setting(
        None, "Plane", "The z plane to use, from 1.", low=1, blank="the only one"
    )
    split_view: Literal["left-right", "top-bottom"] | None = setting(
        None,
        "Split view",
        "Cut each frame into two channels, named left and right, or top and bottom.",
        blank="whole frames",
    )
    alternating: int | None = setting(
        None,
        "Alternating channels",
        "The number of channels that take turns frame by frame; 1 says that none do.",
        low=1,
        high=16,
        blank="none",
    )
    pixel_size_nm: float | None = setting(
        None,
        "Pixel size",
        "The width of a camera pixel in the sample.",
        unit="nm",
        low=0.1,
        high=1e5,
        blank="from the file",
    )
    columns: str | None = setting(
        None,
        "Columns",
        "Which column of a table is which, by name or by number from 1, as in x=2,y=3,frame=1,"
        "sd=error. The others are z, sd_z, photons, length, group, channel, time and valid; none "
        "omits one, and a unit may follow, as in z=4:um.",
        blank="by their names",
    )
    length_unit: Literal["nm", "um", "m", "px"] | None = setting(
        None, "Length unit", "The unit of a table's x and y.", blank="from the header"
    )
    frame_restarts: Literal["join", "keep"] | None = setting(
        None,
        "Frame restarts",
        "Where a table's frame numbers start again: join counts on, and keep leaves them.",
        blank="asked",
    )
    raw_layout: str | None = setting(
        None,
        "Raw layout",
        "Width, height, pixel type and byte order of a movie without a header, as in "
        "256x256,uint16,little.",
        blank="from the file beside it",
    )
    axes: str | None = setting(
        None,
        "Axes",
        "The axes of a bare array in order, from t, c, z, p, y and x, as in tyx.",
        blank="tyx; yxt in MATLAB",
    )
    time_unit_s: float | None = setting(
        None,
        "Time unit",
        "What 1 stands for in times or lags that name no unit.",
        unit="s",
        low=1e-15,
        high=1,
        blank="from the file",
    )
    gate_ns: str | None = setting(
        None,
        "Gate",
        "Keep the photons that come so long after the laser's pulse: 0-25, or for each detector "
        "1:0-25,2:25-50.",
        unit="ns",
        blank="all photons",
    )


class Question(InputError):
    """What a file leaves open and the `Reading` field `name` settles; the viewer asks for it."""

    def __init__(self, message: str, name: str = "", choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.name, self.choices = name, tuple(choices)

    def naming(self, name: str) -> "Question":
        return Question(str(super().naming(name)), self.name, self.choices)


def choose_channel(names: Sequence[str], wanted: str) -> int:
    """The index of a channel given by its name or, failing that, by its number from 1."""
    folded = [name.strip().casefold() for name in names]
    wanted = wanted.strip()
    if wanted.casefold() in folded:
        return folded.index(wanted.casefold())
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    message = f"There is no channel '{wanted[:40]}'; choose --channel from {listed(names)}."
    raise Question(message, "channel", names)


def listed(names: Sequence[str]) -> str:
    """Names for a sentence, cut short if they are many or long."""
    return ", ".join(name[:30] for name in names[:12]) + (", …" if len(names) > 12 else "")


def split_options(analysis: Analysis, options: Mapping[str, Any]) -> tuple[Settings, Reading]:
    """Share options out between an analysis and the readers; a name that both know goes to both."""
    own, readers = describe_settings(analysis.settings), describe_settings(Reading)
    settings = {name: v for name, v in options.items() if name in own or name not in readers}
    reading = {name: v for name, v in options.items() if name in readers}
    return settings_from(analysis.settings, settings), settings_from(Reading, reading)
