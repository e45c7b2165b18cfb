"""The model run freely from one frame to the next, with a fixed q.

Every stage is a linearly implicit Euler step of length τ from a start y, which is the last state u or lies beyond it:

    y = u + β (u - the state before u),        A (u' - y) = g - f(q, y),        A = M / τ + K(k) + M(s).

With β = 0 and τ = dt that is backward Euler. A stage with β = 0 and then one with β = √2, both with τ = (1 - 1/√2) dt,
are the L-stable Runge-Kutta method of second order that needs one matrix only.
"""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..mras.missing import fill_missing
from ..problems.operator import Operator
from ..problems.problem import Problem
from ..solvers.solver import Solver, SolverOptions
from ..validation import whole

GAMMA = 1 - np.sqrt(0.5)
LEAST_STEPS = 32  # over a whole recording; twice as many with a reaction, which is of first order


class Stage(NamedTuple):
    """One solve: its τ and β, and the source's load and the Dirichlet values at its end, both of shape (size,)."""

    tau: float
    beta: float
    source: Array
    boundary: Array


class Schedule:
    """The stages between frames: `substeps` backward Euler steps, or by default enough steps of second order."""

    def __init__(self, problem: Problem, frame_count: int, substeps: int | None) -> None:
        self._problem = problem
        least = LEAST_STEPS * (1 if problem.model.reaction is None else 2)
        self.steps = -(-least // (frame_count - 1)) if substeps is None else whole("substeps", substeps, 1, 10_000)
        kind = "backward Euler" if substeps else "second-order"
        self.description = f"{self.steps} {kind} step{'s' * (self.steps > 1)} a frame"
        # The end, τ and β of each stage of a step of length 1.
        self._stages = [(1.0, 1.0, 0.0)] if substeps else [(GAMMA, GAMMA, 0.0), (1.0, GAMMA, np.sqrt(2))]
        self.stages = self.steps * len(self._stages)

    def between(self, t0: float, z0: Array, t1: float, z1: Array) -> Iterator[Stage]:
        """The stages from one frame to the next. The frames' boundary values are joined by a straight line."""
        problem = self._problem
        z0, z1 = fill_missing(problem.space, z0), fill_missing(problem.space, z1)
        for step in range(self.steps):
            for end, tau, beta in self._stages:
                share = (step + end) / self.steps
                t, boundary = (1 - share) * t0 + share * t1, z0 + share * (z1 - z0)
                problem.impose_boundary_values(t, boundary)
                yield Stage(
                    tau * (t1 - t0) / self.steps, beta, problem.space.scatter(problem.source_moments(t)), boundary
                )


class Propagator:
    """Takes stages with one q (m,). The damping s, which keeps a stiff reaction stable, is that of the state u."""

    def __init__(self, problem: Problem, template: Solver, q: Array, u: Array) -> None:
        self._problem, self._template, self.q = problem, template, q
        self.damping = Operator(problem, u).damping(q)
        self._operator = problem.forms.combination(self.damping, problem.model.k(q))
        fixed = self._fixed = problem.fixed
        self._lifts = problem.forms.mass[fixed].T, self._operator[fixed].T
        self._packed = template.pack(problem.forms.mass), template.pack(self._operator)
        self._solvers: dict[int, tuple[float, Solver]] = {}

    @staticmethod
    def template(problem: Problem, options: SolverOptions) -> Solver:
        """A solver for the problem's pattern, which any number of propagators can share."""
        return Solver(problem.forms.mass, problem.free, options.for_lasting_matrix(problem.space.size))

    def advance(self, stage: Stage, y: Array) -> Array:
        """u', shape (size,)."""
        lift = stage.boundary[self._fixed] - y[self._fixed]
        load = stage.source - self._problem.space.scatter(Operator(self._problem, y)(self.q))
        u = y + self.solve(stage.tau, load - self._lifts[0] @ (lift / stage.tau) - self._lifts[1] @ lift)
        u[self._fixed] = stage.boundary[self._fixed]
        return u

    def solve(self, tau: float, load: Array) -> Array:
        """A⁻¹ load, zero on the Dirichlet boundary. Stages of about one length share a factorisation."""
        key = round(4 * np.log2(tau))
        known, solver = self._solvers.get(key) or (0.0, copy.copy(self._template))
        if abs(tau - known) > 1e-9 * tau:
            solver.set_matrix(self._packed[0] / tau + self._packed[1])
            self._solvers[key] = tau, solver
        return solver.solve(load)
