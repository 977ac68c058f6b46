"""The kernels against enumeration, and against the model in NumPy."""

import copy
import functools
import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.special import logsumexp
from scipy.stats import norm

from fluorobayes.inference._pacing import finish
from fluorobayes.molecules.partition._census import log_errors
from fluorobayes.molecules.partition._complexes import RING_COUNT, Rings
from fluorobayes.molecules.partition._field import Field, Plots, _tiling, lay_out
from fluorobayes.molecules.partition._kernels import (
    BOND_DEVIATIONS,
    CLUTTER,
    LONE,
    ROW,
    WIDE_BURST,
)
from fluorobayes.molecules.partition._model import burst_numbers, log_frames, positions
from fluorobayes.molecules.partition._sweep import Pace, boosted, sweep
from fluorobayes.molecules.sampler._blinking import Blinking
from fluorobayes.molecules.sampler._effort import NO_BOOSTS
from fluorobayes.molecules.sampler._parameters import Parameters
from fluorobayes.molecules.sampler._sampler import Assignments
from fluorobayes.molecules.sampler._walk import Walk
from fluorobayes.tables import clean
from support.molecules import simulated
from support.stats import assert_mean

VECTOR = np.array([*np.log([0.8, 0.5, 0.4, 0.15, 0.2]), 0.0, 0.3, 0.5])
LASTING = np.array([*np.log([0.8, 0.3, 0.8, 0.12, 0.05]), 0.0, 0.3, 0.5])
STAY, AGAIN = 0.5, 0.3
SPACING = np.random.default_rng(0).dirichlet(np.ones(RING_COUNT))
PAIRS, CHAINS = np.array([0.6, 0.4, 0, 0, 0, 0]), np.array([0.3, 0.2, 0.4, 0.1, 0, 0])


def sampler_for(field, blinking, vector, shared=0.5, **parameters):
    errors = [Walk(np.array([0.1, shared]), np.eye(2)), Walk(np.array([-0.1, 0.3]), np.eye(2))]
    guess = Parameters(Walk(vector, np.eye(len(vector))), errors, stay=STAY, again=AGAIN)
    sampler = Assignments(field, blinking, replace(guess, spacing=SPACING, **parameters))
    corners = np.random.default_rng(0).uniform(0.1, 3, field.plots.corner_count) ** 2
    return sampler, sampler.law(sampler.guess, blinking.tables(vector), corners)


def log_timing(rows, is_stray, law):
    """The log weight of an object's frames, summed over a molecule's classes."""
    logs = [
        log_frames(rows, law.spells[:, :, k], law.frame_count) for k in range(len(law.shares) + 1)
    ]
    if is_stray:
        rate = law.stray_flat + law.stray_near * rows["crowding"][0]
        return np.log(rate) + logs[-1] if rate else -np.inf
    return np.log(law.local_intensity[rows["plot"][0]]) + logsumexp(logs[:-1], b=law.shares)


def log_clutter(row, law):
    rate = law.clutter_flat + law.clutter_near * row["crowding"]
    return np.log(rate) + (row["last"] - row["frame"]) * np.log(0.5)


def bond_density(one, two, sampler):
    """Between places, each indexed (…, axis, mean or variance)."""
    gap, variance = one[..., 0] - two[..., 0], one[..., 1] + two[..., 1]
    rings = sampler.rings
    distance = np.hypot(gap[..., 0], gap[..., 1])
    density = rings.densities(distance, variance[..., 0] + rings.play[0]) @ SPACING
    if gap.shape[-1] == 3:
        density = density * norm.pdf(gap[..., 2], 0, np.sqrt(variance[..., 2] + rings.play[1]))
    return density


def enumerated(rows, sampler, law, intensity):
    """The chance of each partition, by its number of bonds, each row's owner, and if a stray."""
    weights, places = {}, {}
    for size in range(1, len(rows) + 1):
        for block in itertools.combinations(range(len(rows)), size):
            mine = rows[list(block)]
            heads = np.flatnonzero(np.diff(burst_numbers(mine), prepend=-1))
            chances, found = [], []
            for bits in itertools.product((0, 1), repeat=size + len(heads)):
                tails, wide = np.array(bits[:size]), np.array(bits[size:])
                prior = np.where(tails, law.tail_share, 1 - law.tail_share).prod()
                prior *= np.where(wide, law.wide_share, 1 - law.wide_share).prod()
                tails[heads] += WIDE_BURST * wide
                log, place = positions(mine, tails, law)
                chances.append(prior * np.exp(log))
                found.append(place)
            places[block] = np.array(found)
            for is_stray in (0, 1):
                timing = np.exp(log_timing(mine, is_stray, law))
                weights[block, is_stray] = timing * np.array(chances)

    @functools.cache
    def chain_weight(chain):
        """Of molecules bound in this order, which is one of the two that give the same complex."""
        carried = weights[chain[0], 0]
        for one, two in itertools.pairwise(chain):
            densities = bond_density(places[one][:, None], places[two], sampler)
            intensities = law.local_intensity[rows["plot"][[one[0], two[0]]]]
            carried = carried @ densities * weights[two, 0] / np.sqrt(intensities.prod())
        return carried.sum() * sampler.guess.sizes[len(chain) - 1] / sampler.guess.sizes[0]

    def complexes(left, count=0):
        """The weight and the bonds of each way to bind these molecules."""
        if not left:
            yield 1.0, 0
        for size in range(len(left)):
            for others in itertools.combinations(left[1:], size):
                own = sum(map(chain_weight, itertools.permutations((left[0], *others))))
                for weight, bonds in complexes([m for m in left[1:] if m not in others], count + 1):
                    yield own * weight * intensity[min(count, 1)], bonds + size

    def partitions(left):
        if not left:
            yield {}, 1.0, []
            return
        for codes, weight, molecules in partitions(left[1:]):
            clutter = np.exp(log_clutter(rows[left[0]], law))
            yield codes | {left[0]: CLUTTER}, weight * clutter, molecules
        for (block, is_stray), own in weights.items():
            if block[0] == left[0] and set(block) <= set(left) and own.any():
                for codes, weight, molecules in partitions([i for i in left if i not in block]):
                    codes = codes | dict.fromkeys(block, 2 * block[0] + is_stray)
                    if is_stray:
                        yield codes, weight * own.sum(), molecules
                    else:
                        yield codes, weight, [block, *molecules]

    chances = defaultdict(float)
    for codes, weight, molecules in partitions(list(range(len(rows)))):
        for factor, bonds in complexes(molecules):
            chances[bonds, *(codes[i] for i in range(len(rows)))] += weight * factor
    total = sum(chances.values())
    return {codes: chance / total for codes, chance in chances.items() if chance > 0}


CASES = {
    "rows": {"frames": [2, 3, 3, 4, 5], "attempts": 0.0},
    "parts of bursts": {"frames": [2, 3, 4, 5, 6], "attempts": 0.0, "singles": 0, "effort": 3.0},
    "splits": {"frames": [1, 3, 4, 7, 9], "attempts": 3.0},
    "everything": {"frames": [2, 3, 6, 6, 9], "deep": True, "varied": True, "strays": 4e-6},
    "a row in the tail": {"frames": [1, 3, 4, 7, 9], "x": [0, 3, 5, 62, 9], "effort": 2.0},
    "pulled bursts": {"frames": [1, 2, 5, 6, 9], "x": [0, 3, 45, 52, 9], "pulled_nm": 25.0},
    "merged rows": {"frames": [1, 2, 4, 4, 8], "lengths": [1, 2, 2, 2, 1]},
    # The tails are drawn exactly only in pairs, so longer chains are tried without any.
    "chains": {"frames": [2, 3, 3, 4, 5], "chains": True, "attempts": 0.0},
    "split chains": {"frames": [1, 3, 5, 5, 9], "chains": True, "attempts": 3.0},
    "boosted chains": {
        **{"frames": [1, 3, 5, 5, 9], "chains": True, "attempts": 1.0},
        "boosts": [1.0, 1.5, 1.0, 4.0, 6.0, 1.0, 1.0],
    },
    "tiles": {"frames": [1, 2, 4, 6, 7], "tiles": [0, 0, 1, 0, 1], "effort": 1.6},
    # Rows are seldom handed over, so that molecules come and go by gathering and scattering.
    "visits": {
        **{"frames": [1, 3, 14, 24, 36], "varied": True, "strays": 1e-5, "attempts": 0.0},
        **{"vector": LASTING, "offers": 0.05, "effort": 2.0},
    },
    "flickers": {
        **{"frames": [1, 3, 6, 9, 10], "varied": True, "strays": 1e-5, "attempts": 1.0},
        **{"flickers": [1], "offers": 0.1, "effort": 2.0},
    },
    # With no strays, and rows seldom handed over, molecules come and go as whole visits.
    "relinked visits": {
        **{"frames": [1, 3, 6, 9, 10], "varied": True, "attempts": 0.0, "relinks": True},
        **{"flickers": [0, 1], "offers": 0.1, "effort": 2.0},
    },
    "a near horizon": {"frames": [1, 2, 5, 6, 9], "attempts": 0.0, "horizon": 2, "effort": 3.0},
    "several turns of visits": {
        **{"frames": [1, 3, 6, 9, 10], "varied": True, "strays": 1e-5, "attempts": 0.5},
        **{"flickers": [1], "offers": 0.1, "turns": 3},
    },
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_partitions_match_enumeration(case):
    rng, copies, sweeps, deep = np.random.default_rng(1), 800, 120, case.get("deep", False)
    rows = np.zeros(5, ROW)
    rows["x"], rows["y"] = case.get("x", [0, 3, 22, 18, 9]), [2, -4, 5, -3, 12]
    rows["w"], rows["crowding"] = np.array([6.0, 9, 7, 5, 8]) ** -2, [1, 2, 0, 3, 1]
    rows["z"], rows["wz"] = np.array([5, -9, 14, 0, 3]) * deep, rows["w"] / 4 * deep
    rows["frame"], rows["plot"] = case["frames"], [1, 2, 0, 1, 2]
    rows["last"] = rows["frame"] + np.array(case.get("lengths", 1)) - 1
    rows["whole_odds"] = rows["single_odds"] = case.get("offers", 0.6)
    rows["rest_odds"] = rows["whole_odds"] * [0.5, 1, 0.7, 0.3, 0.9]
    rows["single_odds"] *= case.get("singles", 1)
    frame_count = max(10, *case["frames"])
    group = np.repeat(np.arange(copies), 5)
    tilings = [
        _tiling(group, np.tile(tiles, copies)) for tiles in ([0] * 5, case.get("tiles", [0] * 5))
    ]
    ones = np.ones(copies)
    field = Field(
        *(np.tile(rows, copies), group, group, ones, ones, ones > 0, tuple(tilings)),
        *(1e6, frame_count, 7.0, 14.0 * deep, False, Plots(np.arange(8).reshape(4, 2).T, 8, 1.0)),
    )
    blinking, vector = Blinking.vague(2, frame_count), case.get("vector", VECTOR)
    unit = 0.02 if deep else 1.0
    if case.get("varied"):
        blinking, vector = blinking.with_classes(), np.append(vector, [3.0, 0.8, -0.6])
    strays = case.get("strays", 0.0) * np.array([0.2, 0.1])
    sampler, law = sampler_for(
        field,
        blinking,
        vector,
        **(
            {"sizes": CHAINS, "tail_share": 0.0, "shared": 0.0}
            if case.get("chains")
            else {"sizes": PAIRS, "tail_share": 0.2}
        ),
        clutter=(2e-5 * unit, 1e-5 * unit),
        strays=tuple(strays),
        pulled_nm=case.get("pulled_nm", 0.0),
    )
    law = law._replace(flickers=np.array(case.get("flickers", [0, 1, 8])))
    law = law._replace(horizon=case.get("horizon", law.horizon))
    intensity = unit * np.array([1e-3] * 2 if "tiles" in case else [4e-4, 1e-3])
    exact = enumerated(rows, sampler, law, intensity)

    partition = sampler.begin(rng, 3.0, held_until=1).partition
    visits = defaultdict(lambda: np.zeros(copies))
    for number in range(-30, sweeps):
        tiling = tilings[number % 2]
        sampler.census(partition, law, sampler.guess, tiling, rng)
        intensities = np.tile(intensity, (len(tiling.group), 1))
        efforts = np.full(len(tiling.group), case.get("effort", 1.0))
        pace = Pace(case.get("attempts", 0.5), case.get("turns", 1), case.get("relinks", False))
        boosts = np.array(case.get("boosts", NO_BOOSTS))
        favouring, intensities = boosted(law, intensities, boosts)
        options = intensities, efforts, partition, favouring, boosts, pace, rng
        sweep(field.table, tiling.order, tiling.bounds, *options)
        is_stray = partition.kind[partition.owner] == len(law.shares)
        codes = np.where(partition.owner < 0, CLUTTER, 2 * (partition.owner % 5) + is_stray)
        bonds = (partition.bound != LONE).sum(axis=1) * (partition.owner == np.arange(5 * copies))
        codes = np.column_stack([bonds.reshape(copies, 5).sum(axis=1), codes.reshape(copies, 5)])
        keys = (codes + 1) @ 11 ** np.arange(6)
        for key in np.unique(keys) if number >= 0 else ():
            visits[key] += (keys == key) / sweeps

    exact = {(np.array(codes) + 1) @ 11 ** np.arange(6): chance for codes, chance in exact.items()}
    assert set(visits) <= set(exact)
    errors = [
        (visits[key].mean() - chance) / (visits[key].std() / np.sqrt(copies))
        for key, chance in exact.items()
        if chance > 1e-3
    ]
    assert len(errors) > 25
    assert np.abs(errors).max() < 4.5
    assert np.mean(np.square(errors)) < 2


@pytest.fixture(scope="module")
def crowd():
    """A sampler of six overlapping molecules in 3D, which are often On together."""
    positions = np.random.default_rng(0).uniform(0, 60, (6, 3))
    rates = {"on_to_dark0": 12.0, "dark0_to_on": 1.0}
    table, _ = simulated(positions, rates=rates, frame_count=700, clutter_fraction=0.1)
    field = finish(lay_out(finish(clean(table, axes="xyz")), 1.0, 0.0))
    vector = np.array([*np.log([0.3, 0.05, 0.05, 0.01, 0.01]), 0.0, 0.3, 0.5])
    return sampler_for(
        field,
        Blinking.vague(2, field.frame_count),
        vector,
        tail_share=0.0,
        sizes=CHAINS,
        clutter=(1e-8, 1e-5),
        strays=(1e-9, 1e-6),
    )


def objects_of(partition):
    return [np.flatnonzero(partition.owner == o) for o in np.unique(partition.owner) if o >= 0]


def test_the_changes_of_all_moves_add_up_to_the_plain_posterior(crowd):
    (sampler, law), rng, intensity = crowd, np.random.default_rng(2), 1e-5
    table, tiling, law = (
        sampler.field.table,
        sampler.field.tilings[0],
        law._replace(flickers=np.array([0, 3])),
    )
    partition = sampler.begin(rng, 2.0, held_until=1).partition

    grid = [np.linspace(0, 1, size) for size in law.bonding.table.shape]
    tabled = RegularGridInterpolator(grid, law.bonding.table)

    def log_bond(one, two):
        """As the kernels look it up, which is close to the plain density."""
        gap, variance = one[:, 0] - two[:, 0], one[:, 1] + two[:, 1]
        spread = np.sqrt(variance[0] + law.bonding.play)
        reach = law.bonding.longest_nm + BOND_DEVIATIONS * spread
        at = spread / (spread + law.bonding.unit_nm), np.hypot(*gap[:2]) / reach
        density = tabled(at) / reach**2
        density *= norm.pdf(gap[2], 0, np.sqrt(variance[2] + law.bonding.play_z))
        assert density == pytest.approx(bond_density(one, two, sampler), rel=0.03)
        return np.log(density)

    def log_posterior():
        log = sum(log_clutter(row, law) for row in table[partition.owner == CLUTTER])
        places = {}
        for mine in objects_of(partition):
            first, is_stray = mine[0], partition.kind[mine[0]] == 1
            own, places[first] = positions(table[mine], partition.tail[mine], law)
            log += own + log_timing(table[mine], is_stray, law)
            for mate in set(partition.bound[first]) - {LONE}:
                log += log_bond(places[first], places[mate])
                log -= 0.5 * np.log(law.local_intensity[table["plot"][[first, mate]]]).sum()
        census = sampler.census(copy.deepcopy(partition), law, sampler.guess, tiling, rng)
        heads = census.complexes[partition.kind[census.first_row] == 0]
        sizes = np.unique(heads, return_counts=True)[1]
        return log + np.log(intensity * law.bonding.odds[sizes]).sum()

    before, change, moved, bound = log_posterior(), 0.0, 0, 0
    for _ in range(100):
        partition.free[:], owner = True, partition.owner.copy()
        intensities = np.full((len(tiling.group), 2), intensity)
        options = (
            intensities,
            np.ones(len(tiling.group)),
            partition,
            law,
            NO_BOOSTS,
            Pace(0.2, 2, True),
            rng,
        )
        change += sweep(table, tiling.order, tiling.bounds, *options)
        moved += np.count_nonzero(owner != partition.owner)
        bound += (partition.bound[np.unique(partition.owner)[1:]] != LONE).any()
    assert moved > 3000 and bound > 20
    assert change == pytest.approx(log_posterior() - before, abs=1e-5)


def test_the_likelihood_of_the_errors_is_the_plain_one(crowd):
    (sampler, law), rng = crowd, np.random.default_rng(3)
    partition, law = sampler.begin(rng, 3.0, held_until=1).partition, law._replace(tail_share=0.2)
    census, table = (
        sampler.census(partition, law, sampler.guess, sampler.field.tilings[0], rng),
        sampler.field.table,
    )
    gaps = []
    for scale, shared, scale_z, shared_z, pulled in rng.uniform(0.5, 3, (3, 5)):
        law = law._replace(
            gain=scale**-2,
            gain_z=scale_z**-2,
            shared=shared**2,
            shared_z=shared_z**2,
            pulled=pulled**2,
        )
        plain = sum(positions(table[i], partition.tail[i], law)[0] for i in objects_of(partition))
        quick = log_errors(census, False, scale, shared, pulled) + log_errors(
            census, True, scale_z, shared_z, 0.0
        )
        gaps.append(plain - quick)
    assert np.ptp(gaps) < 1e-6


def test_a_pair_is_placed_as_weighing_free_draws_by_their_bond_would():
    rng, rings, count = np.random.default_rng(0), Rings(10.0), 40_000
    pair = np.array([[0, 0, 0, 0, 0, 0, 9, 50, 1], [0, 0, 0, 12, 5, 20, 64, 400, 1.0]])
    objects = np.tile(pair, (count, 1))
    densities, _ = rings.place(objects, np.arange(2 * count).reshape(-1, 2), SPACING, rng)
    drawn, means = (objects[:, at : at + 3].reshape(count, 6) for at in (0, 3))

    free = rng.normal(pair[:, 3:6], np.sqrt(pair[:, [6, 6, 7]]), (20 * count, 2, 3))
    angle, ring = rng.uniform(0, 2 * np.pi, len(free)), rng.choice(RING_COUNT, len(free), p=SPACING)
    radius, play = rings.radii_nm[ring], np.where([1, 1, 0], rings.plays[ring, None], rings.play[1])
    wanted = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), 0 * radius])
    chances = norm.pdf(free[:, 1] - free[:, 0], wanted, np.sqrt(play))
    assert_mean(chances[:, :2].prod(axis=1)[: 4 * count], densities[0] @ SPACING)

    gaps, free = free[:, 1] - free[:, 0], free.reshape(-1, 6)
    weights = rings.densities(np.hypot(*gaps[:, :2].T), np.array(rings.play[0])) @ SPACING
    weights *= chances[:, 2] / (weights @ chances[:, 2])
    for power, found in ((1, drawn), (1, means), (2, drawn)):
        expected = weights @ free**power
        variance = np.var(drawn**power, axis=0) / count + weights**2 @ (free**power - expected) ** 2
        assert (np.abs(np.mean(found**power, axis=0) - expected) < 4 * np.sqrt(variance)).all()
