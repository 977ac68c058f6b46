"""The command of an analysis."""

import itertools
import json as jsonlib
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from fluorobayes import io
from fluorobayes.cli._flags import (
    JSON_FLAG,
    expanded,
    flag,
    given,
    input_flag,
    option_flags,
    with_flags,
)
from fluorobayes.data import InputError
from fluorobayes.inference import (
    Analysis,
    Result,
    checkpoints,
    follow,
)


def analysis_command(analysis: Analysis) -> Callable[..., Any]:
    """The function that cyclopts calls for this analysis."""

    def run(
        *data: Path,
        out: Path | None = None,
        seed: int | None = None,
        settings: Path | None = None,
        json: bool = False,
        overwrite: bool = False,
        **options: Any,
    ) -> None:
        if out is not None and not overwrite and io.holds_result(out):
            raise InputError(
                f"{out}: It already holds a result; choose another folder, or pass --overwrite."
            )
        stored = read_settings_for(analysis, settings)
        paths = {slot.name: options.pop(slot.name, None) for slot in analysis.inputs}
        paths["data"] = data
        files = {n: found for n in paths if (found := expanded(paths[n]) or stored.inputs.get(n))}
        options = {**stored.options, **given(options, analysis.settings)}
        chosen, reading = io.split_options(analysis, options)
        inputs = io.load_inputs(analysis, files, reading)
        seed = (stored.seed or 0) if seed is None else seed
        with ExitStack() as resumable:
            if out is not None:
                run = io.fingerprint(analysis.name, files, options, seed)
                resumable.enter_context(checkpoints(out / ".checkpoint", run))
            result = follow(analysis.stream(inputs, chosen, seed=seed), quiet=json)
            print(jsonlib.dumps(io.summary_json(result)) if json else _table(result), flush=True)
            if out is not None:
                _write(result, out, overwrite)

    flags = [
        *(input_flag(slot) for slot in analysis.inputs),
        flag("out", Path, "The folder to write the result, tables and figures to."),
        flag("seed", int, "The seed of the random numbers. Default: 0."),
        flag("settings", Path, "A settings.toml to start from; flags override it."),
        JSON_FLAG,
        flag("overwrite", bool, "Replace a result that is in the folder.", negative=()),
        *option_flags(analysis),
    ]
    return with_flags(run, flags)


def _write(result: Result, out: Path, overwrite: bool) -> None:
    """Write the result; if a file of the old one is open in another program, beside it."""
    try:
        io.write_folder(result, out, overwrite=overwrite)
    except InputError as error:
        if not isinstance(error.__cause__, PermissionError) or not io.holds_result(out):
            raise
        names = (Path(f"{out.resolve()}_{n}") for n in itertools.count(2))
        spare = next(name for name in names if not name.exists())
        try:
            io.write_folder(result, spare)
        except InputError:
            raise error from None
        raise InputError(
            f"{error} The old result is whole, and the new one is in {spare}."
        ) from None


def read_settings_for(analysis: Analysis, path: Path | None) -> io.SettingsFile:
    """Read a settings file, and check that it suits the analysis."""
    if path is None:
        return io.SettingsFile()
    stored = io.read_settings_file(path)
    try:
        if stored.analysis not in (None, analysis.name):
            raise InputError(
                f"These are settings of {stored.analysis}; give those of {analysis.name}."
            )
        io.split_options(analysis, stored.options)
    except InputError as error:
        raise error.naming(path.name) from None
    return stored


def _table(result: Result) -> str:
    width = max(map(len, result.estimates), default=0) + 2
    lines = [result.headline, "", f"{'':<{width}}{'value':>11}   95 % interval"]
    for name, estimate in result.estimates.items():
        value, low, high = estimate.texts()
        lines.append(f"{name:<{width}}{value:>11}   {low} to {high} {estimate.unit}".rstrip())
    lines += ["", f"{result.verdict} {result.convergence}".rstrip()]
    for concern in result.concerns:
        lines += [f"{concern.weight.capitalize()}: {concern}"]
        lines += [f"  {concern.detail}"] * bool(concern.detail)
    return "\n".join(lines)
