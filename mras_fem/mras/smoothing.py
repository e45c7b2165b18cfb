"""Smoothing in time and in space."""

from typing import TypeVar

from ..arrays import Array
from ..problems.problem import Problem
from ..solvers.solver import Solver, SolverOptions

Value = TypeVar("Value", float, Array)


def blend(old: Value, new: Value, weight: float) -> Value:
    """old + weight · (new - old): one step of a causal low-pass filter."""
    return new if weight == 1 else old + weight * (new - old)


def filter_weight(dt: float, elapsed: float, time_constant: float) -> float:
    """The weight of a new sample in y' = (x - y) / time_constant, by backward Euler.

    Until one time constant has elapsed the filter is the plain mean of the samples, so the first is not favoured.
    """
    return dt / (dt + min(elapsed, time_constant))


class Smoother:
    """f -> ρ with (M + ℓ² K) ρ = ∫ f φ_i and ρ = 0 on the Dirichlet boundary: f averaged over a distance of about ℓ."""

    def __init__(self, problem: Problem, length: float, options: SolverOptions) -> None:
        self._space = problem.space
        matrix = problem.forms.combination(1.0, length**2)
        self._solver = Solver(matrix, problem.free, options.for_lasting_matrix(problem.space.size))

    def __call__(self, moments: Array) -> Array:
        """The local values (n, m) of ρ, from the moments of f."""
        return self._space.gather(self._solver.solve(self._space.scatter(moments)))
