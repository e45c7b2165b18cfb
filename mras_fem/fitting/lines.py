"""A linear equation on a line, read by sensors. Its runs are compiled, so that even a year's log takes milliseconds.

A pass of the rough regressor, frame by frame in Python, would then take longer than the whole fit. So the columns of
the terms that the model may lack (least_squares/verdict.py) come from the run's own tangent instead.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..least_squares.information import PERIODS, Information
from ..least_squares.verdict import CANDIDATES, candidate_regressors
from .curvature import normal_matrix
from .misfit import Run

SQUARE = CANDIDATES.index("u²")  # the one candidate that is not linear. We square node by node


def is_compiled(run: Run) -> bool:
    """Whether the run is of this kind."""
    data = run.misfit.data
    return data.has_sensors and data.problem.mesh.dimension == 1 and run.trajectory.dynamics.is_linear


def information_with_candidates(run: Run) -> Information:
    """What a pass would find if each frame were a window."""
    data, r = run.misfit.data, run.residual
    tables = _candidate_tables(run)

    def loads(stages: slice) -> Array:
        states = run.trajectory.stages[stages]
        found = np.stack([at_zero + states @ slopes for at_zero, slopes in tables], axis=2)
        found[..., SQUARE] = states**2 @ tables[SQUARE][1]
        return found

    parts = [*run.columns.parts, run.answers(loads, len(tables))]
    ends = np.linspace(0, len(r), PERIODS + 1).astype(int)

    def pull(J: Array, frames: slice) -> Array:
        return np.einsum("nic,ni->ic", J[frames], r[: len(J)][frames])

    pulls = np.array([np.hstack([pull(J, slice(*period)) for J in parts]) for period in pairwise(ends)])
    return replace(
        Information.empty(0, 0, 0),
        H=normal_matrix(data, parts),
        b=pulls.sum(axis=(0, 1)),
        by_place=np.eye(data.places.max() + 1)[data.places].T @ pulls.sum(axis=0),
        by_period=pulls.sum(axis=1),
        squares=run.squares,
        lagged=float(np.vdot(r[1:], r[:-1])),
        seen=run.misfit.samples,
    )


def _candidate_tables(run: Run) -> list[tuple[Array, Array]]:
    """For each candidate, its load at u = 0, (size,), and what a 1 at each node adds to that, (size, size)."""
    problem, dynamics = run.misfit.data.problem, run.trajectory.dynamics
    dofs, scales = problem.space.dofs, run.misfit.coordinates.scales
    k = problem.forms.means(dynamics.diffusivity(run.trajectory.frames[0], run.misfit.data.times[0]))

    def vectors(local: Array) -> Array:
        return -np.array(list(candidate_regressors(problem, local, k, 1 + 0 * k, scales)))[:, :-1]

    at_zero = vectors(0.0 * dofs)
    slopes = np.zeros((len(at_zero), problem.space.size, problem.space.size))
    for node, numbers in zip(np.eye(len(dofs)), dofs, strict=True):
        for slope, added in zip(slopes, vectors(node[:, None] + 0.0 * dofs) - at_zero, strict=True):
            np.add.at(slope, (numbers, dofs), added)
    slopes[SQUARE] = slopes[CANDIDATES.index("u")] / scales.amplitude
    return [(problem.space.scatter(one), slope) for one, slope in zip(at_zero, slopes, strict=True)]
