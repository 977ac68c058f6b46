"""The examples of the manual and the docstrings run, and what the manifest lists is there."""

import doctest
import re
import runpy
import shlex
import shutil
from importlib import import_module

import pytest
import yaml

import fluorobayes
from fluorobayes import io
from fluorobayes._catalogue import ENTRIES, find_analysis
from fluorobayes.cli import main
from support import ROOT
from support.remake import SCIENCES, with_tables

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
GROUPS = {"steps": "emitters", "api": "emitters"}  # the processes that have their kernels
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT / "src").with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "src").rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


def group_of(module):
    return next((science for science in SCIENCES if science in module.split(".")), "emitters")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.startswith("fluorobayes ")]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            page, id=page.stem, marks=pytest.mark.xdist_group(GROUPS.get(page.stem, page.stem))
        )
        for page in PAGES
        if commands(page) or blocks(page, "python")
    ],
)
def test_commands_and_code_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "test_images", tmp_path / "test_images")
    monkeypatch.chdir(tmp_path)
    for _, *words in commands(page):
        found = (sorted(map(str, tmp_path.glob(w))) if "*" in w else [w] for w in words)
        assert main([word for each in found for word in each]) == 0, capsys.readouterr().err
    (script := tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    runpy.run_path(str(script))


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.xdist_group(group_of(n))) for n in WITH_EXAMPLES]
)
def test_docstring_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(import_module(name), extraglobs={"fluorobayes": fluorobayes})
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_example_escapes_the_tests(page):
    """Text is a synopsis, JSON is what is printed, and the tasks are what runs these tests."""
    languages = set(re.findall(r"^ *```(\w+)", page.read_text("utf-8"), re.M))
    assert languages <= {"sh", "python", "text", "json"}
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    assert all(line.startswith(("fluorobayes ", "python tasks.py ", "#")) for line in lines if line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere_and_settings_tables_are_current(page):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    assert with_tables(text) == text, "run: python tasks.py files tables"


def test_every_analysis_has_its_table_its_sample_and_its_kinds():
    manifest = yaml.safe_load((ROOT / "napari.yaml").read_text("utf-8"))["contributions"]
    samples = {sample["command"].split(".sample_")[1] for sample in manifest["sample_data"]}
    assert samples == {name.replace("-", "_") for name in ENTRIES}
    assert {widget["display_name"] for widget in manifest["widgets"]} > set(SCIENCES.values())
    patterns = set(manifest["readers"][0]["filename_patterns"])
    assert patterns >= {f"*{suffix}" for suffix in io.SUFFIXES if suffix != "/"}
    for name, entry in ENTRIES.items():
        assert any(f"<!-- settings: {name} -->" in page.read_text("utf-8") for page in PAGES)
        assert {kind.KIND for kind in find_analysis(name).inputs[0].kinds} == set(entry.kinds)


def test_every_public_name_is_in_the_manual():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    modules = [__import__(f"fluorobayes.{science}", fromlist=["_"]) for science in SCIENCES]
    for name in (name for module in (fluorobayes, *modules) for name in module.__all__):
        assert name in text
