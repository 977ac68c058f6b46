"""Simulated PALM tables."""

from typing import Literal

import numpy as np

from fluorobayes.data import InputError, Localizations, Source
from fluorobayes.inference import Sample
from fluorobayes.palm._grid import Rows
from fluorobayes.palm._model import Blinking
from fluorobayes.palm._outline import Outline


def blink(
    activation: np.ndarray,
    blinking: Blinking,
    span: int,
    rng: np.random.Generator,
    kept_share: float = 1.0,
    spread: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The protein and the frame, from 0, of each localization, or of a random share of them.

    `activation` is each protein's moment of activation, in frames, and `span` ends the recording.
    Proteins differ in their bleaching by `spread`, as in `Blinking.bleach_rates`.
    """
    scores = rng.standard_normal(len(activation)) if spread else np.zeros(len(activation))
    bleach = blinking.bleach_rates(spread, scores)
    leave = bleach + blinking.dark
    bursts = rng.geometric(bleach / leave)
    protein = np.repeat(np.arange(len(activation)), bursts)
    first = np.cumsum(bursts) - bursts
    on = rng.exponential(1 / leave[protein])
    cycle = on + rng.exponential(1 / blinking.back, len(protein))
    start = np.cumsum(cycle) - cycle
    start += (activation - start[first])[protein]
    begin, end = start.astype(np.int64), np.minimum(start + on + 1, span).astype(np.int64)
    # Two bursts in one frame give one localization.
    taken = np.roll(end, 1)
    taken[first] = 0
    begin = np.maximum(begin, taken)
    length = np.maximum(end - begin, 0)
    burst = np.repeat(np.arange(len(length)), length)
    row = np.arange(len(burst))
    if kept_share < 1:
        row = np.flatnonzero(rng.random(len(burst), dtype=np.float32) < kept_share)
        burst = burst[row]
    return protein[burst], row + (begin + length - np.cumsum(length))[burst]


def imitate(
    places_nm: tuple[np.ndarray, np.ndarray],
    frames: np.ndarray,
    sd_nm: np.ndarray,
    blinking: Blinking,
    span: int,
    noise_odds: float,
    field: Outline,
    rng: np.random.Generator,
    kept_share: float = 1.0,
    spread: float = 0.0,
) -> tuple[Rows, int]:
    """Rows of proteins at these x and y, and how many of the rows are noise.

    Activation frames and precisions are drawn from those given. `noise_odds` rows of noise fall on
    the field for each real one.
    """
    count = len(places_nm[0])
    activation = rng.choice(frames, count) + rng.random(count)
    protein, frame = blink(activation, blinking, span, rng, kept_share, spread)
    noise = int(rng.poisson(len(frame) * noise_odds))
    sd = rng.choice(sd_nm, len(frame) + noise)
    x, y = (
        np.concatenate([place[protein] + sd[: len(frame)] * rng.normal(size=len(frame)), stray])
        for place, stray in zip(places_nm, field.scatter(noise, rng), strict=True)
    )
    frame = np.concatenate([frame, rng.integers(span, size=noise)])
    return Rows(x, y, frame, sd), noise


def simulate_palm(
    *,
    proteins: int = 500,
    arrangement: Literal["random", "clustered", "fibrous"] = "random",
    field_nm: float = 4000.0,
    activation_rate: float = 0.004,
    bleach_rate: float = 3.0,
    dark_rate: float = 6.0,
    return_rate: float = 1.0,
    exposure_s: float = 0.04,
    frame_count: int = 40_000,
    precision_nm: float = 17.0,
    noise_share: float = 0.0,
    seed: int = 0,
) -> Localizations:
    """A PALM table of blinking proteins in a square of side `field_nm`. Rates are per second.

    "clustered" puts four in five proteins in Gaussian clusters of about 20 with a standard
    deviation of 50 nm; "fibrous" puts them on arcs of about 50. The rest are random. Precisions
    vary by 40 % about `precision_nm`, and `noise_share` of the rows are uniform in space and time.

    The column `group` numbers each row's protein from 1, and is 0 for noise. Proteins that are not
    activated within `frame_count` frames leave no row.

    >>> int(simulate_palm(proteins=50).group.max())
    50
    """
    positive = (proteins, field_nm, activation_rate, bleach_rate, return_rate, exposure_s)
    if not (min(*positive, frame_count, precision_nm) > 0 and dark_rate >= 0):
        raise InputError("A count, length, time or rate is not positive; give one above zero.")
    if not 0 <= noise_share < 1:
        raise InputError(f"The noise share is {noise_share}; give a fraction from 0 to below 1.")
    rng = np.random.default_rng(seed)
    places = _arrange(arrangement, proteins, field_nm, rng)
    blinking = Blinking(*(rate * exposure_s for rate in (bleach_rate, dark_rate, return_rate)))
    activation = rng.exponential(1 / (activation_rate * exposure_s), proteins)
    protein, frame = blink(activation, blinking, frame_count, rng)
    noise = rng.poisson(len(frame) * noise_share / (1 - noise_share))
    sd = rng.gamma(6.25, precision_nm / 6.25, len(frame) + noise)
    seen = places[protein] + sd[: len(frame), None] * rng.normal(size=(len(frame), 2))
    seen = np.concatenate([seen, rng.uniform(0, field_nm, (noise, 2))])
    frame = np.concatenate([frame, rng.integers(frame_count, size=noise)])
    order = np.argsort(frame, kind="stable")
    return Localizations(
        seen[order, 0],
        seen[order, 1],
        frame[order] + 1,
        sd[order],
        group=np.pad(protein + 1, (0, noise))[order],
        exposure_s=exposure_s,
        frame_count=frame_count,
        source=Source(f"simulated PALM, {arrangement}"),
    )


def _arrange(kind: str, count: int, field_nm: float, rng: np.random.Generator) -> np.ndarray:
    places = rng.uniform(0, field_nm, (count, 2))
    bound = count * 4 // 5
    if kind == "clustered":
        centres = rng.uniform(0, field_nm, (max(1, bound // 20), 2))
        places[:bound] = rng.choice(centres, bound) + rng.normal(0, 50, (bound, 2))
    elif kind == "fibrous":
        arcs = rng.random((max(1, bound // 50), 3))
        x, y, direction = rng.choice(arcs, bound).T
        angle = 2 * np.pi * direction
        ends = np.array([angle, angle + rng.uniform(-0.4, 0.4, bound)])
        along = 4000 * np.column_stack([np.diff(f(ends), axis=0)[0] for f in (np.cos, np.sin)])
        places[:bound] = field_nm * np.column_stack([x, y]) + along + rng.normal(0, 10, (bound, 2))
    elif kind != "random":
        raise InputError(f"There is no arrangement '{kind}'; choose random, clustered or fibrous.")
    return places % field_nm


def sample() -> Sample:
    """Six hundred clustered proteins, with some noise."""
    table = simulate_palm(proteins=600, arrangement="clustered", noise_share=0.05, seed=1)
    return Sample({"data": table})
