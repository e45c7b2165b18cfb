"""A self-check for a model of one's own: the theory as numbers, with a finding in plain words for each."""

import textwrap
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..assembly.missing import fill_missing
from ..errors import InputError
from ..problems.operator import Operator
from ..problems.problem import Problem
from ..problems.unknowns import require_unknowns
from ..validation import finite_array, interval, one_of
from .assumptions import amplification, constants, persistence
from .determinacy import not_excited
from .law import Law
from .loop import later_time, whole_frame
from .published import PublishedLaw
from .samples import Sample, Samples

PERSISTENT = 0.01  # the least ratio of excitations that counts as persistent


class Finding(NamedTuple):
    """The status is "ok", "warning" (a guarantee is lost) or "problem" (fix it before running)."""

    status: str
    verdict: str


class Report(dict[str, Finding]):
    """The findings by name. Print it. A number that was not reached is NaN.

    Attributes
    ----------
    L, C_coe : the constants of (A1) and (A2), as far as the samples show them
    C : the law's feedback, which (A3) compares with L² / (2 C_coe)
    persistence : the excitation of the least excited smooth pattern of q, over that of the most excited one
    """

    L = C_coe = C = persistence = np.nan

    @property
    def ok(self) -> bool:
        """Whether nothing needs fixing."""
        return all(finding.status != "problem" for finding in self.values())

    def __repr__(self) -> str:
        lines = (f"{status:8} {name}: {verdict}" for name, (status, verdict) in self.items())
        return "\n".join(textwrap.fill(line, 100, subsequent_indent=" " * 9) for line in lines)


@np.errstate(all="ignore")
def check(
    problem: Problem,
    frames: Iterable[tuple[float, Any]],
    coefficient_range: tuple[float, float] = (0.1, 2.0),
    law: Law | str = "published",
) -> Report:
    """Test a problem with one unknown on a sample of the frames, pairs (t, z), and for q in `coefficient_range`.

    The assumptions and the stability concern the published law, and are tested if `law` is that.
    """
    require_unknowns(problem.unknowns, ())
    if len(problem.unknowns) > 1:
        raise InputError(f"check tests one unknown, but the problem has {', '.join(problem.unknowns)}; fix the others")
    if not isinstance(law, Law) and one_of("law", law, ("published", "robust", "least-squares")) == "published":
        law = PublishedLaw()
    low, high = finite_array("coefficient_range", interval("coefficient_range", coefficient_range))
    problem, q = problem.copy(), np.linspace(low, high, 12)
    samples, dt = _sample(problem, frames)
    states = [
        problem.operator(frame.z, frame.t, 0 * frame.z) for frame in (samples[0].before, *(one.new for one in samples))
    ]

    report = Report(positivity=_positivity(problem, states, q))
    if not report.ok:
        return report
    middle = np.full(len(problem.mesh.areas), q.mean())
    report["derivatives"] = _derivatives(problem, states, q)
    # Excitation is persistent if every long stretch of time has it.
    halves = (samples[: (len(samples) + 1) // 2], samples[len(samples) // 2 :])
    report.persistence = min(persistence(problem, half, middle) for half in halves)
    report["excitation"] = _excitation(problem, samples, middle, report.persistence)
    if isinstance(law, PublishedLaw):
        _add_assumptions(report, problem, law, samples, states, q, dt)
    return report


def _sample(problem: Problem, frames: Iterable[tuple[float, Any]]) -> tuple[list[Sample], float]:
    """A few frames, spread over the stream, and the longest time step."""
    samples, previous, dt = Samples(), -np.inf, 0.0
    for number, (t, z) in enumerate(frames):
        t = later_time(t, previous)
        previous, dt = t, max(dt, t - previous) if number else 0.0
        samples.add(t, fill_missing(problem.space, whole_frame(problem, t, z, allow_missing=True)), np.zeros(0))
    if len(samples.latest) < 2:
        raise InputError(f"check needs at least 2 frames, as pairs (t, z), not {len(samples.latest)}")
    return samples.since() or [samples.first], dt


def _positivity(problem: Problem, states: list[Operator], q: Array) -> Finding:
    (name,), least = problem.unknowns, np.inf
    for value in q:
        values = {name: np.full(len(problem.mesh.areas), value)}
        for f in states:
            k = min(np.min(term(values | f.variables)) for term in problem.model.k_terms)
            if not 0 <= k < np.inf:
                where = f"The diffusivity is {k:.3g} at q = {value:.3g}"
                return Finding("problem", f"{where}, so the equation has no solution. Fix the model, or bound q.")
            if not np.isfinite(f.residual(values)).all():
                span = f"u from {f.local.min():.3g} to {f.local.max():.3g}"
                return Finding("problem", f"The model is not finite at q = {value:.3g}, for {span}.")
            least = min(least, k)
    return Finding("ok", f"The diffusivity is at least {least:.3g} for q from {q[0]:.3g} to {q[-1]:.3g}.")


def _derivatives(problem: Problem, states: list[Operator], q: Array) -> Finding:
    """The relative distance of each given derivative from central differences."""
    model, errors = problem.model, {}
    arguments = states[-1].variables | {model.first: q[:, None, None]}
    for role, term in [*(("diffusivity", k) for k in model.k_terms), *(("reaction", r) for r in model.r_terms)]:
        for name in term.derivatives:
            given, expected = (
                term.derivatives[name](arguments),
                replace(term, derivatives={}).derivative(name, arguments),
            )
            error = np.max(abs(given - expected)) / (np.max(abs(given) + abs(expected)) or 1.0)
            errors[f"{role}_d{'u' if name == 'u' else 'q'}"] = error
    if wrong := [f"{name} (by {error:.1%})" for name, error in errors.items() if not error < 1e-3]:
        return Finding("problem", f"Finite differences disagree with {' and '.join(wrong)}. Fix it, or leave it out.")
    if errors:
        return Finding("ok", f"Finite differences agree with {' and '.join(errors)}.")
    return Finding("ok", "None is given, so finite differences stand in for them.")


def _excitation(problem: Problem, samples: list[Sample], q: Array, ratio: float) -> Finding:
    share = np.average(not_excited(problem, q, samples) <= 1, weights=problem.mesh.areas)
    if share == 0:
        return Finding("problem", "On these frames q has no effect on the equation, so it cannot be found.")
    if share < 0.9:
        return Finding("warning", f"The frames are sensitive to q on only {share:.0%} of the domain. The rest is grey.")
    weakest = f"The least excited smooth pattern of q gets {ratio:.2g} of the excitation of the most excited one"
    if ratio < PERSISTENT:
        return Finding("warning", f"Not persistent. {weakest}, so its error will hardly fall. Vary the inputs more.")
    return Finding("ok", f"Persistent. {weakest}.")


def _add_assumptions(
    report: Report,
    problem: Problem,
    law: PublishedLaw,
    samples: list[Sample],
    states: list[Operator],
    q: Array,
    dt: float,
) -> None:
    middle, sigma = np.full(len(problem.mesh.areas), q.mean()), law.switch(problem)
    terms = [law.data_terms(problem, middle, sigma, one.new.t, 0 * one.new.z, one.new.z) for one in samples]
    if not all(np.isfinite(one.slopes[0]).all() for one in terms):
        report["(A1)"] = Finding("warning", "The model is not finite at q = 0, which σ = 1 needs. Set sigma=0.")
        return
    report.L, report.C_coe = L, C_coe = constants(problem, states, q, law.q_tilde(problem, middle, sigma))
    report.C = C = law.C(problem, middle, sigma)
    report["(A1)"] = Finding(
        "ok", f"Holds on the samples, L = {L:.3g}." if L else "Holds with L = 0: f is affine in q."
    )
    if C_coe > 0:
        report["(A2)"] = Finding("ok", f"Holds on the samples: f grows with q everywhere, C_coe = {C_coe:.3g}.")
    else:
        outlook = "The published law may diverge" if sigma else "With σ = 0 the law relies on excitation instead"
        report["(A2)"] = Finding(
            "warning", f"Fails: f does not grow with q everywhere, so no rate is proved. {outlook}."
        )
    report["(A3)"] = _feedback(L, C_coe, C, has_dirichlet=bool(len(problem.fixed)))

    (low, high), least, most = law.state_bounds, min(f.local.min() for f in states), max(f.local.max() for f in states)
    if sigma and law.feedback is None and not 0.999 * low <= least <= most <= 1.001 * high:
        span = f"The frames run from {least:.3g} to {most:.3g}, but C assumes {low:g} to {high:g}"
        report["state bounds"] = Finding("warning", f"{span}. Set state_bounds, which must be positive.")

    def is_stable(step: float, slope: Array, derivative: Array) -> bool:
        gain, units = law.gains(problem)
        D = problem.mesh.volumes + sigma * step * gain * units * problem.space.summed(slope[-1])
        return amplification(problem, slope, derivative, D / (gain * units**2), step, C) < 1

    step = dt
    for one in terms:
        while not is_stable(step, one.slopes[0], one.derivatives[0]) and step > 1e-15 * dt:
            step /= 2 if step > dt / 64 else 8
    report["stability"] = Finding("ok", f"The published law is stable at dt = {dt:.3g}.")
    if step < dt:
        cure = "Take substeps, lower the gain, or use the robust law"
        verdict = f"The published law is unstable at dt = {dt:.3g}, and stable at {step:.2g}. {cure}."
        report["stability"] = Finding("warning", verdict)


def _feedback(L: float, C_coe: float, C: float, has_dirichlet: bool) -> Finding:
    """(A3): C (∇v, ∇v) ≥ (L² / (2 C_coe) + M) ‖v‖², for some M > 0."""
    if not has_dirichlet:
        return Finding("warning", "Fails: without a Dirichlet boundary, the feedback does not damp a constant error.")
    if L and C_coe <= 0:
        return Finding("warning", "Fails: without (A2), no feedback is large enough.")
    needed = L**2 / (2 * C_coe) if L else 0.0
    if needed < C:
        return Finding("ok", f"Holds: the feedback C = {C:.3g} exceeds L² / (2 C_coe) = {needed:.3g}.")
    return Finding("warning", f"Fails: the feedback C = {C:.3g} is below L² / (2 C_coe) = {needed:.3g}. Raise it.")
