"""Tables that break the assumptions of `palm`, and short cuts through it."""

from dataclasses import replace

import numpy as np

from fluorobayes.data import Localizations
from fluorobayes.inference._pacing import finish
from fluorobayes.palm._envelope import RandomnessTest
from fluorobayes.palm._intervals import Refits
from fluorobayes.palm._settings import PalmSettings
from fluorobayes.palm.analyses import point_estimate

EXPOSURE_S = 0.04
RATES = {"activation_rate": 0.004, "bleach_rate": 3.0, "dark_rate": 6.0, "return_rate": 1.0}


def proteins_in(table):
    """The true number of proteins seen."""
    return np.unique(table.group[table.group > 0]).size


def fitted(table, **options):
    """The prepared table, its summary and its fit."""
    return finish(point_estimate(table, PalmSettings(**options), 0))


def refitted(table, refits, seed=0, **options):
    """The estimates and the misfit, from so many refits."""
    made = Refits(*fitted(table, **options), seed)
    while len(made) < refits:
        finish(made.add())
    return made.estimates(EXPOSURE_S, made.misfit()), made.misfit()


def verdict_on(table, simulations, seed=0, **options):
    """The test of randomness alone."""
    test = RandomnessTest(*fitted(table, **options), PalmSettings(**options), seed)
    while len(test) < simulations:
        test.add(simulations)
    return test.verdict()


def in_crescent(x_nm, y_nm):
    """A cell with a deep bay, in a field of 6000 nm."""
    return (np.hypot(x_nm - 3000, y_nm - 3000) < 2900) & (np.hypot(x_nm - 4800, y_nm - 3000) > 1900)


def cut_to_crescent(table):
    """The proteins in the crescent, and all the noise."""
    rows = np.maximum(np.bincount(table.group), 1)
    x, y = (np.bincount(table.group, values) / rows for values in (table.x_nm, table.y_nm))
    return table.take(in_crescent(x, y)[table.group] | (table.group == 0))


def blinking_table(places_nm, start_s, bursts, on_s, dark_s, frame_count, rng, precision_nm=15.0):
    """Burst by burst, with nothing of the package's simulator. `dark_s()` draws a dark time."""
    rows = []
    for number, (time, count) in enumerate(zip(start_s, bursts, strict=True)):
        frames = set()
        for _ in range(count):
            end = time + rng.exponential(on_s)
            frames.update(range(int(time / EXPOSURE_S), int(end / EXPOSURE_S) + 1))
            time = end + dark_s()
        rows += [(number, frame + 1) for frame in frames if frame < frame_count]
    number, frame = np.array(rows).T
    sd = precision_nm * rng.lognormal(0, 0.3, len(rows))
    x, y = (places_nm[number] + sd[:, None] * rng.normal(size=(len(rows), 2))).T
    return Localizations(x, y, frame, sd, group=number + 1, exposure_s=EXPOSURE_S)


def two_dark_states(proteins, seed, spread=0.0, clustered=False):
    """PALM proteins of which one dark time in four is 10 s long on average, not 0.3 s.

    The log of each protein's mean number of returns has the deviation `spread`. They lie at random
    or, if `clustered`, half of them in clusters of 20.
    """
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 180 * np.sqrt(proteins), (proteins, 2))
    start, returns = rng.exponential(400, proteins), 2.0
    if spread:
        returns = 2 * rng.lognormal(-(spread**2) / 2, spread, proteins)
    bursts = rng.geometric(1 / (1 + returns), proteins)
    if clustered:
        places[1::2] = rng.normal(rng.choice(places[: proteins // 40], proteins // 2), 60)

    def dark_s():
        return rng.exponential(10 if rng.random() < 0.25 else 0.3)

    return blinking_table(places, start, bursts, 1 / 9, dark_s, 60_000, rng)


def not_palm(kind, seed=0):
    """Random dSTORM dyes, which return a few times, or DNA-PAINT sites, which never bleach."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 3000, (200, 2))
    bursts = rng.geometric(1 / 6, 200) if kind == "dSTORM" else np.full(200, 40)
    start = rng.exponential(60, 200)
    return blinking_table(places, start, bursts, 0.1, lambda: rng.exponential(60), 20_000, rng)


def turned(table):
    """The table, turned by a right angle."""
    return replace(table, x_nm=table.y_nm, y_nm=-table.x_nm)


def with_dim_proteins(table, seed, noise_share=0.03):
    """Each protein is missed in its own share of its frames, mostly few or most; and some noise."""
    rng = np.random.default_rng([seed, 3])
    missed = rng.beta(0.5, 0.7, table.group.max() + 1)
    table = table.take(rng.random(len(table)) > missed[table.group])
    noise = table.take(rng.integers(len(table), size=round(noise_share * len(table))))
    x, y = rng.uniform(0, table.x_nm.max(), (2, len(noise)))
    frames = rng.integers(1, table.frame.max(), len(noise))
    more = {"x_nm": x, "y_nm": y, "frame": frames, "sd_nm": noise.sd_nm, "group": 0 * frames}
    return replace(table, **{name: np.append(getattr(table, name), v) for name, v in more.items()})


def with_moves(table, seed, share=0.15, step_nm=45.0):
    """A share of the proteins jump aside once, between two of their localizations."""
    rng, count = np.random.default_rng([seed, 4]), table.group.max() + 1
    steps = rng.normal(0, step_nm, (count, 2)) * (rng.random((count, 1)) < share)
    when, order = np.zeros(count), rng.permutation(len(table))
    when[table.group[order]] = table.frame[order]
    x, y = (steps[table.group] * ((table.frame > when[table.group]) & (table.group > 0))[:, None]).T
    return replace(table, x_nm=table.x_nm + x, y_nm=table.y_nm + y)
