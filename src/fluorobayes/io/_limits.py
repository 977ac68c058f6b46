"""What cannot be read: a size too large to be true, or a format whose library is missing."""

from fluorobayes.data import InputError

MAX_ARRAY_BYTES = 16 * 2**30
MAX_ROWS = 200_000_000
MAX_FRAMES = 100_000_000
MAX_FRAME_PIXELS = 2**28


def check_size(size_bytes: int) -> None:
    """Refuse an array that must be read whole and cannot be."""
    if size_bytes > MAX_ARRAY_BYTES:
        raise InputError(
            f"The file declares an array of {size_bytes / 2**30:.3g} GB, over the limit of "
            f"{MAX_ARRAY_BYTES // 2**30} GB; if it is not damaged, split it."
        )


def check_rows(rows: int) -> None:
    """Refuse a table of too many rows."""
    if rows > MAX_ROWS:
        raise InputError(
            f"The table has {rows:,} rows or more, over the limit of {MAX_ROWS:,}; if it is not "
            "damaged, split it."
        )


def check_image(planes: int, height: int, width: int, most: int = MAX_FRAMES) -> None:
    """Refuse a movie whose header declares a size that no camera gives."""
    if planes > most or height * width > MAX_FRAME_PIXELS or min(planes, height, width) < 1:
        raise InputError(
            f"The header declares {planes:,} frames of {width:,} × {height:,} pixels, which is "
            "outside the limits; if the file is not damaged, save a part of it."
        )


def cause_of(error: Exception) -> str:
    """A library's own words for a failure, short enough to stand in a sentence."""
    return " ".join(str(error).split())[:120] or type(error).__name__


def missing_library(error: ImportError) -> InputError:
    """The sentence for a library that failed to load, which is no fault of the user's file."""
    library = (error.name or "that library").split(".")[0]
    return InputError(
        f"A library that reads this format could not be loaded ({cause_of(error)}). The file may "
        f"be fine; install FluoroBayes again, or upgrade {library}."
    )
