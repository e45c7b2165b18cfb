"""The two recurrences of recurrence.py for band matrices, compiled.

A matrix of the reach b is stored by rows, as A[i, b + j - i]. Node order[i] has the number i in it.
"""

import numpy as np

from ..arrays import Array
from ..compilation import kernel

VANISHING = 1e-150  # ahead of a front the state falls to denormal numbers, which are slow. Less than this counts as 0


@kernel
def forward(
    order: Array, M: Array, J: Array, which: Array, tau: Array, w: Array, start: Array, loads: Array, hint: tuple
) -> Array:
    """Recurrence.forward. A `hint` of length 2 tells the compiler that there is just one column."""
    size, b = len(M), M.shape[1] // 2
    columns = 1 if len(hint) == 2 else start.shape[1]
    states, LU = np.empty_like(loads), np.empty_like(M)
    Y, U = np.empty((size, columns)), np.empty((size, columns))
    for s in range(len(tau)):
        if s == 0 or _differs(which, tau, s, s - 1):
            _factorise(M, J[which[s]], tau[s], LU)
        last = states[s - 1] if s > 0 else start
        before = states[s - 2] if s > 1 else start
        of_last, of_before = w[s] / tau[s], (1 - w[s]) / tau[s]
        for i in range(size):
            for c in range(columns):
                Y[i, c] = of_last * last[order[i], c] + of_before * before[order[i], c]

        for i in range(size):  # U = L⁻¹ (M Y / τ + load)
            for c in range(columns):
                U[i, c] = loads[s, order[i], c]
            for j in range(max(i - b, 0), min(i + b + 1, size)):
                entry = M[i, b + j - i]
                for c in range(columns):
                    U[i, c] += entry * Y[np.uint64(j), c]
            for j in range(max(i - b, 0), i):
                entry = LU[i, b + j - i]
                for c in range(columns):
                    U[i, c] -= entry * U[np.uint64(j), c]
        for i in range(size - 1, -1, -1):  # and the upper factor
            for j in range(min(i + b, size - 1), i, -1):
                entry = LU[i, b + j - i]
                for c in range(columns):
                    U[i, c] -= entry * U[np.uint64(j), c]
            for c in range(columns):
                value = U[i, c] * LU[i, b]
                U[i, c] = states[s, order[i], c] = 0.0 if abs(value) < VANISHING else value
    return states


@kernel
def backward(order: Array, M: Array, J: Array, which: Array, tau: Array, w: Array, direct: Array) -> tuple:
    """Recurrence.backward: every loop of `forward`, transposed and in the opposite order."""
    size, b = len(M), M.shape[1] // 2
    by_load, LU = np.empty_like(direct), np.empty_like(M)
    by_last, by_before, by_Y, x = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    for s in range(len(tau) - 1, -1, -1):
        if s == len(tau) - 1 or _differs(which, tau, s, s + 1):
            _factorise(M, J[which[s]], tau[s], LU)
        for i in range(size):
            total = direct[s, order[i]] + by_last[order[i]]
            for j in range(max(i - b, 0), i):
                total -= LU[j, b + i - j] * x[j]
            x[i] = 0.0 if abs(total) < VANISHING else total * LU[i, b]
        for i in range(size - 1, -1, -1):
            total = x[i]
            for j in range(min(i + b, size - 1), i, -1):
                total -= LU[j, b + i - j] * x[j]
            x[i] = by_load[s, order[i]] = 0.0 if abs(total) < VANISHING else total
        for i in range(size):
            total = 0.0
            for j in range(max(i - b, 0), min(i + b + 1, size)):
                total += M[j, b + i - j] * x[j]
            by_Y[order[i]] = total / tau[s]
        for i in range(size):
            by_last[i] = by_before[i] + w[s] * by_Y[i]
            by_before[i] = (1 - w[s]) * by_Y[i]
    return by_last, by_load


@kernel
def _differs(which: Array, tau: Array, s: int, other: int) -> bool:
    return which[s] != which[other] or tau[s] != tau[other]


@kernel
def _factorise(M: Array, J: Array, tau: float, LU: Array) -> None:
    """M / τ + J = L U, without pivoting. L has ones on its diagonal, and that of U is stored inverted."""
    size, b = len(M), M.shape[1] // 2
    for i in range(size):
        for k in range(2 * b + 1):
            LU[i, k] = M[i, k] / tau + J[i, k]
        for j in range(max(i - b, 0), i):
            LU[i, b + j - i] *= LU[j, b]
            for k in range(1, b + 1):
                LU[i, b + j - i + k] -= LU[i, b + j - i] * LU[j, b + k]
        LU[i, b] = 1 / LU[i, b]
