"""A forecast is the fitted model, run on and read through the instrument. The variance of a future reading is

    Σ_j (∂ reading / ∂ doubt_j)²  +  the variance of like forecasts of the last frames.

The first part is the doubt in the unknowns and the state (outlook.py). The second holds the noise and the model's own
errors (hindcasts.py).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, DivergenceError, InputError
from ..problems.problem import Problem
from ..problems.schedule import divide
from ..validation import finite_array, increasing, real_array
from .hindcasts import variances
from .outlook import Doubts, Outlook
from .places import Places
from .replay import replay
from .runs import MOST_STEPS, Runner, Supply

SMALL = 1e-3  # of a doubt: the change from which its effect is found


@dataclass(frozen=True, eq=False)
class Forecast:
    """What the instrument will read. It unpacks as `value, sd`.

    Attributes
    ----------
    value, sd : laid out like the data, with a first axis for the times. `sd` is that of a future reading. It is NaN for
        a law without error bars.
    assumed : sentences on what was not given
    """

    times: Array
    value: Array
    sd: Array
    assumed: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.value, self.sd))

    def __getitem__(self, index: int) -> Array:
        return (self.value, self.sd)[index]

    def __len__(self) -> int:
        return 2


@np.errstate(all="ignore")
def forecast(outlook: Outlook, places: Places, times: Any, source: Any = None, boundary_values: Any = None) -> Forecast:
    """At times from the last frame's on. The future source and boundary values are as for Problem.

    The latter may also be future data at these times, of which the rim or the outer sensors are taken.
    """
    wanted = increasing("the times of a forecast", np.atleast_1d(finite_array("the times of a forecast", times)))
    if wanted[0] < (now := outlook.times[-1]):
        raise InputError(
            f"the last frame is at t = {now:g}, so t = {wanted[0]:g} is no forecast; give times on the data's own clock"
        )
    observation, past = places.observation, Supply(outlook.times, outlook.frames)
    problem, supply = _future(outlook, places, wanted, source, boundary_values)
    try:
        behind = Runner(observation.problem, observation, outlook, past)
        states, gain = replay(behind)
        ahead = Runner(problem, observation, outlook, supply)
        ahead.step = behind.step
        doubts = outlook.doubts and replace(outlook.doubts, states=outlook.doubts.states * (not gain))
        value, variance = _run_on(ahead, places, states, wanted, doubts)
        if outlook.doubts:
            alike = Runner(observation.problem, observation, outlook, None) if ahead.is_held else behind
            alike.step = behind.step
            of_the_past = variances(alike, places, states, wanted - now, value) / (1 - outlook.doubts.spent)
            variance += of_the_past
            if ahead.is_held and not gain:  # what nears the rim from inside may be new, so that no hindcast has met it
                other = _run_on(ahead.let_go(), places, states, wanted, doubts=None)[0]
                variance += np.fmax((other - value) ** 2 - of_the_past, 0)
    except ConvergenceError as error:
        raise DivergenceError(f"the forecast has blown up ({error}); ask for earlier times") from error
    value, sd = (places.like_the_data(table) for table in (value, np.sqrt(variance)))
    assumed = _assumed(ahead, gain, source, wanted[-1] - now)
    return Forecast(wanted, value, sd, assumed) if np.ndim(times) else Forecast(wanted, value[0], sd[0], assumed)


def _future(outlook: Outlook, places: Places, times: Array, source: Any, given: Any) -> tuple[Problem, Supply | None]:
    problem = places.observation.problem
    if given is not None and not len(problem.fixed):
        raise InputError("no part of the boundary takes values, so leave them out")
    if not isinstance(given, np.ndarray | list):
        return problem.driven(source, given), None
    data = real_array("the boundary values", given)
    if problem.boundary_values is not None or np.ndim(data) < 2 or len(data) != len(times):
        raise InputError(
            "future boundary values are a number or a function. If the data have supplied them so far, they may also "
            f"be laid out like the data, with a row for each of the {len(times)} times"
        )
    later = times > outlook.times[-1]
    frames = [places.frame(t, frame) for t, frame in zip(times[later], data[later], strict=True)]
    return problem.driven(source, None), Supply(
        np.r_[outlook.times, times[later]], np.vstack([outlook.frames, *frames])
    )


def _run_on(runner: Runner, places: Places, states: Array, wanted: Array, doubts: Doubts | None) -> tuple[Array, Array]:
    """The forecast and the variance that the doubts cause, each (times, places, channels)."""
    outlook = runner.outlook
    times = np.union1d(outlook.times[-1], wanted)
    before = slice(0, 0)
    if runner.observation.has_timing:  # a sensor that lags needs the states before, and those in between
        step = max(runner.interval, np.ptp(times) / MOST_STEPS)
        times, before = divide(times, np.ceil(np.diff(times) / step - 1e-6).astype(int).clip(1)), slice(0, -1)
    all_times = np.r_[outlook.times[before], times]

    def readings(values: Array, u: Array, offsets: Array) -> Array:
        run = np.vstack([states[before], runner.states(times, u, values)])
        return places.table(runner.read(all_times, run, values)[np.searchsorted(all_times, wanted)] + offsets)

    value = readings(outlook.values, states[-1], outlook.offsets)
    if not doubts:
        return value, np.nan * value
    variance = 0 * value
    for values, u, offsets in zip(doubts.values, doubts.states, doubts.offsets, strict=True):
        other = readings(outlook.values + SMALL * values, states[-1] + SMALL * u, outlook.offsets + SMALL * offsets)
        variance += ((other - value) / SMALL) ** 2
    return value, variance


def _assumed(runner: Runner, gain: float, source: Any, lead: float) -> list[str]:
    outlook, problem, said = runner.outlook, runner.problem, []
    if runner.is_held:
        opened = len(problem.fixed) < len(runner.observation.problem.fixed)
        said.append("the boundary values stay as they were last" + (", but where the flow leaves" if opened else ""))
    elif problem.boundary_values is None and len(problem.fixed):
        said.append("the boundary values are those of the later data")
    elif len(problem.fixed):
        said.append("the boundary values go on as given")
    if source is None and problem.has_source:
        said.append("the source goes on as given")
    if gain:
        said.append(
            f"the model is not exact, so each of the last frames has moved its state by {gain:.0%} of the error"
        )
    if outlook.doubts and lead > 2 * np.ptp(outlook.times):
        said.append(
            "the model stays as good as it was, although this looks further ahead than the last frames reach back"
        )
    return said
