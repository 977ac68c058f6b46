"""Remake what is made by script: tasks.py files [images] [tables] [screenshots] [PICTURE...]"""

import re
import sys
from importlib import import_module

from fluorobayes._catalogue import ENTRIES, find_analysis
from fluorobayes.inference import describe_settings
from support import ROOT, stub
from support.window import virtual_screen, wait_for, window

SCIENCES = {entry.module: entry.dock for entry in ENTRIES.values()}
# The analysis that a dock's picture shows, where that is not its first.
SHOWN = {"fret": "fret-map"}


def images():
    for science in SCIENCES:
        import_module(f"support.files_{science}").write(ROOT / "test_images")


def settings_table(name):
    """An analysis's further inputs and its settings, in Markdown."""
    analysis = find_analysis(name)
    rows = [
        (slot.label, slot.flag, "needed" if slot.required else "none", slot.help)
        for slot in analysis.inputs
        if slot.name != "data"
    ]
    for field in describe_settings(analysis.settings).values():
        label = f"{field.label} ({field.unit})" if field.unit else field.label
        choices = f" One of {', '.join(map(str, field.choices))}." if field.choices else ""
        rows.append((label, field.flag, field.default_text, field.help + choices))
    lines = [f"| {a} | `{b}` | {c} | {d.replace('|', '/')} |" for a, b, c, d in rows]
    return "\n".join([f"| `{name}` | flag | default | meaning |", "|---|---|---|---|", *lines])


def with_tables(text):
    return re.sub(
        r"(<!-- settings: (\S+) -->\n).*?(<!-- end -->)",
        lambda match: f"{match[1]}{settings_table(match[2])}\n{match[3]}",
        text,
        flags=re.DOTALL,
    )


def tables():
    stub.write()
    for page in (ROOT / "docs").glob("*.md"):
        page.write_text(with_tables(page.read_text(encoding="utf-8")), encoding="utf-8")


def pictures():
    """The analysis in each picture of the manual, which is named after it or its science."""
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    firsts = {entry.module: name for name, entry in reversed(ENTRIES.items())}
    known = firsts | SHOWN | {name: name for name in ENTRIES}
    return {
        name: known[name] for name in re.findall(r"images/([\w-]+)\.png", text) if name in known
    }


def screenshots(names=None):
    """Each dock after Open sample and Run."""
    from PIL import Image

    from fluorobayes.gui.layers import scene_of

    (ROOT / "docs" / "images").mkdir(exist_ok=True)
    with virtual_screen():
        for name in names or pictures():
            analysis = pictures().get(name, name)
            with window(ENTRIES[analysis].dock) as (viewer, dock):
                panel, scene = dock.show_panel(analysis), scene_of(viewer)
                panel.sample_button.click()
                panel.run_button.click()
                wait_for(lambda panel=panel, scene=scene: not panel.running and scene.settled)
                assert panel.result.final, panel.error.text()
                picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
                path = ROOT / "docs" / "images" / f"{name}.png"
                picture.convert("RGB").save(path, optimize=True)


if __name__ == "__main__":
    words = sys.argv[1:] or ["images", "tables", "screenshots"]
    for task in (images, tables, screenshots):
        if task.__name__ in words:
            task()
    if docks := [word for word in words if word in {*pictures(), *ENTRIES}]:
        screenshots(docks)
