"""Settings dataclasses as command-line flags."""

import contextlib
import glob
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from fluorobayes import io
from fluorobayes.data import Region
from fluorobayes.inference import Analysis, Input, Setting, Settings, describe_settings


def flag(
    name: str, kind: Any, help: str, *, positional: bool = False, **options: Any
) -> inspect.Parameter:
    """One argument of a command. A flag that is not given is None."""
    kind = kind if positional else kind | None
    annotation: Any = Annotated[kind, Parameter(help=help, show_default=False, **options)]
    if positional:
        return inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY, annotation=annotation)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


JSON_FLAG = flag("json", bool, "Print only JSON on standard output.", negative=())


def flags_for(cls: type[Settings], without: Collection[str] = ()) -> list[inspect.Parameter]:
    """A flag for each setting. Values stay text, which the settings check."""
    return [
        flag(
            field.name,
            bool if field.type is bool else str,
            _help(field),
            group=_group(cls, field),
            metavar=_metavar(field),
        )
        for field in describe_settings(cls).values()
        if field.name not in without
    ]


def option_flags(analysis: Analysis) -> list[inspect.Parameter]:
    """The flags of an analysis's settings, and the reading flags that are not among them."""
    own = describe_settings(analysis.settings)
    return [*flags_for(analysis.settings), *flags_for(io.Reading, without=own)]


def input_flag(slot: Input) -> inspect.Parameter:
    """The argument that names the files of an input."""
    text = f"{slot.help} ({' '.join(slot.parts)})" if slot.parts else slot.help
    if slot.name == "data":
        annotation: Any = Annotated[Path, Parameter(name="INPUT", help=text)]
        return inspect.Parameter("data", inspect.Parameter.VAR_POSITIONAL, annotation=annotation)
    return flag(slot.name, list[Path], text, consume_multiple=bool(slot.parts), group="Inputs")


def with_flags(
    function: Callable[..., Any], flags: Sequence[inspect.Parameter]
) -> Callable[..., Any]:
    """The function with a signature from which cyclopts makes these flags."""

    def command(*arguments: Any, **options: Any) -> Any:
        return function(*arguments, **options)

    command.__doc__ = function.__doc__
    command.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    command.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return command


def given(options: Mapping[str, Any], cls: type[Settings] = Settings) -> dict[str, Any]:
    """The flags that the user gave, with the regions among them read."""
    regions = [name for name, field in describe_settings(cls).items() if field.type is Region]
    size = None
    with contextlib.suppress(TypeError, ValueError):  # the settings say what is wrong with it
        size = float(options["pixel_size_nm"]) if "pixel_size_nm" in options else None
    return {
        name: io.read_region(value, size) if name in regions else value
        for name, value in options.items()
        if value is not None
    }


def expanded(paths: Sequence[Path] | None) -> list[Path]:
    """Paths with * and ? filled in, which the shells of Windows leave to the program."""
    found = []
    for path in paths or ():
        is_pattern = bool({"*", "?"} & set(str(path))) and not path.exists()
        matches = sorted(glob.glob(str(path).replace("[", "[[]"))) if is_pattern else []
        found += [Path(match) for match in matches] or [path]
    return found


def _group(cls: type[Settings], field: Setting) -> str:
    if cls is io.Reading:
        return "Reading the file"
    return "Advanced settings" if field.advanced else "Settings"


def _metavar(field: Setting) -> str:
    if field.choices:
        return "|".join(map(str, field.choices))
    return {float: "X", int: "N", Region: "X0,Y0,X1,Y1|FILE"}.get(field.type, "TEXT")


def _help(field: Setting) -> str:
    return f"{field.explanation} Default: {field.default_text}."
