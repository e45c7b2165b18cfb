"""The model's run through a whole recording, and how that run answers to a change of q and of its first state."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..problems.operator import Operator
from ..problems.problem import Problem
from ..solvers.solver import Solver
from .propagation import Propagator, Stage


class Trajectory:
    """The states at N frames, (N, size), of the model that starts from u0 and runs with q.

    `intervals` holds the stages from each frame to the next. Differentiating a stage gives

        A δu' = (M / τ + M(s - r_u)) δy - f_q(q, u') δq,

    which `tangent` runs forwards and `adjoint`, transposed, backwards.
    """

    def __init__(
        self, problem: Problem, template: Solver, intervals: Sequence[list[Stage]], q: Array, u0: Array
    ) -> None:
        self.problem, self.intervals, self.q = problem, intervals, q
        self._propagator = Propagator(problem, template, q, u0)
        self._path: list[list[tuple[Array, Array]]] = []
        before = u = u0
        for stages in intervals:
            self._path.append([])
            for stage in stages:
                y = u + stage.beta * (u - before)
                before, u = u, self._propagator.advance(stage, y)
                self._path[-1].append((y, u))
        self.states = np.array([u0, *(path[-1][1] for path in self._path)])

    def tangent(self, dq: Array, du0: Array) -> Array:
        """The change of the states, (N, size), for small changes dq (m,) and du0 (size,)."""
        space, changes = self.problem.space, [du0]
        before = du = du0
        for stages, terms in zip(self.intervals, self._linearisation, strict=True):
            for stage, (regressor, explicit) in zip(stages, terms, strict=True):
                load = self._carry(stage, explicit, du + stage.beta * (du - before)) - dq * regressor
                before, du = du, self._propagator.solve(stage.tau, space.scatter(load))
            changes.append(du)
        return np.array(changes)

    def adjoint(self, loads: Array) -> tuple[Array, Array]:
        """The transpose of `tangent`: from (N, size) to a pair of shapes (m,) and (size,)."""
        space, by_q = self.problem.space, np.zeros(len(self.q))
        by_u = by_before = np.zeros(space.size)
        for load, stages, terms in zip(loads[:0:-1], self.intervals[::-1], self._linearisation[::-1], strict=True):
            by_u = by_u + load
            for stage, (regressor, explicit) in zip(stages[::-1], terms[::-1], strict=True):
                p = self._propagator.solve(stage.tau, by_u)
                by_q -= self.problem.forms.pair(regressor, space.gather(p))
                by_y = space.scatter(self._carry(stage, explicit, p))
                by_u, by_before = by_before + (1 + stage.beta) * by_y, -stage.beta * by_y
        return by_q, by_u + by_before + loads[0]

    def _carry(self, stage: Stage, explicit: Array | None, v: Array) -> Array:
        """The moments of (1 / τ + s - r_u) v."""
        forms, local = self.problem.forms, self.problem.space.gather(v)
        if explicit is None:
            return forms.field_moments(local / stage.tau)
        return forms.moments((1 / stage.tau + explicit) * forms.at_points(local))

    @cached_property
    def _linearisation(self) -> list[list[tuple[Array, Array | None]]]:
        """For each stage, the moments of f_q, and s - r_u at the quadrature points if there is a reaction."""
        model, q = self.problem.model, self.q

        def terms(y: Array, u: Array) -> tuple[Array, Array | None]:
            regressor = Operator(self.problem, u).derivative(q)
            if model.reaction is None:
                return regressor, None
            return regressor, self._propagator.damping - model.r_u(q, Operator(self.problem, y).at_points)

        return [[terms(y, u) for y, u in path] for path in self._path]
