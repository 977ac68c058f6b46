"""From the chains to a `Result`."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fluorobayes.data import Map
from fluorobayes.inference import Chains, Estimate, Plot, Result, Series, Table
from fluorobayes.molecules import _checks
from fluorobayes.molecules._points import box_around, density_map, points_table, settled_points
from fluorobayes.molecules.sampler import Assignments, State
from fluorobayes.tables import Cleaned

_LIVE_POINTS = 20_000
_LIVE_ROWS = 20_000
_ROWS_AT_ONCE = 200_000
_NAMES = {
    "count": ("Molecules seen", ""),
    "unseen": ("Molecules never seen", ""),
    "localizations_per_molecule": ("Localizations per molecule", ""),
    "clutter_fraction": ("Share of false rows", ""),
    "precision_scale": ("Scatter over stated precision", ""),
    "burst_error": ("Error shared in a burst", "nm"),
    "axial_precision_scale": ("Scatter in z over its precision", ""),
    "axial_burst_error": ("Error in z shared in a burst", "nm"),
    "tail_fraction": ("Share of wide errors", ""),
    "activity_spread": ("Spread of activity (factor)", ""),
    "threshold_fraction": ("Least share of a frame On", ""),
}


def estimates_from(draws: Mapping[str, np.ndarray]) -> dict[str, Estimate]:
    """An estimate of each quantity. Those without a name here are rates."""
    estimates = {}
    for name in (*(n for n in _NAMES if n in draws), *(n for n in draws if n not in _NAMES)):
        label, unit = _NAMES.get(name, (f"Rate {name.replace('_', ' ')}", "1/s"))
        estimates[name] = Estimate.from_draws(draws[name], unit, label, whole=name == "count")
    return estimates


def count_plot(counts: np.ndarray, weights: np.ndarray | None = None) -> Plot:
    """The posterior of the count, in at most 40 bars."""
    low, width = int(counts.min()), int(np.ptp(counts)) // 40 + 1
    shares = np.bincount((counts.astype(int) - low) // width + 1, weights)
    shares = np.append(shares, 0) / shares.sum()
    middles = low + width * (np.arange(len(shares)) - 1) + (width - 1) / 2
    return Plot(
        "How many molecules", "molecules", "probability", [Series(middles, shares, kind="bars")]
    )


@dataclass(frozen=True)
class Reporter:
    """Makes the results of one table."""

    cleaned: Cleaned
    exposure_s: float | None

    @cached_property
    def sd_nm(self) -> float:
        """The typical scatter of a row."""
        return float(self.cleaned.scale * np.median(self.cleaned.sd_nm))

    @cached_property
    def box_nm(self) -> np.ndarray:
        """The corners of the maps."""
        return box_around(self.cleaned.table.x_nm, self.cleaned.table.y_nm, self.sd_nm)

    def maps(self, draws: list[np.ndarray], *, final: bool) -> dict[str, Map]:
        """The density of molecules and, to draw the points on when all is done, the rows' own."""
        maps = {"density": density_map(draws, self.box_nm, self.sd_nm)}
        if final:
            picture = self.cleaned.table.picture()
            maps["rows"] = replace(picture, label="analysed rows", style="gray", visible=False)
        return maps

    def first_look(self, draw: np.ndarray) -> Result:
        """One draw of the pilot."""
        points = points_table(draw, np.full(len(draw), np.nan), self.cleaned.table.z_nm is not None)
        table = self.cleaned.table
        every = len(table) // _LIVE_ROWS + 1
        # The rows come first, so that their layer lies under the molecules'.
        rows = {"x_nm": table.x_nm[::every], "y_nm": table.y_nm[::every]}
        rows["molecule"] = np.zeros(len(rows["x_nm"]), dtype=int)
        return Result(
            headline=f"About {len(draw)} molecules so far.",
            maps=self.maps([draw], final=False),
            tables={"localizations": self._coloured(rows), "points": points},
            warnings=self.cleaned.warnings,
        )

    def result(self, sampler: Assignments, chains: Chains[State]) -> Generator[None, None, Result]:
        """The result so far. The final one is thorough, and yields now and then on the way."""
        field, state, final = sampler.field, chains.states[0], chains.final
        kept = [draw for each in chains.states for draw in each.kept.values()]
        kept = kept or [sampler.points(each) for each in chains.states]
        if not final:
            kept = kept[:: max(len(kept) // 40, sum(map(len, kept)) // _LIVE_POINTS) + 1]
        if len(kept) > 2:
            points = yield from settled_points(kept, field.sd_nm, field.sd_z_nm)
        else:
            points = points_table(kept[0], np.full(len(kept[0]), np.nan), field.is_deep)
        rows = yield from self._rows(sampler, chains, points)

        draws = chains.draws()
        for name in sampler.blinking.rates:
            per_frame = draws.pop(name)
            if self.exposure_s:
                draws[name] = per_frame / self.exposure_s
        estimates = estimates_from(draws)
        dark_states = sampler.blinking.dark_states
        estimates["dark_states"] = Estimate(
            dark_states, dark_states, dark_states, "", "Dark states"
        )
        if nm := sampler.resolution_nm:
            estimates["least_separation"] = Estimate(nm, nm, nm, "nm", "Nearer sites count as one")
        warnings = [*chains.warnings, *self.cleaned.warnings]
        if final:
            warnings[:0] = _checks.misfits(sampler, state, self.cleaned, estimates, points)
            warnings += _checks.rough_estimates(draws, estimates) if chains.converged else ()
            yield
        return Result(
            headline=self._headline(estimates["count"], points, sampler.is_paint),
            estimates=estimates,
            maps=self.maps(kept, final=final),
            tables={"localizations": rows, "points": points}
            | (self.cleaned.left_out if final else {}),
            plots=self._plots(sampler, chains, draws["count"].ravel(), points),
            draws=draws,
            warnings=warnings,
            converged=chains.converged,
            final=final,
        )

    def _headline(self, count: Estimate, points: Table, is_paint: bool) -> str:
        noun = "DNA-PAINT site" if is_paint else "molecule"
        value, low, high = count.texts()
        text = f"{value} {noun}{'s' * (count.value != 1)} (95 %: {low} to {high})"
        text += f" behind {len(self.cleaned.table)} localizations."
        if len(points):
            text += f" {len(points)} placed, typically to {np.median(points['sd_nm']):.2g} nm."
        return text

    def _rows(
        self, sampler: Assignments, chains: Chains[State], points: Table
    ) -> Generator[None, None, Table]:
        """Each row with the point nearest to where its molecule lay on average, or 0."""
        from scipy.spatial import KDTree

        field = sampler.field
        sums = chains.means().get("owners")
        if sums is None:
            # In the middle of a sweep the census is stale, which only colours some rows grey.
            sums = sampler.owners(chains.states[0])
        every = 1 if chains.final else len(field.table) // _LIVE_ROWS + 1
        given = self.cleaned.rows[field.rows[::every]]
        order = np.argsort(given, kind="stable")
        table, sums = field.table[::every][order], sums[:, ::every][:, order]
        axes = "xyz"[: 2 + field.is_deep]
        squash = np.array([1.0, 1.0, field.sd_nm / (field.sd_z_nm or 1.0)])[: len(axes)]
        places = np.column_stack([table[axis] for axis in axes])
        homes = (places + (sums[: len(axes)] / np.maximum(sums[3], 1e-30)).T) * squash
        tree = KDTree(np.column_stack([points[f"{axis}_nm"] for axis in axes]) * squash)
        nearest, probability = np.empty(len(table), dtype=int), (sums[3] / sums[4]).astype(float)
        for start in range(0, len(table), _ROWS_AT_ONCE):
            yield
            part = slice(start, start + _ROWS_AT_ONCE)
            nearest[part] = tree.query(homes[part], distance_upper_bound=3 * field.sd_nm)[1]
        columns = {f"{axis}_nm": values for axis, values in zip(axes, places.T, strict=True)}
        columns |= {
            "frame": table["frame"] + self.cleaned.frames_skipped,
            "molecule": np.where((nearest < len(points)) & (probability >= 0.5), nearest + 1, 0),
            "probability": probability,
            "row": given[order] + 1,
        }
        return self._coloured(columns)

    def _coloured(self, columns: Mapping[str, np.ndarray]) -> Table:
        return Table(columns, "localizations by molecule", "molecule", size_nm=self.sd_nm / 5)

    def _plots(
        self, sampler: Assignments, chains: Chains[State], counts: np.ndarray, points: Table
    ) -> dict[str, Plot]:
        course = _checks.time_course(sampler, chains.states[0])
        plots = {
            "count": count_plot(counts),
            "count_trace": chains.trace_plot("count", "Molecules"),
            "blinking": _checks.time_plot(course, self.cleaned.frames_skipped),
        }
        if (distances := _checks.nearest_distances(points)).size:
            heights, edges = np.histogram(distances, 40, (0, 1.5 * np.quantile(distances, 0.9)))
            bars = Series((edges[1:] + edges[:-1]) / 2, heights, kind="bars")
            plots["neighbours"] = Plot("Nearest neighbours", "distance (nm)", "molecules", [bars])
        if (drift := self.cleaned.drift) is not None:
            frames = drift.frames + self.cleaned.frames_skipped
            lines = [
                Series(frames, v, axis) for v, axis in zip(drift.shift_nm.T, "xyz", strict=False)
            ]
            plots["drift"] = Plot("Drift", "frame", "shift (nm)", lines)
        for name in ("precision_scale", "burst_error", "clutter_fraction"):
            plots[f"{name}_trace"] = chains.trace_plot(name, _NAMES[name][0])
        for name in sampler.blinking.rates:
            plots[f"{name}_trace"] = chains.trace_plot(name, f"{name.replace('_', ' ')}, per frame")
        return plots
