"""Steps in a product of two unknowns, such as loss · (u - ambient).

The equation is linear in a and a b, but not in a and b. A step that is straight in a and b leaves the cost's valley,
and can never change the sign of a, since b would have to pass through infinity. So we bend it until a b is straight:

    a' b' = a b + b δa + a δb,        which means        b' = b + δb · a / a'.
"""

from itertools import permutations

import numpy as np

from ..arrays import Array
from .coordinates import Coordinates, Layout


def bent(step: Array, coordinates: Coordinates, layout: Layout, theta: Array) -> Array:
    """A step from θ in the layout's columns, bent for each product of two numbers that may have either sign."""
    step = step.copy()
    for a, b in _products(coordinates, layout, theta):
        (a_column, b_column), (old_a, old_b) = layout.columns[[a, b], 0], theta[[a, b], 0]
        new_b = old_b + step[b_column] * old_a / (old_a + step[a_column] or np.inf)
        step[b_column] = np.clip(new_b, *coordinates.bounds[b]) - old_b
    return step


def _products(coordinates: Coordinates, layout: Layout, theta: Array) -> list[tuple[int, int]]:
    """The rows (a, b) for which b has no effect on a reaction if a is 0, but not the other way round."""
    problem, names = coordinates.problem, coordinates.names
    typical: dict[str, object] = dict(zip(names, coordinates.values(theta)[:, 0], strict=True))
    typical |= dict(zip("xy", problem.mesh.centres[0], strict=False), t=coordinates.scales.start)
    typical |= dict.fromkeys(problem.model.species, coordinates.scales.state)
    signed = [row for row, one in enumerate(layout.groups) if len(one.labels) == 1 and not coordinates.positive[row]]
    return [
        (a, b)
        for term in problem.model.r_terms
        for a, b in permutations([row for row in signed if names[row] in term.uses], 2)
        if term.derivative(names[b], typical | {names[a]: 0.0}) == 0
        and term.derivative(names[a], typical | {names[b]: 0.0}) != 0
    ]
