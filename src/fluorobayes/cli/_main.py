"""The commands, and the exit codes."""

import json as jsonlib
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, CycloptsError, Parameter

from fluorobayes import io
from fluorobayes._catalogue import ENTRIES, find_analysis
from fluorobayes._version import __version__
from fluorobayes.cli._analyze import analysis_command
from fluorobayes.cli._batch import batch_command
from fluorobayes.cli._convert import convert_command
from fluorobayes.cli._flags import JSON_FLAG, flag, flags_for, given, with_flags
from fluorobayes.data import InputError
from fluorobayes.inference import settings_from


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Bad input gives one sentence on standard error, and 2."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # µ and σ must not crash a console that lacks them
            stream.reconfigure(errors="replace")
    try:
        app = _app(*arguments[:2])
        status = app(
            arguments, exit_on_error=False, print_error=False, result_action="return_value"
        )
    except (InputError, CycloptsError) as error:
        print(" ".join(str(error).split()), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        return 130
    return int(status or 0)


def _app(command: str = "", following: str = "") -> App:
    app = App(
        name="fluorobayes",
        help="Bayesian analysis of fluorescence microscopy.",
        help_format="plaintext",
        version=__version__,
        default_parameter=Parameter(negative_iterable=(), negative_none=()),
    )
    app.command(_gui, name="gui")
    file = flag("file", Path, "The file to describe.", positional=True)
    app.command(with_flags(_info, [file, JSON_FLAG, *flags_for(io.Reading)]), name="info")
    app.command(convert_command(), name="convert")
    app.command(batch_command(following if command == "batch" else ""), name="batch")
    for name, entry in ENTRIES.items():
        # Importing an analysis takes a second, so only the one that is asked for is built.
        run = analysis_command(find_analysis(name)) if name == command else lambda: None
        app.command(run, name=name, help=entry.summary, group="Analyses")
    return app


def _gui(
    *files: Annotated[Path, Parameter(help="Files to open.")],
    demo: Annotated[bool, Parameter(help="Open a sample and run it.", negative=())] = False,
) -> None:
    """Open napari with FluoroBayes."""
    from fluorobayes.gui import launch

    launch(files, demo=demo)


def _info(file: Path, json: bool = False, **options: Any) -> None:
    """Say what a file holds."""
    reading, notes = settings_from(io.Reading, given(options)), []
    if file.suffix.lower() in io.IMAGEJ_SUFFIXES:
        region = io.read_region(str(file))
        facts = {"kind": "region", "shapes": len(region.shapes), "bounds_px": region.bounds()}
    else:
        item = io.read_file(file, reading)
        facts = {"kind": item.KIND, **item.describe()}
        notes = list(getattr(item, "notes", ()))
    if json:
        print(jsonlib.dumps(facts | {"notes": notes}))
        return
    width = max(16, 2 + max(map(len, facts)))
    for name, value in facts.items():
        print(f"{name:<{width}}{'not stated' if value is None else value}")
    for note in notes:
        print(f"{getattr(note, 'weight', 'note').capitalize()}: {note}")
