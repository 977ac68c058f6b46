"""`analyses.pyi`, from which an editor completes each analysis's options."""

import inspect
import subprocess
import sys

from fluorobayes import analyses
from support import ROOT

PATH = ROOT / "src" / "fluorobayes" / "analyses.pyi"
HEAD = """# Made from the settings classes by: python tasks.py files tables
from typing import Any, Literal

from fluorobayes.inference import Result
"""


def text():
    functions = [getattr(analyses, name) for name in analyses.__all__]
    return HEAD + "".join(
        f'\ndef {f.__name__}{inspect.signature(f)}:\n    """{f.__doc__.splitlines()[0]}"""\n'
        for f in functions
    )


def write():
    PATH.write_text(text(), "utf-8")
    subprocess.run([sys.executable, "-m", "ruff", "format", "-q", PATH], check=True)
