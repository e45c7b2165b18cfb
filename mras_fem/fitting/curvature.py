"""H, the dense stand-in for Jᵀ W J among θ and the extras. It guides the steps, but does not decide where they end.

A few columns are exact, from the tangent. The thousand columns of a map come from the online law's rough regressor,
which follows the run. Its nudging does to them what fitting the first state does to the true ones.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..least_squares.coordinates import Layout
from ..least_squares.course import Known
from ..least_squares.information import Information
from ..least_squares.learner import Path, Sweep
from ..least_squares.pace import Leg, as_legs
from ..problems.stepper import GAMMA, Step
from .data import Data
from .misfit import Run


def exact_information(run: Run) -> Information:
    """In the run's own layout. It takes the residual for white noise."""
    data, size = run.misfit.data, run.misfit.layout.size
    H, seen = normal_matrix(data, run.columns.parts), run.misfit.samples
    return replace(Information.empty(0, size, 0), H=H, b=run.downhill[:size], squares=run.squares, seen=seen)


def normal_matrix(data: Data, parts: list[Array]) -> Array:
    """Jᵀ W J, for the columns of J in parts."""
    return overlap(parts, list(map(data.weigh, parts)))


def overlap(lefts: list[Array], rights: list[Array]) -> Array:
    """Aᵀ B, for their columns in parts (frames, entries, c), each of which is zero beyond its own frames."""

    def block(left: Array, right: Array) -> Array:
        count = min(len(left), len(right))
        return np.tensordot(left[:count], right[:count], ((0, 1), (0, 1)))

    return np.block([[block(left, right) for right in rights] for left in lefts])


def rough_sweep(run: Run, layout: Layout) -> Sweep:
    """One pass of the parallel model along the run."""
    misfit, data = run.misfit, run.misfit.data
    frames = zip(data.times.tolist(), data.mended, strict=True)
    gain = misfit.supplied.gain
    path = Path(lambda n: Known(_legs(run, n), run.plain_residual[n], misfit.weights.scale[n], gain), run.quality)
    sweep = data.learner.sweep(misfit.coordinates, layout, run.point, frames, path=path)

    H = sweep.information.H.copy()
    for row, name in enumerate(misfit.coordinates.names):
        if name in data.experiment.imposed:  # the rough regressor knows only the unknowns of the equation itself
            change = run.forward(1.0 * (np.arange(len(run.x)) == misfit.layout.columns[row, 0]))
            column = layout.columns[row, 0]
            H[column, :] = H[:, column] = 0
            H[column, column] = np.vdot(change, data.weigh(change))
    # Each value that the frames supply has taken its own datum out of the residual.
    left = misfit.samples / misfit.weights.kept.sum()
    return sweep._replace(information=replace(sweep.information, H=H, seen=left * sweep.information.seen))


def coarse_columns(fine: Layout, coarse: Layout) -> Array:
    """For each column of the fine layout, that of the coarse one in which it lies."""
    columns = np.empty(fine.size, int)
    columns[fine.columns] = coarse.columns
    columns[fine.extras] = np.arange(coarse.extras.start, coarse.size)
    return columns


def _legs(run: Run, frame: int) -> list[Leg]:
    schedule, stages = run.misfit.schedule, run.trajectory.stages
    if not frame:
        return [Leg(0.0, Step(run.trajectory.frames[0], run.trajectory.frames[0]))]
    first, last = schedule.reached[frame - 1 : frame + 1]
    durations = np.diff(schedule.knots[first // schedule.order : last // schedule.order + 1])
    means = ends = stages[first:last]
    if schedule.order == 2:
        inner, ends = stages[first:last:2], stages[first + 1 : last : 2]
        means = (1 - GAMMA) * inner + GAMMA * ends
    return as_legs(durations, map(Step, [*ends[:-1], run.trajectory.frames[frame]], means))
