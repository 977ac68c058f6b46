"""A result's plots and tables in the dock."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import (
    QHBoxLayout,
    QStackedWidget,
    QVBoxLayout,
    QWidget,
)

from fluorobayes.figures import plots_in_order
from fluorobayes.gui._widgets import Sentence, TextTable, button, narrow_combo, tooltip
from fluorobayes.gui.panel._plots import PlotView
from fluorobayes.inference import Plot, Result, Table, format_number

_ROWS_SHOWN = 200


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
        self.plot, self.table, self.caption = PlotView(), TextTable(), Sentence("caption")
        self.caption.setStyleSheet("font-size: 11px")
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
        self._pages.setFixedHeight(200)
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
        rows = zip(
            *(values[:_ROWS_SHOWN].tolist() for values in part.columns.values()), strict=True
        )
        texts = [[format_number(v) if isinstance(v, float) else str(v) for v in r] for r in rows]
        self.table.fill([name.replace("_", " ") for name in part.columns], texts)
        if len(part) > _ROWS_SHOWN:
            self.caption.say(f"The first {_ROWS_SHOWN} of {len(part)}. Export saves them all.")


def _parts_of(result: Result) -> dict[str, Plot | Table]:
    parts: dict[str, Plot | Table] = {plot.title: plot for plot in plots_in_order(result)}
    tables: Sequence[Table] = [table for table in result.tables.values() if not table.is_points]
    if result.estimates:
        tables = [result.estimates_table(), *tables]
    return parts | {f"Table: {table.label}": table for table in tables}
