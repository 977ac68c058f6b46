"""Simulated tables of repeated localizations."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from fluorobayes.data import InputError, Localizations, Source
from fluorobayes.inference import Sample
from fluorobayes.kinetics.model import Model, on_shares

RATES: Mapping[str, float] = MappingProxyType(
    {"on_to_dark0": 15.0, "dark0_to_on": 0.1, "on_to_bleached": 2.2}
)


def simulate_localizations(
    *,
    positions_nm: np.ndarray,
    rates: Mapping[str, float] = RATES,
    start: Mapping[str, float] | None = None,
    frame_count: int = 20_000,
    exposure_s: float = 0.02,
    threshold_fraction: float = 0.2,
    precision_nm: tuple[float, float] = (8.0, 14.0),
    clutter_fraction: float = 0.03,
    seed: int = 0,
) -> Localizations:
    """Simulate the localizations of blinking molecules at `positions_nm`, rows of x, y and maybe z.

    `rates` are per second and named as the estimates are; the default gives about 25 rows a
    molecule. `start` gives the share in each state (`on`, `dark0`, …) at the first frame; without
    it, all begin in `dark0`. A frame detects a molecule that is On for more than
    `threshold_fraction` of it. Precisions are uniform over `precision_nm`, and 2.5 times that in z.
    `clutter_fraction` of the rows are false, and lie anywhere. The table's `group` is each row's
    true molecule, counted from 1, or 0 for clutter.

    >>> table = simulate_localizations(positions_nm=[(0, 0), (20, 0)], clutter_fraction=0)
    >>> sorted(set(table.group.tolist()))
    [1, 2]
    """
    positions = np.asarray(positions_nm, dtype=float)
    if positions.ndim != 2 or positions.shape[1] not in (2, 3) or not len(positions):
        raise InputError("positions_nm is not a list of points; give rows of x, y and maybe z.")
    if not (0 <= clutter_fraction < 1 and 0 < precision_nm[0] <= precision_nm[1]):
        raise InputError(
            "The errors are impossible; give a clutter_fraction from 0 to below 1, and as "
            "precision_nm a low and a high value above 0."
        )
    rng = np.random.default_rng(seed)
    model = Model.from_rates(rates, exposure_s, threshold_fraction, 0.0, start or {"dark0": 1.0})
    molecule, frame, share = on_shares(model, len(positions), frame_count, rng)
    molecule, frame = molecule[share > threshold_fraction], frame[share > threshold_fraction]
    false = rng.poisson(len(frame) * clutter_fraction / (1 - clutter_fraction))
    stretch, margin = np.array([1.0, 1.0, 2.5])[: positions.shape[1]], 5 * precision_nm[1]
    box = positions.min(axis=0) - margin, positions.max(axis=0) + margin
    centres = np.vstack([positions[molecule], rng.uniform(*box, (false, len(stretch)))])
    frame = np.append(frame, rng.integers(1, frame_count + 1, false))
    sd = rng.uniform(*precision_nm, len(frame))
    found = centres + rng.standard_normal(centres.shape) * sd[:, None] * stretch
    depth = {"z_nm": found[:, 2], "sd_z_nm": sd * stretch[2]} if len(stretch) == 3 else {}
    columns = {"x_nm": found[:, 0], "y_nm": found[:, 1], "frame": frame, "sd_nm": sd, **depth}
    columns["group"] = np.append(molecule + 1, np.zeros(false, dtype=int))
    table = Localizations.from_columns(
        columns,
        exposure_s=exposure_s,
        frame_count=frame_count,
        source=Source("simulated localizations"),
    )
    return table.take(np.lexsort((table.y_nm, frame)))


def rings(count: int, corners: int, radius_nm: float, spacing_nm: float, seed: int) -> np.ndarray:
    """The corners of regular polygons, turned at random, near the nodes of a square grid."""
    rng, across = np.random.default_rng(seed), int(np.ceil(np.sqrt(count)))
    nodes = np.column_stack(np.divmod(np.arange(count), across)) + rng.uniform(0.3, 0.7, (count, 2))
    angle = 2 * np.pi * (rng.random((count, 1)) + np.arange(corners) / corners)
    offsets = radius_nm * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    return np.asarray((nodes[:, None] * spacing_nm + offsets).reshape(-1, 2))


def sample() -> Sample:
    """Pairs of dSTORM labels, 25 nm apart, which the plain picture shows as single blurs."""
    table = simulate_localizations(positions_nm=rings(36, 2, 12.5, 350.0, seed=1), seed=1)
    return Sample({"data": replace(table, group=None, source=Source("dimers (simulated)"))})
