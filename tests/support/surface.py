"""What a release offers to programs. `python -m support.surface` prints it, for the next one."""

import contextlib
import inspect
import io
import json
import re
import tempfile
from importlib import import_module
from pathlib import Path

import fluorobayes
from fluorobayes._catalogue import ENTRIES, find_analysis
from fluorobayes.cli import main

SCIENCES = ("emitters", "kinetics", "molecules", "palm", "fret", "fcs")
QUICK = {"max_steps": 40, "bootstrap": 0, "simulations": 39}


def parameters(function):
    """Each parameter's name, how it may be passed, and whether it must be."""
    found = inspect.signature(function).parameters.values()
    return [f"{p.name} {p.kind.name} {'needed' if p.default is p.empty else 'free'}" for p in found]


def python_names():
    """The parameters of each public callable."""
    from fluorobayes.data import Localizations, Stack

    found = {"data.Stack": parameters(Stack), "data.Localizations": parameters(Localizations)}
    found |= {
        name: parameters(getattr(fluorobayes, name))
        for name in ("analyze", "stream", "read", "save")
    }
    for science in SCIENCES:
        module = import_module(f"fluorobayes.{science}")
        found |= {f"{science}.{name}": parameters(getattr(module, name)) for name in module.__all__}
    return found


def flags(*command):
    """The flags that a command's help lists."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([*command, "--help"]) == 0
    return sorted(set(re.findall(r"(?<![\w(-])--[a-z][a-z-]*[a-z](?=\s)", printed.getvalue())))


def outputs(name):
    """The estimates of an analysis's sample, and its exported files with their columns."""
    analysis = find_analysis(name)
    sample = analysis.sample()
    options = {key: value for key, value in QUICK.items() if hasattr(analysis.settings, key)}
    options |= {**sample.inputs, **sample.settings}
    result = fluorobayes.analyze(name, options.pop("data", None), **options)
    with tempfile.TemporaryDirectory() as folder:
        fluorobayes.save(result, folder)
        files = sorted(path.name for path in Path(folder).iterdir())
    columns = [
        f"{key}.{column}" for key, table in result.tables.items() for column in table.columns
    ]
    estimates = [f"{key} [{estimate.unit}]" for key, estimate in result.estimates.items()]
    return {"estimates": estimates, "files": files, "columns": columns, "draws": list(result.draws)}


if __name__ == "__main__":
    commands = ["gui", "info", "convert", *ENTRIES, *(f"batch {name}" for name in ENTRIES)]
    surface = {
        "names": fluorobayes.__all__,
        "parameters": python_names(),
        "flags": {command: flags(*command.split()) for command in commands},
        "outputs": {name: outputs(name) for name in ENTRIES},
    }
    print(re.sub(r"\n {4,}(?=[\"\]])(?!\S*: )", " ", json.dumps(surface, indent=2)))
