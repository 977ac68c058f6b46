"""Colour bars with a title and a unit, and a scale bar where napari's would be wrong."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPolygonF
from qtpy.QtWidgets import QWidget

from fluorobayes.figures import Scale, scale_bar, tick_labels
from fluorobayes.inference import format_number

_WIDTH, _MARGIN, _BAR = 250, 8, 9
# The corner that napari's scale bar takes at its longest, in the lower right of the canvas.
_TAKEN_WIDTH, _TAKEN_HEIGHT = 170, 40
_LABEL_WIDTH = 90
_TEXT = QColor("white")


class Legend(QWidget):
    """Lies in the lower left corner of the canvas, and lets the mouse through."""

    def __init__(self, canvas: QWidget) -> None:
        super().__init__(canvas)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent; font-size: 11px")
        self.scales: Sequence[Scale] = ()
        self.nm_per_pixel: float | None = None
        self.hide()

    def show_scales(self, scales: Sequence[Scale], nm_per_pixel: float | None) -> None:
        """Show these colour bars, and a scale bar if the length of a screen pixel is given.

        On a narrow canvas they shrink to fit, and stand above the place of napari's scale bar.
        """
        self.scales, self.nm_per_pixel = scales, nm_per_pixel
        line = self.fontMetrics().height()
        height = sum(2 * line + _BAR * (not scale.names) + 4 for scale in scales)
        height += (line + 4) * (nm_per_pixel is not None) + 6
        canvas = self.parent()
        width = min(_WIDTH, canvas.width() - 2 * _MARGIN)
        is_narrow = _MARGIN + width + _TAKEN_WIDTH > canvas.width()
        bottom = canvas.height() - _MARGIN - _TAKEN_HEIGHT * is_narrow
        self.setGeometry(_MARGIN, bottom - height, width, height)
        self.setVisible(bool(scales) or nm_per_pixel is not None)
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), QColor(20, 20, 24, 200))
        line, top = self.fontMetrics().height(), 3.0
        for scale in self.scales:
            self._write(painter, top, scale.title)
            (self._paint_key if scale.names else self._paint_bar)(painter, top + line, scale)
            top += 2 * line + _BAR * (not scale.names) + 4
        if self.nm_per_pixel is not None:
            longest = max(self.width() - _LABEL_WIDTH, _BAR)
            length, label = scale_bar(4 * longest * self.nm_per_pixel)
            width = length / self.nm_per_pixel
            painter.fillRect(QRectF(_MARGIN, top + line / 2 - 1, width, 4), _TEXT)
            self._write(painter, top, label, left=width + 2 * _MARGIN)
        painter.end()

    def _write(
        self, painter: Any, top: float, text: str, left: float = _MARGIN, right: bool = False
    ) -> None:
        room, metrics = self.width() - left - _MARGIN, self.fontMetrics()
        side = Qt.AlignmentFlag.AlignRight if right else Qt.AlignmentFlag.AlignLeft
        painter.setPen(_TEXT)
        text = metrics.elidedText(text, Qt.TextElideMode.ElideMiddle, int(room))
        painter.drawText(QRectF(left, top, room, metrics.height()), side, text)

    def _paint_bar(self, painter: Any, top: float, scale: Scale) -> None:
        """An end is pointed, and its number has a sign, where values lie beyond it."""
        left, right = _MARGIN, self.width() - _MARGIN
        under, over = (_BAR * clips for clips in scale.clips)
        ramp = QLinearGradient(left + under, 0, right - over, 0)
        for number, colour in enumerate(scale.colours):
            ramp.setColorAt(number / (len(scale.colours) - 1), QColor.fromRgbF(*map(float, colour)))
        middle, bottom = top + _BAR / 2, top + _BAR
        corners = [(left, middle), (left + under, top), (right - over, top), (right, middle)]
        corners += [(right - over, bottom), (left + under, bottom)]
        painter.setPen(QColor("#999999"))
        painter.setBrush(ramp)
        painter.drawPolygon(QPolygonF([QPointF(*corner) for corner in corners]))
        spread = scale.high - scale.low
        low, high = tick_labels([float(format_number(v, spread)) for v in (scale.low, scale.high)])
        self._write(painter, bottom, "≤ " * scale.clips[0] + low)
        self._write(painter, bottom, "≥ " * scale.clips[1] + high, right=True)

    def _paint_key(self, painter: Any, top: float, scale: Scale) -> None:
        left, metrics = float(_MARGIN), self.fontMetrics()
        for name, colour in zip(scale.names, scale.colours, strict=True):
            painter.fillRect(QRectF(left, top + 3, 8, 8), QColor.fromRgbF(*map(float, colour)))
            self._write(painter, top, name, left + 10)
            left += 18 + metrics.horizontalAdvance(name)
