"""Simulated blinking, in continuous time and without the transmission matrices."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from fluorobayes.data import BlinkTraces, Localizations, Source, Stack
from fluorobayes.kinetics.model._model import Model

RATES: Mapping[str, float] = MappingProxyType(
    {
        "on_to_dark0": 10.0,
        "dark0_to_on": 6.0,
        "dark0_to_dark1": 2.0,
        "dark1_to_on": 0.2,
        "on_to_bleached": 0.5,
    }
)


def on_shares(
    model: Model, molecules: int, frame_count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The molecule, frame (from 1) and On share of each frame in which a molecule is On at all."""
    jumps = model.generator * model.exposure_s
    exits = np.maximum(-np.diag(jumps), 1e-200)
    ladder = np.cumsum(np.maximum(jumps, 0), axis=1) / exits[:, None]
    who, now = np.arange(molecules), np.zeros(molecules)
    state = rng.choice(len(exits), molecules, p=model.start)
    spells = [(who[:0], now[:0], now[:0])]
    while len(who):
        until = now + rng.standard_exponential(len(who)) / exits[state]
        on = state == model.dark_states
        spells.append((who[on], now[on], np.minimum(until[on], frame_count)))
        going = until < frame_count
        who, now, state = who[going], until[going], state[going]
        state = (ladder[state, :-1] <= rng.random((len(who), 1))).sum(axis=1)
    who, begin, end = (np.concatenate(column) for column in zip(*spells, strict=True))
    order = np.argsort(who, kind="stable")
    who, begin, end = who[order], begin[order], end[order]
    first = begin.astype(np.int64)
    touched = np.ceil(end).astype(np.int64) - first
    spell = np.repeat(np.arange(len(who)), touched)
    frame = (first - np.cumsum(touched) + touched)[spell] + np.arange(len(spell))
    share = np.minimum(end[spell], frame + 1) - np.maximum(begin[spell], frame)
    fresh = np.diff(who[spell] * frame_count + frame, prepend=-1) > 0
    return who[spell[fresh]], frame[fresh] + 1, np.bincount(np.cumsum(fresh) - 1, share)


def traces_from_model(
    model: Model, molecules: int, frame_count: int, rng: np.random.Generator
) -> BlinkTraces:
    """Simulate traces, those of molecules that are never detected included."""
    molecule, frame, share = on_shares(model, molecules, frame_count, rng)
    seen = share > model.threshold_fraction
    cells = molecules * frame_count
    false = rng.choice(cells, rng.binomial(cells, model.false_positive), replace=False)
    return BlinkTraces.from_detections(
        np.concatenate([molecule[seen], false // frame_count]),
        np.concatenate([frame[seen], false % frame_count + 1]),
        np.full(molecules, frame_count),
        exposure_s=model.exposure_s,
        source=Source("simulated traces"),
    )


def simulate_traces(
    *,
    rates: Mapping[str, float] = RATES,
    molecules: int = 200,
    frame_count: int = 4000,
    exposure_s: float = 0.02,
    threshold_fraction: float = 0.3,
    false_positive: float = 0.0,
    start: Mapping[str, float] | None = None,
    seed: int = 0,
) -> BlinkTraces:
    """Simulate on/off traces.

    `rates` are per second and named as the estimates are (`dark0_to_on`, `dark0_to_dark1`,
    `on_to_bleached`, …). `start` gives the share in each state (`on`, `dark0`, …) at the first
    frame; without it, all begin On. A frame detects a molecule that is On for more than
    `threshold_fraction` of it, and any other with the chance `false_positive`.

    >>> simulate_traces(molecules=5, frame_count=100).matrix().shape
    (5, 100)
    """
    model = Model.from_rates(rates, exposure_s, threshold_fraction, false_positive, start)
    return traces_from_model(model, molecules, frame_count, np.random.default_rng(seed))


def table_from_traces(
    traces: BlinkTraces, positions_nm: np.ndarray, sd_nm: float, rng: np.random.Generator
) -> Localizations:
    """A localization for each detection, scattered about its molecule's (x, y)."""
    molecule, frame = traces.detections()
    order = np.argsort(frame, kind="stable")
    x, y = (positions_nm[molecule[order]] + rng.normal(0, sd_nm, (len(frame), 2))).T
    return Localizations(
        x,
        y,
        frame[order],
        np.full(len(frame), sd_nm),
        exposure_s=traces.exposure_s,
        frame_count=int(traces.frame_counts.max()),
        source=Source("simulated table"),
    )


def simulate_frames(
    *,
    rates: Mapping[str, float] = RATES,
    molecules: int = 36,
    frame_count: int = 2000,
    exposure_s: float = 0.02,
    start: Mapping[str, float] | None = None,
    photons: float = 500.0,
    background: float = 5.0,
    pixel_size_nm: float = 100.0,
    psf_sigma_nm: float = 135.0,
    seed: int = 0,
) -> tuple[Stack, Localizations]:
    """Simulate an EMCCD movie of molecules on a grid ten pixels wide, and give their positions.

    `rates` and `start` are as for `simulate_traces`. A molecule emits `photons` in a frame that it
    is On throughout, over `background` photons a pixel. The camera is that of Patel's thesis:
    efficiency 0.9, gain 250, read noise 6 e⁻, 3.2 e⁻ a count, and an offset of 100.

    >>> simulate_frames(molecules=4, frame_count=10)[0].shape
    (10, 20, 20)
    """
    from scipy.special import ndtr

    rng = np.random.default_rng(seed)
    model = Model.from_rates(rates, exposure_s, start=start)
    molecule, frame, share = on_shares(model, molecules, frame_count, rng)
    across = int(np.ceil(np.sqrt(molecules)))
    cells = np.column_stack(np.divmod(np.arange(molecules), across)[::-1])
    xy = 10 * cells + rng.uniform(4.5, 5.5, (molecules, 2))
    edges = (np.arange(10 * across + 1) - xy[:, :, None]) * pixel_size_nm / psf_sigma_nm
    along_x, along_y = np.diff(ndtr(edges)).transpose(1, 0, 2)
    shares = np.zeros((frame_count, molecules))
    shares[frame - 1, molecule] = share
    frames = np.empty((frame_count, 10 * across, 10 * across), dtype=np.uint16)
    for index, on in enumerate(shares):
        light = photons * (along_y.T * on) @ along_x + background
        electrons = rng.gamma(rng.poisson(0.9 * light + 0.005), 250.0)
        frames[index] = np.clip(rng.normal(electrons, 6.0) / 3.2 + 100.5, 0, 65535)
    stack = Stack(frames, pixel_size_nm, exposure_s, source=Source("simulated movie"))
    x_nm, y_nm = xy.T * pixel_size_nm
    return stack, Localizations(x_nm, y_nm, source=Source("simulated positions"))
