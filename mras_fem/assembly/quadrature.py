"""Quadrature on a triangle or an interval: ∫ f ≈ area · Σ_p w_p f(x_p)."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..validation import whole

# Rules that treat the three corners alike, so that no integral depends on how a mesh is numbered. A row is a weight
# and the first two barycentric coordinates of a point; their permutations are the other points of that weight.
_ROOT = np.sqrt(15.0)
_ORBITS = {
    5: [  # Radon's seven points
        (9 / 40, 1 / 3, 1 / 3),
        ((155 - _ROOT) / 1200, (6 - _ROOT) / 21, (6 - _ROOT) / 21),
        ((155 + _ROOT) / 1200, (6 + _ROOT) / 21, (6 + _ROOT) / 21),
    ],
    8: [  # Dunavant's sixteen points
        (0.144315607677787, 1 / 3, 1 / 3),
        (0.095091634267285, 0.459292588292723, 0.459292588292723),
        (0.103217370534718, 0.170569307751760, 0.170569307751760),
        (0.032458497623198, 0.050547228317031, 0.050547228317031),
        (0.027230314174435, 0.008394777409958, 0.263112829634638),
    ],
}


class Rule(NamedTuple):
    """Barycentric points (p, 3) and positive weights (p,) that sum to 1."""

    points: Array
    weights: Array


def triangle_rule(degree: int, dimension: int = 2) -> Rule:
    """A rule that is exact for polynomials up to `degree`, which is at most 8. On an interval it is Gauss's."""
    whole("the degree of a quadrature rule", degree, 0, max(_ORBITS))
    if dimension == 0:
        return Rule(np.ones((1, 1)), np.ones(1))
    if dimension == 1:
        nodes, gauss = np.polynomial.legendre.leggauss(degree // 2 + 2)
        return Rule(np.column_stack([1 - nodes, 1 + nodes]) / 2, gauss / 2)
    points: list[tuple[float, ...]] = []
    weights: list[float] = []
    for weight, a, b in _ORBITS[min(exact for exact in _ORBITS if exact >= degree)]:
        orbit = {tuple(np.round(point, 12)): point for point in permutations((a, b, 1 - a - b))}
        points += orbit.values()
        weights += [weight] * len(orbit)
    return Rule(np.array(points), np.array(weights) / sum(weights))


def lattice(divisions: int, dimension: int = 2) -> tuple[Array, Array]:
    """Cut a triangle into divisions² similar ones. Return barycentric points (k, 3) and the small triangles."""
    if dimension == 1:
        steps = np.linspace(0, 1, divisions + 1)
        return np.column_stack([1 - steps, steps]), np.arange(divisions)[:, None] + [0, 1]
    pairs = [(i, j) for j in range(divisions + 1) for i in range(divisions + 1 - j)]
    number = {pair: index for index, pair in enumerate(pairs)}
    upright = [[number[i, j], number[i + 1, j], number[i, j + 1]] for i, j in pairs if i + j < divisions]
    inverted = [[number[i + 1, j], number[i + 1, j + 1], number[i, j + 1]] for i, j in pairs if i + j < divisions - 1]
    return np.array([(divisions - i - j, i, j) for i, j in pairs]) / divisions, np.array(upright + inverted)


def subdivided(rule: Rule, divisions: int) -> Rule:
    """The rule applied on each small triangle of the lattice, for integrands that jump inside a triangle."""
    points, triangles = lattice(divisions, rule.points.shape[1] - 1)
    return Rule(
        (rule.points @ points[triangles]).reshape(-1, points.shape[1]),
        np.tile(rule.weights, len(triangles)) / len(triangles),
    )
