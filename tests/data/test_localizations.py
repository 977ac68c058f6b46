"""A table's checks, its channels and its picture."""

import numpy as np
import pytest

from fluorobayes.data import InputError, Localizations


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        (([], []), "no localizations"),
        (([1, 2], [1]), "differ in length"),
        (([np.nan], [1]), "not numbers"),
        (([1], [1], [0]), "below 1"),
    ],
)
def test_unfit_columns(columns, said):
    with pytest.raises(InputError, match=said):
        Localizations(*columns)


def test_channels_follow_their_rows_and_are_recorded():
    table = Localizations(
        [1, 2, 3], [4, 5, 6], channel_index=np.array([0, 1, 0]), channel_names=("a", "b")
    )
    parts = dict(table.take(np.array([2, 1])).split_channels())
    assert (parts["a"].x_nm.tolist(), parts["b"].x_nm.tolist()) == ([3], [2])
    assert parts["b"].source.reading == {"channel": "b"} and parts["b"].channel_names == ()


def test_picture_lies_on_the_rows_whatever_a_stray_fit_does():
    x, y = np.random.default_rng(0).normal([[5000], [-300]], 40, (2, 5000))
    picture = Localizations(np.r_[x, 1e8], np.r_[y, 0]).picture()
    weights = picture.values / picture.values.sum()
    rows, columns = np.indices(weights.shape) + 0.5
    centre = np.array([(weights * columns).sum(), (weights * rows).sum()]) * picture.pixel_size_nm
    assert centre + picture.origin_nm == pytest.approx([x.mean(), y.mean()], abs=0.1)
