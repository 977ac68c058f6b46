"""Choose the reader for a file."""

import contextlib
import dataclasses
import hashlib
import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from fluorobayes.data import Data, InputError, Localizations, Source
from fluorobayes.inference import Analysis, Input, Result, settings_to_plain
from fluorobayes.io._foreign import what_it_is
from fluorobayes.io._held import read_held
from fluorobayes.io._limits import cause_of, missing_library
from fluorobayes.io._reading import Question, Reading, listed
from fluorobayes.io.tables import SUFFIXES as TABLE_SUFFIXES
from fluorobayes.io.text import SUFFIXES as _TEXT
from fluorobayes.io.text import suffix_of


class _Format(NamedTuple):
    """A module of this package with `read(path, reading)`, and the kind of data that it gives.

    Where formats share a suffix, the module also has `recognises(path)`, and the order decides.
    """

    module: str
    kind: str
    suffixes: tuple[str, ...]


_PHOTONS = (".ptu", ".pt2", ".pt3", ".ht2", ".ht3", ".spc", ".raw", ".fcs", ".asc", ".sin", ".cor")
_FORMATS = (
    _Format("images.tiff", "image", (".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk")),
    _Format("images.vendors", "image", (".nd2", ".czi", ".lif")),
    _Format("images.cameras", "image", (".sif", ".spe")),
    _Format("images.raw", "image", (".raw", ".dax")),
    _Format("images.folder", "image", ("/", ".nd")),
    _Format("images.ome_zarr", "image", (".zarr",)),
    _Format("intensities.lookalikes", "intensity_traces", _TEXT),
    _Format("tables", "localizations", TABLE_SUFFIXES),
    _Format("images.arrays", "image", (".npy", ".mat", ".h5", ".hdf5")),
    _Format("photons", "photons", (*_PHOTONS, *_TEXT, ".mat", ".h5", ".hdf5")),
    _Format("intensities", "intensity_traces", (*_TEXT, ".xls", ".xlsx", ".mat")),
    _Format("_traces", "blink_traces", (*_TEXT, ".mat")),
    _Format("results", "result", (".nc",)),
)

SUFFIXES = tuple(sorted({suffix for known in _FORMATS for suffix in known.suffixes}))

_WHOLE_CHECKSUM_BYTES = 64 * 2**20


def suffixes_of(kinds: Sequence[Any]) -> set[str]:
    """The suffixes of the files that can hold these classes of data."""
    wanted = {kind.KIND for kind in kinds}
    return {suffix for known in _FORMATS if known.kind in wanted for suffix in known.suffixes}


def read_file(path: Path, reading: Reading | None = None, kinds: Sequence[str] = ()) -> Any:
    """Open a file as `Data` or a `Result`. `kinds` settles a file that could be several things."""
    reading = reading or Reading()
    with read_errors(path):
        item = _reader(path, reading, kinds).read(path, reading)
        source = Source(
            path.name, (str(path.resolve()),), checksum(path), settings_to_plain(reading)
        )
    return dataclasses.replace(item, source=source)


@contextlib.contextmanager
def read_errors(path: Path) -> Iterator[None]:
    """Turn a failure to read into a sentence that starts with the file's name."""
    try:
        if not path.exists():
            raise InputError("There is no such file; check the path.")
        if path.is_file() and path.stat().st_size == 0:
            raise InputError("The file is empty; copy or export it again.")
        yield
    except InputError as error:
        raise error.naming(path.name) from None
    except ImportError as error:
        raise missing_library(error).naming(path.name) from error
    except MemoryError:
        raise InputError(f"{path.name}: It does not fit in memory; split it.") from None
    except PermissionError:
        raise InputError(
            f"{path.name}: It may not be read; close it elsewhere, or check its permissions."
        ) from None
    except Exception as error:  # each library fails on a damaged file in its own way
        raise InputError(
            f"{path.name}: The file is damaged or not what its name says ({cause_of(error)}); "
            "copy or export it again."
        ) from error


def load_inputs(
    analysis: Analysis, items: Mapping[str, Sequence[Any]], reading: Reading | None = None
) -> dict[str, Any]:
    """Each input of an analysis for which there are paths or data, by name."""
    return {
        slot.name: load_input(slot, items[slot.name], reading)
        for slot in analysis.inputs
        if items.get(slot.name)
    }


def load_input(slot: Input, items: Sequence[Any], reading: Reading | None = None) -> Any:
    """Make an input of an analysis from paths, arrays, tables, or data that is open already."""
    kinds = [kind.KIND for kind in slot.kinds]
    if not items:
        raise InputError(f"{slot.label} is empty; give a path, an array or a table.")
    opened = [_opened(item, reading or Reading(), kinds) for item in items]
    for item in opened:
        if isinstance(item, Localizations) and item.channel_names and slot.accepts(item):
            names = item.channel_names
            message = (
                f"The table has {len(names)} channels ({listed(names)}); choose one with Channel "
                "(--channel), or pool them with --channel all."
            )
            raise Question(message, "channel", names).naming(item.source.name)
        is_intensity = item.KIND == "intensity_traces" or getattr(item, "is_binned", False)
        if is_intensity and "blink_traces" in kinds and not slot.accepts(item):
            raise InputError(
                "These are intensities, not on/off traces; threshold them to 0 and 1, or give the "
                "movie itself."
            ).naming(item.source.name)
    return slot.assemble(opened)


def _opened(item: Any, reading: Reading, kinds: Sequence[str]) -> Any:
    if isinstance(item, str | os.PathLike):
        return read_file(Path(item), reading, kinds)
    return item if isinstance(item, Data | Result) else read_held(item, reading, kinds)


def is_zarr(path: Path) -> bool:
    """Whether a folder is a Zarr store, and so one input."""
    return any((path / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def _reader(path: Path, reading: Reading, kinds: Sequence[str]) -> Any:
    suffix = suffix_of(path) if not path.is_dir() else ".zarr" if is_zarr(path) else "/"
    formats = [known for known in _FORMATS if suffix in known.suffixes]
    if (not formats or suffix in (".dat", ".txt")) and (sentence := what_it_is(path)):
        raise InputError(sentence)
    if not formats:
        wanted = {s for known in _FORMATS if known.kind in kinds for s in known.suffixes}
        known_suffixes = " ".join(sorted((wanted or set(SUFFIXES)) - {"/"}))
        raise InputError(f"This type of file is not known; give one of {known_suffixes}.")
    told = "localizations" if reading.columns else None
    told = "intensity_traces" if "intensity_traces" in kinds and suffix != ".mat" else told
    told = "image" if reading.raw_layout or reading.axes else told
    formats = [known for known in formats if known.kind == told] or formats
    if len(formats) > 1:
        for known in sorted(formats, key=lambda known: known.kind not in kinds):
            module = import_module(f"fluorobayes.io.{known.module}")
            if module.recognises(path):
                return module
    # No format claims the file: the likeliest one will say what is wrong with it.
    formats = [
        known for known in formats if known.kind in kinds or known.kind != "intensity_traces"
    ]
    likeliest = min(formats, key=lambda known: [*kinds, known.kind].index(known.kind))
    return import_module(f"fluorobayes.io.{likeliest.module}")


def _walk(folder: Path) -> Iterator[Path]:
    for child in sorted(folder.iterdir()):
        yield from _walk(child) if child.is_dir() and not child.is_symlink() else [child]


def checksum(path: Path) -> str:
    """SHA-256 of a file; of a large one, of its size and 64 pieces, so that it opens at once."""
    digest = hashlib.sha256()
    if path.is_dir():
        children = itertools.islice(_walk(path), 2000) if is_zarr(path) else sorted(path.iterdir())
        for child in children:
            digest.update(os.fsencode(child.name) + str(child.stat().st_size).encode())
        return f"sha256-listing:{digest.hexdigest()}"
    size = path.stat().st_size
    with path.open("rb") as file:
        if size <= _WHOLE_CHECKSUM_BYTES:
            return f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"
        digest.update(str(size).encode())
        for piece in range(64):
            file.seek(piece * (size - 2**18) // 63)
            digest.update(file.read(2**18))
    return f"sha256-sampled:{digest.hexdigest()}"
