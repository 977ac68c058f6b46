"""The TIRF stack of `test_images/`."""

from fluorobayes.emitters._simulate import sample
from fluorobayes.io.results._tiff_writer import write_tiff


def write(folder):
    stack = sample().inputs["data"]
    write_tiff(folder / "tirf_stack.tif", stack.frames, stack.pixel_size_nm, finterval=0.1)
