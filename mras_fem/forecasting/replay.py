"""The states at the last few frames, and how short the time steps must be.

The fit's own state is the best start for an exact model. For another, the latest frames know better. So the frames
nudge the state with several gains, u += gain · (z - u), and the gain that predicts each next frame best is taken.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..instruments.observation import SensorObservation
from ..problems.trajectory import Restart
from .runs import Runner

GAINS = 1.0, 0.5, 0.25
BETTER = 0.9  # of the squared errors: by less, a gain may win by chance
ACCURACY = 1e-3  # the error of the time steps, as a share of the state's change
HIDDEN = 0.05  # or as a share of the errors of prediction, if that is more
MOST_HALVINGS = 8


class Replay(NamedTuple):
    """The states (n, size) once each frame has been seen, and the gain."""

    states: Array
    gain: float


def replay(runner: Runner) -> Replay:
    """The runner's supply must be the outlook's own frames. Its step is shortened as far as needed."""
    outlook = runner.outlook
    times, values = outlook.times, outlook.values
    if isinstance(runner.observation, SensorObservation) or len(times) < 3:
        states = _accurate(runner, times, outlook.first_state, {}, 0.0)
        return Replay(np.vstack([states[:-1], outlook.last_state]), 0.0)

    shown = runner.undone(times, outlook.frames, values)
    seen, shown = ~np.isnan(shown) & runner.problem.free, np.nan_to_num(shown)

    def nudges(gain: float) -> dict[int, Restart]:
        return {n: Restart(gain * seen[n], shown[n], ahead=True) for n in range(1, len(times))}

    def squares(predicted: Array) -> float:
        errors = runner.read(times, predicted, values) - outlook.frames
        return float(np.nansum(runner.observation.weights * errors[2:] ** 2))

    predicted = {1.0: _accurate(runner, times, outlook.first_state, nudges(1.0), None)}
    predicted |= {gain: runner.states(times, outlook.first_state, values, nudges(gain)) for gain in (*GAINS[1:], 0.0)}
    gain = min(predicted, key=lambda gain: squares(predicted[gain]) * (1.0 if gain else BETTER))
    states = predicted[gain] + gain * seen * (shown - predicted[gain])
    return Replay(states if gain else np.vstack([states[:-1], outlook.last_state]), gain)


def _accurate(runner: Runner, times: Array, u: Array, restarts: dict[int, Restart], misfit: float | None) -> Array:
    """Halve the runner's step until that hardly changes the run."""
    values = runner.outlook.values
    coarse = runner.states(times, u, values, restarts)
    for _ in range(0 if runner.outlook.substeps or len(times) < 2 else MOST_HALVINGS):
        runner.step /= 2
        fine = runner.states(times, u, values, restarts)
        if misfit is None:
            misfit = float(np.nanstd(fine - runner.undone(times, runner.outlook.frames, values)))
        if np.std(fine - coarse) <= max(ACCURACY * np.std(fine - fine.mean(axis=0)), HIDDEN * misfit):
            runner.step *= 2
            break
        coarse = fine
    return coarse
