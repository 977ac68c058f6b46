"""A result's plots and tables in the dock, and its plots enlarged over the canvas."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import QEvent, Qt, Signal
from qtpy.QtWidgets import (
    QFrame,
    QGridLayout,
    QHBoxLayout,
    QStackedWidget,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from fluorobayes.figures import plots_in_order
from fluorobayes.gui._widgets import Sentence, button, narrow_combo, tooltip
from fluorobayes.gui.panel._plots import PlotView
from fluorobayes.inference import Plot, Result, Table, format_number

_ROWS_SHOWN = 200
_BOARD_PLOTS = 3


class ResultView(QWidget):
    """One of a result's plots or tables, chosen from a list in which the answer comes first."""

    enlarged = Signal(str)

    def __init__(self, name: str, first: int = 0) -> None:
        super().__init__()
        self._first, self._picked, self._before_traces = first, "", ""
        self._shown: Any = None
        self._parts: dict[str, Plot | Table] = {}
        self.combo = narrow_combo(name)
        self.combo.currentTextChanged.connect(self._pick)
        self.plot, self.table, self.caption = PlotView(), QTableWidget(), Sentence("caption")
        self.caption.setStyleSheet("font-size: 11px")
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.verticalHeader().hide()
        self.traces_button = button(
            "Traces", "Watch the sampler's independent runs, or go back.", self._turn_traces
        )
        self.traces_button.setCheckable(True)
        self.enlarge_button = button(
            "Enlarge", "Show this plot over the canvas.", lambda: self.enlarged.emit(self._title)
        )
        self._pages = QStackedWidget()
        self._pages.addWidget(self.plot)
        self._pages.addWidget(self.table)
        self._pages.setFixedHeight(190)
        head = QHBoxLayout()
        head.setSpacing(3)
        head.addWidget(self.combo, 1)
        head.addWidget(self.traces_button)
        head.addWidget(self.enlarge_button)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addLayout(head)
        layout.addWidget(self._pages)
        layout.addWidget(self.caption)
        self.hide()

    @property
    def current(self) -> Plot | Table | None:
        """What is on show."""
        return self._parts.get(self._title)

    @property
    def _title(self) -> str:
        return self.combo.currentText()

    @property
    def _traces(self) -> list[str]:
        return [t for t, part in self._parts.items() if getattr(part, "role", "") == "trace"]

    def show_result(self, result: Result | None) -> None:
        """Offer the result's plots, estimates and tables, and redraw the chosen one."""
        self._parts = {} if result is None else _parts_of(result)
        titles = list(self._parts)
        if titles != [self.combo.itemText(i) for i in range(self.combo.count())]:
            self.combo.blockSignals(True)
            self.combo.clear()
            self.combo.addItems(titles)
            picked = titles.index(self._picked) if self._picked in titles else self._first
            self.combo.setCurrentIndex(picked)
            self.combo.blockSignals(False)
        if result is None:
            self._picked = ""
            self.plot.reset()
        self.setVisible(len(titles) > self._first)
        self.traces_button.setVisible(self._first == 0 and bool(self._traces))
        self._draw()

    def _pick(self, title: str) -> None:
        self._picked = title
        self._draw()

    def _turn_traces(self) -> None:
        if self._title in self._traces:
            self.combo.setCurrentIndex(max(0, self.combo.findText(self._before_traces)))
        else:
            self._before_traces = self._title
            self.combo.setCurrentText(self._traces[0])
        self._draw()

    def _draw(self) -> None:
        part = self.current
        self.traces_button.setChecked(self._title in self._traces)
        if part is None or part is self._shown:
            return
        self._shown = part
        self._pages.setCurrentWidget(self.plot if isinstance(part, Plot) else self.table)
        self.enlarge_button.setEnabled(isinstance(part, Plot))
        self.caption.say(part.caption if isinstance(part, Plot) else "")
        self.combo.setToolTip(tooltip(self._title))
        if isinstance(part, Plot):
            self.plot.draw(part)
            return
        self.table.setColumnCount(len(part.columns))
        self.table.setRowCount(min(len(part), _ROWS_SHOWN))
        self.table.setHorizontalHeaderLabels([name.replace("_", " ") for name in part.columns])
        for column, values in enumerate(part.columns.values()):
            for row, value in enumerate(values[:_ROWS_SHOWN].tolist()):
                text = format_number(value) if isinstance(value, float) else str(value)
                self.table.setItem(row, column, QTableWidgetItem(text))
        self.table.resizeColumnsToContents()
        if len(part) > _ROWS_SHOWN:
            self.caption.say(f"The first {_ROWS_SHOWN} of {len(part)}. Export saves them all.")


class Board(QFrame):
    """Covers the canvas with one live plot, or with a result's leading ones."""

    def __init__(self, canvas: QWidget) -> None:
        super().__init__(canvas)
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self.setAttribute(Qt.WidgetAttribute.WA_NoMousePropagation)
        self._title = ""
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
        plots = plots_in_order(result) if result else []
        chosen = [p for p in plots if p.title == self._title or not self._title]
        self._draw([p for p in chosen if self._title or p.role != "trace"][:_BOARD_PLOTS])

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self.setGeometry(watched.rect())
        return False

    def _draw(self, plots: Sequence[Plot]) -> None:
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


def _parts_of(result: Result) -> dict[str, Plot | Table]:
    parts: dict[str, Plot | Table] = {plot.title: plot for plot in plots_in_order(result)}
    tables: Sequence[Table] = [table for table in result.tables.values() if not table.is_points]
    if result.estimates:
        tables = [result.estimates_table(), *tables]
    return parts | {f"Table: {table.label}": table for table in tables}
