"""What the moves share: their records, and the algebra of positions and of frames.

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
Chances = tuple[float, float, float, float, float, float]
"""A number for each hidden state: up to four dark ones, On, padding, and last Bleached."""
STATES, BLEACHED = 6, 5

EMPTY = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
ONES = (1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
CLUTTER = LONE = -1
BOND_DEVIATIONS = 4.0
# A row's `tail` has a bit for its own error being of the wide kind, and one for the error that its
# burst shares. That of a burst's first row is the one that counts.
WIDE_ROW, WIDE_BURST = 1, 2
WIDE_BURST_SHARE = 0.1
TAIL_VARIANCE = 9.0
STRAY_PAUSE_FRAMES = 4
BITS = 6
RADIX = 1 << BITS

_MEASURED = [(name, "f8") for name in ("x", "y", "z", "w", "wz")] + [
    ("frame", "i8"),
    ("last", "i8"),
]
ROW = np.dtype(
    [*_MEASURED, ("crowding", "f8"), ("plot", "i8"), ("rest_odds", "f4"), ("single_odds", "f4")]
)
"""A localization. `w` and `wz` are stated precisions (1/nm²), and `wz` is 0 in a flat table.
`crowding` is the density of rows about it. It lies in `plot`. The odds say how often the sweep
offers it a move."""
LIVE_ROW = np.dtype(
    [
        *_MEASURED,
        *((name, "f8") for name in ("clutter", "stray", "local_intensity")),
        *((name, "i8") for name in ("index", "owner", "tail", "next", "back", "end")),
        ("rest", "f8", 7),
        ("future", "f8", STATES),
    ]
)
"""A row of the patch in hand. `next` and `back` link its owner's rows. `end` is the last row of its
burst and `rest` sums from here to there. `future` is the backward message from this row on."""
OBJECT = np.dtype(
    [
        *((name, "i8") for name in ("kind", "head", "last", "partner", "second")),
        ("local_intensity", "f8"),
        *(("total", "f8", 7), ("run", "f8", 7), ("past", "f8", STATES)),
    ]
)
"""`head` is the next row that the sweep will meet and `last` the latest frame that it has passed.
`run` sums the burst that ends there, `past` is the forward message, and `total` sums all bursts.
`local_intensity` is that of its first row, once the sweep has passed that. It is bound to
`partner`, and only then also to a `second`."""
BURST = np.dtype(
    [
        *((name, "i8") for name in ("frame", "last", "owner", "next", "side")),
        ("share", "f8"),
        ("local_intensity", "f8"),
        ("sums", "f8", 7),
    ]
)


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

    `powers[kind, y, place·RADIX + digit]` is Bʸ to the power digit·RADIX^place. `starts[kind]` is
    the start distribution over the chance of being seen. `ladder` sums the classes' shares.
    `shared` is the variance of the error that a burst's rows share, and `gain` multiplies stated
    precisions. Clutter and strays come at `flat + near·crowding` in each frame. A molecule's
    intensity is multiplied by the `local_intensity` of its first row's plot.
    """

    powers: np.ndarray
    starts: np.ndarray
    ladder: np.ndarray
    local_intensity: np.ndarray
    bonding: Bonding
    frame_count: int
    gain: float
    gain_z: float
    shared: float
    shared_z: float
    tail_share: float
    clutter_flat: float
    clutter_near: float
    stray_flat: float
    stray_near: float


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
def shrunk(burst: Sums, law: Law) -> Sums:
    """What a burst says of its molecule's position, once its shared error is allowed for."""
    side, up = law.shared * burst[WIDTH] * burst[W], law.shared_z * burst[WIDTH] * burst[WZ]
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


@inner
def chances_of(values: np.ndarray) -> Chances:
    return values[0], values[1], values[2], values[3], values[4], values[5]


@inner
def keep_chances(values: np.ndarray, chances: Chances) -> None:
    values[0], values[1], values[2], values[3], values[4], values[5] = chances


@inner
def dot(a: Chances, b: Chances) -> float:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3]) + (a[4] * b[4] + a[5] * b[5])


@inner
def normalized(v: Chances) -> Chances:
    over = 1.0 / dot(v, ONES)
    return v[0] * over, v[1] * over, v[2] * over, v[3] * over, v[4] * over, v[5] * over


@inlined
def _into(v: Chances, m: np.ndarray, j: int) -> float:
    pairs = (v[0] * m[0, j] + v[1] * m[1, j]) + (v[2] * m[2, j] + v[3] * m[3, j])
    return float(pairs + v[4] * m[4, j])


@inner
def times(v: Chances, m: np.ndarray) -> Chances:
    """A row vector times a matrix in which Bleached leads nowhere else."""
    bleached = _into(v, m, BLEACHED) + v[BLEACHED] * m[BLEACHED, BLEACHED]
    return _into(v, m, 0), _into(v, m, 1), _into(v, m, 2), _into(v, m, 3), _into(v, m, 4), bleached


@inlined
def forward(v: Chances, powers: np.ndarray, frames: int) -> Chances:
    """Carry a forward message over a run of frames, given the stored powers of B⁰ or of B¹."""
    base = 0
    while frames > 0:
        if frames & (RADIX - 1):
            v = times(v, powers[base + (frames & (RADIX - 1))])
        frames >>= BITS
        base += RADIX
    return v


@inlined
def backward(v: Chances, powers: np.ndarray, frames: int) -> Chances:
    """Carry a backward message over a run of frames."""
    base = 0
    while frames > 0:
        if frames & (RADIX - 1):
            m = powers[base + (frames & (RADIX - 1))]
            v = (
                dot(chances_of(m[0]), v),
                dot(chances_of(m[1]), v),
                dot(chances_of(m[2]), v),
                dot(chances_of(m[3]), v),
                dot(chances_of(m[4]), v),
                m[BLEACHED, BLEACHED] * v[BLEACHED],
            )
        frames >>= BITS
        base += RADIX
    return v


@inlined
def through(v: Chances, powers: np.ndarray, passed: int, first: int, last: int) -> Chances:
    """From the end of frame `passed`, unseen until `first`, then seen in each frame to `last`."""
    return forward(forward(v, powers[0], first - passed - 1), powers[1], last - first + 1)


@inlined
def draw_class(law: Law, rng: np.random.Generator) -> int:
    kind = 0
    if len(law.ladder) > 1:
        u = rng.random()
        while kind < len(law.ladder) - 1 and u >= law.ladder[kind]:
            kind += 1
    return kind
