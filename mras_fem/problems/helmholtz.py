"""Solvers for the matrices M + c K, with which a law steps its error and smooths its data."""

import math

from ..solvers.kernels import plus
from ..solvers.solver import Solver, SolverOptions
from .discretisation import Discretisation

SIMILAR = 0.3  # two values of c whose logarithms are this close share a factorisation
KEPT = 6  # solvers


class HelmholtzSolvers:
    """It keeps the last few, so that a time loop finds its factorisations again."""

    def __init__(self, problem: Discretisation, options: SolverOptions) -> None:
        forms = problem.forms
        self._template = Solver(forms.mass, problem.free, problem.suited(options))
        self._M, self._K = map(self._template.entries, (forms.mass, forms.stiffness))
        self._kept: dict[float, Solver] = {}

    def __call__(self, c: float) -> Solver:
        """The solver for one c > 0."""
        distance, nearest = min(((abs(math.log(c / known)), known) for known in self._kept), default=(math.inf, c))
        is_similar = distance < SIMILAR
        solver = self._kept.pop(nearest) if is_similar else self._template
        if distance > 1e-10:  # time steps such as t' - t differ by round-off alone
            solver, nearest = solver.with_entries(plus(self._M, c, self._K), is_similar), c
        self._kept[nearest] = solver
        if len(self._kept) > KEPT:
            del self._kept[next(iter(self._kept))]
        return solver
