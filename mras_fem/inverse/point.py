"""The cost near one x. Its quadratic model there has the gradient Φ' and the Gauss-Newton Hessian

    A = Jᵀ W J + R''.

A product with A takes one run forwards and one backwards. Systems with A are solved by conjugate gradients, with a
preconditioner that has a block for each kind of unknown. If there are only a few unknowns, that is exact.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..solvers.cg import conjugate_gradients
from .cost import Cost, Prediction
from .data import Data
from .forward import ForwardModel
from .parameters import Correction, Parameters
from .preconditioner import Preconditioner
from .priors import Quadratic
from .residual import Residual
from .sensitivity import coarse_information
from .weights import Weights

EXACT_WORK = 100_000  # columns times nodes, up to which the dense columns of J are exact
FEW_COLUMNS = 24  # and they are on any mesh, if they are no more than these
SETTLED = 0.2  # standard deviations: a step that moves the coefficients by less, in the mean square, is negligible
SHORT = 1.5  # and one that moves them by less leaves the Hessian about as it is
ACCURACY = 1e-3  # of a coefficient: the error that the discretisation may leave
DAMPING = 3.0  # sizes of a coordinate: the standard deviation of a step where the data say nothing
MOST_ITERATIONS = 60  # of conjugate gradients


def has_exact_columns(parameters: Parameters, model: ForwardModel) -> bool:
    """Whether the dense columns of J are few enough to come from the run's own tangent."""
    of_fields = sum(block.size for block in parameters.coefficients if block.size > 1)
    return of_fields <= max(FEW_COLUMNS, EXACT_WORK / model.grid.problem.space.size)


class Point:
    """Φ and its derivatives at the x of a prediction. Nothing is computed until it is asked for."""

    def __init__(
        self, cost: Cost, prediction: Prediction, sums: tuple[Array, Array] | None = None, pull: Array | None = None
    ) -> None:
        self.cost, self.prediction, self._sums, self._pull = cost, prediction, sums, pull
        self.x, self.run, self.parameters = prediction.x, prediction.run, cost.parameters
        self.data: Data = cost.model.data

    @classmethod
    def at(cls, cost: Cost, x: Array) -> "Point":
        """Raises ConvergenceError if the model blows up there."""
        return cls(cost, cost.predict(x))

    def with_priors(self, parameters: Parameters) -> "Point":
        """The same x in a cost that has other priors or bounds."""
        return Point(replace(self.cost, parameters=parameters), self.prediction, self._sums, self._pull)

    def with_sigma(self, sigma: float) -> "Point":
        """The same x in a cost with another σ."""
        factor = (self.cost.weights.sigma / sigma) ** 2
        sums = self._sums and (factor * self._sums[0], factor * self._sums[1])
        pull = None if self._pull is None else factor * self._pull
        return Point(replace(self.cost, weights=self.cost.weights.with_sigma(sigma)), self.prediction, sums, pull)

    def shifted(self, step: Array) -> "Point":
        """The point at x + step."""
        return Point.at(self.cost, self.x + step)

    def moved(self, step: Array) -> "Point":
        """The same in a fit. A coarse H is costly, and a short step hardly changes it, so it is kept."""
        if self.is_exact or self.length(step) > (SHORT / SETTLED) ** 2:
            return self.shifted(step)
        Z = self.parameters.dense
        sums = self.information, self.dense_pull - self.information @ (step @ Z / Z.sum(axis=0))
        return Point(self.cost, self.cost.predict(self.x + step), sums)

    def with_model(self, weights: Weights | None = None, **changes: Any) -> "Point":
        """The same unknowns with a changed forward model. Corrections that no longer fit start from 0."""
        model, old = replace(self.cost.model, **changes), self.parameters
        parameters = replace(Parameters.of(model, old.law, old.scales, old.is_whole), coefficients=old.coefficients)
        return Point.at(Cost(model, parameters, weights or self.cost.weights), parameters.vector({}, old.split(self.x)))

    @cached_property
    def residual(self) -> Residual:
        """√W (z - h), with its statistics."""
        return Residual(self.data, self.cost.weights, self.run.readings, self.prediction.errors, self.fitted)

    @cached_property
    def prior(self) -> Quadratic:
        """R."""
        return self.cost.prior(self.x)

    @cached_property
    def value(self) -> float:
        """Φ."""
        return self.residual.squares / 2 + self.prior.value

    @property
    def pull(self) -> Array:
        """Jᵀ W (z - h)."""
        if self._pull is None:
            self._pull = self.transposed(self.residual.white)
        return self._pull

    @cached_property
    def gradient(self) -> Array:
        """Φ'."""
        return self.prior.gradient - self.pull

    @cached_property
    def is_exact(self) -> bool:
        """Whether the dense columns of J are formed."""
        return has_exact_columns(self.parameters, self.cost.model)

    @property
    def is_dense(self) -> bool:
        """Whether those are all the columns."""
        return self.is_exact and self.parameters.dense.shape[1] == self.parameters.size

    @property
    def columns(self) -> Array:
        """√W J Z for the dense directions Z, (frames · entries, p). The prediction keeps J Z, so this is not kept."""
        return self.cost.weights.whiten(self.prediction.columns).reshape(self.data.frames.size, -1)

    @property
    def information(self) -> Array:
        """H = Zᵀ Jᵀ W J Z, exactly or from the coarse sensitivity."""
        return self._dense_sums[0]

    @property
    def dense_pull(self) -> Array:
        """b = Zᵀ Jᵀ W (z - h), with the same J as in H."""
        return self._dense_sums[1]

    @property
    def _dense_sums(self) -> tuple[Array, Array]:
        if self._sums is None and self.is_exact:
            columns = self.columns
            self._sums = columns.T @ columns, self.residual.white.ravel() @ columns
        if self._sums is None:
            Z = self.parameters.dense
            changes = self.parameters.changes(self.x, Z)
            self._sums = coarse_information(self.run, self.cost.weights, self.residual.white, changes, Z.shape[1])[:2]
        return self._sums

    @property
    def fitted(self) -> float:
        """About how many data are spent on the unknowns, and on what is taken as read."""
        sizes = [block.size for block in self.parameters.corrections if block.name == "boundary values"]
        on_boundary = sizes[0] if sizes else self.data.kept[:, self.data.observation.is_on_boundary].sum()
        return float(self.parameters.determined + on_boundary + self.cost.model.spent_on_starts)

    def forward(self, directions: Array) -> Array:
        """√W J v, shaped like the residual. Several directions (size, c) give a last axis."""
        V, shape = directions.reshape(len(directions), -1), (*self.data.frames.shape, *directions.shape[1:])
        if not self.is_exact:
            return self.cost.weights.whiten(self.prediction.forward(V)).reshape(shape)
        changes = (self._plain_columns @ V[self._in_dense]).reshape(*shape[:2], -1)
        if (others := V * ~self._in_dense[:, None]).any():
            changes += self.prediction.forward(others)
        return self.cost.weights.whiten(changes).reshape(shape)

    def transposed(self, y: Array) -> Array:
        """Jᵀ √Wᵀ y, for y shaped like the residual."""
        weighted = self.cost.weights.whiten_transposed(y)
        if not self.is_exact:
            return self.prediction.backward(weighted)
        found = np.zeros(len(self.x)) if self.is_dense else self.prediction.backward(weighted, names=())
        found[self._in_dense] = weighted.ravel() @ self._plain_columns
        return found

    def dense_transposed(self, y: Array) -> Array:
        """Zᵀ of that."""
        if self.is_exact:
            return np.asarray(self.cost.weights.whiten_transposed(y).ravel() @ self._plain_columns)
        return np.asarray(self.transposed(y) @ self.parameters.dense)

    def damped(self, V: Array) -> Array:
        """(R'' + the damping) V, for directions (size, c)."""
        return self.prior_product(V) + self._damping[:, None] * V

    def prior_product(self, v: Array) -> Array:
        """R'' v."""
        product, low_rank = self.prior.matrix @ v, self.prior.low_rank
        return product - low_rank @ (low_rank.T @ v) if low_rank.size else product

    @cached_property
    def sizes(self) -> Array:
        """A change of each coordinate that counts as large."""
        return self.parameters.sizes(self.x)

    @cached_property
    def preconditioner(self) -> Preconditioner:
        """About A⁻¹."""
        return self.preconditioner_on(np.ones(len(self.x), bool))

    def preconditioner_on(self, free: Array) -> Preconditioner:
        """The same among some coordinates."""
        return Preconditioner(self.cost, self.run, self.information, self.prior, self._damping, free)

    def solve(self, b: Array, precondition: Preconditioner, is_enough: Callable[[float, float], bool]) -> Array:
        """v with (A + the damping) v = b, among the coordinates that are free in the preconditioner."""
        if self.is_dense:
            return precondition(b)
        free, iterations = precondition.free, iter(range(MOST_ITERATIONS))

        def product(v: Array) -> Array:
            return free * (self.transposed(self.forward(v)) + self.prior_product(v) + self._damping * v)

        def ends(expected: float, fall: float) -> bool:
            return next(iterations, None) is None or is_enough(expected, fall)

        return conjugate_gradients(product, free * b, precondition, tolerance=1e-12, is_enough=ends).x

    @cached_property
    def step(self) -> Array:
        """The Gauss-Newton step, A δ = -Φ'. A coordinate that presses against its bound stays there."""
        low, high = self.parameters.bounds
        margin = 1e-6 * self.sizes
        is_held = (self.x <= low + margin) & (self.gradient > 0) | (self.x >= high - margin) & (self.gradient < 0)
        precondition = self.preconditioner_on(~is_held) if is_held.any() else self.preconditioner
        least = self.negligible_fall

        def is_enough(expected: float, fall: float) -> bool:
            return expected <= max(
                least / (2 if self.parameters.regularised else 10),
                (0.03 if self.parameters.regularised else 0.003) * fall,
            )

        return np.clip(self.solve(-self.gradient, precondition, is_enough), low - self.x, high - self.x)

    @cached_property
    def negligible_fall(self) -> float:
        """A step of s standard deviations in each of p directions has the squared length p s² in A's norm.

        A residual that is not white widens those. The σ of a regularised field allows for that already.
        """
        has_fields = len(self.parameters.numbers) < len(self.parameters.coefficients)
        inflation = 1.0 if self.parameters.regularised else max(self.residual.inflation, 1)
        return SETTLED**2 * inflation * (self.parameters.determined if has_fields else 1.0)

    def length(self, step: Array) -> float:
        """The squared length of a step's dense part in A's norm, in units of the negligible one."""
        return self.preconditioner.norm(step) / self.negligible_fall

    def relative(self, step: Array) -> float:
        """The largest change of a coefficient, relative to its size."""
        count = sum(block.size for block in self.parameters.coefficients)
        return float(abs(step / self.sizes)[:count].max())

    def is_converged(self, tolerance: float = SETTLED) -> bool:
        """Whether the step is under so many standard deviations. The corrections must have settled roughly too."""
        large = sum(
            block.size for block in self.parameters.corrections if isinstance(block, Correction) and block.large
        )
        fall, allowed = -self.gradient @ self.step, (tolerance / SETTLED) ** 2
        is_short = self.length(self.step) <= allowed or self.relative(self.step) < ACCURACY ** (
            2 if self.parameters.is_whole and not self.parameters.regularised else 1
        )
        return bool(is_short and fall <= max(2 * allowed * self.negligible_fall, 0.05 * large, 1e-3 * self.value))

    @property
    def _plain_columns(self) -> Array:
        return self.prediction.columns.reshape(self.data.frames.size, -1)

    @cached_property
    def _in_dense(self) -> Array:
        return np.diff(self.parameters.dense.indptr) > 0

    @cached_property
    def _damping(self) -> Array:
        return np.asarray(self._in_dense / (DAMPING * self.sizes) ** 2)
