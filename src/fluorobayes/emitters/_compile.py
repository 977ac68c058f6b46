"""How the kernels of all TIRF analyses are compiled."""

from numba import njit

kernel = njit(nogil=True, cache=True, error_model="numpy")
