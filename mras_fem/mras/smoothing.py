"""Smoothing in time and in space."""

from typing import TypeVar

from ..arrays import Array
from ..problems.problem import Problem

Value = TypeVar("Value", float, Array)


def blend(old: Value, new: Value, weight: float) -> Value:
    """old + weight · (new - old): one step of a causal low-pass filter."""
    return new if weight == 1 else old + weight * (new - old)


def filter_weight(dt: float, elapsed: float, time_constant: float) -> float:
    """The weight of a new sample in y' = (x - y) / time_constant, by backward Euler.

    Until one time constant has elapsed the filter is the plain mean of the samples, so the first is not favoured.
    """
    return dt / (dt + min(elapsed, time_constant))


def smooth_load(problem: Problem, load: Array, length: float) -> Array:
    """ρ with (M + ℓ² K) ρ = ∫ f φ_i, and ρ = 0 on the Dirichlet boundary: f averaged over a distance of about ℓ."""
    return problem.helmholtz(length**2).solve(load)


def smooth_frame(problem: Problem, z: Array, length: float) -> Array:
    """The same for a frame, which keeps its values on the Dirichlet boundary: (M + ℓ² K) ρ = M z."""
    return z - smooth_load(problem, length**2 * (problem.stiffness @ z), length)
