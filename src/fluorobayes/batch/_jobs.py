"""From the files that the user names to jobs, each with its name, group and seed."""

import collections
import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fluorobayes import io
from fluorobayes.data import InputError
from fluorobayes.inference import Analysis, Input

MARKER = ".fluorobayes-batch"

# Hidden files, Excel's mark of an open workbook, and what programs write beside their data.
_NO_INPUT = re.compile(r"^(\.|~\$)|(metadata|comments|-protocol)\.txt$")


@dataclass(frozen=True)
class Batch:
    """What is asked for. `shared` holds the inputs that are the same for all, as a calibration."""

    analysis: str
    paths: Sequence[Path]
    out: Path
    options: Mapping[str, Any] = field(default_factory=dict)
    shared: Mapping[str, Sequence[Path]] = field(default_factory=dict)
    seed: int = 0
    group_by: str = "auto"
    scheduler: str | None = None
    workers: int | None = None


@dataclass(frozen=True)
class Job:
    """One input, with all that a worker needs to analyse it into `folder`."""

    analysis: str
    paths: tuple[Path, ...]
    inputs: Mapping[str, Sequence[Path]]
    options: Mapping[str, Any]
    seed: int
    folder: Path
    group: str


def varied_input(analysis: Analysis) -> Input:
    """The input that differs from job to job: the main one, or else the last."""
    return next((slot for slot in analysis.inputs if slot.name == "data"), analysis.inputs[-1])


def plan(analysis: Analysis, batch: Batch) -> list[Job]:
    """The jobs, in the order of their paths."""
    slot = varied_input(analysis)
    shared = {name: [p.resolve() for p in paths] for name, paths in batch.shared.items()}
    shared.pop(slot.name, None)
    for other in analysis.inputs:
        if other.required and other is not slot and not shared.get(other.name):
            raise InputError(f"{other.label} ({other.flag}) is missing; give it for the batch.")
    taken = {path for paths in shared.values() for path in paths}
    suffixes = io.suffixes_of(slot.kinds)
    files = sorted({f for path in batch.paths for f in _files(path.resolve(), suffixes, taken)})
    if not files:
        where = ", ".join(path.name for path in batch.paths) or "INPUT"
        raise InputError(f"{where}: No file for {analysis.name} is there; give files or a folder.")
    positions: list[int | None]
    recordings = io.distinct_recordings(files, batch.options.get("position") is not None)
    if slot.parts:
        files = list(dict.fromkeys(file for file, _ in recordings))
        inputs = slot.kinds[0].group_paths(files)
        positions = [None] * len(inputs)
    else:
        inputs, positions = [[file] for file, _ in recordings], [at for _, at in recordings]
    tags = [f"_position{at}" if at else "" for at in positions]
    stems = [_stem(paths) for paths in inputs]
    names = _folder_names(inputs, [stem + tag for stem, tag in zip(stems, tags, strict=True)])
    groups = _groups([paths[0] for paths in inputs], stems, batch.group_by)
    return [
        Job(
            analysis.name,
            tuple(paths),
            shared | {slot.name: paths},
            {**batch.options, "position": position} if position else batch.options,
            _number(f"{batch.seed} {paths[0].name}{tag}"),
            batch.out.resolve() / name,
            group,
        )
        for paths, position, tag, name, group in zip(
            inputs, positions, tags, names, groups, strict=True
        )
    ]


def _files(path: Path, suffixes: set[str], taken: set[Path]) -> Iterator[Path]:
    """A file itself, or the fitting files under a folder, leaving out folders of results."""
    if not path.is_dir() or io.is_zarr(path):
        yield path
        return
    for child in path.iterdir():
        if _NO_INPUT.search(child.name) or child in taken:
            continue
        if not child.is_dir() or io.is_zarr(child):
            if (".zarr" if child.is_dir() else io.suffix_of(child)) in suffixes:
                yield child
        elif not (child.is_symlink() or (child / MARKER).exists() or io.holds_result(child)):
            yield from _files(child, suffixes, taken)


def _stem(paths: Sequence[Path]) -> str:
    """A file's name; of several, the words that their names share."""
    words = [re.split(r"[_\- ]+", path.stem) for path in paths]
    common = [word for word in words[0] if all(word in others for others in words)]
    return "_".join(common) if len(paths) > 1 and common else paths[0].stem


def _folder_names(inputs: Sequence[Sequence[Path]], stems: Sequence[str]) -> list[str]:
    """Each stem, with as much more as it takes to differ, also where letter case does not count."""
    names = [stem.strip(". ") or "input" for stem in stems]
    reserved = ["summary.csv", "comparison.csv", "settings.toml", "inputs", "plots"]
    for longer in ("{folder}_{name}", "{name}_{number:08x}"):
        times = collections.Counter(name.casefold() for name in [*names, *reserved])
        names = [
            longer.format(folder=paths[0].parent.name, name=name, number=_number(str(paths[0])))
            if times[name.casefold()] > 1
            else name
            for name, paths in zip(names, inputs, strict=True)
        ]
    return names


def _groups(files: Sequence[Path], stems: Sequence[str], group_by: str) -> list[str]:
    """The condition of each input; empty where it has none."""
    folders = [file.parent for file in files]
    # As many of the last folder names as tell the folders apart.
    depth = next(
        n for n in range(1, 999) if len({f.parts[-n:] for f in folders}) == len({*folders})
    )
    by_folder = ["/".join(folder.parts[-depth:]) for folder in folders]
    by_name = [
        re.sub(r"[_\- .]*(cell|fov|pos)?[_\- .]*\d+(\.ome|\.csv)?$", "", s, flags=re.I)
        for s in stems
    ]
    if group_by == "auto":
        useful = (g for g in (by_folder, by_name) if 1 < len(set(g)) < len(g))
        return next(useful, [""] * len(files))
    if group_by in ("folder", "name", "none"):
        return {"folder": by_folder, "name": by_name}.get(group_by, [""] * len(files))
    try:
        found = [re.search(group_by, file.name) for file in files]
    except re.error:
        found = []
    if not any(found):
        raise InputError(
            f"--group-by is '{group_by}'; give folder, name, none, or a regular expression that "
            "finds the condition in the file names."
        )
    return [(match[min(1, match.re.groups)] or "") if match else "" for match in found]


def _number(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode(errors="replace")).digest()[:4]) >> 1
