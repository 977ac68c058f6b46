"""Choose the DD, DA and AA images of one or more fields among the viewer's layers."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QComboBox,
    QGridLayout,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
)

from fluorobayes.data import InputError, Source, Stack, ThreeCube
from fluorobayes.gui._widgets import narrow_combo, tooltip
from fluorobayes.gui.layers import held, item_from
from fluorobayes.gui.panel import InputChooser
from fluorobayes.inference import Input

# What all three names of a field have in common when it is a control.
_ROLES = {
    "standard": r"standard|linker|tandem|fusion",
    "donor_only": r"donor|(?<![a-z])(d|cfp)[_ -]?only",
    "acceptor_only": r"acceptor|(?<![a-z])(a|yfp)[_ -]?only",
}
_WHOLE = "in the layer"
_MEANINGS = (
    "DD: donor excited, donor seen.",
    "DA: donor excited, acceptor seen (the FRET channel).",
    "AA: acceptor excited, acceptor seen.",
)


class _ChannelCombo(QComboBox):
    """Lists whole layer names, and when closed shows the channel and the telling part of one."""

    def __init__(self, channel: str) -> None:
        super().__init__()
        self.channel, self.short = channel, ""
        narrow_combo(combo=self).setMinimumContentsLength(1)

    def showPopup(self) -> None:
        self.view().setMinimumWidth(self.view().sizeHintForColumn(0) + 30)
        super().showPopup()

    def paintEvent(self, event: Any) -> None:
        option = QStyleOptionComboBox()
        self.initStyleOption(option)
        text = f"{self.channel}: {self.short or self.currentText()}"
        option.currentText = self.fontMetrics().elidedText(
            text, Qt.TextElideMode.ElideRight, self.width() - 44
        )
        painter = QStylePainter(self)
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)


class ThreeCubeChooser(InputChooser):
    """A list of the fields that the layers' names reveal, over a list for each channel.

    An entry is layers in threes (DD, DA, AA), or one layer that holds all three, or files.
    """

    def __init__(self, viewer: Any, slot: Input) -> None:
        super().__init__(viewer, slot)
        self._custom: list[Any] = []
        self._images: list[Any] = []
        self.channels = [_ChannelCombo(channel) for channel in ThreeCube.CHANNELS]
        browse = self.row.takeAt(1).widget()
        grid = QGridLayout()
        grid.setSpacing(2)
        self.row.removeWidget(self.combo)
        self.row.addLayout(grid)
        grid.addWidget(self.combo, 0, 0)
        grid.addWidget(browse, 0, 1)
        grid.setColumnStretch(0, 1)
        for number, combo in enumerate(self.channels):
            combo.setObjectName(f"{slot.name}_{combo.channel.lower()}")
            combo.currentIndexChanged.connect(lambda _, number=number: self._pick(number))
            grid.addWidget(combo, 1 + number, 0, 1, 2)
        self.changed.connect(self._show_channels)

    @property
    def is_custom(self) -> bool:
        """Whether the user, and not the names, said which channel is which."""
        return bool(self._custom) and self.chosen == self._custom

    @property
    def in_threes(self) -> bool:
        """Whether each channel is a layer of its own."""
        return len(self.chosen) >= 3 and not isinstance(self.chosen[0], Path)

    def items(self) -> list[Any]:
        items = super().items()
        if not self.in_threes:
            return items
        names = [layer.name for layer in self.chosen]
        return [_cube(names[n : n + 3], items[n : n + 3]) for n in range(0, len(items), 3)]

    def refresh(self, choose: list[Any] | None = None) -> None:
        super().refresh(choose)
        self._show_channels()

    def entries(self, layers: Sequence[Any]) -> list[tuple[str, list[Any]]]:
        self._images = [layer for layer in layers if not _holds_cube(layer)]
        fields = _fields(self._images)
        entries = [(_title(field), field) for field in fields]
        if len(fields) > 1:
            series = defaultdict(list)
            for field in fields:
                series[_role(field) or re.sub(r"\d+", "", _title(field))].append(field)
            for group in (group for group in series.values() if len(group) > 1):
                members = [layer for field in group for layer in field]
                entries.append((f"{_title(members)} ({len(group)} fields)", members))
        grouped = [layer for field in fields for layer in field]
        entries += [
            (layer.name, [layer])
            for layer in layers
            if _holds_cube(layer) or (layer.ndim > 2 and layer not in grouped)
        ]
        if self._custom and all(layer in layers for layer in self._custom):
            entries = [entry for entry in entries if entry[1] != self._custom]
            entries.append((f"{_title(self._custom)} (as chosen below)", self._custom))
        else:
            self._custom = []
        return entries + super().entries([])

    def preferred(self, new: Sequence[Any]) -> list[Any] | None:
        """The newest entry that is meant for this input; of a control, all its fields."""
        found = [
            members
            for members in self._entries
            if any(member in new for member in members)
            and (_role(members) or "data") == self.slot.name
            and (self.slot.name != "data" or len(members) <= 3)
        ]
        return max(found, key=lambda m: (len(m), max(map(self._known.index, m))), default=None)

    def _show_channels(self) -> None:
        """Show the layers of the first field, or what a single layer or files were taken for."""
        chosen, names = self.chosen, [layer.name for layer in self._images]
        editable = not chosen or self.in_threes
        shown = [layer.name for layer in chosen[:3]] if editable else self._fixed_names()
        start = len(_shared_start(shown)) if len(set(shown)) > 1 else 0
        if start:
            start = len(re.sub(r"[A-Za-z0-9]*$", "", shown[0][:start])) or start - 1
        for number, combo in enumerate(self.channels):
            name = shown[number] if shown else "choose"
            combo.blockSignals(True)
            combo.clear()
            combo.addItems(["choose", *names] if editable else [name])
            combo.setCurrentIndex(
                self._images.index(chosen[number]) + 1 if chosen and editable else 0
            )
            combo.blockSignals(False)
            combo.setEnabled(editable)
            combo.setVisible(name != _WHOLE and bool(chosen or self._images))
            combo.short = name[start:] if shown else ""
            combo.setToolTip(tooltip(f"{_MEANINGS[number]} {name if shown else ''}"))
            combo.update()

    def _fixed_names(self) -> list[str]:
        if isinstance(self.chosen[0], Path):
            first = ThreeCube.group_paths(self.chosen)[0]
            files = first if len(first) == 3 else self.chosen[:3]
            return [path.stem for path in files] if len(files) == 3 else ["in file"] * 3
        try:
            cube = self.slot.assemble([item_from(self.chosen[0], self.slot)]).with_channels(None)
        except InputError:
            return ["unknown"] * 3
        names = {id(stack): name for images in cube.given for name, stack in images}
        return [names.get(id(stack), _WHOLE) for stack in cube.fields[0]]

    def _pick(self, number: int) -> None:
        """Take a new layer for one channel. If another channel had it, the two change places."""
        self.channels[number].short = ""
        picked = [self._images[i - 1] if (i := c.currentIndex()) else None for c in self.channels]
        before = list(self.chosen)
        if picked[number] is None and before:
            self.combo.setCurrentIndex(0)
        elif picked[number] in before[:3]:
            other = before.index(picked[number])
            for start in range(0, len(before), 3):
                one, two = start + number, start + other
                before[one], before[two] = before[two], before[one]
            self._custom = before
            self.refresh(before)
        elif None not in picked:
            self._custom = picked
            self.refresh(picked)


def _holds_cube(layer: Any) -> bool:
    ours = held(layer)
    return ours is not None and isinstance(ours.item, ThreeCube)


def _fields(images: Sequence[Any]) -> list[list[Any]]:
    """Threes of layers: by name, or as the channels of a file, or the only three there are."""
    fields = [[images[n] for n in g] for g in ThreeCube.group_names([i.name for i in images])]
    left = [layer for layer in images if not any(layer in field for field in fields)]
    files = defaultdict(list)
    for layer in left:
        ours = held(layer)
        if ours and "channel" in ours.item.source.reading:
            files[ours.item.source.paths].append(layer)
    fields += [layers for layers in files.values() if len(layers) == 3]
    if not fields and len(images) == 3:
        return [list(images)]
    return fields


def _role(layers: Sequence[Any]) -> str:
    """The input that a sample or the layers' names say they are for, if any."""
    if isinstance(layers[0], Path):
        return "files"
    if (ours := held(layers[0])) and ours.slot:
        return ours.slot
    for role, pattern in _ROLES.items():
        if all(re.search(pattern, layer.name, re.IGNORECASE) for layer in layers):
            return role
    return ""


def _shared_start(names: Sequence[str]) -> str:
    first, last = min(names), max(names)
    pairs = enumerate(zip(first, last, strict=False))
    return first[: next((n for n, (one, other) in pairs if one != other), len(first))]


def _title(layers: Sequence[Any]) -> str:
    shared = _shared_start([layer.name for layer in layers])
    return (re.sub(r"[A-Za-z0-9]*$", "", shared) or shared).strip(" _-.") or layers[0].name


def _cube(names: Sequence[str], stacks: Sequence[Stack]) -> ThreeCube:
    """One field, in the order given, whatever the names say."""
    sources = [stack.source for stack in stacks]
    source = Source(
        ", ".join(dict.fromkeys(s.name for s in sources)),
        tuple(dict.fromkeys(path for s in sources for path in s.paths)),
        " ".join(dict.fromkeys(s.checksum for s in sources)).strip(),
        {key: value for key, value in sources[0].reading.items() if key != "channel"},
    )
    if any(stack.frames is None for stack in stacks):
        raise InputError(
            f"{source.name}: One of these layers holds several channels; choose it alone."
        )
    labels = [
        str(s.reading.get("channel", "layer " * name.isdigit() + name))
        for s, name in zip(sources, names, strict=True)
    ]
    notes = tuple(dict.fromkeys(note for stack in stacks for note in stack.notes))
    try:
        given = (tuple(zip(labels, stacks, strict=True)),)
        return ThreeCube((tuple(stacks),), given, source=source, notes=notes)
    except InputError as error:
        raise error.naming(source.name) from None
