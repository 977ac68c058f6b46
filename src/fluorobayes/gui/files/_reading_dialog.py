"""The dialog for what a file leaves open: columns, units, pixel size, position and plane."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QHBoxLayout,
    QLineEdit,
    QVBoxLayout,
    QWidget,
)

from fluorobayes import io
from fluorobayes.data import InputError
from fluorobayes.gui._widgets import (
    ERROR_STYLE,
    Sentence,
    TextTable,
    form_layout,
    narrow_combo,
    tooltip,
)
from fluorobayes.gui.files._opening import Cancelled, load
from fluorobayes.gui.layers import add_layers
from fluorobayes.inference import describe_settings, settings_from

_ROLES = {
    "x": "x",
    "y": "y",
    "frame": "Frame",
    "sd": "Precision",
    "z": "z",
    "sd_z": "z precision",
    "photons": "Photons",
    "length": "Frames merged",
    "group": "Pick",
    "channel": "Channel",
    "time": "Time, if no frame",
}
_WORDS = {
    "um": "µm",
    "px": "pixels",
    "join": "one acquisition follows the other",
    "keep": "the table is only in another order",
}
_EXAMPLES = {"raw_layout": "256x256,uint16,little", "axes": "tyx", "gate_ns": "0-25"}
_TABLE_FIELDS = ("length_unit", "pixel_size_nm")
_MOST_COLUMNS = 100


class ReadingDialog(QDialog):
    """Asks for some `Reading` fields, then opens the files. It never blocks its caller.

    `fields` gives each field's choices, where the file has a list of them.
    """

    def __init__(
        self, viewer: Any, path: Path, text: str, fields: Mapping[str, Sequence[str]]
    ) -> None:
        super().__init__(viewer.window._qt_window)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("Open with FluoroBayes")
        self.setMinimumWidth(420)
        self.viewer, self.paths, self._text = viewer, [path], text
        self.editors: dict[str, Any] = {}
        self.roles: dict[str, QComboBox] = {}
        self.preview = io.preview_table(path)
        self.message, self.error = Sentence("question"), Sentence("error", ERROR_STYLE)
        self.message.say(text)
        buttons = QDialogButtonBox.StandardButton
        box = QDialogButtonBox(buttons.Open | buttons.Cancel)
        self.open_button = box.button(buttons.Open)
        box.accepted.connect(self._open)
        box.rejected.connect(self.reject)
        self._form, self._table = form_layout(), QVBoxLayout()
        layout = QVBoxLayout(self)
        layout.addWidget(self.message)
        layout.addLayout(self._table)
        layout.addLayout(self._form)
        layout.addWidget(self.error)
        layout.addWidget(box)
        for name, choices in fields.items():
            self._ask(name, choices)

    def join(self, path: Path, question: io.Question) -> bool:
        """Take on another file that asks the same, so that one answer serves both."""
        same = (
            str(question)
            .replace(path.name, self.paths[0].name)
            .replace(path.stem, self.paths[0].stem)
            == self._text
        )
        if same and path not in self.paths:
            self.paths.append(path)
            self.message.say(f"{self._text}\nThe answer serves for {len(self.paths)} files.")
        return same

    def _ask(self, name: str, choices: Sequence[str] = ()) -> None:
        if name == "columns" or (name in _TABLE_FIELDS and self.preview is not None):
            self._ask_columns()
            for other in _TABLE_FIELDS:
                self._add_editor(other, ())
        else:
            self._add_editor(name, choices)
        if name == "frame_restarts":
            self._add_editor("position", choices, blank="all of them")

    def _add_editor(self, name: str, choices: Sequence[str], blank: str = "") -> None:
        if name in self.editors:
            return
        field = describe_settings(io.Reading)[name]
        editor: Any
        if field.choices or choices:
            editor = narrow_combo()
            if field.choices or blank:
                editor.addItem(blank or field.blank, "")
            for choice in field.choices:
                editor.addItem(_WORDS.get(choice, choice), choice)
            for number, choice in enumerate(() if field.choices else choices, 1):
                shown = choice if name == "channel" else f"{number}  {choice}".strip()
                editor.addItem(shown, choice if name == "channel" else str(number))
        else:
            editor = QLineEdit()
            editor.setPlaceholderText(_EXAMPLES.get(name, ""))
        editor.setObjectName(name)
        editor.setToolTip(tooltip(field.help))
        self.editors[name] = editor
        self._form.addRow(f"{field.label} ({field.unit})" if field.unit else field.label, editor)

    def _ask_columns(self) -> None:
        if self.roles or self.preview is None:
            return
        names, rows, guessed = self.preview
        titles = [f"{n}  {name[:40]}".strip() for n, name in enumerate(names[:_MOST_COLUMNS], 1)]
        table = TextTable()
        table.fill(titles, [[cell[:40] for cell in cells] for cells in rows])
        table.setMinimumSize(560, 170)
        halves = QHBoxLayout()
        forms = [form_layout(QWidget(self)), form_layout(QWidget(self))]
        for form in forms:
            halves.addWidget(form.parentWidget())
        for place, (role, label) in enumerate(_ROLES.items()):
            combo = self.roles[role] = narrow_combo(role)
            combo.addItem("none", "none")
            for number, title in enumerate(titles, 1):
                combo.addItem(title, str(number))
            at = guessed.get(role, -1)
            combo.setCurrentIndex(at + 1 if at < len(titles) else 0)
            if role == "sd" and at < 0 and {"sd_x", "sd_y"} & guessed.keys():
                combo.insertItem(0, "from those of x and y", "")
                combo.setCurrentIndex(0)
            forms[place // 6].addRow(label, combo)
        self._table.addWidget(table)
        self._table.addLayout(halves)

    def _reading(self) -> io.Reading:
        values = {
            name: editor.currentData() if isinstance(editor, QComboBox) else editor.text()
            for name, editor in self.editors.items()
        }
        if "pixel_size_nm" in values:
            values["pixel_size_nm"] = values["pixel_size_nm"].replace(",", ".")
        chosen = {role: combo.currentData() for role, combo in self.roles.items()}
        if "none" in (chosen.get("x"), chosen.get("y")):
            raise InputError("Choose the columns of x and y.")
        if self.preview and "channel" not in self.preview[2] and chosen.get("channel") == "none":
            del chosen["channel"]  # no choice was made, so an unknown column still gets its caution
        values["columns"] = ",".join(f"{role}={at}" for role, at in chosen.items() if at)
        return settings_from(io.Reading, values)

    def _open(self) -> None:
        try:
            reading = self._reading()
            while self.paths:
                add_layers(self.viewer, load(self.paths[0], reading)[1])
                self.paths.pop(0)
        except InputError as error:
            self.error.say(str(error))
            if isinstance(error, io.Question):
                self._ask(error.name, error.choices)
            return
        except Cancelled:
            return
        self.accept()
