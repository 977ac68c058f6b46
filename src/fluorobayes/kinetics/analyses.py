"""The analyses `kinetics` and `count`, and their samples."""

from dataclasses import replace

import numpy as np

from fluorobayes.data import BlinkTraces, Localizations, Source, Stack
from fluorobayes.inference import Analysis, Estimate, Input, Result, Sample
from fluorobayes.kinetics._settings import CountSettings, KineticsSettings
from fluorobayes.kinetics.count import run_count
from fluorobayes.kinetics.model import (
    RATES,
    Model,
    models_to_arrays,
    simulate_traces,
    table_from_traces,
    traces_from_model,
)
from fluorobayes.kinetics.rates import label, run_kinetics, state_diagram

_CITATION = (
    "L. Patel, Modelling and Inference of Spatio-Temporal Processes in Single Molecule "
    "Localisation Microscopy, PhD thesis"
)


def _kinetics_sample() -> Sample:
    traces = replace(simulate_traces(), source=Source("blinking traces"))
    return Sample({"data": traces}, {"bleach_from": "on"})


def _count_sample() -> Sample:
    """Six clusters of 10 to 320 molecules, 630 in all, with the true kinetics of their dye."""
    rng = np.random.default_rng(0)
    model = Model.from_rates(RATES, 0.02, 0.3)
    sizes = 10 * 2 ** np.arange(6)
    centres = 1000.0 + 1500 * np.column_stack(np.divmod(np.arange(6), 3)[::-1])
    positions = np.repeat(centres, sizes, axis=0) + rng.normal(0, 150, (sizes.sum(), 2))
    table = table_from_traces(traces_from_model(model, sizes.sum(), 4000, rng), positions, 12, rng)
    kinetics = Result(
        analysis="kinetics",
        headline="These are the rates with which the sample table was simulated.",
        estimates={name: Estimate(r, r, r, "/s", label(name)) for name, r in RATES.items()},
        plots={"states": state_diagram(model)},
        arrays=models_to_arrays(model, [model]),
        converged=True,
        final=True,
        source=Source("true kinetics"),
    )
    return Sample({"data": replace(table, source=Source("630 molecules")), "kinetics": kinetics})


KINETICS = Analysis(
    name="kinetics",
    title="Blinking rates",
    settings=KineticsSettings,
    inputs=(
        Input(
            "data",
            "Traces",
            "On/off traces, or a localization table or movie of well separated single dyes.",
            (BlinkTraces, Localizations, Stack),
            many=True,
        ),
        Input(
            "points",
            "Molecules",
            "Where the molecules of a movie lie; without these, they are found.",
            (Localizations,),
            required=False,
            advanced=True,
        ),
    ),
    run=run_kinetics,
    sample=_kinetics_sample,
    methods=(
        "Photo-switching rates were estimated by maximum likelihood under the photo-switching "
        f"hidden Markov model ({_CITATION}), with its transmission matrices computed exactly by "
        "uniformisation. Unless fixed, the number of dark states was chosen by the Bayesian "
        "information criterion. Intervals are central 95 % posterior intervals from Hamiltonian "
        "Monte Carlo, widened to those of a bootstrap over molecules where these were wider."
    ),
)

COUNT = Analysis(
    name="count",
    title="Count molecules",
    settings=CountSettings,
    inputs=(
        Input("data", "Table", "The localizations to count, unmerged.", (Localizations,)),
        Input(
            "kinetics",
            "Kinetics",
            "A result of Blinking rates for the same dye, buffer and laser power.",
            (Result,),
            made_by=("kinetics",),
        ),
    ),
    run=run_count,
    sample=_count_sample,
    methods=(
        "Molecules were counted from their number of localizations, whose distribution follows "
        f"from the photo-switching hidden Markov model ({_CITATION}). The posterior of the count, "
        "under a flat prior, was averaged over the posterior of the kinetics; its mode and 95 % "
        "highest-density interval are reported."
    ),
)
