"""Installed outside the checkout, the plugin is found and runs."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from support import ROOT

FIND = """
import fluorobayes, npe2
manifest = npe2.PluginManifest.from_distribution("napari-fluorobayes")
print(fluorobayes.__file__, manifest._source_file, len(manifest.contributions.widgets), sep="\\n")
"""


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_copy(source, tmp_path):
    project, site = tmp_path / "project", tmp_path / "site"
    shutil.copytree(ROOT / "src", project / "src", True, shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "napari.yaml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, project)
    if source == "wheel":  # by way of the source distribution
        call(sys.executable, "-m", "build", "--no-isolation", project)
        (package,) = project.glob("dist/*.whl")
    else:
        git = ["git", "-C", project, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for command in (["init"], ["add", "."], ["commit", "-m", "All"]):
            call(*git, *command)
        package = f"git+{project.as_uri()}"
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--no-compile"]
    call(sys.executable, "-m", "pip", "install", *offline, "--target", site, package)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    module, manifest, docks = call(sys.executable, "-c", FIND, **outside).splitlines()
    assert module.startswith(str(site)) and manifest.startswith(str(site)) and docks == "7"
    stack = ROOT / "test_images" / "tirf_stack.tif"
    assert json.loads(call(site / "bin" / "fluorobayes", "info", stack, "--json", **outside))
    if source == "wheel":  # once is enough, since each new place compiles anew
        words = ["emitters", stack, "--max-steps", "40", "--json"]
        printed = json.loads(call(site / "bin" / "fluorobayes", *words, **outside))
        assert printed["estimates"]["count"]["value"] == 30
