"""A forecast is the fitted model, run on and read through the instrument. The variance of a future reading is

    Σ_j (∂ reading / ∂ deviation_j)²  +  the variance of like forecasts of the last frames.

The first part is the uncertainty of the unknowns and the state (inverse/outlook.py). The second holds the noise and the
model's own errors (hindcasts.py).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, DivergenceError, InputError
from ..inverse.experiment import Experiment
from ..inverse.forward import Run
from ..inverse.grid import Grid
from ..inverse.outlook import Deviations, Outlook
from ..inverse.verification import resolved
from ..validation import finite_array, increasing, real_array
from .hindcasts import variances
from .places import Places
from .runs import Runner

SMALL = 1e-3  # of a deviation: the change from which its effect is found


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

    The latter may also be future data at these times, of which the border or the outer sensors are taken.
    """
    wanted = increasing("the times of a forecast", np.atleast_1d(finite_array("the times of a forecast", times)))
    if wanted[0] < (now := outlook.times[-1]):
        raise InputError(
            f"the last frame is at t = {now:g}, so t = {wanted[0]:g} is no forecast; give times on the data's own clock"
        )
    if len(outlook.times) < 2:
        raise InputError("a forecast needs at least 2 frames")
    experiment, later = _future(outlook, places, wanted, source, boundary_values)
    typical = {name: row.mean() or 1.0 for name, row in zip(outlook.names.tolist(), outlook.values, strict=True)}
    grid = Grid(experiment, experiment)
    grid = grid if outlook.substeps else resolved(grid, typical, np.r_[now, wanted[[0, -1]]])
    outlook = _on_grid(outlook, grid)
    try:
        so_far = places.experiment if grid.fine is experiment else places.experiment.on(grid.problem.mesh)
        behind, past, states, gain = Runner(so_far, outlook).replayed()
        is_held = later is None and bool(len(grid.fine.observation.boundary_nodes))
        ahead = Runner(grid.fine, outlook, behind.step)
        ahead = ahead.held() if is_held else ahead
        deviations = outlook.deviations and replace(outlook.deviations, states=outlook.deviations.states * (not gain))
        value, variance = _run_on(ahead, places, past, states[-1], wanted, later, deviations)
        if outlook.deviations:
            alike = behind.held() if is_held else behind
            of_the_past = variances(alike, places, past, states, wanted - now, value)
            of_the_past /= 1 - outlook.deviations.spent
            if is_held and not gain:  # what nears the boundary from inside may be new, so that no hindcast has met it
                free = ahead.freed(ahead.experiment.problem.dirichlet_edges)
                change = _run_on(free, places, past, states[-1], wanted, None, None)[0] - value
                np.fmax(of_the_past, np.square(change, out=change), out=of_the_past, where=~np.isnan(of_the_past))
            variance += of_the_past
    except ConvergenceError as error:
        raise DivergenceError(f"the forecast has blown up ({error}); ask for earlier times") from error
    value, sd = (places.like_the_data(table) for table in (value, np.sqrt(variance, out=variance)))
    assumed = _assumed(ahead, grid, gain, source, wanted[-1] - now)
    return Forecast(wanted, value, sd, assumed) if np.ndim(times) else Forecast(wanted, value[0], sd[0], assumed)


def _future(outlook: Outlook, places: Places, times: Array, source: Any, given: Any) -> tuple[Experiment, Array | None]:
    """The experiment as it goes on, and any later frames that give its boundary values."""
    problem, later = places.experiment.problem, None
    if given is not None and not len(problem.fixed):
        raise InputError("no part of the boundary takes values, so leave them out")
    if isinstance(given, np.ndarray | list):
        data, given = real_array("the boundary values", given), None
        if problem.boundary_values is not None or np.ndim(data) < 2 or len(data) != len(times):
            raise InputError(
                "future boundary values are a number or a function. If the data have given them so far, they may also "
                f"be laid out like the data, with a row for each of the {len(times)} times"
            )
        later = np.array([places.frame(t, frame) for t, frame in zip(times, data, strict=True)])
    driven = problem.driven(source, given)
    return places.experiment if driven is problem else replace(places.experiment, problem=driven), later


def _on_grid(outlook: Outlook, grid: Grid) -> Outlook:
    P, cells, deviations = grid.prolongation, grid.parents, outlook.deviations
    deviations = deviations and replace(
        deviations, values=deviations.values[..., cells], states=deviations.states @ P.T
    )
    states = {"first_state": P @ outlook.first_state, "last_state": P @ outlook.last_state}
    return replace(outlook, values=outlook.values[:, cells], deviations=deviations, **states)


def _run_on(
    runner: Runner,
    places: Places,
    past: Run,
    u: Array,
    wanted: Array,
    later: Array | None,
    deviations: Deviations | None,
) -> tuple[Array, Array]:
    """The forecast and the variance that the deviations cause, each (times, places, channels)."""
    outlook = runner.outlook
    now = outlook.times[-1]
    times = runner.between(np.union1d([now, max(wanted[-1], now + 1e-3 * runner.interval)], wanted))
    frames = None
    if later is not None:
        frames = np.full((len(times), later.shape[1]), np.nan)
        frames[np.searchsorted(times, wanted)] = later
        frames[0] = np.where(np.isnan(outlook.frames[-1]), past.readings[-1], outlook.frames[-1])

    def readings(values: Array, state: Array) -> Array:
        return runner.run(times, state, frames, values, past).readings[np.searchsorted(times, wanted)]

    own = readings(outlook.values, u)
    value = places.table(own)
    if not deviations:
        return value, np.full(value.shape, np.nan)
    variance = 0 * value
    for values, state in zip(deviations.values, deviations.states, strict=True):
        for row, change in zip(
            variance, readings(outlook.values + SMALL * values, u + SMALL * state) - own, strict=True
        ):
            row += places.table(change[None] / SMALL)[0] ** 2
    return value, variance


def _assumed(runner: Runner, grid: Grid, gain: float, source: Any, lead: float) -> list[str]:
    outlook, problem, said = runner.outlook, runner.experiment.problem, []
    if runner.is_held:
        opened = len(problem.fixed) < len(grid.problem.fixed)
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
    if outlook.deviations and lead > 2 * np.ptp(outlook.times):
        said.append(
            "the model stays as good as it was, although this looks further ahead than the last frames reach back"
        )
    return said
