"""Equations (a) and (b) of published.py as one compiled loop over the triangles.

Nothing here is new: `PublishedScheme.step` is the definition, and a test holds the two equal. That one passes twenty
times through arrays of all the triangles. This loop takes a block of them, does everything for it while it is in the
processor's cache, and goes on to the next.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..compilation import kernel

BLOCK = 128  # triangles


class Parts(NamedTuple):
    """-div(k ∇z) + r, from k (m,) and from r at the quadrature points, (p, m). An r that is zero may have no rows."""

    k: Array
    r: Array


@kernel
def step(
    tables: tuple[Array, ...],
    sizes: tuple[tuple, tuple, tuple],
    dofs: Array,
    nodal: tuple[Array, Array, Array],
    g: Array,
    f: tuple[Parts, Parts, Parts],
    old: tuple[Array, Array, Array],
    dt: float,
    sigma: int,
) -> tuple[Array, Array, Array, Array]:
    """q', the right-hand side of (b), the moments of f_q(q~, z'), and the excitation.

    Parameters
    ----------
    tables : those of Forms.tables
    sizes : tuples as long as a triangle has nodes, points and entries of its metric, which the compiler then knows
    nodal : z', z_t and e
    g : the source's moments
    f : f(0, z'), the secant's slope, and f_q(q~, z')
    old : q, the moments of f_q(q~, z), and the excitation
    """
    field_table, function_table, diffusion_table, areas, metric = tables
    nodes, points, pairs = sizes
    new_z, z_t, old_e = nodal
    (k_0, r_0), (k_slope, r_slope), (k_q, r_q) = f
    old_q, old_adjoint, old_excitation = old
    n, m, per_time = len(nodes), len(areas), 1 / dt
    q, load, adjoint, excitation = np.empty(m), np.zeros(len(new_z)), np.empty((n + 1, m)), np.empty(m)
    z, rate, e = np.empty((n, BLOCK)), np.empty((n, BLOCK)), np.empty((n, BLOCK))
    rest, slope = np.empty((n + 1, BLOCK)), np.empty((n + 1, BLOCK))

    # Triangle t is number b of its block. Unsigned numbers spare a test for negative ones.
    for start in range(0, m, BLOCK):
        first, count = np.uint64(start), np.uint64(min(BLOCK, m - start))
        for i in range(n):
            for b in range(count):
                node = dofs[i, first + b]
                z[i, b], e[i, b], rate[i, b] = new_z[node], old_e[node], z_t[node] - per_time * old_e[node]

        # The moments of z_t - e / dt + f(q'; q, z') - g' are rest + q' slope.
        for i in range(n + 1):
            for b in range(count):
                diffusion = 0.0
                for c in range(len(pairs)):
                    diffusion += metric[c, first + b] * _row(diffusion_table, c, i, z, b, nodes)
                slope[i, b] = diffusion
            for b in range(count):
                t = first + b
                rest[i, b] = areas[t] * _row(field_table, 0, i, rate, b, nodes) + k_0[t] * slope[i, b] - g[i, t]
            for b in range(count):
                t = first + b
                adjoint[i, t], slope[i, b] = k_q[t] * slope[i, b], k_slope[t] * slope[i, b]
            for b in range(count if len(r_0) else np.uint64(0)):
                rest[i, b] += areas[first + b] * _row(function_table, 0, i, r_0, first + b, points)
            for b in range(count if len(r_slope) else np.uint64(0)):
                slope[i, b] += areas[first + b] * _row(function_table, 0, i, r_slope, first + b, points)
            for b in range(count if len(r_q) else np.uint64(0)):
                adjoint[i, first + b] += areas[first + b] * _row(function_table, 0, i, r_q, first + b, points)

        # (a), where the last row of moments is area · Π.
        for b in range(count):
            t, drive, seen = first + b, 0.0, 0.0
            for j in range(len(nodes)):
                drive += old_adjoint[j, t] * e[j, b]
                seen += adjoint[j, t] * z[j, b]
            residual = rest[n, b] + old_q[t] * slope[n, b] + per_time * areas[t] * _row(field_table, 0, n, e, b, nodes)
            if sigma:
                q[t] = old_q[t] + dt * (drive - residual) / (areas[t] + dt * slope[n, b])
            else:
                q[t] = old_q[t] + dt * drive / areas[t]
            excitation[t] = old_excitation[t] + dt * abs(seen)

        # (b)
        for i in range(n):
            for b in range(count):
                load[dofs[i, first + b]] -= dt * (rest[i, b] + q[first + b] * slope[i, b])
    return q, load, adjoint, excitation


@kernel
def _row(tables: Array, c: int, i: int, local: Array, t: Any, columns: tuple) -> float:
    """Σ_j tables[c, i, j] local[j, t]."""
    total = 0.0
    for j in range(len(columns)):
        total += tables[c, i, j] * local[j, t]
    return total
