"""The answer, its trust and its warnings."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGraphicsOpacityEffect, QLabel, QVBoxLayout, QWidget

from fluorobayes.figures import without_flags
from fluorobayes.gui._widgets import TONES, Sentence, tooltip
from fluorobayes.inference import Concern, Result

_SIGNS = {"fault": "✖", "caution": "▲", "note": "•"}
_LINES, _MOST_OPENED = 3, 15


class _Line(QLabel):
    """Text that a click opens or closes. Closed, it is cut to one line unless `is_whole`."""

    def __init__(self, text: str, more: str, tone: str, *, is_whole: bool) -> None:
        super().__init__()
        self._text, self._more, self._is_whole, self.is_open = text, more, is_whole, False
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setStyleSheet(f"QLabel {{ {TONES[tone]} }}")
        self.setMinimumWidth(1)
        self.setToolTip(tooltip(f"{text} {more}"))
        if more or not is_whole:
            self.setCursor(Qt.CursorShape.PointingHandCursor)
        self._write()

    def mousePressEvent(self, event: Any) -> None:
        self.is_open = not self.is_open
        self._write()

    def resizeEvent(self, event: Any) -> None:
        self._write()

    def _write(self) -> None:
        self.setWordWrap(self.is_open or self._is_whole)
        if self.is_open:
            self.setText(f"{self._text}\n{self._more}".strip())
        elif self._is_whole:
            self.setText(self._text + " More…" * bool(self._more))
        else:
            text, room = self._text + " …" * bool(self._more), self.width() - 16
            self.setText(self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, room))


class WarningList(QWidget):
    """A line for each warning, which a click opens. The gravest is never cut short."""

    def __init__(self, name: str = "warnings") -> None:
        super().__init__()
        self.setObjectName(name)
        self._concerns: Sequence[Concern] = ()
        self.lines: list[_Line] = []
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(2)
        self.hide()

    def text(self) -> str:
        """All the warnings."""
        return "\n".join(map(without_flags, self._concerns))

    def show_concerns(self, concerns: Sequence[Concern]) -> None:
        """Show these. Beyond the first few, they share a line."""
        if tuple(concerns) == self._concerns:
            return
        self._concerns = tuple(concerns)
        for line in self.lines:
            self._layout.removeWidget(line)
            line.hide()
            line.deleteLater()
        texts = [
            (f"{_SIGNS[c.weight]} {without_flags(c)}", without_flags(c.detail)) for c in concerns
        ]
        tones = [concern.weight for concern in concerns]
        if len(texts) > _LINES + 1:
            rest = "\n".join(f"{text} {detail}" for text, detail in texts[_LINES:_MOST_OPENED])
            rest += "\nThe exported files list all." * (len(texts) > _MOST_OPENED)
            texts[_LINES:] = [(f"{len(texts) - _LINES} more", rest)]
        self.lines = [
            _Line(text, more, tone, is_whole=number == 0 and tone != "note")
            for number, ((text, more), tone) in enumerate(zip(texts, tones, strict=False))
        ]
        for line in self.lines:
            self._layout.addWidget(line)
        self.setVisible(bool(concerns))


class AnswerView(QWidget):
    """A result's sentence, then what it is good for, then why."""

    def __init__(self) -> None:
        super().__init__()
        self.headline = Sentence("answer", "font-weight: bold")
        self.status = Sentence("status")
        self.warnings = WarningList()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        for widget in (self.headline, self.status, self.warnings):
            layout.addWidget(widget)

    def show_result(self, result: Result | None) -> None:
        """Show a result's sentence, verdict and warnings."""
        self.headline.say(without_flags(result.headline) if result else "")
        self.warnings.show_concerns(result.concerns if result else ())

    def show_status(self, result: Result | None, doing: str = "") -> None:
        """Say what the analysis is doing, or else how far its result can be trusted."""
        has_verdict = result is not None and not doing and (result.final or bool(result.estimates))
        style = f"QLabel {{ {TONES[result.trust]} }}" if result and has_verdict else ""
        if style != self.status.styleSheet():
            self.status.setStyleSheet(style)
        self.status.say(result.verdict if result and has_verdict else doing)
        self.status.setToolTip(result.convergence if result else "")


def grey_out(widget: QWidget, is_grey: bool) -> None:
    """Fade a widget, which can still be read and used."""
    if is_grey != (widget.graphicsEffect() is not None):
        widget.setGraphicsEffect(QGraphicsOpacityEffect(widget, opacity=0.35) if is_grey else None)
