"""Settings dataclasses, from which the form, the flags, `settings.toml` and the docs are made."""

import dataclasses
import difflib
import math
import numbers
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar

from fluorobayes.data import InputError, Region

_STATED_BY_FILES = ("pixel_size_nm", "exposure_s")


@dataclass(frozen=True)
class Setting:
    """One field of a settings dataclass. See `setting` for the meaning of its parts."""

    name: str
    type: type
    choices: tuple[Any, ...]
    optional: bool
    default: Any
    label: str
    help: str
    unit: str
    low: float | None
    high: float | None
    advanced: bool
    required: bool
    blank: str
    remember: bool

    @property
    def flag(self) -> str:
        """The name on the command line."""
        return "--" + self.name.replace("_", "-")

    @property
    def title(self) -> str:
        """The name in a message, which serves the dock and the command line alike."""
        return f"{self.label} ({self.flag})"

    @property
    def explanation(self) -> str:
        """The help with the unit, for where no label shows that."""
        return f"{self.help} In {self.unit}." if self.unit else self.help

    @property
    def default_text(self) -> str:
        """What holds if the user gives nothing, in words."""
        if self.required:
            return "from the file, or else needed" if self.name in _STATED_BY_FILES else "needed"
        if self.default is None:
            return self.blank
        if self.type is bool:
            return "yes" if self.default else "no"
        return f"{self.default:g}" if self.type is float else str(self.default)

    def checked(self, value: Any) -> Any:
        """The value, or the text of it, as this setting's type; an `InputError` if it is unfit."""
        if self.optional and (value is None or (isinstance(value, str) and not value.strip())):
            return None
        if self.choices:
            for choice in self.choices:
                if str(choice).lower() == str(value).strip().lower():
                    return choice
            raise self._refusal(value, "one of " + ", ".join(map(str, self.choices)))
        if self.type is Region:
            return value if isinstance(value, Region) else Region.from_plain(value)
        if self.type is bool:
            if str(value).lower() not in ("true", "false"):
                raise self._refusal(value, "true or false")
            return str(value).lower() == "true"
        if self.type is str:
            if not isinstance(value, str | numbers.Real):
                raise self._refusal(value, "text")
            return str(value)
        return self._number(value)

    def _number(self, value: Any) -> float | int:
        wanted = "a whole number" if self.type is int else "a number"
        if self.low is not None:
            wanted += f" from {self.low:g}"
        if self.high is not None:
            wanted += f" up to {self.high:g}"
        wanted = f"{wanted} {self.unit}".strip()
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            raise self._refusal(value, wanted) from None
        if (
            not math.isfinite(number)
            or (self.type is int and not number.is_integer())
            or (self.low is not None and number < self.low)
            or (self.high is not None and number > self.high)
        ):
            raise self._refusal(value, wanted)
        return int(number) if self.type is int else number

    def _refusal(self, value: Any, wanted: str) -> InputError:
        return InputError(f"{self.title} is '{str(value)[:40]}'; give {wanted}.")


def setting(
    default: Any,
    label: str,
    help: str,
    *,
    unit: str = "",
    low: float | None = None,
    high: float | None = None,
    advanced: bool = False,
    required: bool = False,
    blank: str = "from the data",
    remember: bool = False,
) -> Any:
    """Declare a field of type float, int, bool, str, `Literal` or `Region`, each also `| None`.

    A field left None takes the data's attribute of the same name, if it has one. If it is still
    None and `required`, the user is asked for it by name. `blank` says what None stands for.
    The dock keeps `remember` fields, those of the microscope, from one launch to the next.
    """
    metadata = {
        "label": label,
        "help": help,
        "unit": unit,
        "low": low,
        "high": high,
        "advanced": advanced,
        "required": required,
        "blank": blank,
        "remember": remember,
    }
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The base of all settings dataclasses; it checks every field."""

    def __post_init__(self) -> None:
        for field in describe_settings(type(self)).values():
            object.__setattr__(self, field.name, field.checked(getattr(self, field.name)))


S = TypeVar("S", bound=Settings)


def describe_settings(cls: type[Settings]) -> dict[str, Setting]:
    """The fields of a settings dataclass, by name."""
    hints = typing.get_type_hints(cls)
    described = {}
    for field in dataclasses.fields(cls):
        hint = hints[field.name]
        is_union = typing.get_origin(hint) in (typing.Union, UnionType)
        members = typing.get_args(hint) if is_union else (hint,)
        (kind,) = (member for member in members if member is not NoneType)
        choices = typing.get_args(kind) if typing.get_origin(kind) is Literal else ()
        described[field.name] = Setting(
            name=field.name,
            type=str if choices else kind,
            choices=choices,
            optional=NoneType in members,
            default=field.default,
            **field.metadata,
        )
    return described


def settings_from(cls: type[S], values: Mapping[str, Any]) -> S:
    """Make settings from plain values, refusing a name that is not one of them."""
    known = describe_settings(cls)
    for name in values:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            remedy = f"did you mean '{close[0]}'?" if close else "remove it."
            raise InputError(f"There is no setting '{name}'; {remedy}")
    return cls(**values)


def settings_to_plain(settings: Settings) -> dict[str, Any]:
    """The fields that have a value, as TOML and JSON can hold them."""
    values = {name: getattr(settings, name) for name in describe_settings(type(settings))}
    return {
        name: value.to_plain() if isinstance(value, Region) else value
        for name, value in values.items()
        if value is not None
    }


def require(settings: Settings, name: str) -> Any:
    """The value of a field that cannot be guessed; the user is asked for it if it is None."""
    value = getattr(settings, name)
    if value is None:
        field = describe_settings(type(settings))[name]
        unit = f" in {field.unit}" if field.unit else ""
        label = field.label if field.label[1:2].isupper() else field.label.lower()
        raise InputError(f"The file does not state the {label}; give {field.title}{unit}.")
    return value
