"""The adaptive law of the article.

With e = u - z, which is zero on the Dirichlet boundary, Π the mean over a triangle and a prime for the new time:

    (q' - q)/dt + σ Π[z_t + f(q'; q, z') - g'] = Π[f_q(q~, z)* e]                          (a)
    ((e' - e)/dt, v) + C (∇e', ∇v) + <z_t + f(q'; q, z') - g', v> = 0     for all v         (b)

Here z_t = (z' - z)/dt, and f(q'; q, z) = f(0, z) + q' (f(q, z) - f(0, z))/q is linear in q'.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..assembly.kernels import add_scaled
from ..assembly.sampling import triangle_means
from ..errors import InputError
from ..problems.operator import Operator, away_from_zero
from ..problems.problem import Problem
from ..solvers.block import BlockSystem
from ..solvers.kernels import plus
from ..solvers.solver import Solver, SolverOptions
from ..validation import interval, non_negative, one_of, positive
from . import fused
from .groups import Groups
from .law import Law, Memory, Scheme
from .smoothing import Smoother, blend, filter_weight
from .uncertainty import determinacy, doubt_from_excitation
from .unknowns import Unknowns


@dataclass(frozen=True)
class PublishedLaw(Law):
    """The settings of the article's law. Its gain is 1, so it expects data, lengths and times of order 1.

    Parameters
    ----------
    state_bounds : (z_min, z_max), bounds on the state. They and the next enter C when σ = 1.
    norm_bound : B, a bound on the L² norm of the true coefficient
    linearisation_point : q~, a number, a function or an array
    sigma : 0 or 1; by default 0 if f is affine in q, else 1
    smoothing_time : the time constant of the causal filter that z, z_t and g all pass through
    smoothing_length : ℓ, over which the signal that drives q is averaged: the residual if σ = 1, else the error e
    """

    state_bounds: tuple[float, float] = (1.0, 3.0)
    norm_bound: float = 10.0
    linearisation_point: Any = 0.0
    sigma: int | None = None
    smoothing_time: float = 0.0
    smoothing_length: float = 0.0

    name: ClassVar[str] = "published"
    accepts_missing: ClassVar[bool] = False
    advice: ClassVar[str] = "Use a smaller time step, scale the data to about 1, smooth them, or use the robust law"

    def __post_init__(self) -> None:
        for bound in interval("state_bounds", self.state_bounds):
            positive("each of state_bounds", bound)
        for name in "norm_bound", "smoothing_time", "smoothing_length":
            non_negative(name, getattr(self, name))
        one_of("sigma", self.sigma, (None, 0, 1))

    def discretise(
        self, problem: Problem, unknowns: Unknowns, options: SolverOptions, substeps: int | None
    ) -> "PublishedScheme":
        groups = unknowns.only(self.name)
        if np.isfinite(unknowns.declared[0].bounds).any():
            raise InputError("the published law cannot keep an unknown within bounds; use another law")
        is_local = groups.per_triangle and not self.smoothing_length
        return (FusedScheme if is_local else PublishedScheme)(self, problem, groups, options)


@dataclass(frozen=True)
class PublishedMemory(Memory):
    """What the published law carries to the next step. The filtered quantities are the raw ones without smoothing."""

    elapsed: float
    e: Array  # (size,)
    filtered_z: Array  # (size,)
    filtered_rate: Array  # (size,) z_t
    filtered_source: Array  # the moments of g
    adjoint: Array  # the moments of f_q(q~, z)
    excitation: Array  # (m,) ∫ |f_q(q~, z)* z| dt


@dataclass(frozen=True)
class _Terms:
    """The filtered frame, and the moments that make up f(q'; q, z') - g' = q' slope - forcing."""

    z: Array
    rate: Array
    source: Array
    f: Operator
    forcing: Array
    slope: Array


class PublishedScheme(Scheme[PublishedMemory]):
    """Equations (a) and (b) on one problem."""

    memory_type = PublishedMemory

    def __init__(self, law: PublishedLaw, problem: Problem, groups: Groups, options: SolverOptions) -> None:
        self.law, self.problem, self.groups = law, problem, groups
        self.space, self.forms = problem.space, problem.forms
        self.affine = problem.model.is_affine()
        self.sigma = int(not self.affine) if law.sigma is None else law.sigma
        self.q_tilde = triangle_means("linearisation_point", problem.mesh, law.linearisation_point)
        self.solver = Solver(self.forms.mass, problem.free, options)
        self._mass, self._stiffness = map(self.solver.pack, (self.forms.mass, self.forms.stiffness))
        self._dt_C = 0.0
        self._smoother = Smoother(problem, law.smoothing_length, options) if law.smoothing_length else None

    def start(self, t: float, z: Array, q: Array | None) -> PublishedMemory:
        f = Operator(self.problem, z)
        q = self.groups.pool(self.q_tilde) if q is None else q
        adjoint = f.derivative(self.q_tilde)
        if not np.isfinite(adjoint + sum(f.secant(q))).all():
            raise InputError(
                "the published law needs the model to be finite at q = 0, at the first guess and at the "
                "linearisation point; change those, or use the robust law"
            )
        return PublishedMemory(t, z, q, z, 0.0, 0 * z, z, 0 * z, 0 * adjoint, adjoint, 0 * q)

    def step(self, old: PublishedMemory, t: float, z: Array) -> PublishedMemory:
        dt, terms = t - old.t, self._terms(old, t, z)

        # (a) is diagonal in q'.
        drive, damping = self._parameter_equation(old, dt, terms)
        q = old.q + drive / damping

        # (b) is (M + dt C K) e' = M e - dt (z_t + f(q'; q, z') - g').
        self._set_matrix(dt * self.C(old.q))
        new_e = self.solver.solve(self._load(dt, terms, old.e, q), guess=old.e)

        # The next step needs f_q(q~, z'). The excitation only decides which triangles are drawn grey.
        adjoint = terms.slope if self.affine else terms.f.derivative(self.q_tilde)
        excitation = old.excitation + dt * abs(self.forms.pair(adjoint, terms.f.local))
        filtered = terms.z, terms.rate, terms.source
        return PublishedMemory(t, z, q, terms.z + new_e, old.elapsed + dt, new_e, *filtered, adjoint, excitation)

    def C(self, q: Array) -> float:
        """1 if σ = 0, else 1 + 2 (z_max² / z_min) (‖q‖^(2/3) + B^(2/3) + ‖q~‖^(2/3))² with L² norms."""
        if not self.sigma:
            return 1.0
        (z_min, z_max), areas = self.law.state_bounds, self.forms.areas
        squared_norms = (areas * q**2).sum(), self.law.norm_bound**2, (areas * self.q_tilde**2).sum()
        return float(1 + 2 * z_max**2 / z_min * np.cbrt(squared_norms).sum() ** 2)

    def block_system(self, old: PublishedMemory, t: float, z: Array) -> BlockSystem:
        """The same step as one sparse system for (q', e')."""
        dt, terms, free = t - old.t, self._terms(old, t, z), self.problem.free
        drive, damping = self._parameter_equation(old, dt, terms)
        load = self._load(dt, terms, old.e, 0 * old.q)
        A = (self.forms.mass + dt * self.C(old.q) * self.forms.stiffness)[free][:, free]
        return BlockSystem(
            damping, dt * self.forms.coupling_matrix(terms.slope)[free], A, damping * old.q + drive, load[free]
        )

    def determinacy(self, memory: PublishedMemory) -> Array:
        areas = self.forms.areas
        round_off = 1e-12 * memory.elapsed * (memory.z**2).max() * abs(self.problem.model.k_q(self.q_tilde))
        return determinacy(doubt_from_excitation(self.groups.pool(memory.excitation / areas), areas, round_off / areas))

    def checkpoint(self) -> dict[str, Any]:
        return {"dt_C": self._dt_C, "solver": self.solver.checkpoint()}

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self._dt_C = float(checkpoint["dt_C"])
        self.solver.restore(checkpoint["solver"])

    def _terms(self, old: PublishedMemory, t: float, z: Array) -> _Terms:
        """The terms of (a) and (b) that hold the new frame."""
        z, rate, source = self._filtered(old, t, z)
        f = Operator(self.problem, z)
        return _Terms(z, rate, source, f, *f.secant(old.q, source))

    def _filtered(self, old: PublishedMemory, t: float, z: Array) -> tuple[Array, Array, Array]:
        """z', z_t and the moments of g'."""
        # z, z_t, r and g pass through the same filter. So they still satisfy the equation, and the lag is no bias.
        weight = filter_weight(t - old.t, old.elapsed, self.law.smoothing_time)
        rate = blend(old.filtered_rate, (z - old.z) * (1 / (t - old.t)), weight)
        source = blend(old.filtered_source, self.problem.source_moments(t), weight)
        if weight < 1 and self.problem.model.r_terms:
            source = source - self._curvature(old, z, weight)
        return blend(old.filtered_z, z, weight), rate, source

    def _curvature(self, old: PublishedMemory, z: Array, w: float) -> Array:
        """The moments of (the blend of r) - (r of the blend), which the filter must add where r is not linear in u.

        Noise makes such a gap too, by w (1 - w) r_uu σ² / 2. The gap between two frames in a row measures that.
        """
        filtered, last, new = (self.forms.at_points(self.space.gather(u)) for u in (old.filtered_z, old.z, z))
        r = partial(self.problem.model.r, old.q)
        gap, noise = (blend(r(u), r(new), share) - r(blend(u, new, share)) for u, share in ((filtered, w), (last, 0.5)))
        return self.forms.moments(gap - 2 * w * (1 - w) * noise)

    def _load(self, dt: float, terms: _Terms, e: Array, q: Array) -> Array:
        """The right-hand side of (b), shape (size,)."""
        return -dt * self.space.scatter(self._residual(plus(terms.rate, -1 / dt, e), terms, q))

    def _residual(self, rate: Array, terms: _Terms, q: Array) -> Array:
        """The moments of rate + f(q; old q, z') - g'."""
        moments = self.forms.field_moments(self.space.gather(rate))
        add_scaled(moments, q, terms.slope, terms.forcing)
        return moments

    def _parameter_equation(self, old: PublishedMemory, dt: float, terms: _Terms) -> tuple[Array, Array]:
        """Equation (a) as damping · (q' - q) = drive, both of shape (m,). The last row of moments is area · Π."""
        forms, e = self.forms, self.space.gather(old.e)
        if self._smoother and not self.sigma:
            e = self._smoother(forms.field_moments(e))
        # drive = dt Π[f_q(q~, z)* e - σ (z_t + f(q; q, z') - g')],    damping = 1 + σ dt Π[slope].
        drive, damping = forms.pair(old.adjoint, e), np.ones(len(old.q))
        if self.sigma:
            residual = self._residual(terms.rate, terms, old.q)
            drive -= (forms.field_moments(self._smoother(residual)) if self._smoother else residual)[-1]
            damping += dt * terms.slope[-1] / forms.areas
        return self.groups.pool(dt * drive / forms.areas), self.groups.pool(damping)

    def _set_matrix(self, dt_C: float) -> None:
        if abs(dt_C - self._dt_C) > 1e-10 * dt_C:  # times such as n · dt differ by round-off alone
            self.solver.set_matrix(plus(self._mass, dt_C, self._stiffness))
            self._dt_C = dt_C


class FusedScheme(PublishedScheme):
    """The same step, where (a) holds for each triangle alone. It calls the model's functions, and then fused.py."""

    def step(self, old: PublishedMemory, t: float, z: Array) -> PublishedMemory:
        dt, tables = t - old.t, self.forms.tables
        filtered = new_z, rate, source = self._filtered(old, t, z)
        sizes = (0,) * len(self.space.dofs), (0,) * len(self.forms.rule.weights), (0,) * len(tables[-1])
        f, before = self._parts(new_z, away_from_zero(old.q)), (old.q, old.adjoint, old.excitation)
        q, load, adjoint, excitation = fused.step(
            tables, sizes, self.space.dofs, (new_z, rate, old.e), source, f, before, dt, self.sigma
        )
        self._set_matrix(dt * self.C(old.q))
        new_e = self.solver.solve(load, guess=old.e)
        return PublishedMemory(t, z, q, new_z + new_e, old.elapsed + dt, new_e, *filtered, adjoint, excitation)

    def _parts(self, z: Array, q: Array) -> tuple[fused.Parts, fused.Parts, fused.Parts]:
        """f(0, z), the slope (f(q, z) - f(0, z)) / q, and f_q(q~, z)."""
        model, spread = self.problem.model, self.forms.spread
        k_0, k_q = self._diffusivities
        r_0 = r_slope = r_q = np.empty((0, 0))
        if model.r_terms:
            u = self.forms.at_points(self.space.gather(z))
            at_zero = np.asarray(model.r(0 * q, u))
            r_0 = spread(at_zero) if at_zero.any() else r_0
        if model.in_reaction:
            r_slope = spread((model.r(q, u) - r_0 if len(r_0) else model.r(q, u)) * (1 / q))
        slope = fused.Parts((model.k(q) - k_0) / q, r_slope)
        if self.affine:
            return fused.Parts(k_0, r_0), slope, slope
        if model.in_reaction:
            r_q = spread(model.r_q(self.q_tilde, u))
        return fused.Parts(k_0, r_0), slope, fused.Parts(k_q, r_q)

    @cached_property
    def _diffusivities(self) -> tuple[Array, Array]:
        """k(0) and k_q(q~)."""
        model = self.problem.model
        return model.k(0 * self.q_tilde), model.k_q(self.q_tilde) if model.in_diffusivity else 0 * self.q_tilde
