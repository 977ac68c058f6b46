"""How the kernels of all TIRF analyses are compiled."""

from fluorobayes.inference import compiled

kernel = compiled(error_model="numpy")
# Without numba's runtime a kernel cannot allocate, and does not count references to its arrays.
lean_kernel = compiled(error_model="numpy", _nrt=False)
# One that may also reorder its sums, which lets its loops be vectorised.
vector_kernel = compiled(
    error_model="numpy", fastmath={"contract", "reassoc", "arcp", "nsz"}, _nrt=False
)
