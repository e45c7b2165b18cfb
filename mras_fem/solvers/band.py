"""The recurrence of recurrence.py for band matrices, compiled.

A matrix of the reach b is stored by rows, as A[i, b + j - i]. Node order[i] has the number i in it.

`zeros` is a tuple of b zeros. Its length is part of its type, so the compiler unrolls the sums over a row. The few
values of a vector that a row needs are tuples too, which stay in registers.
"""

import numpy as np

from ..arrays import Array
from ..compilation import kernel

VANISHING = 1e-150  # ahead of a front the state falls to denormal numbers, which are slow. Less than this counts as 0


@kernel
def march(order: Array, zeros: tuple, M: Array, J: Array, steps: tuple, start: Array, loads: Array) -> None:
    """Solve (M / τ + J[which]) U = M (of_last · the last U + of_before · the one before) + load, for each step in turn.

    The `steps` have those four, after the number of a row of the loads (s, c, size). That is overwritten by U.
    """
    rows, which, tau, of_last, of_before = steps
    size, b = len(M), len(zeros)
    LU, X = np.empty_like(M), np.empty(size)
    U = np.zeros((2, len(start), size + b))  # the last state and the one before, which take turns
    for c in range(len(start)):
        for i in range(size):
            U[0, c, i] = start[c, order[i]]

    for s in range(len(tau)):
        if s == 0 or which[s] != which[s - 1] or tau[s] != tau[s - 1]:
            _factorise(M, J[which[s]], tau[s], LU)
        row, last, before = np.uint64(rows[s]), np.uint64(s % 2), np.uint64(1 - s % 2)
        weights = of_last[s], of_before[s]
        for c in range(len(start)):
            Y, recent = zeros + zeros + (0.0,), zeros
            for i in range(b):
                Y = Y[1:] + (weights[0] * U[last, c, i] + weights[1] * U[before, c, i],)
            for i in range(size):  # X = L⁻¹ (M Y + load)
                Y = Y[1:] + (weights[0] * U[last, c, i + b] + weights[1] * U[before, c, i + b],)
                total = loads[row, c, order[i]]
                for k in range(2 * b + 1):
                    total += M[i, k] * Y[k]
                for k in range(b):
                    total -= LU[i, k] * recent[k]
                X[i], recent = total, recent[1:] + (total,)
            recent = zeros
            for n in range(size):  # and the upper factor, from the last row
                j = np.uint64(size - 1 - n)
                total = X[j] * LU[j, b]
                for k in range(b):
                    total -= LU[j, 2 * b - k] * recent[k]
                recent = recent[1:] + (total,)
                loads[row, c, order[j]] = U[before, c, j] = 0.0 if abs(total) < VANISHING else total


def transposed(A: Array) -> Array:
    """Those of band matrices (..., size, 2 b + 1). What a shift carries round the ends is zero."""
    b = A.shape[-1] // 2
    return np.stack([np.roll(A[..., 2 * b - k], b - k, axis=-1) for k in range(2 * b + 1)], axis=-1)


@kernel
def _factorise(M: Array, J: Array, tau: float, LU: Array) -> None:
    """M / τ + J = L D U, without pivoting. L and U have ones on their diagonals, and D is stored inverted."""
    size, b = len(M), M.shape[1] // 2
    for i in range(size):
        for k in range(2 * b + 1):
            LU[i, k] = M[i, k] / tau + J[i, k]
        for j in range(max(i - b, 0), i):
            for k in range(1, b + 1):
                LU[i, b + j - i + k] -= LU[i, b + j - i] * LU[j, b + k]
            LU[i, b + j - i] *= LU[j, b]
        LU[i, b] = 1 / LU[i, b]
        for k in range(1, b + 1):
            LU[i, b + k] *= LU[i, b]
