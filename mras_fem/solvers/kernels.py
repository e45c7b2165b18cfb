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
def largest(x: Array) -> float:
    """max |x_i|, which is NaN if any of them is. The bits of positive numbers are in their order, with NaN above."""
    bits, most = x.view(np.int64), 0
    for i in range(len(bits)):
        most = max(most, bits[i] & 0x7FFF_FFFF_FFFF_FFFF)
    return np.array([most]).view(np.float64)[0]


@kernel
def combine(a: float, x: Array, b: float, y: Array) -> None:
    """x <- a x + b y, in place."""
    for i in range(len(x)):
        x[i] = a * x[i] + b * y[i]


@kernel
def plus(x: Array, b: float, y: Array) -> Array:
    """x + b y, in one pass."""
    total = np.empty(len(x))
    for i in range(len(x)):
        total[i] = x[i] + b * y[i]
    return total


@kernel
def take(x: Array, places: Array) -> Array:
    """x[places]."""
    found = np.empty(len(places))
    for i in range(len(places)):
        found[i] = x[places[i]]
    return found


@kernel
def put(x: Array, places: Array, size: int) -> Array:
    """The transpose of take: a vector that has x at these places, and zeros elsewhere."""
    whole = np.zeros(size)
    for i in range(len(places)):
        whole[places[i]] = x[i]
    return whole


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


@summing_kernel
def squared_norms(starts: Array, columns: Array, data: Array, T: Array) -> Array:
    """Those of the rows of D T, for a sparse D by rows and a dense upper triangular T."""
    norms, row = np.empty(len(starts) - 1), np.zeros(len(T))
    for i in range(len(norms)):
        for k in range(starts[i], starts[i + 1]):
            j, entry = np.uint64(columns[k]), data[k]
            for n in range(j, np.uint64(len(T))):
                row[n] += entry * T[j, n]
        total = 0.0
        for n in range(len(T)):
            total += row[n] * row[n]
            row[n] = 0.0
        norms[i] = total
    return norms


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
