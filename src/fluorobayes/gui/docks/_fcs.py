"""The dock "FCS"."""

import contextlib
from collections.abc import Mapping
from typing import Any, ClassVar

from fluorobayes.data import InputError
from fluorobayes.fcs.curve import CurveSettings, clock
from fluorobayes.gui.docks._dock import Dock
from fluorobayes.gui.docks._fcs_trace import TraceView
from fluorobayes.gui.panel import AnalysisPanel
from fluorobayes.inference import Analysis, settings_from

_WINDOW = ("start_s", "stop_s")


class PhotonPanel(AnalysisPanel):
    """A panel whose From and To follow a window on the count trace, and the other way round."""

    def __init__(self, viewer: Any, analysis: Analysis) -> None:
        super().__init__(viewer, analysis)
        self._found: tuple[float, ...] = ()
        self._run_on: Any = None
        self.trace = TraceView()
        self.extras.addWidget(self.trace)
        self.trace.dragged.connect(self._set_window)
        self.trace.cleared.connect(self._clear_window)
        self.form.changed.connect(self._follow_form)
        if "burst" in self.form.editors:
            self.form.editors["burst"].textEdited.connect(self._clear_window)

    def start(self) -> None:
        self._run_on, self._found = self.data, ()
        super().start()

    def input_changed(self) -> None:
        self._clear_window()

    def result_shown(self) -> None:
        """Show the burst that the analysis chose."""
        window_s = self.result.arrays.get("window_s") if self.result else None
        if window_s is not None and self._run_on is self.data and self._run_on is not None:
            start_s, stop_s = self._found = tuple(window_s.tolist())
            self._run_on = None
            self._follow_form()
            self.trace.zoom(3 * start_s - 2 * stop_s, 3 * stop_s - 2 * start_s)

    def _set_window(self, start_s: float, stop_s: float) -> None:
        if "burst" in self.form.editors:
            self.form.set("burst", None)
        for name, value in zip(_WINDOW, (start_s, stop_s), strict=True):
            self.form.set(name, f"{value:.9g}")

    def _clear_window(self) -> None:
        self._found = ()
        for name in _WINDOW:
            self.form.set(name, None)
        self._follow_form()

    def _follow_form(self) -> None:
        values = self.form.values()
        tick_s = self.data.tick_s if self.data is not None else None
        window: list[Any] = [None, None]
        with contextlib.suppress(InputError):  # the frame tells of what is half typed or missing
            typed = settings_from(CurveSettings, {name: values[name] for name in _WINDOW})
            window = [typed.start_s, typed.stop_s]
        with contextlib.suppress(InputError):
            if self.data is not None and not self.data.curves:
                units = {name: values[name] for name in ("bin_s", "time_unit_s")}
                tick_s = clock(self.data, settings_from(CurveSettings, units))[0]
        self.trace.show_trace(self.data, tick_s)
        self.trace.show_window(*(self._found if self._found and window == [None] * 2 else window))


class FcsDock(Dock):
    """Fit the correlation curve of a photon trace, or follow one molecule through its burst."""

    TITLE = "FCS"
    PANELS: ClassVar[Mapping[str, type[AnalysisPanel]]] = {
        "fcs-curve": PhotonPanel,
        "fcs-trajectory": PhotonPanel,
    }
