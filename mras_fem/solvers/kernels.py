"""The loops of the linear solvers, compiled. Index arrays are unsigned, which spares a test for negative ones."""

import numpy as np

from ..arrays import Array
from ..compilation import kernel


@kernel
def dot(a: Array, b: Array) -> float:
    """a · b, in four running sums that do not wait for each other. Unlike BLAS it starts no threads."""
    s0 = s1 = s2 = s3 = 0.0
    for i in range(len(a) // 4):
        s0 += a[4 * i] * b[4 * i]
        s1 += a[4 * i + 1] * b[4 * i + 1]
        s2 += a[4 * i + 2] * b[4 * i + 2]
        s3 += a[4 * i + 3] * b[4 * i + 3]
    for i in range(len(a) - len(a) % 4, len(a)):
        s0 += a[i] * b[i]
    return s0 + s1 + s2 + s3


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
def find_twins(starts: Array, rows: Array) -> Array:
    """Mark the columns j of a triangular factor whose rows below the diagonal are exactly those of column j + 1.

    The two nodes of an edge have the same neighbours, so most columns come in such pairs. Substituting a pair at a
    time halves the indirect addressing.
    """
    twins = np.zeros(len(starts) - 1, np.bool_)
    for j in range(len(twins) - 1):
        if j == 0 or not twins[j - 1]:
            twins[j] = np.array_equal(rows[starts[j] + 1 : starts[j + 1]], rows[starts[j + 1] : starts[j + 2]])
    return twins


@kernel
def forward_substitute(starts: Array, rows: Array, data: Array, twins: Array, x: Array) -> None:
    """x <- L⁻¹ x, for L stored by columns, each beginning with its diagonal of 1."""
    j = 0
    while j < len(x):
        a = x[j]
        if twins[j]:
            b = x[j + 1] = x[j + 1] - data[starts[j] + 1] * a
            below, left, right = rows[starts[j + 1] + 1 : starts[j + 2]], data[starts[j] + 2 :], data[starts[j + 1] + 1 :]
            for k in range(len(below)):
                x[below[k]] -= left[k] * a + right[k] * b
            j += 2
        else:
            for k in range(np.uint32(starts[j] + 1), starts[j + 1]):
                x[rows[k]] -= data[k] * a
            j += 1


@kernel
def back_substitute(starts: Array, rows: Array, data: Array, twins: Array, x: Array) -> None:
    """x <- L⁻ᵀ x, for the same L."""
    j = len(x) - 1
    while j >= 0:
        b = x[j]
        if j > 0 and twins[j - 1]:
            a = x[j - 1]
            below, left, right = rows[starts[j] + 1 : starts[j + 1]], data[starts[j - 1] + 2 :], data[starts[j] + 1 :]
            for k in range(len(below)):
                a -= left[k] * x[below[k]]
                b -= right[k] * x[below[k]]
            x[j - 1], x[j] = a - data[starts[j - 1] + 1] * b, b
            j -= 2
        else:
            for k in range(np.uint32(starts[j] + 1), starts[j + 1]):
                b -= data[k] * x[rows[k]]
            x[j] = b
            j -= 1
