"""The three images of sensitized-emission FRET, and which is which."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any, ClassVar, Self

from fluorobayes.data._base import Data, InputError
from fluorobayes.data._map import Map
from fluorobayes.data._stack import Stack

_Named = tuple[str, Stack]

# Ways to name the DD, DA and AA images, the least ambiguous first.
_SCHEMES = tuple(
    re.compile(pattern)
    for pattern in (
        r"(?i)(de?m[_ -]?de?x|de?x[_ -]?de?m)|(ae?m[_ -]?de?x|de?x[_ -]?ae?m)"
        r"|(ae?m[_ -]?ae?x|ae?x[_ -]?ae?m)",
        r"(?i)(?<![a-z0-9])i?(?:(dd)|(da)|(aa))(?![a-z])",
        r"(?<![A-Z])I?(?:(DD)|(DA)|(AA))(?![A-Za-z])",
        r"(?i)(?:(donor)|(fret|transfer)|(acceptor))(?![_ -]?(?:only|alone))",
        r"(?i)(?:(cfp|cerulean|turquoise)|(fret)|(yfp|venus|citrine))(?![_ -]?(?:only|alone))",
    )
)
_CHANNEL_NUMBER = re.compile(r"(?i)(?<![a-z])(?:channel|ch|c|w)[_ ]?\d+")


@dataclass(frozen=True, eq=False)
class ThreeCube(Data):
    """One or more fields of view, each the stacks (DD, DA, AA).

    DD is donor emission under donor excitation, DA acceptor emission under donor excitation, and
    AA acceptor emission under acceptor excitation. `given` holds the named images of each field as
    they came; `fields` is empty while it is not known which of those are the three.
    """

    KIND: ClassVar[str] = "image"
    NOUN: ClassVar[str] = "a set of DD, DA and AA images"
    CHANNELS: ClassVar[tuple[str, str, str]] = ("DD", "DA", "AA")

    fields: tuple[tuple[Stack, ...], ...]
    given: tuple[tuple[_Named, ...], ...] = ()

    def __post_init__(self) -> None:
        for field in self.fields:
            if len({stack.shape for stack in field}) > 1:
                sizes = ", ".join(
                    f"{channel} is {_size(stack)}"
                    for channel, stack in zip(self.CHANNELS, field, strict=True)
                )
                raise InputError(
                    f"The channels differ in size ({sizes}); give three images of one field."
                )

    @property
    def pixel_size_nm(self) -> float | None:
        """The pixel size, if any of the images states it."""
        return next((s.pixel_size_nm for s in self._stacks() if s.pixel_size_nm), None)

    def describe(self) -> dict[str, Any]:
        return {
            "shape": [3, *self._stacks()[0].shape[1:]],
            "axes": "CYX",
            "pixel_size_nm": self.pixel_size_nm,
        }

    def picture(self) -> Map:
        return replace(self._stacks()[0].picture(), label="DD", pixel_size_nm=self.pixel_size_nm)

    def with_channels(self, text: str | None) -> Self:
        """The same images, of which `text` picks DD, DA and AA by name or by position from 1."""
        given = self.given or tuple(tuple(zip(self.CHANNELS, f, strict=True)) for f in self.fields)
        if text is None and self.fields:
            return self
        fields = []
        for images in given:
            names = [name.lower() for name, _ in images]
            words = [word.strip().lower() for word in (text or "").split(",")]
            places = {name: place for place, name in enumerate(names)}
            if not set(words) <= set(names):  # names may themselves be numbers
                places |= {str(place + 1): place for place in range(len(names))}
            picked = [places.get(word, -1) for word in words]
            if len(picked) != 3 or len(set(picked)) != 3 or -1 in picked:
                listed = ", ".join(f"{n + 1}: {name}" for n, (name, _) in enumerate(images))
                raise InputError(
                    f"It is not clear which images are DD, DA and AA ({listed}); give their three "
                    "numbers in Channels (--channels), as 1,2,3."
                )
            fields.append(tuple(images[place][1] for place in picked))
        return replace(self, fields=tuple(fields), given=given)

    @classmethod
    def combine(cls, parts: Sequence[Any]) -> Self | None:
        """Make one from stacks in threes, or from stacks that each hold all the channels."""
        if all(isinstance(part, ThreeCube) for part in parts):
            return cls(tuple(field for part in parts for field in part.with_channels(None).fields))
        if not all(isinstance(part, Stack) for part in parts):
            return None
        if all(part.frames is None for part in parts):
            given = [tuple(part.split_channels()) for part in parts]
        elif any(part.frames is None for part in parts):
            raise InputError(
                "Some of these files hold several channels and some one; give either a file for "
                "each of DD, DA and AA, or files that hold all three."
            )
        elif len(parts) % 3 == 0:
            return cls._from_files(parts)
        elif all(part.shape[0] == 3 for part in parts):
            given = [
                tuple((f"page {n + 1}", replace(p, frames=p.frames[n : n + 1])) for n in range(3))
                for p in parts
            ]
        else:
            count = "is one image" if len(parts) == 1 else f"are {len(parts)} images"
            raise InputError(f"Here {count}; give three for each field: DD, DA and AA.")
        return cls._from_channels(given)

    @staticmethod
    def group_names(names: Sequence[str]) -> list[list[int]]:
        """The positions (DD, DA, AA) of each three names that differ only in their channel."""
        groups: list[list[int]] = []
        left = list(range(len(names)))
        for scheme in _SCHEMES:
            for numbered in (False, True):
                found = defaultdict(list)
                for place in left:
                    if match := _last_match(scheme, names[place]):
                        rest = names[place][: match.start()] + names[place][match.end() :]
                        key = _CHANNEL_NUMBER.sub("", rest) if numbered else rest
                        found[key].append((match.lastindex, place))
                for members in found.values():
                    if [channel for channel, _ in sorted(members)] == [1, 2, 3]:
                        groups.append([place for _, place in sorted(members)])
                        left = [place for place in left if place not in groups[-1]]
        return sorted(groups, key=min)

    @staticmethod
    def group_paths(paths: Sequence[Path]) -> list[list[Path]]:
        """Sort files into (DD, DA, AA) fields; one that matches none is a group of its own."""
        folders = defaultdict(list)
        for path in map(Path, paths):
            folders[path.parent].append(path)
        groups = []
        for files in folders.values():
            threes = ThreeCube.group_names([path.stem for path in files])
            alone = set(range(len(files))).difference(*threes)
            ordered = sorted([*threes, *([place] for place in alone)], key=min)
            groups += [[files[place] for place in group] for group in ordered]
        return groups

    @classmethod
    def _from_files(cls, parts: Sequence[Stack]) -> Self:
        names = [PurePath(part.source.name).stem for part in parts]
        in_order = [[n, n + 1, n + 2] for n in range(0, len(parts), 3)]
        groups = cls.group_names(names)
        if len(groups) != len(in_order):
            groups = _paired_in_order(names) or in_order
        notes: tuple[str, ...] = ()
        if len(groups) == 1 and groups != in_order:
            taken = _assignment([names[place] for place in groups[0]])
            notes = (f"The images were not in the order DD, DA, AA; by their names, {taken}.",)
        fields = tuple(tuple(parts[place] for place in group) for group in groups)
        given = tuple(tuple((names[n], parts[n]) for n in sorted(group)) for group in groups)
        return cls(fields, given, notes=notes)

    @classmethod
    def _from_channels(cls, given: Sequence[tuple[_Named, ...]]) -> Self:
        fields, notes = [], []
        for images in given:
            names = [name for name, _ in images]
            if len(names) < 3:
                raise InputError(f"It has {len(names)} channels; FRET needs DD, DA and AA.")
            groups = cls.group_names(names) or _paired_in_order(names, strict=False)
            if len(groups) != 1 and len(names) > 3:
                return cls((), tuple(given))
            if not groups:
                groups = [[0, 1, 2]]
                notes.append(
                    "The channels' names do not say which is which: unless Channels (--channels) "
                    f"says otherwise, {_assignment(names)}."
                )
            fields.append(tuple(images[place][1] for place in groups[0]))
        return cls(tuple(fields), tuple(given), notes=tuple(dict.fromkeys(notes)))

    def _stacks(self) -> list[Stack]:
        chosen = [stack for field in self.fields for stack in field]
        return chosen or [stack for images in self.given for _, stack in images]


def _last_match(scheme: re.Pattern[str], name: str) -> re.Match[str] | None:
    return next(reversed(list(scheme.finditer(name))), None)


def _paired_in_order(names: Sequence[str], *, strict: bool = True) -> list[list[int]]:
    """Fields from names that tell the channel but not the field: the first of each, and so on."""
    for number, scheme in enumerate(_SCHEMES):
        channels = [m.lastindex if (m := _last_match(scheme, name)) else None for name in names]
        places = [[n for n, c in enumerate(channels) if c == channel] for channel in (1, 2, 3)]
        counts = [len(members) for members in places]
        if strict and None in channels:
            continue
        if min(counts) == max(counts) > 0:
            return [list(group) for group in zip(*places, strict=True)]
        if strict and number < 2:
            raise InputError(
                f"By their names these are {counts[0]} DD, {counts[1]} DA and {counts[2]} AA "
                "images; give one of each for every field."
            )
    return []


def _assignment(names: Sequence[str]) -> str:
    return f"DD is '{names[0]}', DA '{names[1]}' and AA '{names[2]}'"


def _size(stack: Stack) -> str:
    frames, rows, columns = stack.shape
    return f"{columns}×{rows}" + (f" in {frames} frames" if frames > 1 else "")
