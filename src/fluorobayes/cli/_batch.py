"""The command `batch`."""

import inspect
import sys
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from fluorobayes._catalogue import ENTRIES, find_analysis
from fluorobayes.batch import Batch, run_batch, varied_input
from fluorobayes.cli._analyze import read_settings_for
from fluorobayes.cli._flags import expanded, flag, given, input_flag, option_flags, with_flags
from fluorobayes.data import InputError


def batch_command(name: str) -> Callable[..., Any]:
    """The function that cyclopts calls; it also takes the flags of the analysis `name`."""

    def run(
        analysis: str,
        *paths: Path,
        out: Path | None = None,
        settings: Path | None = None,
        seed: int | None = None,
        scheduler: str | None = None,
        workers: int | None = None,
        group_by: str | None = None,
        **options: Any,
    ) -> int:
        """Run an analysis on many files or folders, and compare the conditions."""
        spec = find_analysis(analysis)
        if out is None:
            raise InputError("No folder for the results is given; give --out DIR.")
        if workers is not None and workers < 1:
            raise InputError(f"--workers is {workers}; give a whole number from 1.")
        stored = read_settings_for(spec, settings)
        shared = {slot.name: options.pop(slot.name, None) for slot in spec.inputs}
        batch = Batch(
            analysis,
            expanded(paths),
            out,
            {**stored.options, **given(options, spec.settings)},
            {**stored.inputs, **{name: expanded(files) for name, files in shared.items() if files}},
            (stored.seed or 0) if seed is None else seed,
            group_by or "auto",
            scheduler,
            workers,
        )
        said = ""
        with closing(run_batch(batch)) as states:
            for state in states:
                if state.sentence != said and not state.final:
                    print(said := state.sentence, file=sys.stderr, flush=True)
        lines = [state.sentence, *(f"Failed: {reason}" for reason in state.failures)]
        print(*lines, *state.comparisons, f"See {out / 'summary.csv'}", sep="\n")
        return 1 if state.failures else 0

    inputs: Any = Annotated[Path, Parameter(name="INPUT", help="Files, or folders of them.")]
    flags = [
        flag("analysis", str, f"One of {', '.join(ENTRIES)}.", positional=True),
        inspect.Parameter("paths", inspect.Parameter.VAR_POSITIONAL, annotation=inputs),
        flag("out", Path, "The folder for the summary, and a folder of results an input."),
        flag("settings", Path, "The settings.toml of a single run; flags override it."),
        flag("seed", int, "With the file's name, it gives each input its seed. Default: 0."),
        flag("scheduler", str, "The address of a dask scheduler. Default: this computer."),
        flag("workers", int, "The number of processes on this computer. Default: what fits."),
        flag("group_by", str, "folder, name, none, or a regular expression. Default: either."),
    ]
    if name in ENTRIES:
        known = find_analysis(name)
        flags += [input_flag(slot) for slot in known.inputs if slot is not varied_input(known)]
        flags += option_flags(known)
    return with_flags(run, flags)
