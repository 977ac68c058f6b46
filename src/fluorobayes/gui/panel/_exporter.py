"""The Export buttons."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import (
    QFileDialog,
    QHBoxLayout,
    QInputDialog,
    QMenu,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from fluorobayes import io
from fluorobayes.data import Map
from fluorobayes.figures import MM_AN_INCH, WIDTH_MM, finished_figure, view_figure
from fluorobayes.gui._widgets import ERROR_STYLE, Sentence, button, tooltip
from fluorobayes.gui._worker import Worker
from fluorobayes.gui.layers import canvas_of, scene_of
from fluorobayes.gui.panel._board import Board
from fluorobayes.inference import Plot, Result, Table
from fluorobayes.io.results import write_figure

_FIGURES = ("PNG (*.png)", "PDF (*.pdf)", "SVG (*.svg)")
_FILTERS = {
    Map: (*_FIGURES, "Calibrated TIFF (*.tif)"),
    Plot: _FIGURES,
    Table: ("CSV (*.csv)",),
}
# 180 mm at 300 dpi, and what any graphics card can draw.
_PAGE_PIXELS, _MOST_PIXELS = 2126, 8192


class Exporter(QWidget):
    """Saves all of a result, or one part of it, off the window's thread."""

    def __init__(self, viewer: Any, board: Board) -> None:
        super().__init__()
        self._viewer, self._board = viewer, board
        self._result = Result()
        self._worker: Worker[Path] | None = None
        self._timer = QTimer(self, interval=100)
        self._timer.timeout.connect(self._poll)
        self.export_button = button(
            "Export…", "Save the result, its tables, maps and figures in a folder.", self._export
        )
        self.view_button = button(
            "Export this view…",
            "Save what is on the canvas at any resolution, with scale bar and colour bars.",
            self._view,
        )
        self.part_button = QPushButton("Save one  ")
        self.part_button.setToolTip(tooltip("Save the figure, the report, a map, plot or table."))
        self.menu = QMenu(self)
        self.menu.aboutToShow.connect(self._fill_menu)
        self.part_button.setMenu(self.menu)
        self.message = Sentence("export_message")
        self.row = QHBoxLayout()
        self.row.addWidget(self.export_button)
        self.row.addWidget(self.view_button)
        self.row.addWidget(self.part_button)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.message)
        layout.addLayout(self.row)
        self.offer(None)

    @property
    def busy(self) -> bool:
        """Whether something is being written."""
        return self._timer.isActive()

    def offer(self, result: Result | None) -> None:
        """Make this the result to save."""
        self._result = result or Result()
        self._enable()

    def _enable(self) -> None:
        for widget in (self.export_button, self.part_button):
            widget.setEnabled(bool(self._result.estimates) and not self.busy)
        self.view_button.setEnabled(not self.busy)

    def _stem(self) -> str:
        source = self._result.provenance.inputs.get("data")
        stem = PurePath(source.paths[0]).stem if source and source.paths else ""
        return f"{stem}_{self._result.analysis}".lstrip("_")

    def _export(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Export into"):
            folder, result = Path(name), self._result
            if any(folder.iterdir()):  # nothing is overwritten, and results do not mix
                names = (f"{self._stem()}_{n}".removesuffix("_1") for n in itertools.count(1))
                folder = next(folder / n for n in names if not (folder / n).exists())
            self._write(folder, lambda: io.write_folder(result, folder))

    def _report(self) -> None:
        result = self._result
        if (path := self._ask_path(f"{self._stem()}_report", ("HTML (*.html)",))) is not None:
            self._write(path, lambda: io.write_report(path, result))

    def _figure(self) -> None:
        result = self._result
        if (path := self._ask_path(f"{self._stem()}_figure", _FIGURES)) is not None:
            self._write(path, lambda: write_figure(path, finished_figure(result)))

    def _view(self) -> None:
        canvas, scene = canvas_of(self._viewer), scene_of(self._viewer)
        most = _MOST_PIXELS * canvas.width() // max(canvas.width(), canvas.height())
        question = f"Width in pixels ({_PAGE_PIXELS} is 180 mm at 300 dpi)"
        width, agreed = QInputDialog.getInt(self, "This view", question, _PAGE_PIXELS, 300, most)
        if (
            not agreed
            or (path := self._ask_path(f"{self._stem()}_view".lstrip("_"), _FIGURES)) is None
        ):
            return
        if self._board.isVisible():
            plots = {f"p{n}": replace(p, role="detail") for n, p in enumerate(self._board.shown)}
            shown, dpi = (
                replace(self._board.result, maps={}, plots=plots),
                width / WIDTH_MM * MM_AN_INCH,
            )
            self._write(path, lambda: write_figure(path, finished_figure(shown, dpi + 1e-6)))
            return
        pixels, unit, scales = scene.screenshot(width), scene.nm_per_unit(), scene.scales()
        across = self._viewer.canvas.size[1] / self._viewer.scene.camera.zoom
        size = unit and unit * across / pixels.shape[1]
        self._write(path, lambda: write_figure(path, view_figure(pixels, size, scales)))

    def _fill_menu(self) -> None:
        self.menu.clear()
        self.menu.addAction("The finished figure").triggered.connect(self._figure)
        self.menu.addAction("The report").triggered.connect(self._report)
        self.menu.addSeparator()
        result = self._result
        for word, parts in (("Map", result.maps), ("Plot", result.plots), ("Table", result.tables)):
            for name, part in parts.items():
                label = part.title if isinstance(part, Plot) else part.label
                action = self.menu.addAction(f"{word}: {label}".replace("&", "&&"))
                action.triggered.connect(lambda *_, n=name, p=part: self._save_part(n, p))

    def _save_part(self, name: str, part: Any) -> None:
        path = self._ask_path(f"{self._stem()}_{name}", _FILTERS[type(part)])
        if path is None:
            return
        if isinstance(part, Table):
            self._write(path, lambda: io.write_table(path, part))
        elif isinstance(part, Plot):
            self._write(path, lambda: io.write_plot_figure(path, part))
        elif path.suffix.lower() == ".tif":
            self._write(path, lambda: io.write_map_tiff(path, part))
        else:
            result = self._result
            self._write(path, lambda: io.write_map_figure(path, part, result))

    def _ask_path(self, stem: str, filters: tuple[str, ...]) -> Path | None:
        suffixes = [text[text.index("*") + 1 : -1] for text in filters]
        name, chosen = QFileDialog.getSaveFileName(
            self, "Save", stem + suffixes[0], ";;".join(filters)
        )
        if not name or Path(name).suffix.lower() in suffixes:
            return Path(name) if name else None
        path = Path(name + suffixes[filters.index(chosen) if chosen in filters else 0])
        if path.exists():  # the dialog has asked about another name
            self.message.say(f"{path.name} exists already; type that name in full to replace it.")
            return None
        return path

    def _write(self, path: Path, write: Callable[[], None]) -> None:
        def work() -> Iterator[Path]:
            write()
            yield path

        self._worker = Worker(work())
        self._worker.start()
        self._timer.start()
        self.message.setStyleSheet("")
        self.message.say("Saving…")
        self._enable()

    def _poll(self) -> None:
        if self._worker is not None and not self._worker.running:
            self._timer.stop()
            self.message.setStyleSheet(ERROR_STYLE if self._worker.error else "")
            self.message.say(self._worker.error or f"Saved to {self._worker.latest}")
            self._enable()
