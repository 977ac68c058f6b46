"""The gap between two molecules that are a set distance apart, in any direction, and blurred."""

import math

import numpy as np

from fluorobayes.molecules.partition._kernels import inner, quick_exp

# Abramowitz and Stegun, "Handbook of Mathematical Functions", 9.8.1 and 9.8.2: good to 2e-7.
_SMALL = (0.0045813, 0.0360768, 0.2659732, 1.2067492, 3.0899424, 3.5156229, 1.0)
_LARGE = (
    *(0.00392377, -0.01647633, 0.02635537, -0.02057706, 0.00916281),
    *(-0.00157565, 0.00225319, 0.01328592, 0.39894228),
)


@inner
def rice(distance: float, radius: float, variance: float) -> float:
    """The density in the plane, at this distance from its centre, of a ring with Gaussian blur."""
    x, exponent, total = (
        distance * radius / variance,
        -0.5 * (distance - radius) ** 2 / variance,
        0.0,
    )
    if x < 3.75:
        for coefficient in _SMALL:
            total = total * (x / 3.75) ** 2 + coefficient
        exponent -= x
    else:
        for coefficient in _LARGE:
            total = total * (3.75 / x) + coefficient
        total /= math.sqrt(x)
    return total * quick_exp(exponent) / (2.0 * math.pi * variance)


@inner
def draw_turn(concentration: float, rng: np.random.Generator) -> float:
    """An angle from von Mises's distribution about 0, by the method of Best and Fisher."""
    if concentration < 1e-4:
        return 2.0 * math.pi * rng.random()
    tau = 1.0 + math.sqrt(1.0 + 4.0 * concentration**2)
    rho = (tau - math.sqrt(2.0 * tau)) / (2.0 * concentration)
    r = (1.0 + rho * rho) / (2.0 * rho)
    while True:
        z = math.cos(math.pi * rng.random())
        cosine = (1.0 + r * z) / (r + z)
        c = concentration * (r - cosine)
        if rng.random() < c * quick_exp(1.0 - c):
            return math.copysign(math.acos(min(max(cosine, -1.0), 1.0)), rng.random() - 0.5)
