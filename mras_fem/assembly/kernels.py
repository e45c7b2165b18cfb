"""The loops over triangles, compiled.

The last axis of a local array runs over the m triangles. So a coefficient of shape (m,) broadcasts against it, and
the innermost loops below run along memory, several triangles to a vector instruction.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..compilation import kernel

BLOCK = 128  # triangles at a time: few enough that their rows stay in the processor's first cache


@kernel
def gather(values: Array, dofs: Array) -> Array:
    """local[i, t] = values[dofs[i, t]]. Shapes (size,), (n, m) -> (n, m)."""
    local = np.empty(dofs.shape)
    for i in range(dofs.shape[0]):
        for t in range(dofs.shape[1]):
            local[i, t] = values[dofs[i, t]]
    return local


@kernel
def scatter(local: Array, dofs: Array, size: int) -> Array:
    """total[dofs[i, t]] += local[i, t], the transpose of gather. Rows of `local` past the n-th are ignored."""
    total = np.zeros(size)
    for i in range(dofs.shape[0]):
        for t in range(dofs.shape[1]):
            total[dofs[i, t]] += local[i, t]
    return total


@kernel
def scatter_scaled(vectors: Array, q: Array, dofs: Array, size: int) -> Array:
    """total[dofs[i, t]] += Σ_j q[j, cell of t] vectors[j, i, t], with q flat. Every species has a copy of the cells."""
    total, cells = np.zeros(size), len(q) // len(vectors)
    for j in range(len(vectors)):
        weights = q[j * cells : (j + 1) * cells]
        for first in range(0, dofs.shape[1], cells):
            for i in range(len(dofs)):
                nodes, entries = dofs[i, first : first + cells], vectors[j, i, first : first + cells]
                for c in range(cells):
                    total[nodes[c]] += weights[c] * entries[c]
    return total


@kernel
def gathered_dots(vectors: Array, factor: float, values: Array, dofs: Array, cells: int) -> Array:
    """out[j, cell of t] += factor Σ_i vectors[j, i, t] values[dofs[i, t]], the transpose of scatter_scaled."""
    out = np.zeros(len(vectors) * cells)
    for j in range(len(vectors)):
        sums = out[j * cells : (j + 1) * cells]
        for first in range(0, dofs.shape[1], cells):
            for i in range(len(dofs)):
                nodes, entries = dofs[i, first : first + cells], vectors[j, i, first : first + cells]
                for c in range(cells):
                    sums[c] += factor * entries[c] * values[nodes[c]]
    return out


def apply_tables(tables: Array, weights: Array, local: Array, out: Array | None = None) -> Array:
    """out[i, t] += Σ_c weights[c, t] Σ_j tables[c, i, j] local[j, t], from zero by default.

    Shapes (c, k, n), (c, m), (n, m) -> (k, m).
    """
    is_new = out is None
    out = np.empty((tables.shape[1], local.shape[1])) if out is None else out
    # The length of a tuple is part of its type. So the compiler knows n, and unrolls the sum over j.
    _apply_tables(tables, weights, local, out, is_new, (0,) * len(local))
    return out


@kernel
def _apply_tables(tables: Array, weights: Array, local: Array, out: Array, is_new: bool, rows: tuple[int, ...]) -> None:
    m = local.shape[1]
    for start in range(0, m, BLOCK):
        for c in range(tables.shape[0]):
            adds = c > 0 or not is_new
            for i in range(tables.shape[1]):
                for t in range(np.uint64(start), np.uint64(min(start + BLOCK, m))):
                    out[i, t] = (out[i, t] if adds else 0.0) + weights[c, t] * _row(tables, c, i, local, t, rows)


@kernel
def operator_vectors(
    tables: tuple[Array, ...],
    sizes: tuple[tuple, tuple, tuple],
    u: Array,
    rate: Array,
    k: Array,
    storage: Array,
    r: tuple[Array, ...],
    g: Array,
) -> Array:
    """The element vectors (S, n + 1, m) of storage · u_t - div(k ∇u) + r, for S sets of coefficients in one pass.

    An array that has no rows stands for zero.

    Parameters
    ----------
    tables : those of the mass, of a function and of the diffusion; the areas; and the metric
    sizes : tuples as long as a cell has nodes, quadrature points and entries of its metric
    u, rate : (n, m)
    k, storage : (S, m)
    r : S arrays (p, m)
    g : element vectors to subtract from the first set's
    """
    mass_table, function_table, diffusion_table, areas, metric = tables
    nodes, points, pairs = sizes
    m = len(areas)
    out = np.empty((len(k), len(nodes) + 1, m))
    diffusion, mass = np.empty(BLOCK), np.zeros(BLOCK)
    # Cell t is number b of its block. Unsigned numbers spare a test for negative ones.
    for start in range(0, m, BLOCK):
        first, count, none = np.uint64(start), np.uint64(min(BLOCK, m - start)), np.uint64(0)
        for i in range(len(nodes) + 1):
            for b in range(count):
                total = 0.0
                for c in range(len(pairs)):
                    total += metric[c, first + b] * _row(diffusion_table, c, i, u, first + b, nodes)
                diffusion[b] = total
            for b in range(count if len(rate) else none):
                mass[b] = areas[first + b] * _row(mass_table, 0, i, rate, first + b, nodes)
            for s in range(len(k)):
                for b in range(count):
                    out[s, i, first + b] = k[s, first + b] * diffusion[b] + storage[s, first + b] * mass[b]
                values = r[s]
                for b in range(count if len(values) else none):
                    out[s, i, first + b] += areas[first + b] * _row(function_table, 0, i, values, first + b, points)
            for b in range(count if len(g) else none):
                out[0, i, first + b] -= g[i, first + b]
    return out


@kernel
def mass_load(table: Array, nodes: tuple, areas: Array, dofs: Array, u: Array, factor: float, vectors: Array) -> Array:
    """M u + factor · (the assembled element vectors), cell by cell. (size,) and (n + 1, m) -> (size,)."""
    load, local, row = np.zeros(len(u)), np.empty((len(nodes), BLOCK)), np.empty(BLOCK)
    for start in range(0, len(areas), BLOCK):
        first, count = np.uint64(start), np.uint64(min(BLOCK, len(areas) - start))
        for i in range(len(nodes)):
            for b in range(count):
                local[i, b] = u[dofs[i, first + b]]
        for i in range(len(nodes)):
            for b in range(count):
                row[b] = areas[first + b] * _row(table, 0, i, local, b, nodes) + factor * vectors[i, first + b]
            for b in range(count):
                load[dofs[i, first + b]] += row[b]
    return load


@kernel
def _row(tables: Array, c: int, i: int, local: Array, t: Any, columns: tuple) -> float:
    """Σ_j tables[c, i, j] local[j, t]."""
    total = 0.0
    for j in range(len(columns)):
        total += tables[c, i, j] * local[j, t]
    return total


@kernel
def column_dots(a: Array, b: Array) -> Array:
    """out[t] = Σ_i a[i, t] b[i, t], over the rows of b."""
    out = np.zeros(b.shape[1])
    for i in range(b.shape[0]):
        for t in range(b.shape[1]):
            out[t] += a[i, t] * b[i, t]
    return out


@kernel
def find_slots(dofs: Array, row_starts: Array, columns: Array) -> Array:
    """slots[t, i n + j]: where entry (dofs[i, t], dofs[j, t]) sits in the data of a CSR matrix. Shape (m, n²)."""
    n, m = dofs.shape
    slots = np.empty((m, n * n), np.uint32)
    position = np.empty(len(row_starts), np.uint32)
    for t in range(m):
        for i in range(n):
            for slot in range(row_starts[dofs[i, t]], row_starts[dofs[i, t] + 1]):
                position[columns[slot]] = slot
            for j in range(n):
                slots[t, i * n + j] = position[dofs[j, t]]
    return slots


@kernel
def assemble_entries(tables: Array, weights: Array, slots: Array, count: int) -> Array:
    """data[slots[t, k]] += Σ_c weights[c, t] tables[c, k]. Shapes (c, n²), (c, m), (m, n²) -> (count,)."""
    data = np.zeros(count)
    element = np.empty(tables.shape[1])
    for t in range(slots.shape[0]):
        element[:] = 0.0
        for c in range(tables.shape[0]):
            weight = weights[c, t]
            for k in range(len(element)):
                element[k] += weight * tables[c, k]
        for k in range(len(element)):
            data[slots[t, k]] += element[k]
    return data


@kernel
def apply_to_states(tables: Array, offsets: Array, nodes: Array, states: Array) -> Array:
    """out[s, i, t] = offsets[s, i, t] + Σ_j tables[j, i, t] states[s, nodes[j, t]]. One offset may serve every s."""
    out = np.empty((len(states), tables.shape[1], tables.shape[2]))
    for s in range(len(states)):
        local, offset = gather(states[s], nodes), offsets[min(s, len(offsets) - 1)]
        for i in range(tables.shape[1]):
            for t in range(tables.shape[2]):
                out[s, i, t] = offset[i, t]
            for j in range(len(tables)):
                for t in range(tables.shape[2]):
                    out[s, i, t] += tables[j, i, t] * local[j, t]
    return out


@kernel
def scatter_stages(vectors: Array, dofs: Array, factors: Array, columns: Array, loads: Array) -> None:
    """loads[s, columns[t], dofs[i, t]] += factors[t] vectors[s, i, t]."""
    for s in range(len(vectors)):
        for i in range(dofs.shape[0]):
            for t in range(dofs.shape[1]):
                loads[s, columns[t], dofs[i, t]] += factors[t] * vectors[s, i, t]


@kernel
def pair_stages(vectors: Array, dofs: Array, states: Array) -> Array:
    """out[t] = Σ_s Σ_i vectors[s, i, t] states[s, dofs[i, t]], the transpose of scatter_stages."""
    out = np.zeros(dofs.shape[1])
    for s in range(len(vectors)):
        for i in range(dofs.shape[0]):
            for t in range(dofs.shape[1]):
                out[t] += vectors[s, i, t] * states[s, dofs[i, t]]
    return out
