"""What the next run is given: the inputs and settings that the user has chosen."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Shapes
from qtpy.QtCore import Signal

from fluorobayes.data import InputError
from fluorobayes.gui.layers import Frame, held, is_moved
from fluorobayes.gui.panel._form import SettingsForm
from fluorobayes.inference import Analysis, Input, Settings, settings_from

_MOST_CHECKED = 2048


@dataclass(frozen=True)
class Choices:
    """All that a form holds: the layers or files of each list, and the text of each field."""

    chosen: Mapping[str, Sequence[Any]]
    texts: Mapping[str, str]
    states: Sequence[Any]

    @property
    def layers(self) -> list[Any]:
        """The layers among what is chosen."""
        return [c for members in self.chosen.values() for c in members if not isinstance(c, Path)]


def _state_of(layer: Any) -> Any:
    """A value that changes when a layer is moved, scaled, edited or given other data."""
    if isinstance(layer, Path):
        return None
    corners = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)[-2:]])
    place = [tuple(layer.data_to_world(corner)) for corner in corners], tuple(layer.units)
    if (ours := held(layer)) and ours.key:
        return place, id(ours.item)
    if isinstance(layer, Shapes):
        return place, [zlib.crc32(np.asarray(shape).tobytes()) for shape in layer.data]
    if isinstance(layer, Image) or not isinstance(layer.data, np.ndarray):
        return place, id(layer.data)
    every = (layer.data.size // _MOST_CHECKED**2) | 1
    return place, zlib.crc32(layer.data.reshape(-1)[::every].tobytes())


class Setup(SettingsForm):
    """An analysis's form, with a chooser for each input, filled from the main one.

    `data` is that input, where it is in the viewer, and `data_changed` says that it is another.
    """

    data_changed = Signal()

    def __init__(
        self, viewer: Any, analysis: Analysis, make_chooser: Callable[[Input], Any]
    ) -> None:
        super().__init__(viewer, analysis.settings)
        self.setObjectName(analysis.name)
        self._analysis = analysis
        self.data: Any = None
        self._data_problem = ""
        self._data_state: list[Any] = []
        self.choosers = {slot.name: make_chooser(slot) for slot in analysis.inputs}
        other_changed = self._edited if "data" in self.choosers else self._read_controls
        for slot, chooser in zip(analysis.inputs, self.choosers.values(), strict=True):
            self.add_row(slot.label, chooser, slot.help, advanced=slot.advanced)
            chooser.changed.connect(self._read_data if slot.name == "data" else other_changed)
        self.add_settings()

    @property
    def input_layer(self) -> Any:
        """The layer that results are laid over, if the input is one."""
        chosen = self.choosers.get("data", next(iter(self.choosers.values()))).chosen
        return None if not chosen or isinstance(chosen[0], Path) else chosen[0]

    def refresh(self) -> None:
        """Follow the viewer's list of layers."""
        for chooser in (self.choosers | self.lists).values():
            chooser.refresh()

    def notice_changes(self) -> None:
        """Read the main input again if its layer has been scaled, moved or given other data."""
        if "data" in self.choosers and self._data_state != self._state_of_data():
            self._read_data()

    def items(self) -> dict[str, list[Any]]:
        """Each input's data or paths."""
        return {name: chooser.items() for name, chooser in self.choosers.items() if chooser.chosen}

    def settings(self, *, with_regions: bool = True) -> Settings:
        """The settings; an `InputError` if a field cannot be read."""
        typed = settings_from(self._analysis.settings, self.values())
        if not with_regions:
            return typed
        regions = self.regions(self.frame(typed))
        return settings_from(self._analysis.settings, self.values() | regions)

    def frame(self, settings: Settings) -> Frame:
        """Where the results of a run with these settings belong."""
        size = getattr(settings, "pixel_size_nm", None) or getattr(self.data, "pixel_size_nm", None)
        return Frame() if (layer := self.input_layer) is None else Frame.of(layer, size)

    def choices(self) -> Choices:
        """All that is chosen now."""
        chosen = {name: list(c.chosen) for name, c in (self.choosers | self.lists).items()}
        states = [_state_of(member) for members in chosen.values() for member in members]
        return Choices(chosen, self.texts(), states)

    def recall(self, choices: Choices) -> None:
        """Choose as before, as far as those layers still exist."""
        for name, chooser in (self.choosers | self.lists).items():
            chooser.choose(choices.chosen[name])
        for name, text in choices.texts.items():
            self.set(name, text)

    def problem(self) -> str:
        """What keeps the analysis from being run, if anything."""
        if problem := self._data_problem or self._misplaced():
            return problem
        for slot in self._analysis.inputs:
            if slot.required and not self.choosers[slot.name].chosen:
                return f"Choose {slot.label}. {slot.help}"
        try:
            settings = self.settings(with_regions=False)
            if self.data is not None:
                self._analysis.completed(dict.fromkeys(self.choosers, self.data), settings)
        except InputError as error:
            return str(error)
        return ""

    def _state_of_data(self) -> list[Any]:
        return [_state_of(member) for member in self.choosers["data"].chosen]

    def _read_data(self) -> None:
        """Look at a newly chosen main input, and fill the form from it."""
        chooser = self.choosers["data"]
        layers = [c for c in chooser.chosen if not isinstance(c, Path)]
        self.data, self._data_problem, self._data_state = None, "", self._state_of_data()
        try:
            self.data = chooser.slot.assemble(chooser.items()) if layers else None
        except InputError as error:
            self._data_problem = str(error)
        ours = held(layers[0]) if layers else None
        self.fill(self.data, ours.settings if ours else {})
        self.data_changed.emit()
        self.changed.emit()

    def _read_controls(self) -> None:
        """With no main input, a sample's settings hold for as long as all inputs are its own."""
        chosen = [c for chooser in self.choosers.values() for c in chooser.chosen]
        ours = [None if isinstance(c, Path) else held(c) for c in chosen]
        stated = [it.settings if it else {} for it in ours]
        self.fill(None, stated[0] if stated and all(stated) else {})
        self.changed.emit()

    def _misplaced(self) -> str:
        """The images of one field are analysed pixel on pixel, so they must be shown so too."""
        for chooser in self.choosers.values():
            layers, size = chooser.chosen, len(chooser.slot.parts)
            for number, layer in enumerate(layers if size and len(layers) >= size else ()):
                first = layers[number - number % size]
                if not isinstance(layer, Path) and is_moved(layer, first):
                    return f"'{layer.name}' is shifted or turned against '{first.name}'; undo that."
        return ""
