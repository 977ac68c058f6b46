"""Which of a draw's molecules are reported as one."""

import numpy as np

from fluorobayes.molecules.sampler._followers import draw_hosts, with_followers
from fluorobayes.molecules.sampler._sites import Sites, _resolved, _without_shoulders
from support.stats import assert_mean

FRAMES = 30_000


def molecules(x_nm, rows):
    made = np.zeros((len(x_nm), 6))
    made[:, 0], made[:, 5] = x_nm, rows
    return made


def test_the_half_of_a_site_does_not_join_it_to_a_neighbour():
    halves_and_neighbour = molecules([-0.8, 0.8, 3.5], [100, 120, 400])
    one, two, neighbour = _resolved(halves_and_neighbour, np.arange(3), 2.9)
    assert one == two != neighbour


def test_a_faint_spot_is_a_shoulder_unless_neighbours_so_near_are_common():
    def is_joined(gap_nm):
        others = (400 * np.arange(1, 5)[:, None] + [0, gap_nm]).ravel()
        site = _without_shoulders(molecules([0, 3.5, *others], [500, 120, *[300] * 8]), 2.9)
        return site[0] == site[1]

    assert is_joined(20.0)
    assert not is_joined(3.5)


def clustered_proteins(rng, count=600):
    """In clusters of ten, and activated ever more seldom."""
    places = rng.normal(np.repeat(rng.uniform(0, 4000, (count // 10, 2)), 10, axis=0), 60)
    first = 1 + (0.95 * FRAMES * rng.random(count) ** 2).astype(int)
    return places, np.column_stack([first, first + rng.geometric(1 / 40, count)])


def test_proteins_that_cluster_are_not_taken_for_followers():
    rng = np.random.default_rng(0)
    counts = [draw_hosts(*clustered_proteins(rng), 20.0, FRAMES, rng).max() + 1 for _ in range(30)]
    assert np.mean(counts) > 597


def test_proteins_that_moved_are_counted_once():
    rng, counts = np.random.default_rng(1), []
    for _ in range(60):
        places, lives = clustered_proteins(rng)
        again = lives[::10, 1:] + rng.integers(1, 30, (60, 1)) + [0, 20]
        places, lives = np.vstack([places, rng.normal(places[::10], 45)]), np.vstack([lives, again])
        counts.append(draw_hosts(places, lives, 20.0, FRAMES, rng).max() + 1)
    assert_mean(np.array(counts), 600)


def test_a_follower_is_no_possible_molecule_but_its_twin_is():
    rng = np.random.default_rng(2)
    places, lives = clustered_proteins(rng)
    lives[1::10], places[1::10] = lives[::10, 1:] + [2, 20], places[::10] + 50
    points = np.column_stack([places, np.zeros((600, 3)), np.ones(600)])
    site, lives = np.append(np.arange(600), 1), np.vstack([lives, lives[1]])
    found = with_followers(
        Sites(site, points, np.ones(600, bool), np.arange(601)), lives, 20, FRAMES, rng
    )
    assert len(found.points) < 560
    assert len(np.unique(found.possible)) == len(found.points) + 1
    assert found.points[:, 5].sum() == 600
