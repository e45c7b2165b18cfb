"""Learn the priors of the fields (priors.py) from the posterior at a point. That needs no run of the model."""

import numpy as np

from ..arrays import Array
from .parameters import Parameters
from .point import Point
from .preconditioner import DenseHessian
from .priors import FieldPrior

ROUNDS = 3  # at most


def learn_priors(point: Point) -> Point:
    """The same x with the priors that the next step implies. Learning ends once it hardly changes that step."""
    if not point.parameters.regularised:
        return point
    step = _dense_step(point)
    for _ in range(ROUNDS):
        hessian = point.preconditioner
        point = point.with_priors(with_learnt_priors(point.parameters, point.x, step, hessian, hessian.own_variances))
        step, last = _dense_step(point), step
        if point.length(step - last) < 1:
            break
    return point


def _dense_step(point: Point) -> Array:
    Z = point.parameters.dense
    return np.asarray(Z @ point.preconditioner.solve(point.dense_pull - point.prior.gradient @ Z))


def with_learnt_priors(parameters: Parameters, x: Array, step: Array, hessian: DenseHessian, own: Array) -> Parameters:
    """For a posterior whose mean is x + step. Each coordinate also varies alone, with the variance `own`."""
    for block in parameters.regularised:
        assert isinstance(block.prior, FieldPrior)
        where = parameters.slices[block.name]
        slopes = block.jacobian(x[where])
        values = block.values(x[where]) + slopes @ np.clip(step[where], -1, 1)
        prior = block.prior.learnt(
            values, slopes @ parameters.dense[where], hessian, slopes**2 @ own[where], block.size
        )
        parameters = parameters.changed(block.name, prior=prior)
    return parameters.sized(x)
