"""Run an analysis to its end, and show how far it is."""

import sys
import time
from collections.abc import Iterator

from fluorobayes.inference._compiling import COMPILING, on_compile
from fluorobayes.inference._pacing import unwatched
from fluorobayes.inference._result import Result

_PATIENCE_S = 2.0


def is_interactive() -> bool:
    """Whether a person sees standard error as it is written: in a terminal, or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def follow(results: Iterator[Result], *, quiet: bool) -> Result:
    """The last result. Unless `quiet`, a run of over two seconds shows on standard error."""
    in_place, said = is_interactive(), []

    def say(text: str) -> None:
        if not quiet:
            said.append(True)
            line, end = (f"\r{text:<78}", "") if in_place else (text, "\n")
            print(line, end=end, file=sys.stderr, flush=True)

    due = time.monotonic() + _PATIENCE_S
    try:
        with unwatched(), on_compile(lambda: say(COMPILING)):
            for result in results:
                if time.monotonic() > due:
                    due = time.monotonic() + (0.2 if in_place else _PATIENCE_S)
                    say(f"{result.stage or 'Running'}: {result.progress:.0%}")
    finally:
        if in_place and said:
            print("\r" + " " * 78, end="\r", file=sys.stderr)
    return result
