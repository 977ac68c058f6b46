"""The arrays in which the kernels keep a pattern of molecules."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from fluorobayes.inference import compiled

# The kernels allocate nothing, so they need no reference counts, which would take half their time.
kernel: Any = compiled(error_model="numpy", _nrt=False)
# A part of a kernel. Called rather than inlined, it would copy all the arrays' headers each time.
part: Any = njit(
    forceinline=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    error_model="numpy",
    _nrt=False,
)

# Kinds of molecule. The odd ones are acceptors, and a pair goes by its donor.
UNUSED, DONOR, ACCEPTOR, PAIR, PARTNER = -1, 0, 1, 2, 3

# The entries of `State.parameters`: M_D, G, K, G_D, G_A, σ², and the efficiency within a pair.
BRIGHTNESS, G_FACTOR, K_FACTOR, DONOR_NOISE, ACCEPTOR_NOISE, NOISE_VARIANCE, PAIR_EFFICIENCY = (
    range(7)
)

# The columns of `State.optics`.
PER_DD, PER_DA, PER_AA, GAIN, DARK_VARIANCE = range(5)


def _record(floats: str, integers: str) -> np.dtype:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i4") for name in integers.split()]
    return np.dtype(fields, align=True)


# `total` is a donor's S_d, and `corner` the first pixel that it can reach. (`ux`, `uy`) leads from
# a bound donor to its `partner`, in pair distances. `next` links the molecules of a cell, and
# `rank` is the place in `State.members`.
MOLECULE = _record("x y total ux uy", "kind pixel corner cell next partner rank")

# `dd`, `da` and `aa` are the paper's XNDD, XNDA and XNA; `add_*` is what a proposal would add.
# `link` chains the pixels that it touches. `index` counts the observed pixels and is -1 for the
# others. Bit c of `censored` says that channel c is known only to lie below its `y_*`.
PIXEL = _record(
    "y_dd y_da y_aa dd da aa add_dd add_da add_aa log_like trial_like", "link index censored"
)

# A change to a donor's rates, kept until the proposal is accepted or undone.
CHANGE = _record("rate", "donor entry")

SCALARS = _record(
    "pixel_nm per_pixel per_cell radius_nm cutoff_nm distance_nm",
    "columns cell_columns span touched changes spare highest cursor overflows",
)

UNTOUCHED, END = -2, -1


class State(NamedTuple):
    """One chain. Positions are in nm on a grid of pixels that is padded around the region."""

    molecules: np.ndarray
    rates: np.ndarray
    """For each donor, the sum of (R₀/r)⁶ over the acceptors of each pixel within its reach."""
    heads: np.ndarray
    """The first donor and the first acceptor of each cell of the neighbour grid."""
    pixels: np.ndarray
    members: np.ndarray
    """The free donors, free acceptors and pairs of each observed pixel; `counts` says how many."""
    counts: np.ndarray
    totals: np.ndarray
    spare: np.ndarray
    """A stack of the unused molecules."""
    changes: np.ndarray
    scalars: np.ndarray
    optics: np.ndarray
    """For each channel, its counts per unit of dd, da and aa, its gain and its variance at zero."""
    parameters: np.ndarray
    intensities: np.ndarray
    """The mean numbers of free donors, free acceptors and pairs in a pixel."""
    scales: np.ndarray
    """The step of each parameter move, and how often it has been tuned."""


class Constants(NamedTuple):
    """What all chains share."""

    observed: np.ndarray
    """The place of each observed pixel in the padded grid."""
    shapes: np.ndarray
    """The relative intensity of each kind in each observed pixel, with a mean of 1."""
    visits: np.ndarray
    """The observed pixels in the order of their turns; a full one has more."""
    moves: np.ndarray
    """Rows of `_moves.MOVES`, each as often as it is to be tried."""
    mixing: np.ndarray
    noise: np.ndarray
    """For each channel, the factors on its gain and on σ², and a least variance."""
    directions: np.ndarray
    """For each parameter move, its direction in the logarithms of the parameters."""
    priors: np.ndarray
    """Shape and rate of each parameter's gamma prior; the last is a beta prior."""
    intensity_priors: np.ndarray
    """Shape and rate for each kind. A shape of 0 for pairs means that there are none."""
    fixed_intensities: np.ndarray
    """All donors and all acceptors a pixel, or 0 where that is inferred."""
