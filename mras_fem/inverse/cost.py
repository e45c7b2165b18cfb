"""What a fit minimises:

    Φ(x) = ½ ‖z - h(x)‖²_W + R(x).

x holds every unknown, and R is their prior (parameters.py). h runs the model and reads it through the instrument
(forward.py). W is the inverse of the noise's covariance (weights.py).
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..errors import ConvergenceError
from ..solvers.dense import equilibrated
from .forward import ForwardModel, Run
from .parameters import Parameters
from .priors import Quadratic
from .weights import Weights


class Others(NamedTuple):
    """What other recordings say of some numbers s: ½ sᵀ P s - pullᵀ s. See joint.py."""

    names: tuple[str, ...]
    P: Array
    pull: Array

    def added_to(self, prior: Quadratic, parameters: Parameters, x: Array) -> Quadratic:
        """A prior at x, with this as a further term."""
        s, slopes = parameters.shared(x, self.names)
        where, offset = [parameters.slices[name].start for name in self.names], s - _solved(self.P, self.pull)
        E = csr_array((slopes, (np.arange(len(s)), where)), (len(s), len(x)))
        gradient, matrix = prior.gradient + self.P @ offset @ E, prior.matrix + E.T @ csr_array(self.P) @ E
        return Quadratic(prior.value + offset @ self.P @ offset / 2, gradient, csr_array(matrix), prior.low_rank)


def _solved(P: Array, pull: Array) -> Array:
    scaled, lengths = equilibrated(P)
    return np.asarray(np.linalg.lstsq(scaled, pull / lengths, rcond=1e-9)[0] / lengths)


@dataclass(frozen=True, eq=False)
class Cost:
    """Φ. Call it with x. It is infinite where the model blows up."""

    model: ForwardModel
    parameters: Parameters
    weights: Weights
    others: Others | None = None

    def __call__(self, x: Array) -> float:
        try:
            residual = self.residual(x)
        except ConvergenceError:
            return np.inf
        return float(np.vdot(residual, residual)) / 2 + self.prior(x).value

    def residual(self, x: Array) -> Array:
        """√W (z - h(x)), shape (frames, entries)."""
        return self.weights.whiten(self.predict(x).errors)

    def gradient(self, x: Array) -> Array:
        """Φ' = -Jᵀ W (z - h) + R', by one run backwards."""
        prediction = self.predict(x)
        weighted = self.weights.whiten_transposed(self.weights.whiten(prediction.errors))
        return self.prior(x).gradient - prediction.backward(weighted)

    def prior(self, x: Array) -> Quadratic:
        """R, with its derivatives."""
        prior = self.parameters.prior(x, (self.model.data.span / self.weights.sigma) ** 2)
        return self.others.added_to(prior, self.parameters, x) if self.others else prior

    def predict(self, x: Array) -> "Prediction":
        """h(x). Raises ConvergenceError if the model blows up."""
        return Prediction(self.model, self.parameters, x)


class Prediction:
    """h at one x, and products with its Jacobian J. It does not depend on the weights or the priors.

    Attributes
    ----------
    errors : z - h(x), (frames, entries), and 0 where nothing was read
    """

    @np.errstate(all="ignore")
    def __init__(self, model: ForwardModel, parameters: Parameters, x: Array) -> None:
        self.x, self._parameters = x, parameters
        sizes = {block.name: block.typical(x[parameters.slices[block.name]]) for block in parameters.coefficients}
        self.run = Run(model, parameters.inputs(x), sizes)
        self.errors = np.where(model.data.seen, model.data.frames - self.run.readings, 0)
        if not abs(self.errors).max() < 1e30 * model.data.span:
            raise ConvergenceError("the model's readings are not finite")

    def padded(self, parameters: Parameters) -> "Prediction":
        """The same for parameters that have further large corrections, which are 0."""
        other = copy(self)
        other.x, other._parameters = np.pad(self.x, (0, parameters.size - len(self.x))), parameters
        return other

    @np.errstate(all="ignore")
    def forward(self, directions: Array) -> Array:
        """J times some directions (size, c). Shape (frames, entries, c)."""
        return self.run.tangent(self._parameters.changes(self.x, directions), directions.shape[1])[0]

    @np.errstate(all="ignore")
    def backward(self, y: Array, names: Any = None) -> Array:
        """Jᵀ y, for y of the shape (frames, entries). Only the coefficients with these `names` may be wanted."""
        return self._parameters.transposed(self.x, self.run.adjoint(y, names))

    @cached_property
    def columns(self) -> Array:
        """J Z, for the dense directions Z, if those are few."""
        return self.forward(self._parameters.dense.toarray())
