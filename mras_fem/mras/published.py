"""The adaptive law of the article.

With e = u - z, which is zero on the Dirichlet boundary, Π the mean over a cell and a prime for the new time:

    (q' - q)/dt = γ Π[f_q(q~, z)* e - σ (z_t + f(q'; q, z') - g')]                           (a)
    ((e' - e)/dt, v) + C (∇e', ∇v) + <z_t + f(q'; q, z') - g', v> = 0     for all v          (b)

Here z_t = (z' - z)/dt, and f(q'; q, z) is a straight line in q' through f(q, z). So the residual of the data is

    z_t + f(q'; q, z') - g' = offset + slope · q',

and the step is one linear system for q' and e'.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..assembly.coupling import CouplingMatrix
from ..assembly.sampling import triangle_means
from ..errors import InputError
from ..problems.linearity import is_curved
from ..problems.problem import Problem
from ..problems.unknowns import by_unknown
from ..solvers.block import BlockSystem
from ..validation import interval, non_negative, one_of, positive
from .filter import DataTerms, Filter
from .law import Law, LawState
from .smoothing import smooth_frame, smooth_load


@dataclass(frozen=True)
class PublishedState(LawState):
    """With σ, and with the filtered data. u is the filtered frame plus e."""

    sigma: int
    filter: Filter
    initial_guess: Array

    @property
    def e(self) -> Array:
        """The error of the state, (n,)."""
        return self.u - self.filter.frame


@dataclass(frozen=True)
class PublishedLaw(Law):
    """The article's law. With its own gain and feedback, it expects data, lengths and times of order 1.

    Parameters
    ----------
    state_bounds : (z_min, z_max), bounds on the state. They and the next enter C when σ = 1.
    norm_bound : B, a bound on the L² norm of the true coefficient
    linearisation_point : q~, a number, a function or an array. By default it is 0 if σ = 1, and else the present q.
    sigma : 0 or 1. By default it is 1 for a single unknown in the reaction, if that is not affine in it.
    smoothing_time : the time constant of the filter for noisy data. By default it follows the noise; 0 is the bare law.
    smoothing_length : ℓ, over which what drives q is averaged: the residual if σ = 1, else the error e. By default it
        follows the noise if the smoothing time does, and is 0 otherwise.
    gain : γ, a number, or a dictionary with one for each unknown
    feedback : C. By default it is the article's.
    data_smoothing_length : over which each frame itself is averaged, as in the article. That also blurs the signal.
    units : those of each unknown over that of the state, in which γ is meant. `identify` finds them from a recording.
    """

    state_bounds: tuple[float, float] = (1.0, 3.0)
    norm_bound: float = 10.0
    linearisation_point: Any = None
    sigma: int | None = None
    smoothing_time: float | None = None
    smoothing_length: float | None = None
    gain: float | Mapping[str, float] = 1.0
    feedback: float | None = None
    data_smoothing_length: float = 0.0
    units: float | Mapping[str, float] = 1.0

    name: ClassVar[str] = "published"
    advice: ClassVar[str] = "Use a lower gain or a smaller time step, test the model with check, or use the robust law"

    def __post_init__(self) -> None:
        for bound in interval("state_bounds", self.state_bounds):
            positive("each of state_bounds", bound)
        for name in "norm_bound", "data_smoothing_length":
            non_negative(name, getattr(self, name))
        for name, require in (
            ("smoothing_time", non_negative),
            ("smoothing_length", non_negative),
            ("feedback", positive),
        ):
            if getattr(self, name) is not None:
                require(name, getattr(self, name))
        for name in "gain", "units":
            given = getattr(self, name)
            for value in given.values() if isinstance(given, Mapping) else [given]:
                positive(name, value)
        one_of("sigma", self.sigma, (None, 0, 1))

    def start(self, problem: Problem, t: float, z: Array, q: Array, u: Array) -> PublishedState:
        sigma = self.switch(problem)
        data = self.data_terms(problem, q, sigma, t, 0 * z, z)
        if not all(np.isfinite(vectors).all() for vectors in (data.offset, *data.slopes)):
            raise InputError(
                "the published law needs the model to be finite at the initial guess, and with σ = 1 at q = 0; "
                "change the guess, set sigma=0, or use the robust law"
            )
        return PublishedState(t, z, q, data.z + (u - z), sigma, Filter(data, frame=data.z, before=z), q)

    def step(self, problem: Problem, old: PublishedState, t: float, z: Array) -> PublishedState:
        """Filter the new frame's terms, form the block system of (a) and (b), and solve it."""
        filtered = self.filtered(problem, old, t, z)
        system = self.block_system(problem, old, t, filtered)
        q, e = system.solve(guess=old.e)
        u = filtered.frame + system.A.extended(e)
        return PublishedState(t, z, q, u, old.sigma, filtered, old.initial_guess)

    def block_system(self, problem: Problem, old: PublishedState, t: float, filtered: Filter) -> BlockSystem:
        """(a) is D q' = a, and (b) is dt · slope q' + (M + dt C K) e' = M e - dt · offset."""
        dt, data, e = t - old.t, filtered.terms, old.e
        q = old.initial_guess if filtered.has_just_found_noise else old.q  # take back the unfiltered steps
        D, a = self.parameter_equation(problem, old, q, e, dt, filtered)
        A = problem.helmholtz(dt * self.C(problem, q, old.sigma))
        B = CouplingMatrix(problem.space, data.slopes, factor=dt)
        b = problem.forms.mass_load(e, -dt, data.offset)
        return BlockSystem(D=D, B=B, A=A, a=a, b=b, project=problem.admissible.project)

    def parameter_equation(
        self, problem: Problem, old: PublishedState, q: Array, e: Array, dt: float, filtered: Filter
    ) -> tuple[Array, Array]:
        """D and a, (m,) each, from D (q' - q) = dt γ drive / volume.

        The last row of element vectors is the cell's volume times Π.
        """
        space, forms, admissible, data = problem.space, problem.forms, problem.admissible, filtered.terms
        gain, units = self.gains(problem)
        length = self.smoothing_length
        if length is None:
            length = filtered.noise.smoothing_length(problem, filtered.leak, old.sigma)

        if length and not old.sigma:
            e = smooth_load(problem, forms.mass @ e, length)
        drive = units**2 * CouplingMatrix(space, old.filter.terms.derivatives).transposed(e)
        D = np.ones(len(drive))
        if old.sigma:
            residual = data.offset + space.tiled(q) * data.slopes[0]
            if length:
                residual = forms.mass_vectors(space.gather(smooth_load(problem, space.scatter(residual), length)))
            drive -= units * space.summed(residual[-1])
            D += admissible.pool(dt * gain * units * space.summed(data.slopes[0][-1]) / admissible.volumes)
        return D, D * q + dt * gain * drive / admissible.volumes

    def filtered(self, problem: Problem, old: PublishedState, t: float, z: Array) -> Filter:
        """The filter, after it has taken the new frame."""
        dt = t - old.t
        terms_of = partial(self.data_terms, problem, old.q, old.sigma, t, (z - old.z) * (1 / dt))
        return old.filter.add(problem, terms_of, old.z, z, dt, self.smoothing_time)

    def C(self, problem: Problem, q: Array, sigma: int) -> float:
        """The feedback: 1 if σ = 0, else 1 + 2 (z_max² / z_min) (‖q‖^(2/3) + B^(2/3) + ‖q~‖^(2/3))² with L² norms."""
        if self.feedback or not sigma:
            return self.feedback or 1.0
        (z_min, z_max), volumes = self.state_bounds, problem.admissible.volumes
        q_tilde = self.q_tilde(problem, q, sigma)
        squared_norms = (volumes * q**2).sum(), self.norm_bound**2, (volumes * q_tilde**2).sum()
        return float(1 + 2 * z_max**2 / z_min * np.cbrt(squared_norms).sum() ** 2)

    def gains(self, problem: Problem) -> tuple[Array | float, Array | float]:
        """γ and the units, for each value of q."""
        return _for_each_value(problem, self.gain), _for_each_value(problem, self.units)

    def q_tilde(self, problem: Problem, q: Array, sigma: int) -> Array:
        """The linearisation point."""
        if self.linearisation_point is None:
            return 0 * q if sigma else q
        given = self.linearisation_point
        named = (
            by_unknown(list(problem.unknowns), given)
            if isinstance(given, Mapping)
            else dict.fromkeys(problem.unknowns, given)
        )
        return np.concatenate(
            [triangle_means("linearisation_point", problem.mesh, named[name]) for name in problem.unknowns]
        )

    def switch(self, problem: Problem) -> int:
        """σ. By default it is 1 where the article's is, if f can then grow with q on each cell, as (A2) asks."""
        if self.sigma and len(problem.unknowns) > 1:
            raise InputError("σ = 1 is for a single unknown, since (a) has one residual for each cell; leave sigma out")
        if self.sigma is not None:
            return self.sigma
        name, *others = problem.unknowns
        if others or not problem.only_reacts(name):
            return 0
        return int(any(is_curved(term, name) for term in (*problem.model.r_terms, *problem.g_terms)))

    def data_terms(self, problem: Problem, q: Array, sigma: int, t: float, rate: Array, z: Array) -> DataTerms:
        """Those of one frame. If σ = 1 the slope is that of the secant through q = 0, and otherwise f_q."""
        if self.data_smoothing_length:
            z, rate = (smooth_frame(problem, one, self.data_smoothing_length) for one in (z, rate))
        f, values = problem.operator(z, t, rate), problem.named(q)
        line = f.secant(values) if sigma else f.tangent(values)
        q_tilde = self.q_tilde(problem, q, sigma)
        derivatives = [] if q_tilde is q else [f.slopes(problem.named(q_tilde), name) for name in values]
        vectors = f.integrate_all(line + derivatives, problem.source_vectors(t))
        if sigma and problem.space.order == 1:
            vectors[0, -1] += f.diffusion_at_vertices(line[0].k)
        slopes = vectors[1 : len(line)]
        return DataTerms(z, vectors[0], slopes, vectors[len(line) :] if derivatives else slopes)


def _for_each_value(problem: Problem, given: float | Mapping[str, float]) -> Array | float:
    """A setting that may differ from one unknown to the next, for each value of q."""
    if not isinstance(given, Mapping):
        return given
    for name in given:
        one_of("the name of an unknown", name, problem.unknowns)
    return np.repeat([given.get(name, 1.0) for name in problem.unknowns], len(problem.mesh.areas))
