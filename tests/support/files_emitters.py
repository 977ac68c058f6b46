"""The TIRF stack and the blinking movie of `test_images/`."""

from fluorobayes.emitters._simulate import sample
from fluorobayes.emitters.localize import LOCALIZE
from fluorobayes.io.results._tiff_writer import write_tiff


def write(folder):
    stack = sample().inputs["data"]
    write_tiff(folder / "tirf_stack.tif", stack.frames, stack.pixel_size_nm, finterval=0.1)
    movie = LOCALIZE.sample().inputs["data"]
    frames, exposure = movie.frames[:200], movie.exposure_s
    write_tiff(folder / "blinking_movie.tif", frames, movie.pixel_size_nm, finterval=exposure)
