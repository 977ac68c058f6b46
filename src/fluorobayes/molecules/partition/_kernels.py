"""What the moves share: their records, and the algebra of positions.

An *object* owns rows. It is a molecule of some activity class, or a stray burst, which is the last
`kind`. A *burst* is a run of an object's rows in consecutive frames.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from fluorobayes.inference import compiled

# These functions allocate nothing, and counting references to their arrays would cost more than
# their arithmetic. Only kernels may call them.
inner = njit(error_model="numpy", fastmath={"contract"}, _nrt=False, no_cpython_wrapper=True)
# Called rather than inlined, these would copy the headers of all the arrays that they are given.
inlined = njit(
    error_model="numpy",
    fastmath={"contract"},
    forceinline=True,
    _nrt=False,
    no_cpython_wrapper=True,
)
kernel = compiled(error_model="numpy", fastmath={"contract"})

Sums = tuple[float, float, float, float, float, float, float]
"""Σw, Σwx, Σwy, Σw_z, Σw_z·z and the number of rows, w being a precision; and for a burst, the
factor on the variance of its shared error."""
W, WX, WY, WZ, WZZ, ROWS, WIDTH = range(7)
KINDS = 6
"""There is room for five classes of molecules, and for strays."""

EMPTY = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
CLUTTER = LONE = -1
BOND_DEVIATIONS = 4.0
# A row's `tail` has a bit for its own error being of the wide kind, and one for the error that its
# burst shares. That of a burst's first row is the one that counts.
WIDE_ROW, WIDE_BURST = 1, 2
WIDE_BURST_SHARE = 0.1
TAIL_VARIANCE = 9.0
STRAY_PAUSE_FRAMES = 4
# Adding the last to a float rounds it, and leaves that integer in the lowest bits.
_LEAST_LOG, _LOG2_E, _ROUNDER = -500.0, math.log2(math.e), 1.5 * 2.0**52

_MEASURED = [(name, "f8") for name in ("x", "y", "z", "w", "wz")] + [
    ("frame", "i8"),
    ("last", "i8"),
]
ROW = np.dtype(
    [
        *_MEASURED,
        ("crowding", "f8"),
        ("plot", "i4"),
        *((f"{name}_odds", "f4") for name in ("whole", "rest", "single")),
    ]
)
"""A localization. `w` and `wz` are stated precisions (1/nm²), and `wz` is 0 in a flat table.
`crowding` is the density of rows about it. It lies in `plot`. The odds say how often the sweep
offers a move to a whole burst that begins there, to the rest of one, and to the row alone."""
LIVE_ROW = np.dtype(
    [
        *_MEASURED,
        *((name, "f8") for name in ("clutter", "stray", "local_intensity")),
        *((name, "i8") for name in ("index", "owner", "tail", "next", "back", "end")),
        ("rest", "f8", 7),
    ]
)
"""A row of the patch in hand. `next` and `back` link its owner's rows. `end` is the last row of its
burst and `rest` sums from here to there."""
OBJECT = np.dtype(
    [
        *((name, "i8") for name in ("kind", "head", "last", "opened", "partner", "second")),
        ("local_intensity", "f8"),
        *(("total", "f8", 7), ("run", "f8", 7)),
    ]
)
"""`head` is the next row that the sweep will meet and `last` the latest frame that it has passed.
`run` sums the burst that ends there, which began in frame `opened`, and `total` sums all bursts.
`local_intensity` is that of its first row, once the sweep has passed that. It is bound to
`partner`, and only then also to a `second`."""
VISIT = np.dtype(
    [
        *((name, "i8") for name in ("frame", "last", "owner", "next", "side", "row")),
        *((name, "f8") for name in ("x", "y", "variance", "loose", "local_intensity")),
        *(("share", "f8"), ("luck", "f8")),
        ("sums", "f8", 7),
        ("logs", "f8", KINDS),
    ]
)
"""Some bursts of an object, from a first `row`. `next` links those of an owner. `sums` says where
its molecule lies, which is at `x` and `y` with this `variance`, and `logs` is the log chance of its
frames, from the first to the last. `loose` is its weight as a stray or as clutter. `side`,
`share` and `luck` are for the move in hand."""
OFFER = np.dtype([("slot", "i8"), ("mate", "i8"), ("wide", "i8"), ("weight", "f8"), ("odds", "f8")])
"""An owner that a piece could have. `odds` is how often it would then be offered its move, and is
a factor of the `weight`."""


class Bonding(NamedTuple):
    """The density of a bond, by its length d and the deviation s of that length.

    `table` holds it times R², over even steps from 0 to 1 of s / (s + `unit_nm`) and of d / R,
    where R = `longest_nm` + BOND_DEVIATIONS·s. `play` is added to s², and `play_z` to the variance
    in z. A complex of k molecules has `odds[k]` times the intensity of a lone one.
    """

    table: np.ndarray
    odds: np.ndarray
    unit_nm: float
    longest_nm: float
    play: float
    play_z: float


class Law(NamedTuple):
    """All that the moves need of the parameters.

    `spells` holds the chances of bursts and pauses, and `shares` those of the classes. Bursts are
    joined into visits across pauses up to one of the `flickers`, which rise. Few pauses are longer
    than the `horizon`. `gain` multiplies stated precisions. `shared` is the variance of the error
    that a burst's rows share. A `wide_share` of the bursts has a larger one, and `pulled` more in
    the plane.
    Clutter and strays come at `flat + near·crowding` in each frame. A molecule's intensity is
    multiplied by the `local_intensity` of its first row's plot.
    """

    spells: np.ndarray
    shares: np.ndarray
    flickers: np.ndarray
    local_intensity: np.ndarray
    bonding: Bonding
    frame_count: int
    horizon: int
    gain: float
    gain_z: float
    shared: float
    shared_z: float
    pulled: float
    wide_share: float
    tail_share: float
    clutter_flat: float
    clutter_near: float
    stray_flat: float
    stray_near: float


@inlined
def quick_exp(x: float) -> float:
    """The exponential to nine digits, and 0 for what would soon be subnormal.

    A call of the library's would first store all that the moves hold in registers.
    """
    shifted = np.float64(min(max(x, _LEAST_LOG), 700.0) * _LOG2_E + _ROUNDER)
    r = min(max(x, _LEAST_LOG), 700.0) - (shifted - _ROUNDER) * (1.0 / _LOG2_E)
    r2 = r * r
    low = (1.0 + r) + r2 * (1 / 2 + r * (1 / 6))
    high = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040) + r2 * (1 / 40320))
    power = np.int64((shifted.view(np.int64) + 1023) << 52).view(np.float64)
    return float((low + r2 * r2 * high) * power) if x > _LEAST_LOG else 0.0


@inner
def sums_of(values: np.ndarray) -> Sums:
    """Stored sums as a tuple, which stays in registers."""
    return values[0], values[1], values[2], values[3], values[4], values[5], values[6]


@inner
def keep_sums(values: np.ndarray, sums: Sums) -> None:
    values[0], values[1], values[2], values[3], values[4], values[5], values[6] = sums


@inner
def plus(a: Sums, b: Sums) -> Sums:
    width = a[WIDTH] if a[ROWS] > 0.5 else b[WIDTH]
    return (
        a[W] + b[W],
        a[WX] + b[WX],
        a[WY] + b[WY],
        a[WZ] + b[WZ],
        a[WZZ] + b[WZZ],
        a[ROWS] + b[ROWS],
        width,
    )


@inner
def minus(a: Sums, b: Sums) -> Sums:
    return (
        a[W] - b[W],
        a[WX] - b[WX],
        a[WY] - b[WY],
        a[WZ] - b[WZ],
        a[WZZ] - b[WZZ],
        a[ROWS] - b[ROWS],
        a[WIDTH],
    )


@inner
def scaled(a: Sums, side: float, up: float) -> Sums:
    return a[W] * side, a[WX] * side, a[WY] * side, a[WZ] * up, a[WZZ] * up, a[ROWS], a[WIDTH]


@inner
def row_sums(row: Any, tail: int) -> Sums:
    """The sums of one row, were `tail` to say which of its errors are wide."""
    factor = 1.0 / TAIL_VARIANCE if tail & WIDE_ROW else 1.0
    w, wz = row.w * factor, row.wz * factor
    return w, w * row.x, w * row.y, wz, wz * row.z, 1.0, TAIL_VARIANCE if tail & WIDE_BURST else 1.0


@inlined
def shared_variance(width: float, law: Law) -> float:
    """The lateral variance of the error that a burst's rows share."""
    return law.shared * width + law.pulled * (width > 1.0)


@inlined
def shrunk(burst: Sums, law: Law) -> Sums:
    """What a burst says of its molecule's position, once its shared error is allowed for."""
    side, up = (
        shared_variance(burst[WIDTH], law) * burst[W],
        law.shared_z * burst[WIDTH] * burst[WZ],
    )
    return scaled(burst, 1.0 / (1.0 + side), 1.0 / (1.0 + up))


@inlined
def agreement(a: Sums, b: Sums) -> tuple[float, float]:
    """The density factor·exp(exponent) of the gap between two estimates of one point.

    A Gaussian likelihood, integrated over that point, is the product of these as rows are added.
    """
    if a[ROWS] < 0.5 or b[ROWS] < 0.5:
        return 1.0, 0.0
    over_a, over_b = 1.0 / a[W], 1.0 / b[W]
    dx, dy = a[WX] * over_a - b[WX] * over_b, a[WY] * over_a - b[WY] * over_b
    precision = 1.0 / (over_a + over_b)
    factor, exponent = precision * (0.5 / math.pi), -0.5 * precision * (dx * dx + dy * dy)
    if b[WZ] > 0.0:
        dz, precision = a[WZZ] / a[WZ] - b[WZZ] / b[WZ], a[WZ] * b[WZ] / (a[WZ] + b[WZ])
        factor *= math.sqrt(precision * (0.5 / math.pi))
        exponent -= 0.5 * precision * dz * dz
    return factor, exponent


@inlined
def draw_class(law: Law, rng: np.random.Generator) -> int:
    kind = 0
    if len(law.shares) > 1:
        left = rng.random() - law.shares[0]
        while kind < len(law.shares) - 1 and left >= 0.0:
            kind += 1
            left -= law.shares[kind]
    return kind
