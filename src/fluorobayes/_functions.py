"""An analysis as a Python function, with the signature and the help that its settings give."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any

from fluorobayes._api import analyze
from fluorobayes._catalogue import ENTRIES, find_analysis
from fluorobayes.data import Region
from fluorobayes.inference import Result, Setting, describe_settings

_KEYWORD = inspect.Parameter.KEYWORD_ONLY


class _Code(str):
    """An annotation that prints as it would be typed."""

    def __repr__(self) -> str:
        return str(self)


@functools.cache
def function_for(name: str) -> Callable[..., Result]:
    """`analyze` for one analysis."""
    analysis = find_analysis(name)
    # Each is a name, a type, a default and a sentence.
    inputs = [(slot.name, "Any", None, slot.help) for slot in analysis.inputs]
    described = describe_settings(analysis.settings).values()
    rows: list[tuple[str, str, Any, str]] = [
        *sorted(inputs, key=lambda row: row[0] != "data"),
        *((field.name, _type(field), field.default, _help(field)) for field in described),
        ("seed", "int", 0, "The seed of the random numbers."),
        ("progress", "bool | None", None, "Whether a long run shows how far it is."),
    ]

    def function(data: Any = None, **options: Any) -> Result:
        return analyze(name, data, **options)

    parameters = [
        inspect.Parameter(
            key,
            inspect.Parameter.POSITIONAL_OR_KEYWORD if key == "data" else _KEYWORD,
            default=default,
            annotation=_Code(kind),
        )
        for key, kind, default, _ in rows
    ]
    reading = inspect.Parameter("reading", inspect.Parameter.VAR_KEYWORD, annotation=_Code("Any"))
    rows.append(("**reading", "Any", None, "How to read the input, as `read` takes it."))
    lines = [
        f"{key} : {kind}\n{textwrap.indent(textwrap.fill(text, 76), '    ')}"
        for key, kind, _, text in rows
    ]
    function.__name__ = function.__qualname__ = name.replace("-", "_")
    function.__module__ = "fluorobayes.analyses"
    function.__doc__ = "\n".join([ENTRIES[name].summary, "", "Parameters", "----------", *lines])
    function.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [*parameters, reading], return_annotation=_Code("Result")
    )
    return function


def _type(field: Setting) -> str:
    if field.type is Region:
        return "Any"
    kind = field.type.__name__
    if field.choices:  # a choice that is a number may be given as one
        numbers = [int(c) for c in field.choices if isinstance(c, str) and c.isdigit()]
        kind = f"Literal[{', '.join(map(repr, [*field.choices, *numbers]))}]"
    return f"{kind} | None" if field.optional else kind


def _help(field: Setting) -> str:
    return field.explanation + (f" None: {field.default_text}." if field.default is None else "")
