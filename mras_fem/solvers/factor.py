"""A = L D Uᵀ without pivoting, for a sparse A with a symmetric pattern, and the substitutions that solve A x = b.

U has the pattern of L, and the same formula with Aᵀ for A. So both are one array, whose first axis is the *side*. A
symmetric A has U = L, and only one side.

L has ones on its diagonal, and is stored in panels of four columns. Neighbouring columns have nearly the same rows, so
a panel stores few zeros, and looks up one index for four entries. For k from starts[p] up to starts[p + 1],

    L[side, k, c] is the entry in row rows[k] and column 4 p + c,

and the rows ascend from the four on the diagonal. The last is repeated, with zeros, to make whole blocks of four rows.
Indices are unsigned, which spares a test for negative ones.
"""

import numpy as np

from ..arrays import Array
from ..compilation import kernel
from .vectors import block_product

PANEL = 4  # numbers in one vector instruction
NEGLIGIBLE = 1e-14  # where the mass matrix dominates, distant unknowns hardly couple. Such entries of L are left out


@kernel
def factorise(A_starts: Array, A_rows: Array, A: tuple[Array, ...]) -> tuple[Array, Array, Array, Array]:
    """starts, rows, L and D, from the lower triangle of each side of A by columns. Its size is a multiple of four.

    Column j of L D is A[:, j] - Σ_{i < j} L[:, i] D_i U[j, i]. So of the earlier panels, only those with a row j count.
    Each waits in the queue of the next panel in which it has a row.
    """
    sides, size, count, room = len(A), len(A_starts) - 1, len(A_starts) // PANEL, 3 * len(A_rows)
    starts, rows, L = np.zeros(count + 1, np.int64), np.empty(room, np.uint32), np.empty((sides, room, PANEL))
    queue, behind, reached = np.full(count, -1), np.empty(count, np.int64), np.empty(count, np.int64)
    D, weights, columns = np.empty(size), np.empty((PANEL, PANEL)), np.zeros((sides, size, PANEL))
    met, met_by = np.empty(size, np.uint32), np.full(size, -1)  # the rows of `columns` that are in use

    for panel in range(count):
        first, height = PANEL * panel, 0
        for c in range(PANEL):
            for k in range(A_starts[first + c], A_starts[first + c + 1]):
                row = A_rows[k]
                for side in range(sides):
                    columns[side, row, c] = A[side][k]
                if met_by[row] != panel:
                    met_by[row], met[height], height = panel, row, height + 1

        while queue[panel] >= 0:
            earlier = queue[panel]
            queue[panel], top, end = behind[earlier], reached[earlier], starts[earlier + 1]
            while reached[earlier] < end and rows[reached[earlier]] < first + PANEL:
                reached[earlier] += 1
            for side in range(sides):
                weights.fill(0.0)
                for k in range(top, reached[earlier]):
                    for c in range(PANEL):
                        weights[c, rows[k] - first] += D[PANEL * earlier + c] * L[sides - 1 - side, k, c]
                for n in range(np.uint64(top), np.uint64(end)):
                    row, own = rows[n], (L[side, n, 0], L[side, n, 1], L[side, n, 2], L[side, n, 3])
                    products = block_product(weights, 0, own, True)
                    for c in range(PANEL):
                        columns[side, row, c] -= products[c]
                    if met_by[row] != panel:
                        met_by[row], met[height], height = panel, row, height + 1
            _enqueue(earlier, reached[earlier], end, rows, queue, behind)

        if starts[panel] + height + PANEL > len(rows):
            rows, L = _doubled(rows, L)
        _sort(met[:height])
        starts[panel + 1] = _store(columns, met[:height], starts[panel], rows, L, D, A)
        reached[panel] = starts[panel] + PANEL
        _enqueue(panel, reached[panel], starts[panel + 1], rows, queue, behind)
    return starts, rows[: starts[-1]], L[:, : starts[-1]], D


@kernel
def _store(columns: Array, met: Array, start: int, rows: Array, L: Array, D: Array, A: tuple[Array, ...]) -> int:
    """Apply the formula among a panel's own columns, divide by D, and move the rows `met` into L. Return its end."""
    sides, first, k = len(A), np.int64(met[0]), start  # the length of a tuple is known to the compiler
    for row in met:
        largest = 0.0
        for c in range(min(PANEL, row - first + 1)):
            for side in range(sides):
                total = columns[side, row, c]
                for i in range(c):
                    total -= columns[side, row, i] * L[sides - 1 - side, start + c, i]
                if row == first + c:
                    D[row] = total
                columns[side, row, c], L[side, k, c] = total, total / D[first + c]
                largest = max(largest, abs(L[side, k, c]))
        for side in range(sides):
            for c in range(PANEL):
                columns[side, row, c], L[side, k, c] = 0.0, L[side, k, c] if row >= first + c else 0.0
        rows[k] = row
        k += largest > NEGLIGIBLE or row < first + PANEL
    while k % PANEL:
        rows[k] = rows[k - 1]
        for side in range(sides):
            for c in range(PANEL):
                L[side, k, c] = 0.0
        k += 1
    return k


@kernel
def _sort(values: Array) -> None:
    """By insertion, since they are nearly in order."""
    for n in range(1, len(values)):
        value, place = values[n], n
        while place and values[place - 1] > value:
            values[place], place = values[place - 1], place - 1
        values[place] = value


@kernel
def _enqueue(panel: int, k: int, end: int, rows: Array, queue: Array, behind: Array) -> None:
    """Put a panel at the head of the queue for its row number k, if it has one."""
    if k < end:
        behind[panel], queue[rows[k] // PANEL] = queue[rows[k] // PANEL], panel


@kernel
def _doubled(rows: Array, L: Array) -> tuple[Array, Array]:
    more_rows, more_L = np.empty(2 * len(rows), np.uint32), np.empty((len(L), 2 * len(rows), PANEL))
    for k in range(len(rows)):
        more_rows[k] = rows[k]
        for side in range(len(L)):
            for c in range(PANEL):
                more_L[side, k, c] = L[side, k, c]
    return more_rows, more_L


@kernel
def substitute(starts: Array, rows: Array, L: Array, inverse_D: Array, U: Array, b: Array) -> Array:
    """x = U⁻ᵀ D⁻¹ L⁻¹ b, where each is one side. The factor may have been padded beyond the length of b."""
    x = np.zeros(len(inverse_D))
    for i in range(len(b)):
        x[i] = b[i]
    forward_substitute(starts, rows, L, x)
    for i in range(len(x)):
        x[i] *= inverse_D[i]
    back_substitute(starts, rows, U, x)
    return x[: len(b)]


@kernel
def forward_substitute(starts: Array, rows: Array, L: Array, x: Array) -> None:
    """x <- L⁻¹ x."""
    for panel in range(len(starts) - 1):
        s, j = starts[panel], PANEL * panel
        a = x[j]
        b = x[j + 1] = x[j + 1] - L[s + 1, 0] * a
        c = x[j + 2] = x[j + 2] - L[s + 2, 0] * a - L[s + 2, 1] * b
        d = x[j + 3] = x[j + 3] - L[s + 3, 0] * a - L[s + 3, 1] * b - L[s + 3, 2] * c
        for k in range(s + PANEL, starts[panel + 1], PANEL):
            products = block_product(L, k, (a, b, c, d), False)
            for n in range(PANEL):
                x[_at(rows, k + n)] -= products[n]


@kernel
def back_substitute(starts: Array, rows: Array, L: Array, x: Array) -> None:
    """x <- L⁻ᵀ x. It reads L strictly backwards, so that the processor can fetch ahead."""
    for panel in range(len(starts) - 2, -1, -1):
        s, j = starts[panel], PANEL * panel
        a, b, c, d = x[j], x[j + 1], x[j + 2], x[j + 3]
        for k in range(starts[panel + 1] - PANEL, s, -PANEL):
            known = x[_at(rows, k)], x[_at(rows, k + 1)], x[_at(rows, k + 2)], x[_at(rows, k + 3)]
            products = block_product(L, k, known, True)
            a, b, c, d = a - products[0], b - products[1], c - products[2], d - products[3]
        c -= L[s + 3, 2] * d
        b -= L[s + 3, 1] * d + L[s + 2, 1] * c
        a -= L[s + 3, 0] * d + L[s + 2, 0] * c + L[s + 1, 0] * b
        x[j], x[j + 1], x[j + 2], x[j + 3] = a, b, c, d


@kernel
def _at(rows: Array, k: int) -> int:
    return rows[np.uint64(k)]
