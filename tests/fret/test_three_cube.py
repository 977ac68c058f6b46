"""Which image is which."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from fluorobayes import InputError
from fluorobayes.data import Source, Stack, ThreeCube


def stacks(*names, shape=(4, 4)):
    return [Stack(np.full(shape, n), source=Source(f"{name}.tif")) for n, name in enumerate(names)]


def order(cube):
    return [[int(stack.frames[0, 0, 0]) for stack in field] for field in cube.fields]


def channels(*names):
    arrays = tuple(np.full((1, 4, 4), n) for n in range(len(names)))
    return Stack(None, channels=arrays, channel_names=names)


@pytest.mark.parametrize(
    "names",
    [
        ("A_1_DD", "A_1_DA", "A_1_AA"),
        ("dd", "da", "aa"),
        ("cell3IDD-x", "cell3IDA-x", "cell3IAA-x"),
        ("cell3DD", "cell3DA", "cell3AA"),
        ("Linker_DmDx_17AA_ch00", "Linker_AmDx_17AA_ch01", "Linker_AmAx_17AA_ch04"),
        ("x_DexDem", "x_DexAem", "x_AexAem"),
        ("donor_only_donor", "donor_only_FRET", "donor_only_acceptor"),
        ("FRET 2 Donor", "FRET 2 FRET", "FRET 2 Acceptor"),
        ("w1CFP", "w2FRET", "w3YFP"),
        ("cell_Cy3", "cell_FRET", "cell_Cy5"),
        ("GFP", "FRET", "mCherry"),
        ("a mTq2", "a FRET", "a mVenus"),
        ("mTurquoise2_1", "FRET_1", "sYFP2_1"),
        ("YFP1", "FRET1", "RFP1"),
        ("Cy3-Cy5 pair_Cy3", "Cy3-Cy5 pair_FRET", "Cy3-Cy5 pair_Cy5"),
        ("x_CFP", "x_CFP-YFP", "x_YFP"),
        ("x_AF488", "x_FRET", "x_Atto647N"),
        ("x_488_525", "x_488_600", "x_561_600"),
        ("GFP_1012", "GFP FRET_1013", "mScarlet_1014"),
    ],
)
def test_names_decide_the_order(names):
    for given in itertools.permutations(names):
        cube = ThreeCube.combine(stacks(*given))
        assert cube.names == [names] and not cube.is_guessed
        assert cube.with_channels("1,2,3").names == [given]


def test_an_order_that_only_the_alphabet_gave_is_a_guess():
    assert ThreeCube.combine(stacks(*"abc")).is_guessed
    assert not ThreeCube.combine(stacks(*"abc")).with_channels("1,2,3").is_guessed
    assert not ThreeCube.combine(stacks(*"bac")).is_guessed
    partly = ThreeCube.combine(stacks("FRET", "one", "other"))
    assert partly.names == [("one", "FRET", "other")] and partly.is_guessed


def test_several_fields_and_unknown_names():
    named = stacks("1_AA", "1_DA", "1_DD", "2_AA", "2_DA", "2_DD")
    assert order(ThreeCube.combine(named)) == [[2, 1, 0], [5, 4, 3]]
    dyes = stacks("1_Cy3", "1_Cy5", "1_FRET", "2_Cy3", "2_Cy5", "2_FRET")
    assert order(ThreeCube.combine(dyes)) == [[0, 2, 1], [3, 5, 4]]
    assert order(ThreeCube.combine(stacks(*"uvwxyz"))) == [[0, 1, 2], [3, 4, 5]]


def test_one_file_with_all_channels():
    assert order(ThreeCube.combine([channels("YFP", "DIC", "CFP", "FRET")])) == [[2, 3, 0]]
    plain = ThreeCube.combine([channels("1", "2", "3")])
    assert order(plain) == [[0, 1, 2]] and plain.is_guessed
    pages = ThreeCube.combine([Stack(np.arange(3)[:, None, None] * np.ones((4, 4)))])
    assert order(pages) == [[0, 1, 2]]
    unclear = ThreeCube.combine([channels(*"wxyz")])
    assert order(unclear.with_channels("z, 1, X")) == [[3, 0, 1]]
    for text in (None, "1,1,2", "1,2", "1,2,9"):
        with pytest.raises(InputError, match="--channels"):
            unclear.with_channels(text)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (stacks("DD", "DA") + stacks("AA", shape=(4, 6)), "differ in size .*AA is 6×4"),
        (stacks("DD", "DA"), "are 2 images"),
        (stacks("1_DD", "2_DD", "1_DA"), "2 DD, 1 DA and 0 AA"),
        ([channels("a", "b")], "2 channels"),
        ([channels("a", "b", "c"), *stacks("DD")], "several channels and some one"),
    ],
)
def test_refusals(parts, message):
    with pytest.raises(InputError, match=message):
        ThreeCube.combine(parts)


def test_paths_are_grouped_in_fields():
    names = "a/c1_AA a/c1_DA a/c1_DD a/c2_DD a/c2_AA a/c2_DA a/c3_DD a/notes b/c3_DA b/c3_AA"
    groups = ThreeCube.group_paths([Path(f"{name}.tif") for name in names.split()])
    assert [" ".join(path.stem for path in group) for group in groups] == [
        *("c1_DD c1_DA c1_AA", "c2_DD c2_DA c2_AA"),
        *("c3_DD", "notes", "c3_DA", "c3_AA"),
    ]
