"""The counting model in plain NumPy, and scenes with a known truth."""

import math

import numpy as np
from scipy.signal import lfilter
from scipy.spatial import KDTree
from scipy.stats import cauchy, norm

from fluorobayes.data import IntensityTraces
from fluorobayes.emitters import simulate_bleaching, simulate_bleaching_traces
from fluorobayes.emitters.steps._simulate import dye_photons
from fluorobayes.emitters.steps.counting import _columns as c


def log_likelihood(table, path, profile, dyes):
    """Of one trace given its path. Each quantity is a constant and its loads on unit normals."""
    unused = iter(np.eye(5 * len(table) + 6))
    one = next(unused)
    m = profile * (one + dyes.spot_scatter * next(unused))
    on, dark = int(path[-1, c.ON]), 0
    s, d = on * m + math.sqrt(on) * dyes.scatter * profile * next(unused), 0 * one
    b, total = dyes.base * one + dyes.base_sd * next(unused), 0.0
    fade = dyes.fade * one + dyes.fade_sd * next(unused)
    seen, gaps = np.zeros((0, len(one))), np.zeros(0)

    def given_seen(x):
        weights = np.linalg.solve(seen[:, 1:] @ seen[:, 1:].T, seen[:, 1:] @ x[1:])
        return x[0] + weights @ gaps, x[1:] @ (x - weights @ seen)[1:]

    for row, (was_on, was_dark, kind) in zip(table[::-1], path[::-1].tolist(), strict=True):
        dye = max(given_seen(m)[0], c.DIMMEST * profile)
        sd, memory = dyes.scatter * dye, math.exp(-dyes.wander * row[c.SPAN])
        s = on * m + memory * (s - on * m) + sd * math.sqrt(on * (1 - memory**2)) * next(unused)
        walk = dyes.drift * row[c.SPAN] + (kind == c.SHIFT) * (c.JUMP * dye) ** 2
        b = b + fade * row[c.SPAN] + math.sqrt(walk) * next(unused)
        later, passing, fresh = s, sd * next(unused), sd * next(unused)

        def part(whole, some, of, passing=passing):
            return whole * some / of + math.sqrt(some * (1 - some / of)) * passing

        bleached = was_on + was_dark - on - dark
        if kind == c.SHIFT and on:
            s = s - part(s, 1, on) + m + fresh
        elif bleached < 0:
            s = s - part(s, -bleached, on)
        else:
            moved = part(d, dark - was_dark, dark) if dark > was_dark else 0
            moved -= part(s, was_dark - dark, on) if was_dark > dark else 0
            s, d = s + moved + bleached * m + math.sqrt(bleached) * fresh, d - moved
        light, noise = s, row[c.VARIANCE] + c.FLOOR**2 + dyes.flicker**2 * row[c.LIGHT]
        if kind == c.WITHIN:
            light, noise = (s + later) / 2, noise + abs(was_on - on) * dye**2 / 12
        elif kind == c.DIP:
            light, noise = s * (1 - 0.5 / on), noise + dye**2 / 12
        reading = light + b + math.sqrt(noise) * next(unused)
        mean, variance = given_seen(reading)
        if kind == c.STRAY:
            total += cauchy.logpdf(row[c.MEAN], mean, math.sqrt(variance + c.STRAY_SCALE**2))
        else:
            total += norm.logpdf(row[c.MEAN], mean, math.sqrt(variance))
            seen, gaps = np.vstack([seen, reading]), np.append(gaps, row[c.MEAN] - reading[0])
        on, dark = was_on, was_dark
    return total


def path_prior(table, path, bleach, dyes):
    """Of a path without a head, given its dyes in the first frame; 0 if it cannot be."""
    (on, dark, _), (left, left_dark, last_kind) = path[0], path[-1]
    if left_dark or last_kind == c.SHIFT:
        return 0.0
    prior = math.comb(on + dark, dark) * dyes.dark_at_start**dark * (1 - dyes.dark_at_start) ** on
    for row, (on, dark, kind), after in zip(table, path, [*path[1:], path[-1]], strict=True):
        length, width = row[c.LENGTH], math.exp(row[c.LOG_WIDTH])
        rate = on * (bleach + dyes.darken + dyes.shift + dyes.dip) + dark * dyes.recover
        prior *= math.exp(-length * rate)
        lost, darkened = on + dark - after[0] - after[1], after[1] - dark
        if lost == darkened == 0:
            dip = dyes.dip * on * (length <= 2)
            prior *= (1, dyes.shift * width * (on + 1), 0, dip, dyes.stray / length**3)[kind]
            continue
        may_be_within = length == 1 and on != after[0]
        prior *= (kind == c.PLAIN or (kind == c.WITHIN and may_be_within)) / (1 + may_be_within)
        if lost < 0:
            prior *= (darkened == 0) * dyes.arrive * width * c.TOGETHER ** (-lost - 1)
        elif lost + max(darkened, 0) > on:
            return 0.0
        else:
            among, rate = (on - lost, dyes.darken) if darkened > 0 else (dark, dyes.recover)
            prior *= math.comb(on, lost) * (bleach * width) ** lost
            prior *= math.comb(among, abs(darkened)) * (rate * width) ** abs(darkened)
    return prior * dyes.outlast**left


def scene(dyes, seed, *, per_um2=1.0, **options):
    """A square movie of spots at random places, and those places."""
    side = round(10 * math.sqrt(len(dyes) / per_um2))
    places = np.random.default_rng([seed, 7]).uniform(0, 100 * side, (len(dyes), 2))
    return simulate_bleaching(places, dyes, shape=(side, side), seed=seed, **options), places


def fading_traces(dyes, seed):
    """Noisy traces, each on a background that fades by its own amount: two dyes on average."""
    options = {"frames": 800, "life_frames": 150, "noise_photons": 150, "background_photons": 4000}
    values = simulate_bleaching_traces(dyes, seed=seed, **options).values
    glow = np.random.default_rng([seed, 9]).gamma(2, 750, (len(dyes), 1))
    return IntensityTraces(values + glow * np.exp(-np.linspace(0, 1.5, 800)))


def flickering_traces(dyes, seed, *, has_two_levels=False):
    """Dyes of 600 photons that vary by 15 % in ten frames, or switch to 55 % and back in 100."""
    rng = np.random.default_rng(seed)
    photons = dye_photons(np.ones(dyes.sum(), int), 500, rng, life_frames=120)
    if has_two_levels:
        switches = np.cumsum(rng.random(photons.shape) < 0.01, axis=1)
        photons *= np.where((switches + rng.integers(2, size=(len(photons), 1))) % 2, 1, 0.55)
    else:
        photons *= 1 + 0.15 * lfilter([0.19**0.5], [1, -0.9], rng.normal(size=photons.shape))
    light = np.add.reduceat(photons, np.cumsum(dyes) - dyes)
    return IntensityTraces(rng.normal(light, np.sqrt(1600 + light)))


def matched(result, places):
    """Which places have no neighbour within 200 nm, and the dyes and interval found at each.

    A spot that was not found, or not counted, has 0.
    """
    spots = result.tables["spots"]
    apart, nearest = KDTree(np.column_stack([spots["x_nm"], spots["y_nm"]])).query(places)
    is_found = (apart < 100) & (spots["status"][nearest] == "counted")
    found = [spots[name][nearest] * is_found for name in ("dyes", "dyes_low", "dyes_high")]
    return KDTree(places).query(places, 2)[0][:, 1] > 200, *found


def labelled(shares, efficiency, spots, seed):
    """The dyes of so many seen complexes."""
    rng = np.random.default_rng([seed, 8])
    dyes = rng.binomial(1 + rng.choice(len(shares), 10 * spots, p=shares), efficiency)
    return dyes[dyes > 0][:spots]
