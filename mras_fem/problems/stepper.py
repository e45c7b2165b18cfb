"""Steps of the equation itself. The simulator, the parallel models and the replay all take them here.

Everything is built from the backward Euler stage of length τ from a start y,

    M (u' - y) / τ + F(u') = 0,        F(u) = ∫ (f(u) - g) φ_i,

and a stage is solved by Newton steps with the matrix A = M / τ + K(k) + M(s), where s ≥ 0 bounds r_u, with
the like for a Robin wall. The matrix decides how fast they converge, not where to. So k and s may be a little out of
date, and one factorisation serves many steps. A is symmetric, as conjugate gradients need, so the coupling of species
and a flow that depends on u or t are left to the Newton steps, and limit the length of a step. Any other flow stands
in A, which is then factorised as it is. M holds the storage, if there is one.
"""

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..solvers.solver import Solver, SolverOptions
from ..solvers.stages import Pattern, StageFactor
from .dynamics import Dynamics
from .problem import Problem

GAMMA = 1 - math.sqrt(0.5)  # two stages of length γ dt make the L-stable method of second order with one matrix
LARGEST_DRIFT = 0.3  # how far the kept matrix may be from the true one, relative to it, before it is renewed
KEPT_SOLVERS = 6  # each for stages of about one length


class Step(NamedTuple):
    """The state at the end of a step, and its mean over the step."""

    end: Array
    mean: Array


class _Flowing:
    """Stages of a linear equation with a flow, with its own matrix M / τ + J. They are stable at any length."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._dynamics: Dynamics | None = None

    @staticmethod
    def suits(dynamics: Dynamics) -> bool:
        return bool(dynamics.problem.damping) and dynamics.is_linear

    def stage(self, dynamics: Dynamics, tau: float, y: Array, t: float, boundary: Array) -> Array:
        """One Newton step from y is exact."""
        problem = self._problem
        if dynamics is not self._dynamics:
            self._dynamics, self._factors = dynamics, dict[float, StageFactor]()
            self._jacobian = dynamics.jacobian(problem.gradients, [wall.forms for wall in problem.walls], 1 + 0 * y, t)
        tau = float(f"{tau:.12g}")  # stages that differ by round-off share a factor
        if tau not in self._factors:
            pattern = self._pattern.with_mass(dynamics.stage_mass()) if problem.storing else self._pattern
            self._factors = dict(list(self._factors.items())[-KEPT_SOLVERS:])
            self._factors[tau] = StageFactor(pattern, self._jacobian, tau, symmetric=False)
        right = -dynamics.load(y, t)
        right[problem.fixed] = (boundary - y)[problem.fixed]
        return y + self._factors[tau](right)

    @cached_property
    def _pattern(self) -> Pattern:
        return Pattern(self._problem.forms.coupled(self._problem.forms.mass), self._problem.free)


class Stepper:
    """Steps on one problem. A `boundary` is an array of nodal values, of which those at Dirichlet nodes count."""

    def __init__(self, problem: Problem, options: SolverOptions | None = None) -> None:
        self._problem, self._fixed = problem, problem.fixed
        self._template = Solver(problem.forms.mass, problem.free, options)
        self._use_mass(problem.forms.mass)
        self._solvers: dict[int, tuple[float, Solver]] = {}
        self._parts: dict[str, Array] = {}
        self._flowing = _Flowing(problem)

    def euler(self, dynamics: Dynamics, u: Array, t: float, dt: float, boundary: Array) -> Array:
        """The state at t from that at t - dt, by one Newton step. For plain diffusion that is backward Euler."""
        if _Flowing.suits(dynamics):
            return self._flowing.stage(dynamics, dt, u, t, boundary)
        self._prepare(dt, dynamics.stiff_parts(u, t))
        return self._newton_step(dt, u, dynamics.load(u, t), boundary)

    def march(
        self,
        dynamics: Dynamics,
        u: Array,
        start: tuple[float, Array],
        end: tuple[float, Array],
        steps: int,
        order: int,
    ) -> Iterator[Step]:
        """Equal steps of order 1 or 2 between two pairs (t, boundary), whose values are joined by a straight line.

        Boundary values that the problem was given take their place.
        """
        (t0, z0), (t1, z1) = start, end
        dt = (t1 - t0) / steps

        def at(step: float) -> tuple[float, Array]:
            share = step / steps
            t, boundary = (1 - share) * t0 + share * t1, z0 + share * (z1 - z0)
            self._problem.impose_boundary_values(t, boundary)
            return t, boundary

        for step in range(steps):
            t, boundary = at(step + 1)
            if order == 1:
                u = self.euler(dynamics, u, t, dt, boundary)
                yield Step(u, u)
                continue
            if not _Flowing.suits(dynamics):
                self._prepare(GAMMA * dt, dynamics.stiff_parts(u, t))
            inner = self._stage(dynamics, GAMMA * dt, u, u, *at(step + GAMMA))
            u = self._stage(dynamics, GAMMA * dt, u + (1 - GAMMA) / GAMMA * (inner - u), inner, t, boundary)
            yield Step(u, (1 - GAMMA) * inner + GAMMA * u)

    def forget(self) -> None:
        """Make the matrix anew at the next step, however little the coefficients have changed."""
        self._parts = {}

    def checkpoint(self) -> dict[str, Any]:
        """What `restore` needs to continue to the last bit."""
        stored = enumerate(self._solvers.values())
        solvers = {str(n): {"dt": tau, "solver": solver.checkpoint()} for n, (tau, solver) in stored}
        return {"k": np.empty(0), **self._parts, "solvers": solvers}

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Continue from a checkpoint. One of format 1 has a single solver, at its top."""
        self.forget()
        if checkpoint["k"].size:
            self._assemble({name: checkpoint[name] for name in checkpoint if name not in ("dt", "solver", "solvers")})
            for stored in checkpoint.get("solvers", {"0": checkpoint}).values():
                self._solver(float(stored["dt"])).restore(stored["solver"])

    def _stage(self, dynamics: Dynamics, tau: float, y: Array, u: Array, t: float, boundary: Array) -> Array:
        """Solve a stage, starting from u. Each Newton step gains an order in τ, so two are enough."""
        if _Flowing.suits(dynamics):
            return self._flowing.stage(dynamics, tau, y, t, boundary)
        if dynamics.is_plain_diffusion:
            return self._newton_step(tau, y, dynamics.load(y, t), boundary)
        for _ in range(2):
            u = self._newton_step(tau, u, dynamics.inertia((u - y) / tau) + dynamics.load(u, t), boundary)
        return u

    def _newton_step(self, tau: float, u: Array, residual: Array, boundary: Array) -> Array:
        """u' with A (u' - u) = -residual at the free nodes, and the boundary's values at the others."""
        lift = boundary[self._fixed] - u[self._fixed]
        if lift.any():
            residual = residual + self._fixed_mass @ (lift / tau) + self._fixed_operator @ lift
        new = u - self._solver(tau).solve(residual)
        new[self._fixed] = boundary[self._fixed]
        return new

    def _prepare(self, tau: float, parts: dict[str, Array]) -> None:
        if not self._parts or any(
            new.shape != (old := self._parts.get(name, np.empty(0))).shape
            or (abs(new - old) > LARGEST_DRIFT * (abs(old) + self._beside(name, tau))).any()
            for name, new in parts.items()
        ):
            self._assemble(parts)

    def _beside(self, name: str, tau: float) -> Any:
        """What else a part's place in the matrix holds."""
        if name == "fine" and self._parts["k"].ndim == 1:
            return self._parts["k"]
        return (name == "s") / tau

    def _assemble(self, parts: dict[str, Array]) -> None:
        forms = self._problem.forms
        if "mass" in parts:
            self._use_mass(csr_array((parts["mass"], forms.mass.indices, forms.mass.indptr)))
        operator = self._problem.gradients.stiffness_matrix(parts["k"])
        operator.data += forms.mass_matrix(parts["s"]).data
        if np.any(parts.get("fine", 0)):
            operator.data += self._problem.gradients.finest.pointwise_stiffness_matrix(forms.spread(parts["fine"])).data
        for number, wall in enumerate(self._problem.walls):
            operator.data += wall.forms.mass_matrix(parts[f"wall{number}"]).data
        self._parts, self._packed = parts, self._template.pack(operator)
        self._fixed_operator, self._solvers = operator[self._fixed].T, {}

    def _use_mass(self, mass: csr_array) -> None:
        self._mass, self._fixed_mass = self._template.pack(mass), mass[self._fixed].T

    def _solver(self, tau: float) -> Solver:
        """The solver for A. Stages of about one length share it, and so its factorisation."""
        key = round(math.log2(tau))
        known, solver = self._solvers.get(key) or (0.0, copy.copy(self._template))
        if abs(tau - known) > 1e-9 * tau:
            solver.set_matrix(self._mass / tau + self._packed)
            self._solvers[key] = tau, solver
            if len(self._solvers) > KEPT_SOLVERS:
                del self._solvers[next(iter(self._solvers))]
        return solver
