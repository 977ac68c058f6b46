"""What the FRET tests and benchmarks share."""

from dataclasses import replace

import numpy as np

import fluorobayes
from fluorobayes.data import Stack, ThreeCube
from fluorobayes.fret import simulate_cells

MEMBRANE = {"forster_radius_nm": 6, "donor_brightness": 20, "g_factor": 1, "k_factor": 1}
"""What a user would state about the images of `simulate_pattern`."""
NOISE = {"donor_noise": 1, "acceptor_noise": 1, "noise_variance": 4}
FACTORS = {"bleed_through": 0.4, "cross_excitation": 0.15, "g_factor": 1.8, "k_factor": 1.2}
"""The microscope of `simulate_cells`."""


def controls(seed=0, **options):
    """The inputs of `fret-calibration`, with a standard of efficiency 0.3."""
    return {
        "donor_only": simulate_cells(acceptors=0, seed=3 * seed + 1000, **options),
        "acceptor_only": simulate_cells(donors=0, seed=3 * seed + 1001, **options),
        "standard": simulate_cells(seed=3 * seed + 1002, **options),
        "standard_efficiency": 0.3,
    }


def calibrate(**inputs):
    return fluorobayes.analyze("fret-calibration", **inputs)


def images(cube):
    """The first field, indexed (channel, y, x)."""
    return np.array([stack.frames[0] for stack in cube.fields[0]])


def cube_of(arrays, **options):
    return ThreeCube((tuple(Stack(np.asarray(array), **options) for array in arrays),))


def changed(cube, change):
    """The cube with `change` applied to the (channel, y, x) array of its first field."""
    stacks = zip(cube.fields[0], change(images(cube)), strict=True)
    return ThreeCube((tuple(replace(stack, frames=array) for stack, array in stacks),))


def covers(estimate, truth):
    return estimate.low <= truth <= estimate.high
