"""The two recurrences of recurrence.py for band matrices, compiled.

A matrix of the reach b is stored by rows, as A[i, b + j - i]. Node order[i] has the number i in it. Vectors have b
zeros at either end, so that entry i stands at b + i, and every row is as long as the next.

`reach` is a tuple of the length b. That length is part of its type, so the compiler unrolls the sums over a row.
"""

import numpy as np

from ..arrays import Array
from ..compilation import kernel

VANISHING = 1e-150  # ahead of a front the state falls to denormal numbers, which are slow. Less than this counts as 0


@kernel
def forward(order: Array, reach: tuple, matrices: tuple, steps: tuple, start: Array, loads: Array) -> Array:
    """Recurrence.forward. Stage s has the Jacobian J[which[s]]."""
    (M, J), (which, tau, w) = matrices, steps
    size, b = len(M), len(reach)
    states, LU = np.empty_like(loads), np.empty_like(M)
    Y, U = np.zeros(size + 2 * b), np.zeros(size + 2 * b)
    last = np.empty((start.shape[1], size))
    for c in range(len(last)):
        for i in range(size):
            last[c, i] = start[order[i], c]
    before = last.copy()

    for s in range(len(tau)):
        if s == 0 or _differs(which, tau, s, s - 1):
            _factorise(M, J[which[s]], tau[s], LU)
        of_last, of_before = w[s] / tau[s], (1 - w[s]) / tau[s]
        for c in range(len(last)):
            for i in range(size):
                Y[b + i] = of_last * last[c, i] + of_before * before[c, i]
            for i in range(size):  # U = L⁻¹ (M Y / τ + load)
                total = loads[s, order[i], c]
                for k in range(2 * b + 1):
                    total += M[i, k] * Y[i + k]
                for k in range(b):
                    total -= LU[i, k] * U[i + k]
                U[b + i] = total
            for n in range(size):  # and the upper factor, from the last row
                row = np.uint64(size - 1 - n)
                total = U[np.uint64(b) + row] * LU[row, b]
                for k in range(b):
                    total -= LU[row, 2 * b - k] * U[row + np.uint64(2 * b - k)]
                U[np.uint64(b) + row] = total = 0.0 if abs(total) < VANISHING else total
                before[c, row], last[c, row], states[s, order[row], c] = last[c, row], total, total
    return states


@kernel
def backward(order: Array, reach: tuple, transposes: tuple, steps: tuple, direct: Array) -> tuple:
    """Recurrence.backward: the stages of `forward` in the opposite order, with the transposes of its matrices."""
    (M, J), (which, tau, w) = transposes, steps
    size, b = len(M), len(reach)
    by_load, LU = np.empty_like(direct), np.empty_like(M)
    by_last, by_before, x = np.zeros(size), np.zeros(size), np.zeros(size + 2 * b)
    for s in range(len(tau) - 1, -1, -1):
        if s == len(tau) - 1 or _differs(which, tau, s, s + 1):
            _factorise(M, J[which[s]], tau[s], LU)
        for i in range(size):
            total = direct[s, order[i]] + by_last[i]
            for k in range(b):
                total -= LU[i, k] * x[i + k]
            x[b + i] = total
        for n in range(size):
            row = np.uint64(size - 1 - n)
            total = x[np.uint64(b) + row] * LU[row, b]
            for k in range(b):
                total -= LU[row, 2 * b - k] * x[row + np.uint64(2 * b - k)]
            x[np.uint64(b) + row] = by_load[s, order[row]] = 0.0 if abs(total) < VANISHING else total

        of_last, of_before = w[s] / tau[s], (1 - w[s]) / tau[s]
        for i in range(size):
            total = 0.0
            for k in range(2 * b + 1):
                total += M[i, k] * x[i + k]
            by_last[i], by_before[i] = by_before[i] + of_last * total, of_before * total
    by_start = np.empty(size)
    for i in range(size):
        by_start[order[i]] = by_last[i]
    return by_start, by_load


def transposed(A: Array) -> Array:
    """Those of band matrices (..., size, 2 b + 1). What a shift carries round the ends is zero."""
    b = A.shape[-1] // 2
    return np.stack([np.roll(A[..., 2 * b - k], b - k, axis=-1) for k in range(2 * b + 1)], axis=-1)


@kernel
def _differs(which: Array, tau: Array, s: int, other: int) -> bool:
    return which[s] != which[other] or tau[s] != tau[other]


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
