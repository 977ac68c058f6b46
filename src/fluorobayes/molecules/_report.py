"""From the chains to a `Result`."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fluorobayes.data import Map, Region, counted, noun_for
from fluorobayes.inference import Chains, Estimate, Plot, Result, Series, Table
from fluorobayes.kinetics.rates import label
from fluorobayes.molecules import _checks, _shares
from fluorobayes.molecules._links import neighbours_plot, with_complexes
from fluorobayes.molecules._points import (
    box_around,
    cloud_of,
    density_map,
    places_of,
    points_table,
    settled_points,
)
from fluorobayes.molecules._regions import Parts, parts_table
from fluorobayes.molecules.complexes import Complexes
from fluorobayes.molecules.sampler import Assignments, State
from fluorobayes.tables import Cleaned

_LIVE_POINTS = 20_000
_LIVE_ROWS = 20_000
_ROWS_AT_ONCE = 200_000
_NAMES = {
    "count": ("Molecules seen", ""),
    "bound_fraction": ("Share of molecules with a partner", ""),
    "spacing": ("Spacing in a complex", "nm"),
    "unresolved": ("More that are too near or faint to count", ""),
    "moved_fraction": ("Share of spots that are a neighbour again", ""),
    "unseen": ("Molecules never seen", ""),
    "localizations_per_molecule": ("Localizations per molecule", ""),
    "clutter_fraction": ("Share of false localizations", ""),
    "precision_scale": ("Scatter over stated precision", ""),
    "burst_error": ("Error shared in a burst", "nm"),
    "axial_precision_scale": ("Scatter in z over its precision", ""),
    "axial_burst_error": ("Error in z shared in a burst", "nm"),
    "tail_fraction": ("Share of wide errors", ""),
    "activity_spread": ("Spread of activity (factor)", ""),
    "on_time_spread": ("Spread of On times (factor)", ""),
    "bleaching_spread": ("Spread of bleaching (factor)", ""),
    "missed_fraction": ("Share of On frames that are missed", ""),
    "threshold_fraction": ("Least share of a frame On", ""),
}


def estimates_from(draws: Mapping[str, np.ndarray]) -> dict[str, Estimate]:
    """An estimate of each quantity. Those without a name here are rates."""
    estimates = {}
    for name in (*(n for n in _NAMES if n in draws), *(n for n in draws if n not in _NAMES)):
        title, unit = _NAMES.get(name) or (f"Rate {label(name)}", "1/s")
        is_whole = name in ("count", "unresolved")
        estimates[name] = Estimate.from_draws(draws[name], unit, title, whole=is_whole)
    return estimates


def _with_allowance(count: Estimate, draws: Mapping[str, np.ndarray]) -> Estimate:
    """Allow for twins, which only their blinking tells apart, and for faint sites.

    They may be real molecules. Or twins take up a misfit of the blinking; if they outnumber the
    partners, those may all be more of that.
    """
    counts, unresolved = draws["count"], draws["unresolved"]
    partners = np.ceil(counts * draws["bound_fraction"] / 2)
    false = partners * (np.median(unresolved) > np.median(partners))
    low = Estimate.from_draws(counts - false, whole=True).low
    high = Estimate.from_draws(counts + unresolved, whole=True).high
    if (low, high) == (count.low, count.high):
        return count
    return replace(count, low=low, high=high, allowance="molecules too near or faint to tell")


def count_plot(counts: np.ndarray, estimate: Estimate, weights: np.ndarray | None = None) -> Plot:
    """The posterior of the count, in at most 40 bars, and the interval if that has an allowance."""
    low, width = int(counts.min()), int(np.ptp(counts)) // 40 + 1
    shares = np.bincount((counts.astype(int) - low) // width + 1, weights)
    shares = np.append(shares, 0) / shares.sum()
    middles = low + width * (np.arange(len(shares)) - 1) + (width - 1) / 2
    series = [Series(middles, shares, kind="bars")]
    caption = "How probable each number of molecules is."
    if estimate.allowance:
        ends = np.array([estimate.low, estimate.high])
        series.append(Series(ends, np.full(2, 1.08 * shares.max()), "95 % interval"))
        caption += f" The interval also allows for {estimate.allowance}."
    labels = "How many molecules", "molecules", "probability"
    return Plot(*labels, series, role="answer", caption=caption)


@dataclass(frozen=True)
class Reporter:
    """Makes the results of one table, or of a region of it, which is in nm."""

    cleaned: Cleaned
    exposure_s: float | None
    region: Region | None = None

    @cached_property
    def selected(self) -> Cleaned:
        """The rows in the region."""
        return self.cleaned.within(self.region)

    @cached_property
    def sd_nm(self) -> float:
        """The typical scatter of a row."""
        return float(self.cleaned.scale * np.median(self.cleaned.sd_nm))

    @cached_property
    def box_nm(self) -> np.ndarray:
        """The corners of the maps."""
        return box_around(self.selected.table.x_nm, self.selected.table.y_nm, self.sd_nm)

    def maps(self, draws: list[np.ndarray], *, final: bool) -> dict[str, Map]:
        """The density of molecules and, to draw the points on when all is done, the rows' own."""
        maps = {"density": density_map(draws, self.box_nm, self.sd_nm)}
        if final:
            picture = self.selected.table.picture()
            maps["rows"] = replace(
                picture, label="analysed localizations", style="gray", visible=False
            )
        return maps

    def first_look(self, draw: np.ndarray) -> Result:
        """One draw of the pilot."""
        table = self.selected.table
        if self.region is not None:
            draw = draw[self.region.contains(draw[:, 0], draw[:, 1])]
        points = points_table(draw, np.full(len(draw), np.nan), table.z_nm is not None)
        every = len(table) // _LIVE_ROWS + 1
        # The rows come first, so that their layer lies under the molecules'.
        rows = {"x_nm": table.x_nm[::every], "y_nm": table.y_nm[::every]}
        rows["molecule"] = np.zeros(len(rows["x_nm"]), dtype=int)
        return Result(
            headline=f"About {counted(len(draw), 'molecule')} so far.",
            maps=self.maps([draw], final=False),
            tables={"localizations": self._coloured(rows), "points": points},
            warnings=self.cleaned.warnings,
        )

    def result(self, sampler: Assignments, chains: Chains[State]) -> Generator[None, None, Result]:
        """The result so far. The final one is thorough, and yields now and then on the way."""
        field, state, final = sampler.field, chains.states[0], chains.final
        complexes = sampler.complexes
        assert complexes is not None, "only the pilot does without"
        kept = [draw for each in chains.states for draw in each.kept.values()]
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
        estimates = self._estimates(sampler, complexes, draws)
        points, lines = with_complexes(points, kept, complexes)
        tables = {"localizations": rows, "complexes": lines, "points": points}
        warnings = [*chains.warnings, *self.cleaned.warnings]
        is_assembled = _shares.are_assembled(kept, complexes)
        if final:
            yield
            tables |= yield from self._by_parts(complexes, draws, estimates, kept, points)
            tables |= self.cleaned.left_out
            warnings[:0] = _checks.misfits(sampler, state, self.cleaned, estimates, points)
            warnings += _checks.rough_estimates(draws, estimates) if chains.converged else ()
            warnings += _shares.assumptions(estimates, complexes, is_assembled)
            yield
        headline = self._headline(estimates["count"], points, sampler.is_paint)
        maps = self.maps(kept, final=final)
        sentence = _shares.sentence(draws, estimates, complexes, is_assembled)
        plots = self._plots(sampler, complexes, chains, draws, estimates["count"], points)
        if is_assembled:  # the sizes are those of pieces, and answer nothing
            plots["shares"] = replace(plots["shares"], role="detail")
        return Result(
            headline=f"{headline} {sentence}".strip(),
            estimates=estimates,
            maps=maps | {"density": replace(maps["density"], cloud="cloud")},
            arrays={"cloud": cloud_of(kept)},
            tables=tables,
            plots=plots,
            draws={name: v for name, v in draws.items() if name in estimates},
            warnings=warnings,
            converged=chains.converged,
            final=final,
        )

    def _estimates(
        self,
        sampler: Assignments,
        complexes: Complexes,
        draws: Mapping[str, np.ndarray],
    ) -> dict[str, Estimate]:
        own = {n: v for n, v in draws.items() if n in _NAMES or n in sampler.blinking.rates}
        estimates, states = estimates_from(own), sampler.blinking.dark_states
        count = _with_allowance(estimates.pop("count"), draws)
        estimates = {"count": count} | complexes.population.estimates(draws) | estimates
        estimates["dark_states"] = Estimate(states, states, states, "", "Dark states")
        if nm := sampler.resolution_nm:
            estimates["least_separation"] = Estimate(nm, nm, nm, "nm", "Nearer sites count as one")
        return estimates

    def _by_parts(
        self,
        complexes: Complexes,
        draws: Mapping[str, np.ndarray],
        estimates: Mapping[str, Estimate],
        kept: list[np.ndarray],
        points: Table,
    ) -> Generator[None, None, dict[str, Table]]:
        """The table of the shapes or groups, if there are any, and the points with their own."""
        parts, sizes = Parts(self.selected, self.region), complexes.population.sizes
        if not parts.names:
            return {}
        shares = np.column_stack([draws[f"share_{k}"].ravel() for k in sizes])
        listed = max(k for k in sizes if f"share_{k}" in estimates)
        count = estimates["count"].value + 1
        efficiency = complexes.efficiency(count / (count + estimates["unseen"].value))
        table = yield from parts_table(parts, kept, complexes, efficiency, shares, listed)
        columns = {**points.columns, "region": parts.naming(places_of(points))}
        return {"points": replace(points, columns=columns), "regions": table}

    def _headline(self, count: Estimate, points: Table, is_paint: bool) -> str:
        noun = "DNA-PAINT site" if is_paint else "molecule"
        value, low, high = count.texts()
        text = f"{value} {noun_for(count.value, noun)} (95 %: {low} to {high})"
        text += f" behind {len(self.selected.table)} localizations"
        return text + (f", placed to about {np.median(points['sd_nm']):.2g} nm." if points else ".")

    def _rows(
        self, sampler: Assignments, chains: Chains[State], points: Table
    ) -> Generator[None, None, Table]:
        """Each row with the point nearest to where its molecule lay on average, or 0."""
        from scipy.spatial import KDTree

        field = sampler.field
        sums = chains.means().get("owners")
        if sums is None:
            # In the middle of a round the census is stale, which only colours some rows grey.
            sums = sampler.owners(chains.states[0])
        given = self.cleaned.rows[field.rows]
        shown = np.flatnonzero(np.isin(given, self.selected.rows, kind="table"))
        shown = shown[:: 1 if chains.final else len(shown) // _LIVE_ROWS + 1]
        order = shown[np.argsort(given[shown], kind="stable")]
        table, sums = field.table[order], sums[:, order]
        axes = "xyz"[: 2 + field.is_deep]
        squash = np.array([1.0, 1.0, field.sd_nm / (field.sd_z_nm or 1.0)])[: len(axes)]
        places = np.column_stack([table[axis] for axis in axes])
        homes = (places + (sums[: len(axes)] / np.maximum(sums[3], 1e-30)).T) * squash
        tree = KDTree(places_of(points) * squash)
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
        self,
        sampler: Assignments,
        complexes: Complexes,
        chains: Chains[State],
        draws: Mapping[str, np.ndarray],
        count: Estimate,
        points: Table,
    ) -> dict[str, Plot]:
        course = _checks.time_course(sampler, chains.states[0])
        plots = {"shares": complexes.population.plot(draws)}
        plots["count"] = count_plot(draws["count"].ravel(), count)
        if len(points) > 1:
            plots["neighbours"] = neighbours_plot(points, complexes)
        plots["blinking"] = _checks.time_plot(course, self.cleaned.frames_skipped)
        plots["count_trace"] = chains.trace_plot("count", "Molecules")
        plots["share_1_trace"] = chains.trace_plot("share_1", "Share of monomers")
        if (drift := self.cleaned.drift) is not None:
            frames = drift.frames + self.cleaned.frames_skipped
            lines = [
                Series(frames, v, axis) for v, axis in zip(drift.shift_nm.T, "xyz", strict=False)
            ]
            plots["drift"] = Plot(
                "Drift", "frame", "shift (nm)", lines, caption="How far the sample had moved."
            )
        for name in ("precision_scale", "burst_error", "clutter_fraction"):
            plots[f"{name}_trace"] = chains.trace_plot(name, _NAMES[name][0])
        for name in sampler.blinking.rates:
            plots[f"{name}_trace"] = chains.trace_plot(name, f"{label(name)}, per frame")
        return plots
