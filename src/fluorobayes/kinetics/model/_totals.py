"""The number S of localizations that one molecule gives in N frames.

Its generating function is ν(B⁰ + zB¹)ᴺ1, and every power here is taken by repeated squaring.
"""

from collections.abc import Sequence

import numpy as np

from fluorobayes.kinetics.model._model import Model


def moments(
    models: Sequence[Model], frame_count: int, skipped: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of S under each model, in the frames that follow `skipped` others."""
    matrices = np.array([model.matrices() for model in models])
    size, step = matrices.shape[-1], matrices.sum(axis=1)
    starts = np.array([model.start for model in models])[:, None]
    starts = starts @ np.linalg.matrix_power(step, skipped)
    # The power of this block matrix holds the first terms of the series about z = 1.
    blocks = np.kron(np.eye(3), step) + np.kron(np.eye(3, k=1), matrices[:, 1])
    terms = starts @ np.linalg.matrix_power(blocks, frame_count)[:, :size]
    _, mean, pairs = terms.reshape(-1, 3, size).sum(axis=2).T
    return mean, np.maximum(2 * pairs + mean - mean**2, 0.0)


def distribution(model: Model, frame_count: int) -> np.ndarray:
    """P(S = 0), P(S = 1), …, as far as it matters, from the function on the unit circle."""
    from scipy.fft import irfft, next_fast_len

    (mean,), (variance,) = moments([model], frame_count)
    missed, seen = model.matrices()
    reach = mean + 10 * max(variance / max(mean, 1e-12), np.sqrt(variance)) + 32
    while True:
        reach *= 2
        length = next_fast_len(int(min(reach, frame_count + 1)), real=True)
        z = np.exp(-2j * np.pi * np.arange(length // 2 + 1) / length)
        values = [
            np.linalg.matrix_power(missed + part[:, None, None] * seen, frame_count).sum(axis=2)
            for part in np.array_split(z, len(z) // 8192 + 1)
        ]
        chances = irfft(np.concatenate(values) @ model.start, length)[: frame_count + 1]
        # A tail that has wrapped round the circle shows as a mean that is too small.
        if length > frame_count or chances @ np.arange(len(chances)) > mean * (1 - 1e-6):
            chances = np.trim_zeros(np.where(chances > 1e-14, chances, 0.0), "b")
            return chances / chances.sum()


def time_course(model: Model, frames: np.ndarray) -> np.ndarray:
    """The expected number of localizations up to each of these frames."""
    return np.array([moments([model], int(frame))[0][0] for frame in frames])
