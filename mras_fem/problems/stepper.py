"""The time stepper, and the steady solver that is its limit for an infinite step.

Everything is built from the backward Euler stage of length τ from a start Y,

    M (U - Y) / τ + F(U, t) = 0,

which Newton's method solves with the matrix M / τ + J. That matrix decides how fast the method converges, not where
to. So it may be a little out of date, and one factorisation serves many steps.

A step of order 1 is one stage. A step of order 2 is Alexander's L-stable method: two stages of the length γ dt.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..solvers.solver import SolverOptions
from ..solvers.stages import Pattern, StageSolver
from .discretisation import Discretisation
from .dynamics import Dynamics

GAMMA = 1 - math.sqrt(0.5)
MOST_HALVINGS = 10  # of a step in which Newton's method fails
MOST_PSEUDO_STEPS = 100  # towards a steady state

Boundary = Callable[[float], Array]  # t -> the values at the Dirichlet nodes
Load = Callable[[float], Array]  # t -> ∫ g φ_i


class Step(NamedTuple):
    """The state at the end of a step, and its mean over the step."""

    end: Array
    mean: Array


class Stepper:
    """Steps on one problem. It keeps its factorisations from one call to the next."""

    def __init__(self, problem: Discretisation, options: SolverOptions, pattern: Pattern | None = None) -> None:
        self._problem = problem
        self._pattern = pattern or problem.stage_pattern()
        self.solver = StageSolver(self._pattern, problem.is_symmetric, problem.suited(options))
        self._mass = problem.forms.mass

    @np.errstate(all="ignore")
    def step(
        self,
        dynamics: Dynamics,
        u: Array,
        t: float,
        dt: float,
        boundary: Boundary,
        order: int = 1,
        source: Load | None = None,
        halvings: int = 0,
    ) -> Step:
        """From the state u at t to that at t + dt. If Newton's method fails, two steps of half the length are tried.

        A `source` takes the place of the problem's own.
        """
        try:
            return self._step(dynamics, u, t, dt, boundary, order, source or self._source)
        except ConvergenceError:
            if halvings == MOST_HALVINGS:
                raise
        first = self.step(dynamics, u, t, dt / 2, boundary, order, source, halvings + 1)
        second = self.step(dynamics, first.end, t + dt / 2, dt / 2, boundary, order, source, halvings + 1)
        return Step(second.end, (first.mean + second.mean) / 2)

    def stage(self, dynamics: Dynamics, Y: Array, tau: float, t: float, guess: Array, source: Array) -> Array:
        """U, from a guess that has the right values at the Dirichlet nodes. `source` is the known part of ∫ g φ_i."""
        if dynamics.mass is not self._mass:
            self._mass = dynamics.mass
            self.solver.use_mass(self._problem.forms.coupled(dynamics.mass))

        def residual(U: Array) -> Array:
            left = source - dynamics.load_without_source(U, t) - self.solver.free_mass(U - Y) / tau
            left[self._problem.fixed] = 0
            return left

        linear = dynamics if dynamics.is_linear else None
        return self.solver.newton(residual, lambda U: dynamics.jacobian(U, t), tau, guess, linear)

    @np.errstate(all="ignore")
    def steady_state(self, dynamics: Dynamics, u: Array, t: float) -> Array:
        """The state with F = 0, by Newton's method from u, whose values at the Dirichlet nodes stay.

        If that fails, or there are no such nodes, ever longer steps in time lead to it (pseudo-transient continuation).
        """
        source = self._source(t)
        if len(self._problem.fixed):
            try:
                return self.stage(dynamics, u, math.inf, t, u, source)
            except ConvergenceError:
                pass
        tau = dynamics.mass.trace() / (abs(dynamics.jacobian(u, t).diagonal()).sum() or 1.0)
        last_change = 0.0
        for _ in range(MOST_PSEUDO_STEPS):
            try:
                new = self.stage(dynamics, u, tau, t, u, source)
            except ConvergenceError:
                tau /= 4
                continue
            change = abs(new - u).max()
            if change <= min(1e-9 * abs(new).max(), last_change):
                return new
            u, tau, last_change = new, 4 * tau, change
        raise ConvergenceError(
            "no steady state was found; does more enter than can leave, or does the state oscillate?"
        )

    def _step(
        self, dynamics: Dynamics, u: Array, t: float, dt: float, boundary: Boundary, order: int, source: Load
    ) -> Step:
        def stage(Y: Array, tau: float, time: float, near: Array) -> Array:
            guess = near.copy()
            guess[self._problem.fixed] = boundary(time)
            return self.stage(dynamics, Y, tau, time, guess, source(time))

        if order == 1:
            end = stage(u, dt, t + dt, near=u)
            return Step(end, end)
        inner = stage(u, GAMMA * dt, t + GAMMA * dt, near=u)
        end = stage(u + (1 - GAMMA) / GAMMA * (inner - u), GAMMA * dt, t + dt, near=inner)
        return Step(end, (1 - GAMMA) * inner + GAMMA * end)

    def _source(self, t: float) -> Array:
        return self._problem.space.scatter(self._problem.source_vectors(t))


def dirichlet_values(problem: Discretisation, dynamics: Dynamics, u: Array) -> Boundary:
    """Those that the problem was given, or else those of the state u at all times."""

    def at(t: float) -> Array:
        values = u.copy()
        problem.impose_boundary_values(t, values, dynamics.values)
        return values[problem.fixed]

    return at


def interpolated(problem: Discretisation, t0: float, u0: Array, t1: float, u1: Array) -> Boundary:
    """The straight line between those of two states."""
    first, last = u0[problem.fixed], u1[problem.fixed]
    return lambda t: last + (t1 - t) / (t1 - t0) * (first - last)
