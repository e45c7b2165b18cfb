"""The time steps are short enough if halving them all would not move the estimate.

If it would, the adjoint says which steps are to blame, and those are cut.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..least_squares.pace import MOST_STEPS
from ..least_squares.poles import find_pole
from ..problems.schedule import divide
from .misfit import Run
from .parabola import Parabola

BESIDE_THE_MODEL = 0.15  # of the residual of a model that is not exact: the error that its time steps may add


def finer_knots(here: Parabola) -> Array | None:
    """The ends of shorter time steps, or None if the present ones will do."""
    run, schedule = here.run, here.run.misfit.schedule
    if is_hurried(run):
        return None
    try:
        halved = Run(replace(run.misfit, schedule=schedule.divided(2)), run.x)
    except ConvergenceError:
        return None
    change = run.residual - halved.residual
    if run.misfit.supplied.gain and np.vdot(change, run.misfit.data.weigh(change)) < BESIDE_THE_MODEL**2 * run.squares:
        return None
    shift = here.shift(change)

    # By how much must the error fall? Its order shows only for short steps, so 16 is as far as we look ahead.
    excess = 1
    while excess < 16 and not here.posterior.is_negligible(shift.shortened(1 / excess), run.misfit.layout):
        excess *= 2
    states = run.trajectory.frames
    extremes = np.array([states.min(axis=0), states.max(axis=0)])
    if excess == 1 or find_pole(run.trajectory.dynamics, extremes, schedule.times[-1]):  # no step would resolve one
        return None
    by_reading = run.misfit.data.weigh(run.forward(shift.delta))
    errors = run.trajectory.errors_by_step(halved.trajectory, run.by_state(by_reading))
    knots = divide(schedule.knots, _pieces(abs(errors), excess))
    return knots if len(knots) > len(schedule.knots) else None


def _pieces(errors: Array, excess: float) -> Array:
    """Into how many pieces to cut each step, so that the errors' sum falls by `excess`. Halving quarters an error."""
    pieces, allowed = np.ones(len(errors), int), errors.sum() / excess
    while (left := errors / pieces**2).sum() > allowed:
        gains = left / pieces  # for each new step
        pieces[gains > gains.max() / 4] *= 2
    return pieces


def is_hurried(run: Run) -> bool:
    """Whether the time steps are as many as they may be."""
    schedule = run.misfit.schedule
    return len(schedule.knots) > 8 * len(schedule.times) + MOST_STEPS
