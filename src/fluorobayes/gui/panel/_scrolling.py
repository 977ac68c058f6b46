"""The part of a panel that scrolls."""

from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QFrame,
    QGraphicsView,
    QScrollArea,
    QScrollBar,
    QWidget,
)


class _WheelGuard(QObject):
    """Hands the wheel to the area that is its parent. With Ctrl it still zooms a plot."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Wheel:
            return False
        with_control = event.modifiers() & Qt.KeyboardModifier.ControlModifier
        if with_control and isinstance(watched.parent(), QGraphicsView):
            return False
        QApplication.sendEvent(self.parent().verticalScrollBar(), event)
        event.accept()
        return True


class Scroller(QScrollArea):
    """Scrolls under the wheel, whatever that is over, and can keep a growing answer in view."""

    def __init__(self, content: QWidget) -> None:
        super().__init__(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWidget(content)
        self._guard = _WheelGuard(self)
        self._followed: tuple[QWidget, ...] = ()
        self.verticalScrollBar().actionTriggered.connect(self.let_go)
        self.verticalScrollBar().rangeChanged.connect(self.catch_up)

    def follow(self, *widgets: QWidget) -> None:
        """Keep these in view, or as many from the first as fit, until the user scrolls."""
        self._followed = widgets

    def let_go(self, *_: object) -> None:
        """Stay where it is."""
        self._followed = ()

    def catch_up(self, *_: object) -> None:
        """Scroll no further than the followed widgets need."""
        if shown := [widget for widget in self._followed if not widget.isHidden()]:
            needed = shown[-1].geometry().bottom() - self.viewport().height()
            self.verticalScrollBar().setValue(min(needed, shown[0].y()))

    def showEvent(self, event: Any) -> None:
        for kind in (QComboBox, QAbstractSpinBox, QAbstractSlider, QGraphicsView):
            for widget in self.widget().findChildren(kind):
                if not isinstance(widget, QScrollBar):
                    target = widget.viewport() if kind is QGraphicsView else widget
                    target.installEventFilter(self._guard)
        super().showEvent(event)
