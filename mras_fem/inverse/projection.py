"""Variable projection: an unknown that enters the readings linearly needs only a linear least-squares solve."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product

import numpy as np

from ..errors import ConvergenceError
from ..problems.terms import Term
from .cost import Cost
from .parameters import Coefficient
from .point import Point


@np.errstate(all="ignore")
def projected(point: Point, blocks: Sequence[Coefficient]) -> Point:
    """The point at which these numbers have their best values, and all else is as it was."""
    if not blocks:
        return point
    x, slices = point.x, point.parameters.slices
    directions = np.hstack([np.eye(len(x))[:, slices[block.name]] for block in blocks])
    columns = point.cost.weights.whiten(point.prediction.forward(directions)).reshape(-1, len(blocks))
    r = point.residual.white.ravel()
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-12 * np.linalg.norm(r))
    with suppress(ConvergenceError, np.linalg.LinAlgError):
        step = directions @ (np.linalg.lstsq(columns / lengths, r, rcond=1e-4)[0] / lengths)
        return min(point, point.shifted(step), key=lambda one: one.value)
    return point


def linear_numbers(cost: Cost) -> list[Coefficient]:
    """The free numbers that leave the equation's matrix alone, such as a source, a boundary value or an offset."""
    problem, parts = cost.model.grid.problem, cost.model.data.observation.instrument.parts
    model, exchanges = problem.model, [wall.outflow for wall in problem.walls if wall.is_exchange]
    in_matrix = set(problem.in_storage).union(
        *(term.uses for term in model.terms if term not in model.r_terms),
        *(_in_slope(term, model.species) for term in [*model.r_terms, *exchanges]),
    )
    return [
        block
        for block in cost.parameters.numbers
        if not (block.positive or block.prior or np.isfinite(block.limits).any() or block.name in in_matrix)
        and (block.name not in parts or block.name.startswith("offset"))
    ]


def _in_slope(term: Term, species: Sequence[str]) -> Iterator[str]:
    """The arguments on which ∂term/∂u depends. In loss · (u - ambient), the ambient level is none of them."""
    for name, u in product(term.uses, species):
        values = dict.fromkeys(term.arguments, np.full(2, 0.7)) | {name: np.array([0.3, 1.9])}
        if np.ptp(slopes := term.derivative(u, values)) > 1e-6 * np.max(np.abs(slopes)):
            yield name
