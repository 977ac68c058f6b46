"""The columns of the arrays of a `Census`. Lengths are in nm."""

# `objects`: a draw of the position, its mean, the lateral and the axial variance, and the rows.
DRAWN_X, DRAWN_Y, DRAWN_Z, MEAN_X, MEAN_Y, MEAN_Z, VARIANCE, VARIANCE_Z, ROW_COUNT = range(9)
DRAWN, MEAN = slice(0, MEAN_X), slice(MEAN_X, VARIANCE)

# `frames`: a burst's first and last.
FIRST_FRAME, LAST_FRAME = range(2)

# `bursts`: the stated lateral precision (1/nm²), x and y from the object's mean, the same for z,
# and the factor on the variance of the error that the burst's rows share.
BURST_W, BURST_X, BURST_Y, BURST_WZ, BURST_Z, BURST_WIDTH = range(6)

# `within`: the lateral and the axial sum of squares of rows about their bursts, the number of
# rows, and how many of those have a wide error.
SQUARES, SQUARES_Z, OWNED_ROWS, WIDE_ROWS = range(4)
