"""python tasks.py validate [MODULE[.STUDY]...]: run the studies, and rewrite the accuracy page.

Each study's rows are kept in `figures/`, so that one can be run again alone; add `page`
to rewrite the page then.
"""

import json
import re
import sys
from importlib import import_module
from pathlib import Path

from support import ROOT
from support.validation import Agreeing, Truthful

FOLDER = Path(__file__).parent
PAGE = ROOT / "docs" / "accuracy.md"


def studies():
    """Each study, by `module.name`; the modules are the files `validate_MODULE.py`."""
    found = {}
    for path in sorted(FOLDER.glob("validate_*.py")):
        for name, item in vars(import_module(f"validation.{path.stem}")).items():
            if hasattr(item, "is_quick"):
                found[f"{path.stem.removeprefix('validate_')}.{name}"] = item
    return found


def with_figures(text, names):
    """The page, with the kept rows of these studies between its marks."""
    paths = [FOLDER / "figures" / f"{name}.json" for name in names]
    kept = [row for path in paths if path.exists() for row in json.loads(path.read_text("utf-8"))]

    def table(match):
        head = {"Truthful": Truthful, "Agreeing": Agreeing}[match[2]].HEAD
        rows = [head, ["---"] * len(head), *(cells for kind, *cells in kept if kind == match[2])]
        return match[1] + "".join(f"| {' | '.join(row)} |\n" for row in rows) + match[3]

    return re.sub(r"(<!-- rows: (\w+) -->\n).*?(<!-- end -->)", table, text, flags=re.DOTALL)


def main(asked):
    known = studies()
    for name, study in known.items():
        if asked and name not in asked and name.split(".")[0] not in asked:
            continue
        rows = []
        for row in study():
            print(" | ".join(row.cells()), "" if row.holds else "  DOES NOT HOLD", flush=True)
            rows.append(json.dumps([type(row).__name__, *row.cells()], ensure_ascii=False))
        (FOLDER / "figures").mkdir(exist_ok=True)
        (FOLDER / "figures" / f"{name}.json").write_text("[" + ",\n".join(rows) + "]\n", "utf-8")
    if not asked or "page" in asked:
        PAGE.write_text(with_figures(PAGE.read_text("utf-8"), known), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
