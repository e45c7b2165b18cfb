"""The loops of the linear solvers, compiled. Index arrays are unsigned, which spares a test for negative ones."""

import numpy as np

from ..arrays import Array
from ..compilation import kernel, summing_kernel


@summing_kernel
def dot(a: Array, b: Array) -> float:
    """a · b. Unlike BLAS it starts no threads."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def combine(a: float, x: Array, b: float, y: Array) -> None:
    """x <- a x + b y, in place."""
    for i in range(len(x)):
        x[i] = a * x[i] + b * y[i]


@kernel
def symmetric_product(starts: Array, columns: Array, data: Array, x: Array) -> Array:
    """A x, from the lower triangle of A by rows, each ending in its diagonal. An entry is read once and used twice."""
    y = np.empty(len(x))
    for i in range(len(x)):
        diagonal, x_i = np.uint32(starts[i + 1] - 1), x[i]
        total = data[diagonal] * x_i
        for k in range(starts[i], diagonal):
            j, entry = columns[k], data[k]
            total += entry * x[j]
            y[j] += entry * x_i
        y[i] = total
    return y


@kernel
def mirror(A: Array) -> Array:
    """Copy the upper triangle of a dense matrix into the lower, in strips that fit the cache, and return it."""
    for first in range(0, len(A), 32):
        for i in range(first, len(A)):
            for j in range(first, min(first + 32, i)):
                A[i, j] = A[j, i]
    return A


@kernel
def elimination_tree(starts: Array, columns: Array) -> Array:
    """parent[j]: the first row below the diagonal that column j of A's Cholesky factor touches, or n if none does."""
    n = len(starts) - 1
    parent, ancestor = np.full(n, n), np.full(n, n)
    for i in range(n):
        for j in columns[starts[i] : starts[i + 1]]:
            while j < i:  # climb from j to its root, which becomes a child of i, and shorten the path on the way
                above, ancestor[j] = ancestor[j], i
                if above == n:
                    parent[j] = i
                j = above
    return parent


# A unit lower triangular L is stored in panels of four columns. Panel p holds L[rows[k], 4p : 4p + 4] in data[k], for k
# from starts[p], beginning with the four rows on the diagonal. Neighbouring columns have nearly the same rows, so this
# stores few zeros and looks up one index for four entries.
PANEL = 4


@kernel
def forward_substitute(starts: Array, rows: Array, data: Array, x: Array) -> None:
    """x <- L⁻¹ x."""
    for panel in range(len(starts) - 1):
        s, j = starts[panel], PANEL * panel
        a = x[j]
        b = x[j + 1] = x[j + 1] - data[s + 1, 0] * a
        c = x[j + 2] = x[j + 2] - data[s + 2, 0] * a - data[s + 2, 1] * b
        d = x[j + 3] = x[j + 3] - data[s + 3, 0] * a - data[s + 3, 1] * b - data[s + 3, 2] * c
        for k in range(np.uint32(s + PANEL), starts[panel + 1]):
            x[rows[k]] -= data[k, 0] * a + data[k, 1] * b + data[k, 2] * c + data[k, 3] * d


@kernel
def back_substitute(starts: Array, rows: Array, data: Array, x: Array) -> None:
    """x <- L⁻ᵀ x. It reads L strictly backwards, so that the processor can fetch ahead."""
    for panel in range(len(starts) - 2, -1, -1):
        s, j = starts[panel], PANEL * panel
        a, b, c, d = x[j], x[j + 1], x[j + 2], x[j + 3]
        for position in range(starts[panel + 1] - 1, s + PANEL - 1, -1):
            k = np.uint32(position)
            known = x[rows[k]]
            a, b, c, d = a - data[k, 0] * known, b - data[k, 1] * known, c - data[k, 2] * known, d - data[k, 3] * known
        c -= data[s + 3, 2] * d
        b -= data[s + 3, 1] * d + data[s + 2, 1] * c
        a -= data[s + 3, 0] * d + data[s + 2, 0] * c + data[s + 1, 0] * b
        x[j], x[j + 1], x[j + 2], x[j + 3] = a, b, c, d
