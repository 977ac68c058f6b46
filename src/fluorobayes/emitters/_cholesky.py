"""Small linear systems, solved in place inside kernels."""

import math

import numpy as np

from fluorobayes.emitters._compile import lean_kernel, vector_kernel


@vector_kernel
def dot(a: np.ndarray, b: np.ndarray, length: int) -> float:
    """The inner product of the first entries of two vectors."""
    total = 0.0
    for k in range(length):
        total += a[k] * b[k]
    return total


@lean_kernel
def whiten(matrix: np.ndarray, vector: np.ndarray) -> float:
    """Turn a lower half into its Cholesky factor L, and the vector into L⁻¹ times it, in place.

    Returns log det L, or NaN if there is no factor.
    """
    size, log_determinant, product = len(vector), 0.0, 1.0
    for a in range(size):
        if not matrix[a, a] > 0:
            return np.nan
        root = matrix[a, a] = math.sqrt(matrix[a, a])
        inverse, product = 1 / root, product * root
        if not 1e-100 < product < 1e100:
            log_determinant, product = log_determinant + math.log(product), 1.0
        vector[a] *= inverse
        # The rows below do not wait for each other, which matters more than the number of sums.
        for b in range(a + 1, size):
            matrix[b, a] *= inverse
            vector[b] -= matrix[b, a] * vector[a]
        if a + 1 < size:
            pivot = matrix[a + 1]
            for b in range(a + 1, size):
                line, total = matrix[b], 0.0
                for c in range(a + 1):
                    total += line[c] * pivot[c]
                line[a + 1] -= total
    return log_determinant + math.log(product)


@lean_kernel
def unwhiten(factor: np.ndarray, vector: np.ndarray) -> None:
    """Turn the vector into L⁻ᵀ times it, in place."""
    for a in range(len(vector) - 1, -1, -1):
        vector[a] /= factor[a, a]
        for b in range(a):
            vector[b] -= factor[a, b] * vector[a]
