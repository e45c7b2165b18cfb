"""Quadrature on a simplex: ∫ f ≈ its size · Σ_p w_p f(x_p)."""

from functools import cache, reduce
from itertools import permutations, product
from operator import sub
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..validation import whole

# Rules that treat all corners alike, so that no integral depends on how a mesh is numbered. A row is a weight and all
# but the last barycentric coordinate of a point; their permutations are the other points of that weight.
_ROOT = np.sqrt(15.0)
_TRIANGLE: dict[int, list[tuple[float, ...]]] = {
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
_TETRAHEDRON: dict[int, list[tuple[float, ...]]] = {
    5: [  # fourteen points
        (0.1126879257180162, *[0.3108859192633006] * 3),
        (0.0734930431163619, *[0.0927352503108912] * 3),
        (0.0425460207770812, 0.0455037041256496, 0.0455037041256496, 0.4544962958743504),
    ],
    6: [  # Keast's twenty-four points
        (0.0399227502581679, *[0.2146028712591517] * 3),
        (0.0100772110553207, *[0.0406739585346113] * 3),
        (0.0553571815436544, *[0.3223378901422757] * 3),
        (27 / 560, 0.0636610018750175, 0.0636610018750175, 0.2696723314583159),
    ],
}

_gauss = cache(np.polynomial.legendre.leggauss)


class Rule(NamedTuple):
    """Barycentric points (p, dimension + 1) and positive weights (p,) that sum to 1."""

    points: Array
    weights: Array


def triangle_rule(degree: int, dimension: int = 2) -> Rule:
    """A rule that is exact for polynomials up to `degree`, which is at most 8. On an interval it is Gauss's."""
    whole("the degree of a quadrature rule", degree, 0, max(_TRIANGLE))
    if dimension == 0:
        return Rule(np.ones((1, 1)), np.ones(1))
    if dimension == 1:
        nodes, gauss = _gauss(degree // 2 + 2)
        return Rule(np.column_stack([1 - nodes, 1 + nodes]) / 2, gauss / 2)
    rules = _TRIANGLE if dimension == 2 else _TETRAHEDRON
    if degree > max(rules):
        return _cone(triangle_rule(degree), triangle_rule(degree, 1))
    points: list[tuple[float, ...]] = []
    weights: list[float] = []
    for weight, *first in rules[min(exact for exact in rules if exact >= degree)]:
        orbit = {tuple(np.round(point, 12)): point for point in permutations((*first, reduce(sub, first, 1.0)))}
        points += orbit.values()
        weights += [weight] * len(orbit)
    return Rule(np.array(points), np.array(weights) / sum(weights))


def _cone(base: Rule, line: Rule) -> Rule:
    """A tetrahedron is a stack of triangles. That at the share s of the way from the tip has the area s²."""
    s = line.points[:, :1]
    points = np.column_stack([np.kron(s, base.points), (1 - s).repeat(len(base.weights))])
    return Rule(points, np.kron(3 * s[:, 0] ** 2 * line.weights, base.weights))


@cache
def lattice(divisions: int, dimension: int = 2) -> tuple[Array, Array]:
    """Cut a simplex into divisions^d equally large ones. Return barycentric points (k, d + 1) and the small simplices.

    The points are the whole numbers divisions ≥ y_1 ≥ ... ≥ y_d ≥ 0. A path that takes one step along each axis spans a
    small simplex (Freudenthal). Exchanging two of its corners after an odd order of the axes keeps its orientation.
    """
    places = [y for y in product(range(divisions + 1), repeat=dimension) if list(y) == sorted(y, reverse=True)]
    number, cells = {y: index for index, y in enumerate(places)}, []
    for steps in permutations(np.eye(dimension, dtype=int)):
        path = np.cumsum([0 * steps[0], *steps], axis=0)
        path = path if np.linalg.det(steps) > 0 else path[[1, 0, *range(2, dimension + 1)]]
        corners = ([tuple(y) for y in (start + path).tolist()] for start in places)
        cells += [[number[y] for y in cell] for cell in corners if all(y in number for y in cell)]
    return -np.diff(places, prepend=divisions, append=0) / divisions, np.array(cells)


def subdivided(rule: Rule, divisions: int) -> Rule:
    """The rule applied on each small triangle of the lattice, for integrands that jump inside a triangle."""
    points, triangles = lattice(divisions, rule.points.shape[1] - 1)
    return Rule(
        (rule.points @ points[triangles]).reshape(-1, points.shape[1]),
        np.tile(rule.weights, len(triangles)) / len(triangles),
    )
