"""What the FRET tests and benchmarks share."""

import functools
from dataclasses import replace

import numpy as np

import fluorobayes
from fluorobayes.data import Stack, ThreeCube
from fluorobayes.fret import simulate_cells
from support import measured_file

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


def graver_than_notes(result):
    return [concern for concern in result.concerns if concern.weight != "note"]


def se_fret(sample):
    """The measured files (DD, DA, AA) of a sample of CFP and YFP."""
    folder = measured_file("seFRET")
    return [next(folder.glob(f"{sample}_{channel}_*")) for channel in ("DmDx", "AmDx", "AmAx")]


def mesa_fret(group):
    """The measured files of a group's three fields, or of one field as "D_1"."""
    return sorted(measured_file("MESAFRET").glob(f"{group}_*.tif"))


@functools.cache
def se_calibration():
    dyes = {"donor_only": se_fret("DonorOnly"), "acceptor_only": se_fret("AcceptorOnly")}
    return calibrate(**dyes, standard=se_fret("Linker"), standard_efficiency=0.3)


@functools.cache
def mesa_calibration():
    return calibrate(donor_only=mesa_fret("B"), acceptor_only=mesa_fret("C"))
