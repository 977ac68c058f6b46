"""Small linear systems, solved in place inside kernels."""

import math

import numpy as np

from fluorobayes.emitters._compile import kernel
from fluorobayes.inference import compiled


@compiled(fastmath=True)
def dot(a: np.ndarray, b: np.ndarray, length: int) -> float:
    """The inner product of the first entries of two vectors."""
    total = 0.0
    for k in range(length):
        total += a[k] * b[k]
    return total


@kernel
def whiten(matrix: np.ndarray, vector: np.ndarray) -> float:
    """Turn a lower half into its Cholesky factor L, and the vector into L⁻¹ times it, in place.

    Returns log det L, or NaN if there is no factor.
    """
    log_determinant = 0.0
    for a in range(len(vector)):
        for b in range(a):
            matrix[a, b] = (matrix[a, b] - dot(matrix[a], matrix[b], b)) / matrix[b, b]
        rest = matrix[a, a] - dot(matrix[a], matrix[a], a)
        if not rest > 0:
            return np.nan
        matrix[a, a] = math.sqrt(rest)
        vector[a] = (vector[a] - dot(matrix[a], vector, a)) / matrix[a, a]
        log_determinant += math.log(matrix[a, a])
    return log_determinant


@kernel
def unwhiten(factor: np.ndarray, vector: np.ndarray) -> None:
    """Turn the vector into L⁻ᵀ times it, in place."""
    for a in range(len(vector) - 1, -1, -1):
        vector[a] /= factor[a, a]
        for b in range(a):
            vector[b] -= factor[a, b] * vector[a]
