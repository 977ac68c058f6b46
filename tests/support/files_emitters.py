"""The TIRF stack, the bleaching traces and the blinking movie of `test_images/`."""

import numpy as np

from fluorobayes.emitters import simulate_bleaching_traces
from fluorobayes.emitters.localize import LOCALIZE
from fluorobayes.emitters.steady._simulate import sample
from fluorobayes.io.results._tiff_writer import write_tiff


def write(folder):
    dyes = np.random.default_rng(0).binomial(2, 0.7, 60)
    traces = simulate_bleaching_traces(dyes[dyes > 0], frames=150, life_frames=30).values
    np.savetxt(folder / "bleaching_traces.csv", traces, "%.0f", ",")
    stack = sample().inputs["data"]
    write_tiff(folder / "tirf_stack.tif", stack.frames, stack.pixel_size_nm, finterval=0.1)
    movie = LOCALIZE.sample().inputs["data"]
    frames, exposure = movie.frames[:200], movie.exposure_s
    write_tiff(folder / "blinking_movie.tif", frames, movie.pixel_size_nm, finterval=exposure)
