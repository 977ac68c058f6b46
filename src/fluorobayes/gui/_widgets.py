"""Small widgets that the docks share."""

import html
from collections.abc import Callable, Sequence
from typing import Any

from qtpy.QtCore import QSettings, Qt
from qtpy.QtWidgets import (
    QComboBox,
    QFormLayout,
    QLabel,
    QPushButton,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

# Legible on both of napari's themes.
WARNING_STYLE = "color: #3d2b00; background: #f0d9a0; padding: 3px"
_FAULT_STYLE = "color: #4a0b08; background: #f5b8b3; padding: 3px"
TONES = {
    "sound": "color: #0b3314; background: #bfe3c6; padding: 3px",
    "rough": WARNING_STYLE,
    "unreliable": _FAULT_STYLE,
    "note": "border-left: 3px solid #8a8a8a; padding: 1px 3px",
    "caution": "border-left: 3px solid #e0a010; padding: 1px 3px",
    "fault": "border-left: 3px solid #e5484d; padding: 1px 3px",
}
ERROR_STYLE = "color: #e5484d; font-weight: bold"


class Sentence(QLabel):
    """Wrapped text that is never read as markup, and takes no room while it is empty."""

    def __init__(self, name: str, style: str = "") -> None:
        super().__init__()
        self.setObjectName(name)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setMinimumWidth(1)  # a long file name must not widen the dock
        self.setStyleSheet(style)
        self.hide()

    def say(self, text: str) -> None:
        """Show the text, or nothing."""
        self.setText(text)
        self.setVisible(bool(text))


def memory() -> Any:
    """What the docks keep from one launch to the next."""
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "FluoroBayes", "docks")


def tooltip(text: str) -> str:
    """Text as a tooltip that wraps."""
    return f"<p>{html.escape(text)}</p>"


def button(text: str, tip: str, action: Callable[[], object]) -> QPushButton:
    """A button that calls `action` with no argument."""
    made = QPushButton(text)
    made.setToolTip(tooltip(tip))
    made.clicked.connect(lambda *_: action())
    return made


def narrow_combo(name: str = "", combo: QComboBox | None = None) -> QComboBox:
    """A drop-down list, new or given, that long entries do not widen."""
    combo = QComboBox() if combo is None else combo
    combo.setObjectName(name)
    combo.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    combo.setMinimumContentsLength(8)
    return combo


class TextTable(QTableWidget):
    """A table to read."""

    def __init__(self) -> None:
        super().__init__()
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.verticalHeader().hide()

    def fill(self, titles: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """Show these rows, as far as their columns have titles."""
        self.setColumnCount(len(titles))
        self.setRowCount(len(rows))
        self.setHorizontalHeaderLabels(titles)
        for row, texts in enumerate(rows):
            for column, text in enumerate(texts[: len(titles)]):
                self.setItem(row, column, QTableWidgetItem(text))
        self.resizeColumnsToContents()


def form_layout(parent: QWidget | None = None) -> QFormLayout:
    """A tight form."""
    layout = QFormLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(3)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout
