"""Say which image was taken for which channel, and check that against the calibration."""

import itertools
import zlib

import numpy as np

from fluorobayes.data import ThreeCube
from fluorobayes.fret._calibration import LEAST_NOISE, Calibration, G, K, unmix
from fluorobayes.fret._fields import Dark, Field, grain
from fluorobayes.inference import Concern, caution, fault, note

_FIELDS_NAMED = 20
_SLACK = 0.05
"""As a share of the largest: how far the errors of a calibration can move an emission."""


def which_is_which(cube: ThreeCube, channels: str | None, subject: str = "") -> list[Concern]:
    """A note that names the images, if they have names."""
    names = cube.with_channels(channels).names if cube.given else []
    if not names:
        return []
    texts = [_assignment(three) for three in dict.fromkeys(names)]
    others = "; ".join(texts[1:_FIELDS_NAMED]) + "; …" * (len(texts) > _FIELDS_NAMED)
    start = f"{subject}: " if subject else ""
    return [note(f"{start}{texts[0]}.", f"In the other fields: {others}." if others else "")]


def name_marks(cube: ThreeCube) -> np.ndarray:
    """A number for the part of each channel's name that the other two lack; 0 if there is none."""
    names = [name.lower() for name in next(iter(cube.names), ("",) * 3)]

    def shared(way: int) -> int:
        letters = zip(*(name[::way] for name in names), strict=False)
        return len(list(itertools.takewhile(lambda three: len(set(three)) == 1, letters)))

    start, end = shared(1), shared(-1)
    return np.array([zlib.crc32(n[start : len(n) - end].encode()) for n in names], float)


def check_order(
    cube: ThreeCube, field: Field, dark: Dark, level: np.ndarray, known: Calibration
) -> list[Concern]:
    """Try the first field in all six orders. `level` is its background."""
    orders = [list(order) for order in itertools.permutations(range(3))]
    differences, means = grain(field.images, field.valid)
    lit = means.sum(axis=0) > 0.8 * dark.level.sum() + 0.2 * dark.bright.sum()
    if lit.sum() < 200:
        return []
    raw, variances = (
        means[:, lit].mean(axis=1),
        (differences[:, lit] ** 2).mean(axis=1) * field.frames,
    )
    is_own = np.array_equal(level, dark.level)

    def fits(order: list[int]) -> bool:
        signal = raw[order] - (level[order] if is_own else level)
        _, sensitized, acceptor = emission = unmix(signal, known.factors)
        slack = _SLACK * emission.max()
        doubt = 5 * np.hypot(dark.error[order], known.background_error)
        doubt += 0.5 * np.sqrt(dark.variance[order])
        noise = known.gain * np.maximum(signal, 0) + known.dark_variance
        return not (
            emission.min() < -slack
            or sensitized > known.factors[G] * known.factors[K] * (acceptor + slack)
            or (dark.level[order] < known.background - doubt).any()
            or (variances[order] < LEAST_NOISE * noise).any()
        )

    fitting = [order for order in orders if fits(order)]
    marks = name_marks(cube)
    as_controls = [o for o in orders if marks.any() and np.array_equal(marks[o], known.name_marks)]
    if orders[0] not in fitting and fitting:
        order = next((order for order in as_controls if order in fitting), fitting[0])
        text = f"The channels seem swapped; try Channels (--channels) {_numbers(cube, order)}."
        why = "As they are, their background, noise or cross-talk contradicts the calibration."
        return [fault(text, f"{why} In that order nothing does.")]
    if not cube.is_guessed or as_controls == orders[:1]:
        return []
    if as_controls:
        numbers = _numbers(cube, as_controls[0])
        text = (
            "By the controls' names the channels are swapped; give Channels "
            f"(--channels) {numbers}."
        )
        return [fault(text)]
    if len(fitting) < 2:
        return []
    return [
        caution(
            "The names do not tell the order of the channels; if it is right, confirm it with "
            f"Channels (--channels) {_numbers(cube, orders[0])}.",
            "The calibration also allows "
            + " and ".join(_numbers(cube, order) for order in fitting[1:])
            + ", with another answer.",
        )
    ]


def _numbers(cube: ThreeCube, order: list[int]) -> str:
    """The value of Channels that would put the first field's DD, DA and AA in this order."""
    given = [stack for _, stack in cube.given[0]] if cube.given else list(cube.fields[0])
    return ",".join(str(given.index(cube.fields[0][channel]) + 1) for channel in order)


def _assignment(names: tuple[str, ...]) -> str:
    return f"DD is '{names[0]}', DA '{names[1]}' and AA '{names[2]}'"
