"""A result's plots, enlarged over the canvas."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QFrame, QGridLayout, QVBoxLayout, QWidget

from fluorobayes.figures import plots_in_order
from fluorobayes.gui._widgets import Sentence, button
from fluorobayes.gui.panel._plots import PlotView
from fluorobayes.inference import Plot, Result

_BOARD_PLOTS = 3


class Board(QFrame):
    """Covers the canvas with one live plot, or with a result's leading ones: those `shown`."""

    def __init__(self, canvas: QWidget) -> None:
        super().__init__(canvas)
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self.setAttribute(Qt.WidgetAttribute.WA_NoMousePropagation)
        self._title = ""
        self.result = Result()
        self.shown: Sequence[Plot] = ()
        self.plots: list[PlotView] = []
        self._titles: list[Sentence] = []
        self.close_button = button("Back to the layers", "Close the large plots.", self.hide)
        self._grid = QGridLayout()
        layout = QVBoxLayout(self)
        layout.addWidget(self.close_button, 0, Qt.AlignmentFlag.AlignRight)
        layout.addLayout(self._grid, 1)
        canvas.installEventFilter(self)
        self.hide()

    def open(self, result: Result, title: str = "") -> None:
        """Show the plot of this title, or the leading ones."""
        self._title = title
        self.setGeometry(self.parent().rect())
        self.show()
        self.raise_()
        self.show_result(result)

    def show_result(self, result: Result | None) -> None:
        """Redraw, if it is open."""
        if self.isHidden():
            return
        self.result = result or Result()
        plots = plots_in_order(self.result)
        chosen = [p for p in plots if p.title == self._title or not self._title]
        self._draw([p for p in chosen if self._title or p.role != "trace"][:_BOARD_PLOTS])

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self.setGeometry(watched.rect())
        return False

    def _draw(self, plots: Sequence[Plot]) -> None:
        self.shown = plots
        if not plots:
            self.hide()
        while len(self.plots) < len(plots):
            number = len(self.plots)
            row, column, span = (2, number - 1, 1) if number else (0, 0, 2)
            self._titles.append(Sentence("title"))
            self.plots.append(PlotView())
            self._grid.addWidget(self._titles[-1], row, column, 1, span, Qt.AlignmentFlag.AlignTop)
            self._grid.addWidget(self.plots[-1], row + 1, column, 1, span)
        self._grid.setRowStretch(1, 3)
        self._grid.setRowStretch(3, 2 * (len(plots) > 1))
        self._grid.setColumnStretch(0, 1)
        self._grid.setColumnStretch(1, int(len(plots) > 2))
        for number, (view, title) in enumerate(zip(self.plots, self._titles, strict=True)):
            view.setVisible(number < len(plots))
            title.say("")
            if number < len(plots):
                plot = plots[number]
                title.say(f"{plot.title}. {plot.caption}" if number == 0 else plot.title)
                view.draw(plot)
