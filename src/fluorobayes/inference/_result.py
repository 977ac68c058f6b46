"""What an analysis gives. It knows nothing of napari or of files."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np

from fluorobayes.data import Map, Source
from fluorobayes.inference._diagnostics import Diagnostic
from fluorobayes.inference._warnings import Concern, Trust, gravest_first


def format_number(value: float, spread: float = 0.0) -> str:
    """A number with as many digits as an interval of width `spread` calls for, three at least."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else ("∞" if value > 0 else "−∞")
    if value == round(value) and abs(value) < 1e9:
        return f"{value:.0f}"
    magnitude = math.floor(math.log10(abs(value)))
    digits = 3
    if 0 < spread < math.inf:
        digits = min(7, max(3, magnitude - math.floor(math.log10(spread)) + 2))
    if -4 <= magnitude < 7:
        return f"{value:.{max(0, digits - 1 - magnitude)}f}"
    return f"{value:.{digits - 1}e}"


@dataclass(frozen=True)
class Estimate:
    """A value with its 95 % interval. NaN stands for what the data do not tell.

    Where the interval is wider than the draws, `allowance` says in a few words what for.
    """

    value: float
    low: float
    high: float
    unit: str = ""
    label: str = ""
    allowance: str = ""

    def __post_init__(self) -> None:
        for name in ("value", "low", "high"):
            object.__setattr__(self, name, float(getattr(self, name)))

    @classmethod
    def from_draws(
        cls, draws: np.ndarray, unit: str = "", label: str = "", *, whole: bool = False
    ) -> Self:
        """The median and central interval of draws; of `whole` numbers, values that occurred."""
        method: Any = "inverted_cdf" if whole else "linear"
        value, low, high = np.quantile(draws, [0.5, 0.025, 0.975], method=method)
        return cls(value, low, high, unit, label)

    def texts(self) -> tuple[str, str, str]:
        """The value and the interval's ends, rounded for a reader."""
        value, low, high = (
            format_number(x, self.high - self.low) for x in (self.value, self.low, self.high)
        )
        return value, low, high

    def __str__(self) -> str:
        value, low, high = self.texts()
        return f"{value} {self.unit}".strip() + f" (95 %: {low} to {high})"


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of numbers or text. One with `x_nm` and `y_nm` is also drawn as points.

    Points are as wide as four times `sd_nm` where that column exists and `size_nm` is not given,
    and stand on their `frame` (from 1) where `on_frames`. `colour` is a colour's name, or a
    column's: whole numbers then colour by group, and others on a scale.
    """

    columns: Mapping[str, np.ndarray]
    label: str
    colour: str = "cyan"
    size_nm: float | None = None
    visible: bool = True
    on_frames: bool = False

    def __post_init__(self) -> None:
        columns = {name: np.asarray(values) for name, values in self.columns.items()}
        if len({values.shape for values in columns.values()}) > 1:
            raise ValueError(f"the columns of '{self.label}' differ in length")
        object.__setattr__(self, "columns", columns)

    @property
    def is_points(self) -> bool:
        """Whether the rows have positions."""
        return "x_nm" in self.columns and "y_nm" in self.columns

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __repr__(self) -> str:
        return f"<Table '{self.label}': {len(self)} rows of {', '.join(self.columns)}>"

    def to_pandas(self) -> Any:
        """A copy as a DataFrame."""
        import pandas as pd

        return pd.DataFrame(dict(self.columns))


@dataclass(frozen=True, eq=False)
class Series:
    """One curve of a plot, with a band (error bars, for points) from `low` to `high` if given.

    An "arrow" goes from the first point to the second; "text" stands at the first. Both show
    their `label` in the plot, the others in its legend.
    """

    x: np.ndarray
    y: np.ndarray
    label: str = ""
    kind: Literal["line", "dashed", "points", "bars", "arrow", "text"] = "line"
    low: np.ndarray | None = None
    high: np.ndarray | None = None

    def __post_init__(self) -> None:
        for name in ("x", "y", "low", "high"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.atleast_1d(np.asarray(values, dtype=float)))

    @property
    def bar_width(self) -> float:
        """The width at which bars do not overlap."""
        gaps = np.diff(np.unique(self.x))
        return 0.9 * float(gaps.min()) if gaps.size else 0.9


@dataclass(frozen=True, eq=False)
class Plot:
    """Curves on shared axes. With no axis labels it is a diagram, drawn without axes.

    Its `role` is to give the "answer", to set the "fit" beside the data, to show a "detail", or to
    follow a sampler's "trace". `caption` tells a reader what to see in it.
    """

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    role: Literal["answer", "fit", "detail", "trace"] = "detail"
    caption: str = ""

    COLOURS: ClassVar = ("#0090d0", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#8a8a8a")


@dataclass(frozen=True)
class Provenance:
    """All that is needed to repeat a run, and a paragraph on its method."""

    version: str = ""
    seed: int = 0
    settings: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, Source] = field(default_factory=dict)
    methods: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The state of an analysis: partial while it runs, or when it was stopped, until `final`.

    `headline` is the answer in a sentence, and `stage` says what a running analysis is doing.
    `draws` are indexed (chain, draw), and are the chains' own; independent draws have one row.
    `diagnostics` are those of the chains, if any ran. `converged` says only that computing longer
    would change nothing; what the answer is good for is its `trust`. `arrays` hold what a later
    analysis needs from this one. Keys become file names, so they are lower-case identifiers.
    """

    KIND: ClassVar[str] = "result"
    NOUN: ClassVar[str] = "a FluoroBayes result"

    analysis: str = ""
    headline: str = ""
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    maps: Mapping[str, Map] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    plots: Mapping[str, Plot] = field(default_factory=dict)
    draws: Mapping[str, np.ndarray] = field(default_factory=dict)
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    diagnostics: Mapping[str, Diagnostic] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    converged: bool = False
    final: bool = False
    progress: float = 0.0
    stage: str = ""
    provenance: Provenance = field(default_factory=Provenance)
    source: Source = field(default_factory=Source)

    def __post_init__(self) -> None:
        for name in (*self.maps, *self.tables, *self.plots, *self.draws, *self.arrays):
            if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
                raise ValueError(f"{name!r} is not a lower-case identifier")
        object.__setattr__(self, "warnings", gravest_first(self.warnings))
        object.__setattr__(self, "converged", bool(self.converged))
        object.__setattr__(self, "final", bool(self.final))
        object.__setattr__(self, "progress", 1.0 if self.final else float(self.progress))

    @property
    def concerns(self) -> tuple[Concern, ...]:
        """The warnings with their weights, the gravest first."""
        return gravest_first(self.warnings)

    @property
    def trust(self) -> Trust:
        """What the answer is good for, by its gravest warning. An unfinished one is never sound."""
        weights = {concern.weight for concern in self.concerns}
        if "fault" in weights:
            return "unreliable"
        return "sound" if self.final and self.converged and "caution" not in weights else "rough"

    @property
    def verdict(self) -> str:
        """The trust, in plain words."""
        if not self.final:
            return "Partial result: the analysis has not finished, and the numbers may change."
        if self.trust == "unreliable":
            return "Unreliable: do not use this answer. The first warning says why."
        if not self.converged:
            return "Rough: the run ended before it had converged."
        if self.trust == "rough":
            return "Rough: the truth may lie outside the interval. The warnings say why."
        return "Sound: no check found a reason to doubt this answer."

    @property
    def convergence(self) -> str:
        """How the chains agreed, in plain words; nothing where none ran."""
        if not (self.final and self.diagnostics):
            return ""
        return f"The independent runs {'agree' if self.converged else 'do not agree yet'}."

    def estimates_table(self) -> Table:
        """The estimates as a reader wants them."""
        rows = [
            (e.label or name.replace("_", " "), e.texts()[0], " to ".join(e.texts()[1:]), e.unit)
            for name, e in self.estimates.items()
        ]
        cells = np.array(rows, dtype=str).reshape(-1, 4).T
        names = ("quantity", "value", "95 % interval", "unit")
        columns = dict(zip(names, cells, strict=True))
        if any(allowances := [e.allowance for e in self.estimates.values()]):
            columns["interval widened for"] = np.array(allowances)
        return Table(columns, "all estimates")

    def plot(self) -> Any:
        """The finished figure, as a matplotlib `Figure`, which a notebook shows."""
        from fluorobayes import figures

        figure = figures.finished_figure(self)
        figure._repr_png_ = lambda: figures.figure_bytes(figure)
        return figure

    def to_arviz(self) -> Any:
        """The draws, as the group `posterior` of an xarray `DataTree`. xarray comes with ArviZ."""
        import xarray as xr

        shape = next((draws.shape for draws in self.draws.values()), (0, 0))
        places = dict(zip(("chain", "draw"), map(np.arange, shape), strict=True))
        variables = {name: (tuple(places), draws) for name, draws in self.draws.items()}
        return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, places)})

    def __repr__(self) -> str:
        lines = [f"<Result of {self.analysis or 'an analysis'}: {self.trust}>", self.headline]
        lines += [f"{concern.weight.capitalize()}: {concern}" for concern in self.concerns[:3]]
        for part in ("estimates", "maps", "tables"):
            lines += [f"{part}: {', '.join(getattr(self, part))}"] * bool(getattr(self, part))
        return "\n".join(filter(None, lines))

    def _repr_html_(self) -> str:
        from fluorobayes import figures

        return figures.summary_html(self)

    def describe(self) -> dict[str, Any]:
        """The facts that `fluorobayes info` prints."""
        return {
            "analysis": self.analysis,
            "headline": self.headline,
            "final": self.final,
            "converged": self.converged,
            "trust": self.trust,
            "version": self.provenance.version,
        }
