"""A settings dataclass as a form."""

from collections.abc import Mapping
from typing import Any

from magicgui.widgets import create_widget
from napari.layers import Labels, Shapes
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QColor, QIcon, QPainter, QPixmap
from qtpy.QtWidgets import QFormLayout, QVBoxLayout, QWidget
from superqt import QCollapsible

from fluorobayes.data import Region
from fluorobayes.gui._widgets import form_layout, memory, narrow_combo, tooltip
from fluorobayes.gui.layers import Frame, region_from
from fluorobayes.gui.panel._choosers import LayerChooser
from fluorobayes.inference import Setting, Settings, describe_settings


class SettingsForm(QWidget):
    """Inputs, regions and the usual settings in the open, and the rest folded under "Advanced".

    `fields` are magicgui's widgets, `lists` choose the regions, and `editors` has both as Qt's.
    """

    changed = Signal()

    def __init__(self, viewer: Any, cls: type[Settings]) -> None:
        super().__init__()
        self._viewer = viewer
        self._settings = describe_settings(cls)
        self._filled: dict[str, tuple[str, bool]] = {}
        self.editors: dict[str, Any] = {}
        self.fields: dict[str, Any] = {}
        self.lists: dict[str, LayerChooser] = {}
        self._usual, self._advanced = form_layout(), form_layout(folded := QWidget())
        self.fold = QCollapsible("Advanced", expandedIcon=_icon("▼"), collapsedIcon=_icon("▶"))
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
        for field in sorted(self._settings.values(), key=lambda field: field.type is not Region):
            self.editors[field.name] = editor = self._editor(field)
            label = f"{field.label} ({field.unit})" if field.unit else field.label
            self.add_row(label, editor, field.help, advanced=field.advanced)
            if field.name in self.fields:
                self.set(field.name, self._resting(field))

    def set(self, name: str, value: Any) -> None:
        """Put a value in a field."""
        widget = self.fields[name]
        text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
        if choices := getattr(widget, "choices", ()):
            text = text if text in choices else choices[0]
        widget.value = text.lower() == "true" if widget.annotation is bool else text

    def texts(self) -> dict[str, str]:
        """What each field shows."""
        return {name: self._text(name) for name in self.fields}

    def fill(self, data: Any, sample: Mapping[str, Any]) -> None:
        """Show what a new input states, and take back what the last one put in."""
        for name in list(self._filled):
            if self._filled.pop(name)[0] == self._text(name):
                self.set(name, self._resting(self._settings[name]))
        for name, field in self._settings.items():
            stated = getattr(data, name, None) if field.default is None else None
            value = sample.get(name, stated)
            if isinstance(value, int | float | str) and name in self.fields:
                self.set(name, value)
                self._filled[name] = (self._text(name), name not in sample)

    def values(self) -> dict[str, Any]:
        """The fields but the regions. One that shows the file's value is left for the file."""
        return {
            name: None if self._filled.get(name) == (text, True) else text
            for name, text in self.texts().items()
        }

    def regions(self, frame: Frame) -> dict[str, Region]:
        """The regions that are chosen, as they lie on the input whose frame is given."""
        return {n: region_from(c.chosen[0], frame) for n, c in self.lists.items() if c.chosen}

    def remember(self) -> None:
        """Keep what the user typed about the microscope for the next launch."""
        kept = memory()
        for name, field in self._settings.items():
            if field.remember and self._filled.get(name, (None,))[0] != self._text(name):
                kept.setValue(self._key(field), self._text(name))

    def _key(self, field: Setting) -> str:
        return f"{self.objectName()}/{field.name}"

    def _resting(self, field: Setting) -> Any:
        """What a field shows when the input states nothing."""
        return (field.remember and memory().value(self._key(field))) or field.default

    def _text(self, name: str) -> str:
        return str(self.fields[name].value)

    def _editor(self, field: Setting) -> QWidget:
        if field.type is Region:
            chooser = self.lists[field.name] = LayerChooser(
                self._viewer, field.name, lambda it: isinstance(it, Shapes | Labels), field.blank
            )
            chooser.changed.connect(self.changed)
            return chooser
        # A number is typed as text: a spin box can neither be blank nor hold 1e-7.
        choices = [(field.blank, "")] * field.optional + [(str(c), str(c)) for c in field.choices]
        widget = self.fields[field.name] = create_widget(
            annotation=bool if field.type is bool else str,
            name=field.name,
            options={"choices": choices} if field.choices else {},
        )
        widget.changed.connect(self._edited)
        if field.choices:
            narrow_combo(combo=widget.native)
        elif field.type is bool:
            widget.text = ""
        else:
            widget.native.setPlaceholderText("needed" if field.required else field.blank)
        widget.native.setObjectName(field.name)
        return widget.native

    def _edited(self) -> None:
        self.changed.emit()


def _icon(sign: str) -> QIcon:
    """A sign in a grey that shows in both themes. The fold's own are black in the dark one."""
    picture = QPixmap(14, 14)
    picture.fill(Qt.GlobalColor.transparent)
    painter = QPainter(picture)
    painter.setPen(QColor("#949494"))
    painter.drawText(picture.rect(), Qt.AlignmentFlag.AlignCenter, sign)
    painter.end()
    return QIcon(picture)
