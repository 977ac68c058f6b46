"""An edit to a function that a cached kernel calls takes effect with no step by hand."""

import shutil
import subprocess
import sys

from support import ROOT

CALLER = """
from fluorobayes.inference import compiled
from fluorobayes.probe import _callee

@compiled()
def caller():
    return _callee.callee()
"""
CALLEE = "from numba import njit\n\n@njit\ndef callee():\n    return {}\n"
RUN = "from fluorobayes.probe._caller import caller as c; print(c(), len(c.stats.cache_hits))"


def test_the_cache_is_used_until_a_callee_changes(tmp_path):
    package = tmp_path / "fluorobayes"
    shutil.copytree(ROOT / "src" / "fluorobayes", package, ignore=shutil.ignore_patterns("*.nb?"))
    (package / "probe").mkdir()
    (package / "probe" / "_caller.py").write_text(CALLER)

    def value_and_hits(value):
        (package / "probe" / "_callee.py").write_text(CALLEE.format(value))
        done = subprocess.run([sys.executable, "-c", RUN], cwd=tmp_path, capture_output=True)
        return [int(word) for word in done.stdout.split()]

    assert [value_and_hits(value) for value in (1, 1, 20)] == [[1, 0], [1, 1], [20, 0]]


def test_a_cache_that_names_a_module_which_has_moved_is_made_anew(tmp_path):
    (tmp_path / "probe.py").write_text(
        "from fluorobayes.inference import compiled\n\n@compiled()\ndef one():\n    return 1\n"
    )
    command = [sys.executable, "-c", "import probe; print(probe.one())"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes().replace(b"numba.core.", b"moved.core."))
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).stdout.strip() == b"1"
