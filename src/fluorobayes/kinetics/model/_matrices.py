"""The exact transmission matrices, and their powers, which cross whole runs of frames at once."""

import math

import numpy as np

from fluorobayes.inference import compiled

_BITS = 6
RADIX = 1 << _BITS


@compiled()
def transmission(
    generator: np.ndarray, threshold_fraction: float, false_positive: float
) -> np.ndarray:
    """B[y, i, j]: the chance that a frame begun in state i shows y (0 or 1) and ends in j.

    `generator` is per frame (GΔ), and On is its last state but one. The frame holds a Poisson
    number n of jumps of P = I + G/Λ, which cut it into n + 1 pieces. If k of them are On, the On
    share is Beta(k, n + 1 − k), and is below δ/Δ as often as Binomial(n, δ/Δ) reaches k. Every
    term is positive, so nothing cancels. The cost grows as the square of the fastest rate.
    """
    size = len(generator)
    on = size - 2
    pace = 1e-3
    for i in range(size):
        pace = max(pace, -generator[i, i])
    most = int(pace + 9.0 * math.sqrt(pace)) + 9
    # paths[i, j, k]: from i to j in n steps, with k of the n + 1 states On.
    paths = np.zeros((size, size, most + 3))
    after = np.zeros((size, size, most + 3))
    binomial = np.zeros(most + 3)
    share = np.zeros((2, most + 3))
    out = np.zeros((2, size, size))
    binomial[0] = 1.0
    for i in range(size - 1):
        paths[i, i, 1 if i == on else 0] = 1.0
    for n in range(most + 1):
        poisson = math.exp(n * math.log(pace) - pace - math.lgamma(n + 1.0))
        below = above = 0.0
        for k in range(n + 2):
            share[1, k] = below * poisson
            below += binomial[k]
            above += binomial[n + 1 - k]
            share[0, n + 1 - k] = above * poisson
        for i in range(size - 1):
            for j in range(size):
                missed = seen = 0.0
                for k in range(n + 2):
                    missed += paths[i, j, k] * share[0, k]
                    seen += paths[i, j, k] * share[1, k]
                out[0, i, j] += missed
                out[1, i, j] += seen
                for k in range(n + 3):
                    after[i, j, k] = 0.0
        for via in range(size):
            for j in range(size):
                step = generator[via, j] / pace + (1.0 if via == j else 0.0)
                shift = 1 if j == on else 0
                if step > 0.0:
                    for i in range(size - 1):
                        for k in range(n + 2):
                            after[i, j, k + shift] += paths[i, via, k] * step
        paths, after = after, paths
        for k in range(n + 1, 0, -1):
            binomial[k] += threshold_fraction * (binomial[k - 1] - binomial[k])
        binomial[0] *= 1.0 - threshold_fraction
    out[0, size - 1, size - 1] = 1.0
    for i in range(size):
        for j in range(size):
            out[1, i, j] += false_positive * out[0, i, j]
            out[0, i, j] *= 1.0 - false_positive
    return out


@compiled()
def stored_powers(matrices: np.ndarray, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """The powers that cross any run of up to `longest` frames, and the logs of their scales.

    Entry (2·place + y)·RADIX + digit is B[y] to the power digit·RADIX^place, divided by its
    largest element.
    """
    size = matrices.shape[1]
    places = 1
    while longest >> (_BITS * places):
        places += 1
    powers = np.zeros((2 * places * RADIX, size, size))
    scales = np.zeros(2 * places * RADIX)
    for place in range(places):
        for y in range(2):
            base = (2 * place + y) * RADIX
            for digit in range(1, min(RADIX, (longest >> (_BITS * place)) + 1)):
                at = base + digit
                left, right = at - 1, base + 1
                if digit == 1:
                    left, right = base - RADIX - 1, base - 2 * RADIX + 1
                largest = 1e-300
                for i in range(size):
                    for j in range(size):
                        total = 0.0
                        if left < 0:
                            total = matrices[y, i, j]
                        else:
                            for k in range(size):
                                total += powers[left, i, k] * powers[right, k, j]
                        powers[at, i, j] = total
                        largest = max(largest, total)
                for i in range(size):
                    for j in range(size):
                        value = powers[at, i, j] / largest
                        powers[at, i, j] = value if value > 1e-280 else 0.0
                scales[at] = math.log(largest)
                if left >= 0:
                    scales[at] += scales[left] + scales[right]
    return powers, scales
