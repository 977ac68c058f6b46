"""Whole cells whose FRET comes from the paper's pixel model, and time-lapses of a biosensor."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, shift

from fluorobayes.data import Stack, ThreeCube
from fluorobayes.fret import simulate_cells, simulate_pattern
from support.fret import FACTORS, images

RADIUS_NM, PIXEL_NM, BRIGHTNESS = 6.0, 200.0, 20.0
_DENSITIES = np.geomspace(100, 14_000, 12)


@functools.cache
def efficiency_of_molecules(bound_share, density):
    """Of 20,000 donors placed one by one, as many acceptors, and pairs of efficiency 0.5."""
    side_nm = 1e3 * np.sqrt(20_000 / density)
    return simulate_pattern(
        shape=(2, 2),
        pixel_size_nm=side_nm / 2,
        donor_density=density,
        acceptor_density=density,
        bound_share=bound_share,
    ).truth["donor_efficiency"]


def camera(donors, transferred, acceptors, rng):
    """Raw counts under the microscope of `simulate_cells`, from amounts in counts of a donor."""
    dd, aa = donors - transferred, acceptors / FACTORS["k_factor"]
    da = FACTORS["g_factor"] * transferred
    means = np.array(
        [dd, da + FACTORS["bleed_through"] * dd + FACTORS["cross_excitation"] * aa, aa]
    )
    counts = 2 * rng.poisson(np.maximum(means, 0) / 2) + rng.normal(100, 3, means.shape)
    return counts.round().astype(np.uint16)


def cube(counts):
    return ThreeCube((tuple(Stack(channel, PIXEL_NM) for channel in counts),))


def whole_cells(
    seed, *, bound_share=0.0, densities=(300, 6000), cells=9, depth_sd=0.0, glow=0.0, rim=0.0
):
    """Cells with so many acceptors per µm², each with its own donor:acceptor ratio, under blur.

    The rest breaks the model: cells brighter by a factor whose log has `depth_sd`, a share `glow`
    of the light spread far around them, and a `rim` so much brighter, like a membrane edge-on.
    """
    rng, across = np.random.default_rng(seed), int(np.ceil(np.sqrt(cells)))
    y, x = np.indices((48 * across,) * 2)
    levels = np.exp(
        rng.permutation([*np.log(densities), *rng.uniform(*np.log(densities), cells - 2)])
    )
    table = [efficiency_of_molecules(bound_share, density) for density in _DENSITIES]
    texture = gaussian_filter(rng.standard_normal(y.shape), 3.0)
    texture, amounts = np.exp(0.12 * texture / texture.std()), np.zeros((3, *y.shape))
    for cell, level in enumerate(levels):
        middle = 48 * np.array(divmod(cell, across)) + rng.normal(24, 1.5, 2)
        inward = rng.uniform(12, 18) - np.hypot(y - middle[0], x - middle[1])
        seen = (inward > 0) * (1 + rim * (inward < 2)) * np.exp(rng.normal(0, depth_sd))
        acceptors = seen * level * texture * BRIGHTNESS * (PIXEL_NM / 1e3) ** 2
        donors = acceptors * np.exp(rng.normal(0, 0.25))
        efficiency = np.interp(np.log(level * texture), np.log(_DENSITIES), table)
        amounts += [donors, donors * efficiency * rng.normal(1, 0.03), acceptors]
    sharp, far = (gaussian_filter(amounts, (0, sigma, sigma)) for sigma in (1.3, 8))
    return cube(camera(*(1 - glow) * sharp + glow * far, rng))


class Lapse(NamedTuple):
    images: ThreeCube
    shifts_px: np.ndarray


def time_lapse(seed, *, frames=40, step=0.05, left=(0.8, 0.8, 1.0), drift_px=4.0, **scene):
    """A 1:1 sensor of efficiency 0.2, which gains `step` after half of the frames.

    `left` is what remains at the end of the donors, of the acceptors and of the lamp. The upper
    and the lower half of the field drift apart sideways, by `drift_px` each.
    """
    rng = np.random.default_rng(seed)
    options = {"shape": (96, 96), "gain": 1e-6, "noise_variance": 0, "background": 0} | scene
    dye = images(simulate_cells(acceptors=0, seed=seed, **options))[0].astype(float)
    counts, half = np.empty((3, frames, *dye.shape), np.uint16), len(dye) // 2
    shifts = np.linspace(0, drift_px, frames)
    for frame, by in enumerate(shifts):
        donors, acceptors, lamp = np.power(left, frame / (frames - 1))
        moved = lamp * np.vstack(
            [shift(dye[:half], (0, by), order=1), shift(dye[half:], (0, -by), order=1)]
        )
        efficiency = (0.2 + step * (frame >= frames // 2)) * acceptors
        counts[:, frame] = camera(
            moved * donors, moved * donors * efficiency, moved * acceptors, rng
        )
    return Lapse(cube(counts), shifts)
