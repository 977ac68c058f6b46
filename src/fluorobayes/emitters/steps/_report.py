"""From the chains of `steps` to a `Result`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fluorobayes.emitters.steps._checks import (
    dye_warnings,
    mixture_warnings,
    spot_warnings,
    statuses,
)
from fluorobayes.emitters.steps._inputs import Traces
from fluorobayes.emitters.steps._plots import dyes_plot, spot_plots
from fluorobayes.emitters.steps._sampler import Chain, StepsSampler, summary_of
from fluorobayes.emitters.steps._settings import StepsSettings
from fluorobayes.emitters.steps.counting import FIRST, LENGTH, MEAN, MOST_SCATTER, VARIANCE, Pilot
from fluorobayes.inference import Chains, Estimate, Result, Table, note

_AT_LIMIT = 0.98
_NO_OVERLAP = note(
    "Each trace was taken as one complex; give Overlap (--overlap) if some are two by chance.",
    "At one spot a square micrometre, about 0.04 of them are, and pass for larger complexes.",
)


def first_look(traces: Traces, pilot: Pilot, flaws: np.ndarray) -> Result:
    """The spots as the pilot's one state has them."""
    return _spots(traces, pilot, flaws, summary_of(pilot.state))


@dataclass(frozen=True)
class Report:
    """All that a result needs besides the chains."""

    traces: Traces
    sampler: StepsSampler
    flaws: np.ndarray
    settings: StepsSettings

    def of(self, chains: Chains[Chain]) -> Result:
        """The result so far."""
        pilot, population, counted = (
            self.sampler.pilot,
            self.sampler.population,
            self.sampler.counted,
        )
        draws, means = chains.draws(), chains.means()
        result = _spots(self.traces, pilot, self.flaws, means)
        estimates = {
            "count": Estimate.from_draws(draws["count"], "", "Dyes", whole=True),
            "spots": Estimate.from_draws(draws["spots"], "", "Spots", whole=True),
            "dyes_per_spot": Estimate.from_draws(draws["dyes_per_spot"], "", "Dyes a spot"),
            **population.estimates(draws),
            "dye_brightness": Estimate.from_draws(
                draws["dye_brightness"], self.traces.unit, "One dye"
            ),
            "dye_scatter": _scatter(draws["dye_scatter"]),
            "dye_life": Estimate.from_draws(draws["dye_life"], "frames", "Life of a dye"),
        }
        result = replace(result, estimates=estimates)
        spots = result.tables["spots"]
        seen = means["posterior"][counted, 1:].sum(axis=0)
        seen = np.append(seen[: population.most - 1], seen[population.most - 1 :].sum())
        expected = means["mixture"] * seen.sum()
        # The example has the usual count, and middling doubt.
        order = np.lexsort(
            (spots["probability"], np.abs(spots["counted_dyes"] - estimates["dyes_per_spot"].value))
        )
        alike = order[spots["counted_dyes"][order] == spots["counted_dyes"][order[0]]]
        example, example_dyes = spot_plots(result, int(alike[len(alike) // 2]))
        plots = {
            "dyes": dyes_plot(seen, expected),
            "shares": population.plot(draws),
            "example": example,
            "example_dyes": example_dyes,
            "trace": chains.trace_plot("dyes_per_spot", "Dyes a spot"),
        }
        warnings = [*chains.warnings, *self.traces.warnings, *population.warnings()]
        if self.settings.overlap is None and not self.traces.merging_share:
            warnings.append(_NO_OVERLAP)
        if not chains.tuning:
            warnings += spot_warnings(spots["status"], self.sampler.overlap)
            warnings += dye_warnings(pilot, means, estimates, counted, self.settings)
            warnings += mixture_warnings(seen, expected)
        number, (mean, low, high) = estimates["spots"].value, estimates["dyes_per_spot"].texts()
        tally = "1 spot has" if number == 1 else f"{number:.0f} spots have on average"
        return replace(
            result,
            headline=f"{population.sentence(draws)} {tally} {mean} dyes ({low} to {high}).",
            plots=plots,
            draws={name: draws[name] for name in estimates},
            warnings=warnings,
            converged=chains.converged,
            final=chains.final,
        )


def _scatter(draws: np.ndarray) -> Estimate:
    """The scatter, with no upper end where it is the model's limit that holds it."""
    scatter = Estimate.from_draws(draws, "", "Scatter between dyes")
    return replace(scatter, high=np.nan) if scatter.high > _AT_LIMIT * MOST_SCATTER else scatter


def _spots(
    traces: Traces, pilot: Pilot, flaws: np.ndarray, means: Mapping[str, np.ndarray]
) -> Result:
    status, none = statuses(flaws, traces, pilot, means), np.eye(means["posterior"].shape[1])[0]
    posterior = np.where(pilot.is_faint[:, None], none, means["posterior"])
    below = np.cumsum(posterior, axis=1)
    dyes, low, high = ((below < share).sum(axis=1) for share in (0.5, 0.025, 0.975))
    numbers = np.arange(len(dyes))
    columns = {
        "spot": numbers + 1,
        **traces.columns,
        "dyes": dyes,
        "dyes_low": low,
        "dyes_high": high,
        "probability": posterior[numbers, dyes],
        "dye_brightness": pilot.dye * means["brightness"],
        "status": status,
        "counted_dyes": dyes * (status == "counted"),
    }
    tables = {
        "spots": Table(columns, "spots", "counted_dyes"),
        "traces": _fitted(traces, pilot, means),
    }
    return Result(maps=traces.maps, tables=tables, arrays={"dyes_posterior": posterior})


def _fitted(traces: Traces, pilot: Pilot, means: Mapping[str, np.ndarray]) -> Table:
    """Each trace, the dyes that are On, and the level of each run of frames."""
    counter, (spots, frames) = pilot.counter, traces.values.shape
    table, on = counter.stretches.table, np.rint(means["on"])
    # A plain change that no step explains is a dye whose brightness changed.
    change, noise = np.diff(table[:, MEAN]), table[1:, VARIANCE] + table[:-1, VARIANCE]
    is_shift = (
        (change**2 > np.maximum(25 * noise, 0.2**2))
        & (table[1:, LENGTH] > 2)
        & (table[:-1, LENGTH] > 2)
    )
    is_new = (np.diff(on) != 0) | is_shift | (np.diff(counter.spot) != 0)
    run = np.append(0, np.cumsum(is_new))
    weight = (1.001 - means["odd"]) / table[:, VARIANCE]
    level = pilot.dye * (np.bincount(run, weight * table[:, MEAN]) / np.bincount(run, weight))[run]
    firsts = counter.spot * frames + table[:, FIRST].astype(int)
    row = np.repeat(np.arange(len(table)), np.diff(firsts, append=spots * frames))
    frame = np.tile(np.arange(frames, dtype=np.int32), spots)
    is_skipped = (counter.is_head[row] & (frame > 0)) | np.isnan(traces.values.ravel())
    columns = {
        "spot": (counter.spot + 1).astype(np.int32)[row],
        "frame": frame + np.int32(traces.first_frame),
        "intensity": traces.values.ravel(),
        "fitted": np.where(is_skipped, np.nan, level[row]),
        "dyes_on": np.where(is_skipped, np.nan, on[row]).astype(np.float32),
    }
    return Table(columns, "traces", visible=False)
