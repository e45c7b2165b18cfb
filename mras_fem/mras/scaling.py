"""The article's law for a recording in any units.

The article's gain and feedback are 1, which suits one choice of units alone. So we choose the units from the frames:

- lengths and times, so that the error e settles well within the recording. That gives C.
- q over u, so that an error of q as fine as the cells fades well within it too, as far as the step stays stable.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..assembly.coupling import CouplingMatrix
from ..problems.problem import Problem
from .assumptions import amplification
from .levels import default_guess, fit_levels, neutral_guess
from .published import PublishedLaw
from .samples import Samples

FEEDBACK = 10.0  # C · duration / (the domain's side)²
FOLDS = 60.0  # how often such an error of q is to fall by the factor e
MARGIN = 0.4  # the share of the largest stable gain that may be used


@np.errstate(all="ignore")
def scaled(problem: Problem, law: PublishedLaw, kept: Samples, dt: float) -> tuple[PublishedLaw, Array]:
    """The law with units and a feedback that suit these frames, and an initial guess (K, cells) where none is given.

    `dt` is its longest time step.
    """
    samples = kept.since() or [kept.first]
    admissible, last = problem.admissible, samples[-1].new
    duration = last.t - kept.first.before.t
    q = admissible.rows(neutral_guess(problem, last.z, last.t))
    q = default_guess(problem, q, last.z, last.t, dt, admissible.limits)
    levels = fit_levels(problem, q, samples, admissible.limits)
    for row, guess in enumerate(admissible.guesses):
        q[row] = guess if guess is not None else q[row] if levels is None else levels[row]

    default = PublishedLaw()
    has_bounds = (law.state_bounds, law.norm_bound) != (default.state_bounds, default.norm_bound)
    if law.feedback is None and not has_bounds:
        law = replace(law, feedback=FEEDBACK * problem.mesh.side**2 / duration)
    C = law.C(problem, q.ravel(), law.switch(problem))
    values = problem.named((q if levels is None else levels).ravel())
    units = {}
    for row, name in enumerate(admissible.names):
        pairs = [
            [f.derivative(values, name) for f in (one.equation(problem), one.instrument(problem))] for one in samples
        ]
        rate = np.mean([_rate(problem, row, own, other, C, duration) for own, other in pairs])
        at_first = kept.first.equation(problem).derivative(values, name)  # often the steepest
        slopes = [at_first, *(own for own, _ in pairs)]
        largest = max(amplification(problem, one, one, problem.mesh.volumes, dt, C, row) for one in slopes)
        gain = min(FOLDS / (duration * rate) if rate > 0 else np.inf, MARGIN / (len(q) * largest))
        units[name] = float(np.sqrt(gain)) if np.isfinite(gain) else 1.0
    return replace(law, units=units), q


def _rate(problem: Problem, row: int, slope: Array, other: Array, C: float, duration: float) -> float:
    """At which a random error p of one unknown fades, for the gain 1: pᵀ Bᵀ (M / duration + C K)⁻¹ B p / ‖p‖².

    The two factors B come from different frames, so that noise adds nothing.
    """
    volumes = problem.mesh.volumes
    p = problem.admissible.groups[row].pool(np.random.default_rng(0).standard_normal(len(volumes)))
    first, second = (CouplingMatrix(problem.space, vectors[None]) @ p for vectors in (slope, other))
    return float(duration * second @ problem.helmholtz(C * duration).solve(first) / (volumes @ p**2))
