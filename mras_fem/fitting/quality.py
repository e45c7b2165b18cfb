"""How well a coefficient explains a recording: the model runs freely with it, and is compared with every frame."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..mras.missing import fill_missing
from ..problems.problem import Problem
from ..solvers.solver import SolverOptions
from .propagation import Propagator, Schedule

LEAST_EXPLAINED = 0.2
MOST_SYSTEMATIC = 0.05


@dataclass(frozen=True)
class Quality:
    """With r_n = u_n - z_n, and V = Σ ‖z_n - the mean frame‖² the variation of the frames in time:

    Attributes
    ----------
    misfit : ‖r‖ / ‖z‖ in L², over all frames
    explained : 1 - Σ ‖r_n‖² / V, or 0 if that is negative
    systematic : Σ (r_n, r_(n-1)) / V, at most 1. Noise is fresh in each frame, so it drops out of this sum.
    """

    misfit: float
    explained: float
    systematic: float

    @property
    def warning(self) -> str | None:
        """What is wrong with the fit, if anything is."""
        if self.systematic > MOST_SYSTEMATIC:
            return (
                f"the model does not explain the frames well: {self.systematic:.0%} of their variation is left over "
                "and is not noise. Check the model, the source, the boundary condition and the times"
            )
        if self.explained < LEAST_EXPLAINED:
            return (
                f"the model does not explain the frames well: {1 - self.explained:.0%} of their variation is left "
                "over, and changes from frame to frame like noise. Check the order of the frames"
            )
        return None


def judge(problem: Problem, pairs: Iterable[tuple[Array, Array]]) -> Quality:
    """The quality of the states u against the frames z, from pairs (u, z), in constant memory."""
    # Each node is weighted by the diagonal of M, so that missing nodes can simply be left out.
    weights = problem.forms.mass.diagonal()
    counts, means, previous = np.zeros((3, len(weights)))
    error = variation = lagged = 0.0
    squared_norms = np.zeros(2)
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            for u, z in pairs:
                seen = ~np.isnan(z)
                r, deviation = np.where(seen, u - z, 0.0), np.where(seen, z - means, 0.0)
                counts += seen
                means += deviation / np.maximum(counts, 1)
                variation += (weights * deviation**2 * (1 - 1 / np.maximum(counts, 1))).sum()  # Welford's update
                error += (weights * r * r).sum()
                squared_norms += np.square([problem.forms.norm(r), problem.forms.norm(np.nan_to_num(z))])
                lagged, previous = lagged + (weights * r * previous).sum(), r
    except ConvergenceError:
        error = np.inf
    if not np.isfinite(error) or variation == 0:
        return Quality(np.inf, 0.0, 1.0)
    return Quality(
        float(np.sqrt(np.divide(*squared_norms))),
        max(0.0, 1 - error / variation),
        float(np.clip(lagged / variation, 0, 1)),
    )


def replay(
    problem: Problem, q: Array, frames: Iterable[tuple[float, Array]], substeps: int
) -> Iterator[tuple[Array, Array]]:
    """Pairs (u, z) of the model that starts at the first frame and runs with q, taking only its boundary values."""
    stream, schedule = iter(frames), Schedule(problem, 2, substeps)
    t0, z0 = next(stream)
    u = fill_missing(problem.space, z0)
    if not (problem.model.k(q) >= 0).all():
        raise ConvergenceError("the diffusivity is negative")
    propagator = Propagator(problem, Propagator.template(problem, SolverOptions()), q, u)
    yield u, z0
    for t1, z1 in stream:
        for stage in schedule.between(t0, z0, t1, z1):
            u = propagator.advance(stage, u)
        yield u, z1
        t0, z0 = t1, z1
