"""The three images of sensitized-emission FRET, and which is which."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any, ClassVar, Self

from fluorobayes.data._base import Data, InputError
from fluorobayes.data._channel_names import group_names, guess_order, pair_in_order
from fluorobayes.data._map import Map
from fluorobayes.data._stack import Stack

_Named = tuple[str, Stack]


@dataclass(frozen=True, eq=False)
class ThreeCube(Data):
    """One or more fields of view, each the stacks (DD, DA, AA).

    DD is donor emission under donor excitation, DA acceptor emission under donor excitation, and
    AA acceptor emission under acceptor excitation. `given` holds the named images of each field as
    they came; `fields` is empty while it is not known which of those are the three. `is_guessed`
    says that their order rests on nothing but the alphabet, or on their places in a file.
    """

    KIND: ClassVar[str] = "image"
    NOUN: ClassVar[str] = "a set of DD, DA and AA images"
    CHANNELS: ClassVar[tuple[str, str, str]] = ("DD", "DA", "AA")

    fields: tuple[tuple[Stack, ...], ...]
    given: tuple[tuple[_Named, ...], ...] = ()
    is_guessed: bool = False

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

    @property
    def names(self) -> list[tuple[str, ...]]:
        """The names of each field's DD, DA and AA; none if the images came without."""
        named = {id(stack): name for images in self.given for name, stack in images}
        return [tuple(named[id(stack)] for stack in field) for field in self.fields if named]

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
        return replace(self, fields=tuple(fields), given=given, is_guessed=False)

    @classmethod
    def combine(cls, parts: Sequence[Any]) -> Self | None:
        """Make one from stacks in threes, or from stacks that each hold all the channels."""
        if all(isinstance(part, ThreeCube) for part in parts):
            fields = tuple(field for part in parts for field in part.with_channels(None).fields)
            named = tuple(images for part in parts for images in part.given)
            is_guessed = any(part.is_guessed for part in parts)
            return cls(fields, named if len(named) == len(fields) else (), is_guessed)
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
        return group_names(names)

    @staticmethod
    def group_paths(paths: Sequence[Path]) -> list[list[Path]]:
        """Sort files into (DD, DA, AA) fields; one that matches none is a group of its own."""
        folders = defaultdict(list)
        for path in map(Path, paths):
            folders[path.parent].append(path)
        groups = []
        for files in folders.values():
            threes = group_names([path.stem for path in files])
            alone = set(range(len(files))).difference(*threes)
            ordered = sorted([*threes, *([place] for place in alone)], key=min)
            groups += [[files[place] for place in group] for group in ordered]
        return groups

    @classmethod
    def _from_files(cls, parts: Sequence[Stack]) -> Self:
        names = [PurePath(part.source.name).stem for part in parts]
        groups, is_guessed = group_names(names), False
        if 3 * len(groups) != len(parts) and not (groups := pair_in_order(names)):
            for start in range(0, len(parts), 3):
                three = names[start : start + 3]
                groups.append([start + place for place in guess_order(three)])
                # Any other order was somebody's choice, and not that of a shell or a file dialog.
                is_guessed |= three in (sorted(three), sorted(three, key=str.casefold))
        fields = tuple(tuple(parts[place] for place in group) for group in groups)
        given = tuple(tuple((names[n], parts[n]) for n in sorted(group)) for group in groups)
        return cls(fields, given if all(names) else (), is_guessed and all(names))

    @classmethod
    def _from_channels(cls, given: Sequence[tuple[_Named, ...]]) -> Self:
        fields, is_guessed = [], False
        for images in given:
            names = [name for name, _ in images]
            if len(names) < 3:
                raise InputError(f"It has {len(names)} channels; FRET needs DD, DA and AA.")
            groups = group_names(names) or pair_in_order(names, strict=False)
            if len(groups) != 1 and len(names) > 3:
                return cls((), tuple(given))
            is_guessed |= not groups
            fields.append(
                tuple(images[n][1] for n in (groups[0] if groups else guess_order(names)))
            )
        return cls(tuple(fields), tuple(given), is_guessed)

    def _stacks(self) -> list[Stack]:
        chosen = [stack for field in self.fields for stack in field]
        return chosen or [stack for images in self.given for _, stack in images]


def _size(stack: Stack) -> str:
    frames, rows, columns = stack.shape
    return f"{columns}×{rows}" + (f" in {frames} frames" if frames > 1 else "")
