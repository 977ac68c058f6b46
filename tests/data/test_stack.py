"""A stack's frames, ranges and channels."""

import numpy as np
import pytest

from fluorobayes.data import InputError, Stack
from fluorobayes.data._stack import frames_from_text


@pytest.mark.parametrize(
    ("text", "frames"), [("3", range(2, 3)), ("1-4", range(4)), ("5-", range(4, 9)), ("", range(9))]
)
def test_ranges_count_from_one_and_include_the_end(text, frames):
    assert frames_from_text(text, 9) == frames


@pytest.mark.parametrize("text", ["0-3", "4-2", "1-10", "first"])
def test_unfit_range(text):
    with pytest.raises(InputError, match="--frames"):
        frames_from_text(text, 9)


def test_chunks_cover_the_range_and_need_a_channel():
    frames = np.arange(5, dtype=np.uint8)[:, None, None] * np.ones((1000, 1000), np.uint8)
    chunks = list(Stack(frames).chunks(range(1, 4), slice(1), slice(1)))
    assert [chunk.ravel().tolist() for chunk in chunks] == [[1, 2], [3]]
    with pytest.raises(InputError, match="--channel"):
        next(Stack(None, channels=(frames, frames), channel_names=("a", "b")).chunks(range(1)))
