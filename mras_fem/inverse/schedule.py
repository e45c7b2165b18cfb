"""The time steps of a run through a finished recording. They are fixed beforehand, so the run is smooth in θ."""

from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Array
from ..problems.problem import Problem
from ..problems.stepper import GAMMA


class Schedule:
    """Steps from one of the `knots` to the next. The frames' `times` are among those.

    A step of order 2 has the two stages of stepper.py, and one of order 1 is a single stage. Stage s solves

        M (U_s - Y_s) / τ_s + F(U_s, t_s) = 0,        Y_s = w_s U_(s-1) + (1 - w_s) U_(s-2).

    If the frames are `steady`, each has one stage with τ = ∞, the first too.

    Attributes
    ----------
    t, tau, w : (stages,)
    reached : (frames,) how many stages lie before each frame
    """

    def __init__(self, problem: Problem, times: Array, knots: Array, order: int, steady: bool = False) -> None:
        knots = np.r_[2 * times[0] - times[1], times] if steady else knots
        self.problem, self.times, self.knots, self.order = problem, times, knots, order
        self._spans: dict[tuple[bytes, int], list[tuple[int, int]]] = {}
        steps = np.full(len(times), np.inf) if steady else _equalised(np.diff(knots))
        self.reached = order * np.searchsorted(knots, times)
        if order == 1:
            self.t, self.tau, self.w = knots[1:], steps, np.ones(len(steps))
            return
        self.t = np.column_stack([knots[:-1] + GAMMA * steps, knots[1:]]).ravel()
        self.tau = GAMMA * steps.repeat(2)
        self.w = np.tile([1, (1 - GAMMA) / GAMMA], len(steps))

    def __len__(self) -> int:
        return len(self.t)

    def spans(self, breaks: Array, longest: int) -> list[tuple[int, int]]:
        """Pairs (a, b) of frames that cover the run. They end at the `breaks`, and after about `longest` stages."""
        if (key := (breaks.tobytes(), longest)) not in self._spans:
            full = 1 + np.flatnonzero(np.diff(self.reached // longest))
            ends = np.unique(np.r_[0, breaks, full, len(self.times) - 1]).astype(int)
            self._spans[key] = list(pairwise(ends.tolist()))
        return self._spans[key]

    @cached_property
    def source_loads(self) -> Array:
        """∫ g φ_i for the known part of g, (stages, size)."""
        problem = self.problem
        is_steady = all(source.is_steady for source in problem.sources)
        times = self.t[:1] if is_steady else self.t
        loads = np.array([problem.space.scatter(problem.source_vectors(t)) for t in times.tolist()])
        return np.broadcast_to(loads, (len(self), problem.space.size))

    def boundary_values(self, unknowns: Mapping[str, Any]) -> Array:
        """The given Dirichlet values, (stages, fixed nodes). Those that hold no unknown are found only once."""
        is_known = self.problem.dirichlet.uses.isdisjoint(self.problem.unknowns)
        return self._known_boundary_values if is_known else self._boundary_values(unknowns)

    @cached_property
    def _known_boundary_values(self) -> Array:
        return self._boundary_values({})

    def _boundary_values(self, unknowns: Mapping[str, Any]) -> Array:
        problem, rows = self.problem, []
        nodal = np.zeros(problem.space.size)
        for t in (self.t if problem.boundary_values_vary else self.t[:1]).tolist():
            problem.impose_boundary_values(t, nodal, unknowns)
            rows.append(nodal[problem.fixed])
        return np.broadcast_to(rows, (len(self), len(problem.fixed)))


def _equalised(steps: Array) -> Array:
    """Steps that differ by round-off alone get one length, so that they share a matrix."""
    order = np.argsort(steps)
    ascending = steps[order]
    is_new = np.r_[True, np.diff(ascending) > 1e-9 * ascending[1:]]
    equal = np.empty(len(steps))
    equal[order] = ascending[is_new][np.cumsum(is_new) - 1]
    return equal
