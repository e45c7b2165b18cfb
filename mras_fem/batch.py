"""The public front of the batch fit, whose two loops are in inverse/fit.py."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .assembly.field import Field
from .errors import InputError
from .forecasting.forecast import Forecast, forecast
from .forecasting.places import Places
from .instruments.grid import PixelGrid
from .instruments.instrument import Instrument
from .instruments.pixels import Pixels
from .instruments.response import When
from .instruments.sensors import Sensors
from .inverse.alternatives import Alternative
from .inverse.checkpoint import restore_iterate, store_iterate
from .inverse.cost import Cost
from .inverse.data import Data, accept_all
from .inverse.experiment import Experiment, as_experiment
from .inverse.fit import Iterate, iterates, start
from .inverse.law import LeastSquaresLaw
from .inverse.outlook import Outlook, outlook_after
from .inverse.point import Point
from .inverse.profile import intervals
from .inverse.systematic import SystematicErrors
from .inverse.uncertainty import Uncertainty, as_field, rough_estimates
from .io.results.migrations import earlier_estimate
from .laws import as_law
from .live.scenes import Glimpse
from .live.view import LiveView
from .mras.estimates import Estimate, Estimates
from .mras.law import Law
from .mras.robust.law import RobustLaw
from .problems.problem import Problem
from .solvers.solver import SolverOptions
from .solvers.threads import one_pool
from .validation import whole

Frames = Iterable[tuple[float, Any]]


class BatchFit:
    """Finds the minimum of one cost over frames (t, z). `run()` does all, and `step()` takes one step.

    The arguments are those of Estimator. Of a RobustLaw, the regularisation, its strength and the bounds apply. The
    frames may be given as a function that yields them. They are held in memory. If it is `adaptive`, a rectangle's mesh
    adapts to the fields that are fitted to pictures.

    Attributes
    ----------
    times, frames : (N,) and (N, entries)
    """

    def __init__(
        self,
        problem: Problem | Experiment,
        frames: Frames | Callable[[], Frames],
        initial_guess: Any = None,
        law: Law | str = "least-squares",
        *,
        unknown: Any = "triangles",
        sensors: Sensors | None = None,
        initial_state: Any = None,
        instrument: Instrument | None = None,
        substeps: int | None = None,
        preconditioner: str = "auto",
        tolerance: float = 1e-4,
        adaptive: bool = False,
        live: bool = False,
    ) -> None:
        self.law = as_law(law)
        experiment = as_experiment(
            problem, initial_guess, unknown=unknown, sensors=sensors, initial_state=initial_state, instrument=instrument
        )
        _ = experiment.admissible  # which refuses what it cannot take
        self.substeps = None if substeps is None else whole("substeps", substeps, 1, 10_000)
        self._tolerance, self._is_adaptive = SolverOptions(preconditioner, tolerance).tolerance, adaptive
        if adaptive and not isinstance(experiment.places, Pixels):
            raise InputError("only the mesh for pictures adapts; give their PixelGrid as the sensors")
        if experiment.steady and substeps:
            raise InputError("steady states take no time steps; leave substeps out")
        self._law = _least_squares(self.law)
        self.times, self.frames = accept_all(experiment.observation, frames() if callable(frames) else frames)
        if len(self.times) < 2:
            raise InputError(f"a fit needs at least 2 frames, not {len(self.times)}")
        self._data = Data.of(experiment, When.all(self.times), self.frames, self._law.free_run or self._law.inexact)
        self._now: Iterate | None = None
        self._shared: Mapping[str, Estimate] = {}
        self._view = LiveView(self.glimpse) if live else None

    @property
    def steps(self) -> int:
        """Those of the minimiser so far, after the search for a start."""
        return self._now.steps if self._now else 0

    @property
    def finished(self) -> bool:
        """Whether the fit has ended."""
        return bool(self._now and self._now.finished)

    @property
    def converged(self) -> bool:
        """Whether it has ended because it has settled."""
        return bool(self._now and self._now.converged)

    @property
    def experiment(self) -> Experiment:
        """On the present mesh."""
        return (self._now.point.data if self._now else self._data).experiment

    @property
    def problem(self) -> Problem:
        """The experiment's."""
        return self.experiment.problem

    @property
    def point(self) -> Point:
        """The present x, with the cost there. If the fit has not begun, this searches for its start."""
        return self._started().point

    @property
    def cost(self) -> Cost:
        """Φ as it is set up at present. Its argument is a vector like `point.x`."""
        return self.point.cost

    def run(self) -> "BatchFit":
        """Take steps until the fit is finished, and return it."""
        while not self.finished:
            self.step()
        if self._view:
            self._view.finish()
        return self

    def step(self) -> None:
        """Go on until the minimiser has moved, or the fit has ended."""
        steps = self.steps
        with one_pool():
            for now in iterates(self._started()):
                self._move_to(now)
                if now.steps > steps:
                    break
        if self._view:
            self._view.offer()

    def join(self, point: Point, shared: Mapping[str, Estimate]) -> None:
        """Take its part of a JointFit."""
        self._move_to(replace(self._started(), point=point))
        self._shared = shared

    def glimpse(self) -> Glimpse:
        """What a live view shows: a frame from the middle of the recording, or the last readings."""
        run, observation = self.point.run, self.experiment.observation
        n = -1 if observation.sensors else len(self.times) // 2
        t, u = float(self.times[n]), run.model.grid.restriction @ run.states[n]
        return Glimpse(observation, t, self.frames[n], u, run.readings[n], self.estimates, self.misfit, self.steps)

    @property
    def estimates(self) -> Estimates:
        """The value and the standard deviation of each unknown, by name. Until the fit has ended, that is rough."""
        found = copy(self.systematic_errors.estimates if self.finished else self._rough_estimates)
        found.update(self._shared)
        return found

    @property
    def parameter(self) -> Field:
        """The first unknown, one value a cell. Its plot is grey where the data have not determined it."""
        estimates = self.estimates
        return as_field(self.experiment, estimates, next(iter(estimates)))

    @property
    def determinacy(self) -> Field:
        """From 0 to 1: one half where two standard deviations of the first unknown are half its size."""
        parameter = self.parameter
        return Field(parameter.space, parameter.determinacy)

    @property
    def states(self) -> list[Field]:
        """The fitted model's state at each frame."""
        run = self.point.run
        return [Field(self.problem.space, run.model.grid.restriction @ u) for u in run.states]

    @property
    def misfit(self) -> float:
        """‖h(u) - z‖ / ‖z‖, over all the data that are kept."""
        return self.point.residual.misfit

    @property
    def rests_on(self) -> dict[str, float]:
        """How far a first unknown that is a number moves if the lengths, the clock or a sensor's place are 1 % off."""
        return self.systematic_errors.sensitivities.get(self.experiment.admissible.names[0], {})

    @property
    def others_rest_on(self) -> dict[str, dict[str, float]]:
        """The same for the next few numbers of the model, by name."""
        return dict(list(self.systematic_errors.sensitivities.items())[1:])

    @property
    def blind_spots(self) -> list[tuple[Alternative, dict[str, Estimate]]]:
        """Some common faults, each with the numbers that would come out if it were fitted too, to first order."""
        return self.systematic_errors.undetectable

    @property
    def intervals(self) -> dict[str, list[float]]:
        """For a few numbers, the 95 % interval of each positive one with a wide error bar, from the cost's profile."""
        return dict(intervals(self.uncertainty))

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The covariance at the present point."""
        return Uncertainty(self.point)

    @cached_property
    def systematic_errors(self) -> SystematicErrors:
        """What the error bars there do not hold."""
        return SystematicErrors(self.uncertainty)

    def forecast(
        self, times: Any, *, source: Any = None, boundary_values: Any = None, grid: PixelGrid | None = None
    ) -> Forecast:
        """See Estimator.forecast."""
        return forecast(self.outlook(), Places(self.experiment, grid), times, source, boundary_values)

    def outlook(self) -> Outlook:
        """What a forecast starts from."""
        if self.experiment.steady:
            raise InputError("steady states have no future; for another source, call problem.steady_state")
        return outlook_after(self.uncertainty, self.substeps)

    def checkpoint(self) -> dict[str, Any]:
        """What `restore` needs to continue."""
        return store_iterate(self._started())

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        """Continue from the checkpoint of a fit with the same frames and settings.

        One of an earlier format belongs to another cost, so the fit goes on from its estimate alone.
        """
        if (guess := earlier_estimate(checkpoint, self._data.experiment)) is None:
            self._move_to(restore_iterate(checkpoint, self._data, self._law, self._tolerance))
            return
        fields = {name: Field(self.problem.parameter_space, values) for name, values in guess.items()}
        data = replace(self._data, experiment=replace(self._data.experiment, initial_guess=fields))
        self._move_to(replace(self._start(data), steps=int(checkpoint["steps"])))

    @cached_property
    @np.errstate(all="ignore")
    def _rough_estimates(self) -> Estimates:
        return rough_estimates(self.point)

    def _started(self) -> Iterate:
        self._now = self._now or self._start(self._data)
        return self._now

    @np.errstate(all="ignore")
    def _start(self, data: Data) -> Iterate:
        return start(data, self._law, self.substeps, self._tolerance, self._is_adaptive)

    def _move_to(self, now: Iterate) -> None:
        self._now = now
        for name in "uncertainty", "systematic_errors", "_rough_estimates":
            vars(self).pop(name, None)


def _least_squares(law: Law) -> LeastSquaresLaw:
    if isinstance(law, RobustLaw) and law.forgetting_time is None:
        return LeastSquaresLaw(law.regularisation, law.strength, law.bounds)
    if not isinstance(law, LeastSquaresLaw) or law.forgetting_time:
        raise InputError("a batch fit is one of least squares, which forget nothing; run this law online instead")
    return law
