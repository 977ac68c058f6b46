"""A settings dataclass as a form."""

from collections.abc import Mapping
from typing import Any

from napari.layers import Labels, Shapes
from qtpy.QtCore import QSettings, Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLineEdit, QVBoxLayout, QWidget
from superqt import QCollapsible

from fluorobayes.data import Region
from fluorobayes.gui._widgets import form_layout, narrow_combo, tooltip
from fluorobayes.gui.layers import region_from
from fluorobayes.gui.panel._choosers import LayerChooser
from fluorobayes.inference import Setting, Settings, describe_settings


def _memory() -> Any:
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "FluoroBayes", "docks")


class SettingsForm(QWidget):
    """Inputs, regions and the usual settings in the open, and the rest folded under "Advanced"."""

    changed = Signal()

    def __init__(self, viewer: Any, cls: type[Settings]) -> None:
        super().__init__()
        self._viewer = viewer
        self._fields = describe_settings(cls)
        self._filled: dict[str, tuple[str, bool]] = {}
        self.editors: dict[str, Any] = {}
        self._usual, self._advanced = form_layout(), form_layout(folded := QWidget())
        self.fold = QCollapsible("Advanced")
        self.fold.setDuration(0)
        self.fold.layout().setContentsMargins(0, 0, 0, 0)
        self.fold.addWidget(folded)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addLayout(self._usual)
        layout.addWidget(self.fold)

    def add_row(self, label: str, widget: QWidget, help: str, *, advanced: bool = False) -> None:
        """Add a row of one's own, such as an input."""
        layout: QFormLayout = self._advanced if advanced else self._usual
        layout.addRow(label, widget)
        for part in (widget, layout.labelForField(widget)):
            part.setToolTip(tooltip(help))

    def add_settings(self) -> None:
        """Add a row for each setting, regions first."""
        for field in sorted(self._fields.values(), key=lambda field: field.type is not Region):
            self.editors[field.name] = editor = self._editor(field)
            label = f"{field.label} ({field.unit})" if field.unit else field.label
            self.add_row(label, editor, field.help, advanced=field.advanced)
            self.set(field.name, self._resting(field))

    def refresh(self) -> None:
        """Follow the viewer's layers."""
        for editor in self.editors.values():
            if isinstance(editor, LayerChooser):
                editor.refresh()

    def set(self, name: str, value: Any) -> None:
        """Put a value in a field."""
        editor = self.editors[name]
        text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
        if isinstance(editor, QCheckBox):
            editor.setChecked(text.lower() == "true")
        elif isinstance(editor, QComboBox):
            editor.setCurrentIndex(max(0, editor.findText(text)))
        elif isinstance(editor, QLineEdit):
            editor.setText(text)

    def fill(self, data: Any, sample: Mapping[str, Any]) -> None:
        """Show what a new input states, and take back what the last one put in."""
        for name in list(self._filled):
            if self._filled.pop(name)[0] == self._text(name):
                self.set(name, self._resting(self._fields[name]))
        for name, field in self._fields.items():
            stated = getattr(data, name, None) if field.default is None else None
            value = sample.get(name, stated)
            if isinstance(value, int | float | str):
                self.set(name, value)
                self._filled[name] = (self._text(name), name not in sample)

    def values(self) -> dict[str, Any]:
        """The fields but the regions. One that shows the file's value is left for the file."""
        return {
            name: None if self._filled.get(name) == (self._text(name), True) else self._text(name)
            for name, field in self._fields.items()
            if field.type is not Region
        }

    def regions(self, image: Any) -> dict[str, Region]:
        """The regions that are chosen, in the pixels of the `image` layer if there is one."""
        return {
            name: region_from(editor.chosen[0], image)
            for name, editor in self.editors.items()
            if isinstance(editor, LayerChooser) and editor.chosen
        }

    def remember(self) -> None:
        """Keep what the user typed about the microscope for the next launch."""
        memory = _memory()
        for name, field in self._fields.items():
            if field.remember and self._filled.get(name, (None,))[0] != self._text(name):
                memory.setValue(self._key(field), self._text(name))

    def _key(self, field: Setting) -> str:
        return f"{self.objectName()}/{field.name}"

    def _resting(self, field: Setting) -> Any:
        """What a field shows when the input states nothing."""
        return (field.remember and _memory().value(self._key(field))) or field.default

    def _text(self, name: str) -> str:
        editor = self.editors[name]
        if isinstance(editor, QCheckBox):
            return str(editor.isChecked())
        if isinstance(editor, QComboBox):
            return editor.currentData()
        return editor.text()

    def _editor(self, field: Setting) -> QWidget:
        if field.type is Region:
            editor = LayerChooser(
                self._viewer, field.name, lambda it: isinstance(it, Shapes | Labels), field.blank
            )
            edited = editor.changed
        elif field.choices:
            editor = narrow_combo()
            if field.optional:
                editor.addItem(field.blank, "")
            for choice in field.choices:
                editor.addItem(str(choice), str(choice))
            edited = editor.currentIndexChanged
        elif field.type is bool:
            editor = QCheckBox()
            edited = editor.toggled
        else:
            editor = QLineEdit()
            editor.setPlaceholderText("needed" if field.required else field.blank)
            edited = editor.textChanged
        editor.setObjectName(field.name)
        edited.connect(lambda *_: self.changed.emit())
        return editor
