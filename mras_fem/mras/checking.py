"""A self-check for a model of one's own, with verdicts in plain words."""

import textwrap
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.missing import fill_missing
from ..instruments.observation import Observation
from ..problems.operator import Operator
from ..problems.problem import Problem
from ..solvers.solver import SolverOptions
from ..validation import finite_array, interval
from .catalogue import as_law
from .diagnostics import amplification, assumption_constants, derivative_errors
from .frames import accept_frame
from .groups import Groups
from .law import Law
from .published import PublishedLaw, PublishedScheme
from .uncertainty import doubt_from_excitation

KEPT_FRAMES = 8  # at most, spread over the stream: each costs a test of stability


class Finding(NamedTuple):
    """A verdict. The status is "ok", "warning" (a guarantee is lost) or "problem" (mend it before running)."""

    status: str
    verdict: str


class Report(dict[str, Finding]):
    """The findings by name. Print it."""

    @property
    def ok(self) -> bool:
        """Whether nothing needs mending."""
        return all(finding.status != "problem" for finding in self.values())

    def __repr__(self) -> str:
        lines = (f"{status:8} {name}: {verdict}" for name, (status, verdict) in self.items())
        return "\n".join(textwrap.fill(line, 100, subsequent_indent=" " * 9) for line in lines)


def check(
    problem: Problem,
    frames: Iterable[tuple[float, Any]],
    coefficient_range: tuple[float, float] = (0.1, 2.0),
    law: Law | str = "published",
) -> Report:
    """Test a model over the range of the frames, pairs (t, z), and for q in `coefficient_range`.

    The assumptions and the stability concern the published law, and are tested if `law` is that.
    """
    if extra := problem.beyond_the_article():
        raise InputError(
            f"check tests models of the form -div(k(q) ∇u) + r(q, u), but this one has {extra}. The least-squares law "
            "needs no such check: its error bars and warnings say what the frames determine"
        )
    low, high = finite_array("coefficient_range", interval("coefficient_range", coefficient_range))
    q = np.linspace(low, high, 12)
    law, (sample, dt) = as_law(law), _sample(problem, frames)
    u = np.linspace(np.min(sample), np.max(sample), 12)
    with np.errstate(all="ignore"):
        report = Report(positivity=_positivity(problem, q, u))
        if report.ok:
            report["derivatives"] = _derivatives(problem, q, u)
            report["excitation"] = _excitation(problem, sample, q)
            if isinstance(law, PublishedLaw):
                scheme = PublishedScheme(law, problem, Groups(problem.mesh), SolverOptions())
                report.update(_published_law(scheme, sample, q, u, dt))
    return report


def _sample(problem: Problem, frames: Iterable[tuple[float, Any]]) -> tuple[list[Array], float]:
    """A few frames, spread over the stream, and the longest time step."""
    sample: list[Array] = []
    stride, previous, dt, observation = 1, -np.inf, 0.0, Observation(problem)
    for number, (t, z) in enumerate(frames):
        t, z = accept_frame(observation, t, z, previous, allow_missing=True)
        previous, dt = t, max(dt, t - previous) if number else 0.0
        if number % stride == 0:
            sample.append(fill_missing(problem.space, z))
        if len(sample) > KEPT_FRAMES:
            sample, stride = sample[::2], 2 * stride
    if len(sample) < 2:
        raise InputError(f"check needs at least 2 frames, as pairs (t, z), not {len(sample)}")
    return sample, dt


def _positivity(problem: Problem, q: Array, u: Array) -> Finding:
    k = problem.model.k(q)
    r = problem.model.r(q, u[:, None]) + np.zeros((len(u), len(q)))
    if not np.isfinite(r).all():
        row, column = np.argwhere(~np.isfinite(r))[0]
        return Finding("problem", f"The reaction is not finite at q = {q[column]:.3g}, u = {u[row]:.3g}.")
    if not (sound := np.isfinite(k) & (k >= 0)).all():
        column = sound.argmin()
        where = f"The diffusivity is {k[column]:.3g} at q = {q[column]:.3g}"
        return Finding("problem", f"{where}, so the equation has no solution. Mend the model, or bound q.")
    return Finding("ok", f"The diffusivity is at least {k.min():.3g} for q from {q[0]:.3g} to {q[-1]:.3g}.")


def _derivatives(problem: Problem, q: Array, u: Array) -> Finding:
    errors = derivative_errors(problem.model, q, u)
    if wrong := [f"{name} (by {error:.1%})" for name, error in errors.items() if not error < 1e-3]:
        return Finding("problem", f"Finite differences disagree with {' and '.join(wrong)}. Mend it, or leave it out.")
    if errors:
        return Finding("ok", f"Finite differences agree with {' and '.join(errors)}.")
    return Finding("ok", "None is given, so finite differences stand in for them.")


def _excitation(problem: Problem, frames: list[Array], q: Array) -> Finding:
    areas = problem.mesh.areas
    middle, total = np.full(len(areas), q.mean()), np.zeros(len(areas))
    for z in frames:
        f = Operator(problem, z)
        if np.ptp(z) > 1e-9 * abs(z).max() or problem.model.in_reaction:
            total += abs(problem.forms.pair(f.derivative(middle), f.local)) / areas
    share = np.average(doubt_from_excitation(total, areas) <= 1, weights=areas)
    if share == 0:
        return Finding("problem", "On these frames q has no effect on the equation, so it cannot be found.")
    if share < 0.9:
        return Finding("warning", f"The frames are sensitive to q on only {share:.0%} of the domain. The rest is grey.")
    return Finding("ok", f"The frames are sensitive to q on {share:.0%} of the domain, noise included.")


def _published_law(
    scheme: PublishedScheme, frames: list[Array], q: Array, u: Array, dt: float
) -> Iterator[tuple[str, Finding]]:
    problem, q_tilde = scheme.problem, scheme.q_tilde
    middle, f = np.full(len(q_tilde), q.mean()), Operator(problem, frames[0])
    if not np.isfinite(f.derivative(q_tilde) + sum(f.secant(middle))).all():
        yield "(A1)", Finding("warning", "The model is not finite at q = 0 or at q~. Use the robust law.")
        return
    (L, coercivity), C = assumption_constants(problem, frames, q, q_tilde), scheme.C(middle)
    yield "(A1)", Finding("ok", "Holds: f is affine in q." if scheme.affine else f"Holds on the samples, L = {L:.3g}.")
    if coercivity > 0:
        yield "(A2)", Finding("ok", f"Holds on the samples: f grows with q everywhere, C_coe = {coercivity:.3g}.")
    else:
        outlook = "The published law may diverge" if scheme.sigma else "With σ = 0 the law does not rely on it"
        yield "(A2)", Finding("warning", f"Fails: f does not grow with q everywhere, so no rate is proved. {outlook}.")
    low, high = scheme.law.state_bounds
    if scheme.sigma and not 0.999 * low <= u[0] <= u[-1] <= 1.001 * high:
        span = f"The frames run from {u[0]:.3g} to {u[-1]:.3g}, but C assumes {low:g} to {high:g}"
        yield "state bounds", Finding("warning", f"{span}. Set state_bounds, which must be positive.")
    yield "stability", _stability(scheme, frames, middle, dt, C)


def _stability(scheme: PublishedScheme, frames: list[Array], q: Array, dt: float, C: float) -> Finding:
    def stable(step: float, z: Array) -> bool:
        return amplification(scheme.problem, z, q, scheme.q_tilde, step, C, scheme.sigma) < 1

    step = dt
    for z in frames:
        while not stable(step, z) and step > 1e-15 * dt:
            step /= 2 if step > dt / 64 else 8
    if step == dt:
        return Finding("ok", f"The published law is stable at dt = {dt:.3g}.")
    cure = "Take substeps, scale the data to about 1, or use the robust law"
    return Finding("warning", f"The published law is unstable at dt = {dt:.3g}, and stable at {step:.2g}. {cure}.")
