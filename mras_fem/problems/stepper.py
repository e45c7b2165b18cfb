"""One step of the equation itself. The simulator and the robust law's parallel model both take it."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..solvers.solver import Solver, SolverOptions
from .problem import Problem

LARGEST_DRIFT = 0.3  # how far the kept matrix may be from the true one, relative to it, before it is renewed


class Stepper:
    """The linearly implicit Euler step. With F = f(q, u) - g' + any further term, it solves

        (M / dt + K(k) + M(s)) (u' - u) = -F,

    where s ≥ 0 bounds ∂F/∂u from the terms without derivatives, one value a triangle. For a linear equation that is
    backward Euler. The matrix decides only the stability and an error of order dt, never the steady state. So k and s
    may be a little out of date, and one factorisation serves many steps.
    """

    def __init__(self, problem: Problem, options: SolverOptions | None = None) -> None:
        self._forms, self._fixed = problem.forms, problem.fixed
        self._fixed_mass = problem.forms.mass[self._fixed].T
        self._solver = Solver(problem.forms.mass, problem.free, options)
        self._mass = self._solver.pack(problem.forms.mass)
        self._k = self._s = np.empty(0)
        self._dt = np.nan

    def prepare(self, dt: float, k: Array, s: Array) -> None:
        """Make the matrix fit dt, the diffusivity k and the damping s, unless it is near enough."""
        if (
            not self._k.size
            or (abs(k - self._k) > LARGEST_DRIFT * self._k).any()
            or (abs(s - self._s) > LARGEST_DRIFT * (1 / dt + self._s)).any()
        ):
            self._assemble(k, s)
            self._set_step(dt, renew=True)
        elif abs(dt - self._dt) > 1e-9 * dt:
            self._set_step(dt, renew=False)

    def step(self, u: Array, load: Array, boundary: Array) -> Array:
        """u', from u, the load ∫ F φ_i, and an array whose Dirichlet nodes hold the new values. All are (size,)."""
        lift = boundary[self._fixed] - u[self._fixed]
        if lift.any():
            load = load + self._fixed_mass @ (lift / self._dt) + self._fixed_operator @ lift
        new = u - self._solver.solve(load)
        new[self._fixed] = boundary[self._fixed]
        return new

    def checkpoint(self) -> dict[str, Any]:
        """What `restore` needs to continue to the last bit."""
        return {"k": self._k, "s": self._s, "dt": self._dt, "solver": self._solver.checkpoint()}

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Continue from a checkpoint."""
        if checkpoint["k"].size:
            self._assemble(checkpoint["k"], checkpoint["s"])
        self._dt = float(checkpoint["dt"])
        self._solver.restore(checkpoint["solver"])

    def _set_step(self, dt: float, renew: bool) -> None:
        self._solver.set_matrix(self._mass / dt + self._packed, renew)
        self._dt = dt

    def _assemble(self, k: Array, s: Array) -> None:
        operator = self._forms.combination(s, k)
        self._k, self._s, self._packed = k, s, self._solver.pack(operator)
        self._fixed_operator = operator[self._fixed].T
