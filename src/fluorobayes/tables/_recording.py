"""The frames that a table covers."""

import numpy as np

from fluorobayes.data import InputError, Localizations

_LONGEST_RECORDING = 20_000_000
# Were the frames before the first row recorded, they would be about as busy as the same number
# after it. So many bursts there, and none before, happen by chance once in a thousand.
_BURSTS_SOON = 10
# Nor does a recording stay empty and then start with a crowd: this many rows in one frame, and so
# many expected in the frames before it.
_SUDDEN_ROWS, _SUDDEN_EXPECTED = 5, 30


def recorded_frames(table: Localizations, frame_count: int | None) -> range:
    """The frames of the recording, numbered as the table does.

    It begins at frame 1, unless its first frames are so busy that earlier ones must have been cut,
    or `frame_count` leaves no room for them.
    """
    frame = table.frames()
    first, last = int(frame.min()), int(frame.max())
    soon = np.unique(frame[frame < 2 * first - 1])
    is_sudden = np.sum(frame == first) >= max(_SUDDEN_ROWS, _SUDDEN_EXPECTED / max(first - 1, 1))
    start = first if is_sudden or np.sum(np.diff(soon) > 1) >= _BURSTS_SOON else 1
    if frame_count is None:
        if table.length is not None:
            last = max(last, int((frame + np.minimum(table.length, _LONGEST_RECORDING)).max()) - 1)
        frames = range(start, last + 1)
    elif last <= frame_count:
        frames = range(start, frame_count + 1)
    elif last - first < frame_count:
        frames = range(first, first + frame_count)
    else:
        raise InputError(
            f"The recording is said to have {frame_count} frames (--frame-count), but the table "
            f"reaches frame {last}; give the length of the whole recording."
        )
    if len(frames) > _LONGEST_RECORDING:
        raise InputError(
            f"The frame numbers run to {frames[-1]}, which is no recording's length; check that "
            "the frame column counts frames."
        )
    return frames
