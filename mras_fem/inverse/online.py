"""The online fit. It sees each frame once, in memory that does not grow.

It begins by keeping its frames, and fits constants to them now and then, as a batch. Once those are determined, the
recursion takes over (recursion.py). So a stream that holds no information never gets an error bar.
"""

from collections import deque
from collections.abc import Mapping
from copy import copy
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..errors import ConvergenceError, DivergenceError, InputError
from ..instruments.response import When
from ..mras.estimates import Estimate, Estimates
from ..mras.law import LawState
from ..mras.loop import later_time
from ..problems.admissible import AdmissibleSet
from ..problems.problem import Problem
from ..solvers.threads import one_pool
from .checkpoint import MISMATCH, restore_grid, restore_parameters, store_grid, store_parameters
from .cost import Prediction
from .data import Data
from .experiment import Experiment
from .fit import UPDATES, Iterate, extended, fit, free_all_unknowns, run_freely, start
from .forward import ForwardModel, Run
from .grid import Grid
from .law import LeastSquaresLaw
from .noise import first_weights
from .outlook import Outlook, deviations_of, frames_kept, outlook_after, outlook_of
from .parameters import Parameters
from .recursion import Recursion
from .uncertainty import Uncertainty, as_field
from .verification import with_longest_step

KNOWN = 0.1  # the relative standard deviation of every constant at which the recursion starts
ROUGHLY = 0.25  # or this, if the constants only stand for fields, or no more frames can be kept
REFIT = 1.5  # the factor by which the frames that are kept grow from one batch fit to the next
FEWEST_READINGS = 100  # rows, before numbers are left to the recursion. A batch of so few costs little, and is better
MOST_KEPT = 1_000_000, 2000, 100  # numbers, rows of readings, and images. Beyond that, the older half is dropped
GROWTH = 0.15, 0.3  # a window holds at most this share of the frames so far; the second for fields in a linear equation
RECENT = 256  # frames that are kept for a forecast
LONGEST = 100  # frames, so that a live estimate is never far behind
FEWEST_ROWS = 4  # of readings in a window, through which the boundary values follow a cubic
FIRST_GAIN = 0.25  # for an inexact model whose first frames needed no nudging
PIECE = 0.1  # of the forgetting time: the longest window


class _Latest(NamedTuple):
    """The model's readings at the last frame that has been fitted, and ‖h - z‖ / ‖z‖ there."""

    readings: Array
    misfit: float

    @classmethod
    def of(cls, prediction: Prediction) -> "_Latest":
        data = prediction.run.model.data
        size = np.linalg.norm(np.nan_to_num(data.z[-1])) or data.span
        return cls(prediction.run.readings[-1].copy(), float(np.linalg.norm(prediction.errors[-1]) / size))


class _Window(NamedTuple):
    """What a forecast needs of one: its frames, and the state at the first of them."""

    when: When
    frames: Array
    state: Array


class OnlineFit:
    """Takes the place of the time loop for least squares.

    Attributes
    ----------
    frames, time : how many have been taken, and the time of the last
    """

    def __init__(
        self, experiment: Experiment, law: LeastSquaresLaw, substeps: int | None, tolerance: float = 1e-4
    ) -> None:
        instrument = experiment.observation.instrument
        if imposed := experiment.imposed & experiment.unknowns.keys():
            raise InputError(
                f"{min(imposed)} stands in the boundary values or the initial condition, which one pass cannot go back "
                "to; use a batch fit"
            )
        if instrument.common:
            raise InputError("a common error is told from the boundary values only by a batch fit; give --method batch")
        if instrument.pattern:
            raise InputError("a fixed pattern shows only in all the frames together; use a batch fit, or a flat field")
        self.experiment, self.law, self.substeps = experiment, law, substeps
        self._tolerance = max(tolerance, 1e-6)
        self.frames, self.time, self._origin = 0, -np.inf, 0.0
        self._pending: list[tuple[float, Array]] = []  # the last of them has the number frames - 1
        self._fitted = 0  # how many of them the batch fit has had
        self._batch: Uncertainty | None = None
        self._recursion: Recursion | None = None
        self._last: _Latest | None = None
        self._recent: deque[_Window] = deque()
        self._caught_up: OnlineFit | None = None
        self._seed: Estimates | None = None
        _ = experiment.admissible

    def update(self, t: float, given: Any) -> None:
        """Take one frame. One that is refused (InputError) or blows the run up (DivergenceError) changes nothing."""
        t = later_time(t, self.time)
        z = self.experiment.observation.frame(t, given)
        new = copy(self)
        new._origin = self._origin if self.frames else t
        new.frames, new.time, new._pending, new._caught_up = self.frames + 1, t, [*self._pending, (t, z)], None
        if new._is_due():
            new._advance()
        vars(self).update(vars(new))

    def finish(self) -> None:
        """Let the estimates hold the frames that still wait for their window. The next update goes on without that."""
        if self._caught_up is None and len(self._pending) > max(self._fitted, 1):
            self._caught_up = new = copy(self)
            try:
                new._advance()
            except DivergenceError:
                self._caught_up = None
                raise

    @property
    def problem(self) -> Problem:
        """The experiment's. Its sides may have moved."""
        return self.experiment.problem

    @property
    def admissible(self) -> AdmissibleSet:
        """The unknowns."""
        return self.experiment.admissible

    @property
    def remembered(self) -> tuple[float, list[float]]:
        """The time from which it may still run the model. See TimeLoop."""
        return float(self._recent[0].when.times[0]) if self._recent else self._pending[0][0], []

    def estimates(self) -> Estimates:
        """The value and the standard deviation of each unknown."""
        own = self._caught_up or self
        if own._recursion:
            return own._recursion.estimates
        return own._batch.estimates if own._batch else self._seed or self._guesses()

    def values(self) -> dict[str, Array]:
        """Those of each unknown on the cells, as the model runs with them."""
        own = self._caught_up or self
        if own._recursion:
            return dict(own._recursion.parameters.inputs(own._recursion.x).values)
        if own._batch:
            return dict(own._batch.point.run.inputs.values)
        return {name: self.field(row).values for row, name in enumerate(self.admissible.names)}

    def field(self, row: int) -> Field:
        """The estimate of one unknown, with its determinacy."""
        return as_field(self.experiment, self.estimates(), self.admissible.names[row])

    @property
    def current(self) -> LawState:
        """The last frame, and the model's state then."""
        if not self.frames:
            raise InputError("the estimator has seen no frame yet; call update(t, z) first")
        own = self._caught_up or self
        return LawState(self.time, self._pending[-1][1], self.field(0).values, own._state())

    def readings(self) -> Array:
        """The model's, at the last frame that has been fitted."""
        own = self._caught_up or self
        return own._last.readings if own._last else self._pending[-1][1]

    def misfit(self) -> float:
        """‖h - z‖ / ‖z‖ at the last frame that has been fitted."""
        last = (self._caught_up or self)._last
        return last.misfit if last else 0.0

    def outlook(self) -> Outlook:
        """What a forecast starts from."""
        own = copy(self)
        own.finish()
        own = own._caught_up or own
        if not (recursion := own._recursion):
            if not own._batch:
                raise InputError("a forecast needs at least 2 frames")
            return outlook_after(own._batch, self.substeps)
        assert recursion.u is not None and recursion.S is not None
        windows = list(own._recent) or [_Window(own._data().when, own._data().z, recursion.u)]
        first = windows[0]
        times = np.concatenate([first.when.times[:1], *(one.when.times[1:] for one in windows)])
        frames = np.vstack([first.frames[:1], *(one.frames[1:] for one in windows)])
        when = When(times, first.when.exposures[0] + np.arange(len(times)), self._origin)
        S = recursion.S
        deviations = deviations_of(
            recursion.parameters,
            recursion.x,
            recursion.hessian,
            recursion.widening,
            recursion.grid,
            lambda steps: recursion.on_grid(S @ steps),
            0.0,
        )
        values = recursion.parameters.inputs(recursion.x).values
        return outlook_of(recursion.grid, values, when, frames, first.state, recursion.u, self.substeps, deviations)

    def checkpoint(self) -> dict[str, Any]:
        """Everything that has been learnt, as nested dictionaries of numbers and arrays."""
        times, frames = map(np.array, zip(*self._pending, strict=True))
        stored: dict[str, Any] = {
            "frames": self.frames,
            "origin": self._origin,
            "times": times,
            "pending": frames,
            "fitted": self._fitted,
        }
        if self.experiment.initial_state is not None and self.frames > len(self._pending) and not self._recursion:
            stored["initial_state"] = self.experiment.known_state
        if recursion := self._recursion:
            stored["recursion"] = {one.name: getattr(recursion, one.name) for one in fields(recursion)}
            stored["recursion"] |= {
                "grid": store_grid(recursion.grid),
                "parameters": store_parameters(recursion.parameters),
            }
            stored["first"] = {
                "times": self._first.times[:2],
                "frames": self._first.frames[:2],
                "amplitude": self._first.amplitude,
            }
        return stored

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        """Continue from a checkpoint of a fit with the same experiment and law. It may hold only an `estimate`."""
        if np.shape(checkpoint.get("pending", ()))[1:] != (np.prod(self.experiment.observation.shape),):
            raise InputError(MISMATCH)
        new = OnlineFit(self.experiment, self.law, self.substeps, self._tolerance)
        new.frames, new._origin, new.time = (
            int(checkpoint["frames"]),
            checkpoint["origin"],
            float(checkpoint["times"][-1]),
        )
        new._pending = list(zip(checkpoint["times"].tolist(), checkpoint["pending"], strict=True))
        if "initial_state" in checkpoint:
            new.experiment = replace(new.experiment, initial_state=checkpoint["initial_state"])
        if "estimate" in checkpoint:
            new._take_estimate(**checkpoint["estimate"])
        elif "recursion" in checkpoint:
            new._take_recursion(checkpoint["recursion"], checkpoint["first"])
        elif fitted := int(checkpoint["fitted"]):
            new._fit_batch(fitted)
        vars(self).update(vars(new))

    def _take_estimate(self, values: Array, sds: Array, u: Array) -> None:
        """It becomes the initial guess, and sensors go on from its state."""
        space, guesses = self.experiment.problem.parameter_space, dict(zip(self.admissible.names, values, strict=False))
        if np.shape(values)[1:] != (space.size,) or len(u) != self.experiment.problem.space.size:
            raise InputError(MISMATCH)
        self._seed = self._guesses()
        for (name, value), sd in zip(guesses.items(), sds, strict=True):
            is_field = isinstance(self._seed[name].value, Field)
            self._seed[name] = (
                Estimate(Field(space, value), Field(space, sd)) if is_field else Estimate(float(value[0]), float(sd[0]))
            )
        state = Field(self.experiment.problem.space, u) if self.experiment.observation.sensors else None
        self.experiment = replace(self.experiment, initial_guess=guesses, initial_state=state)

    def _take_recursion(self, stored: Mapping[str, Any], first: Mapping[str, Any]) -> None:
        grid = restore_grid(stored.get("grid"), self.experiment, self._tolerance)
        self._first = self._window(first["times"], first["frames"], 0)
        parameters = restore_parameters(stored["parameters"], self._first_model(grid), self.law).without_large_blocks()
        if len(stored["x"]) != parameters.size or len(stored["u"]) != grid.problem.space.size:
            raise InputError(MISMATCH)
        self._recursion = Recursion(**{**stored, "grid": grid, "parameters": parameters})

    def _first_model(self, grid: Grid) -> ForwardModel:
        """That which says what is unknown: between sensors, the modes of the initial condition are."""
        data = replace(self._first, as_read=self.law.free_run or self._first.is_image)
        return ForwardModel(data, grid, data.times)

    def _is_due(self) -> bool:
        if not self._recursion:
            return len(self._pending) >= max(
                3, self._fitted * (REFIT if self.experiment.observation.sensors else 2) - 1, self._fitted + 1
            )
        return self._window_ends(self._recursion, len(self._pending) - 1, self.time - self._pending[0][0])

    def _window_ends(self, recursion: Recursion, count: int, duration: float) -> bool:
        if count < (FEWEST_ROWS if self.experiment.observation.sensors else 2 if self.law.inexact else 1):
            return False
        return count >= min(
            GROWTH[self.experiment.has_fields and self.problem.is_linear] * recursion.frames, LONGEST
        ) or duration >= PIECE * (self.law.forgetting_time or np.inf)

    def _advance(self) -> None:
        with np.errstate(all="ignore"), one_pool():
            try:
                if self._recursion:
                    self._close_window(len(self._pending))
                    return
                self._fit_batch(len(self._pending))
                is_full = len(self._pending) > min(
                    MOST_KEPT[0] / len(self._pending[0][1]), MOST_KEPT[1 if self.experiment.observation.sensors else 2]
                )
                is_full |= self.time - self._pending[0][0] > 3 * (self.law.forgetting_time or np.inf)
                if self._is_ready(ROUGHLY if is_full or self.experiment.has_fields else KNOWN, is_full):
                    self._hand_over()
                elif is_full:
                    self._drop_older_half()
            except (ConvergenceError, DivergenceError) as error:
                raise DivergenceError(
                    f"the run diverged at t = {self.time:g}, frame {self.frames}: {error}. {self.law.advice}"
                ) from error

    def _fit_batch(self, count: int) -> None:
        """Constants, for the first so many of the frames that are kept."""
        data = self._data(count, as_read=self.law.free_run or self.law.inexact)
        self._fitted = count
        if not data.kept.any():
            return
        constants = [
            _free_corrections if update is free_all_unknowns else update
            for update in UPDATES
            if update is not run_freely
        ]
        now = start(data, self.law, self.substeps, self._tolerance)
        point = fit(replace(now, rounds_left=8 if self.experiment.has_fields else 20), constants).point
        self.experiment, self._batch, self._last = (
            point.data.experiment,
            Uncertainty(point),
            _Latest.of(point.prediction),
        )

    def _drop_older_half(self) -> None:
        """An initial condition that was given becomes the model's state there."""
        first = len(self._pending) // 2
        if self._batch and self.experiment.initial_state is not None:
            run = self._batch.point.run
            state = Field(self.problem.space, run.model.grid.restriction @ run.states[first])
            self.experiment = replace(self.experiment, initial_state=state)
        self._pending = self._pending[first:]
        self._fitted = len(self._pending)

    def _is_ready(self, spread: float, is_full: bool) -> bool:
        """Whether the batch fit has determined every constant so well."""
        if not self._batch:
            return False
        point, sensors = self._batch.point, self.experiment.observation.sensors
        if sensors and not (
            self.experiment.has_fields or self.law.forgetting_time or is_full or len(self._pending) >= FEWEST_READINGS
        ):
            return False
        variances = self._batch.covariance.diagonal()
        if self.experiment.has_fields:  # constants leave a residual, which says nothing of the noise
            variances = np.where(np.isfinite(variances), self._batch.white_variances, np.inf)
        spreads = np.sqrt(variances) / point.sizes[: len(self._batch.names)]
        is_wanted = [not name.startswith("offset_") for name in self._batch.names]
        return bool((spreads[is_wanted] < spread).all())

    def _hand_over(self) -> None:
        """Start the recursion from the batch fit, and take it through the frames that were kept."""
        assert self._batch
        batch, point = self._batch, self._batch.point
        weights, grid = point.cost.weights, point.cost.model.grid
        self._first = self._data(2)
        parameters = Parameters.of(self._first_model(grid), self.law, point.parameters.scales).without_large_blocks()
        as_read = replace(point.parameters, coefficients=parameters.coefficients).without_large_blocks()
        fields = point
        if self.experiment.has_fields:  # what constants take for outliers may be the field itself
            fields = point.with_model(first_weights(whole := self._data(self._fitted, point.data.as_read)), data=whole)
            fields = extended(fields, as_read)
        x = parameters.vector({}, fields.parameters.split(fields.x))
        levels = np.nan_to_num(np.ma.median(np.ma.masked_invalid(weights.levels), axis=0).filled(1.0), nan=1.0)
        sigma = weights.sigma * (np.sqrt(min(point.residual.noise_variance, 1)) if self.experiment.has_fields else 1.0)
        widening = np.ones(parameters.dense.shape[1])
        self._recursion = Recursion(
            grid,
            parameters.sized(x),
            x,
            levels,
            max(sigma, 1e-4 * point.data.span),
            weights.flicker,
            widening,
            np.inf,
            gain=point.cost.model.gain or FIRST_GAIN,
        )
        self._fitted, self._batch = 0, None
        while len(self._pending) > 1:
            times, count = [t for t, _ in self._pending], 1
            while count < len(times) - 1 and not self._window_ends(self._recursion, count, times[count] - times[0]):
                count += 1
            self._close_window(count + 1 if self.experiment.has_fields or point.data.is_image else len(times))
        if not self.experiment.has_fields:  # the batch has allowed for noisy boundary values, and correlated noise
            ratios = batch.covariance.diagonal() / self._recursion.hessian.among(np.arange(len(batch.names))).diagonal()
            widening[: len(ratios)] = np.sqrt(np.where(np.isfinite(ratios), np.maximum(ratios, 1), 1))
            self._recursion = replace(self._recursion, widening=widening)

    def _close_window(self, count: int) -> None:
        assert self._recursion
        data = self._data(count, as_read=self.law.free_run or self.law.inexact or not self._recursion.frames)
        self._recursion, prediction = self._recursion.after(data, self.substeps)
        self._last, self._pending = _Latest.of(prediction), self._pending[count - 1 :]
        recent = self._recent = deque([*self._recent, _Window(data.when, data.z, prediction.run.states[0].copy())])
        most, oldest = min(frames_kept(self.experiment), RECENT), self.time - 2 * (self.law.forgetting_time or np.inf)
        while len(recent) > 1 and (
            data.when.exposures[-1] - recent[1].when.exposures[0] >= most or recent[1].when.times[0] < oldest
        ):
            recent.popleft()

    def _data(self, count: int | None = None, as_read: bool = True) -> Data:
        times, frames = map(np.array, zip(*self._pending[:count], strict=True))
        return self._window(times, frames, self.frames - len(self._pending), as_read)

    def _window(self, times: Array, frames: Array, exposures: int, as_read: bool = True) -> Data:
        """A sensor on the boundary that has no reading keeps its last one."""
        if self._last and (ends := self.experiment.observation.is_on_boundary).any():
            frames[0] = np.where(np.isnan(frames[0]) & ends, self._last.readings, frames[0])
        return Data.of(self.experiment, When(times, exposures + np.arange(len(times)), self._origin), frames, as_read)

    def _state(self) -> Array:
        """At the last frame, on the experiment's mesh."""
        recursion = self._recursion
        if not recursion or recursion.u is None:
            if self._batch and self._batch.point.data.times[-1] == self.time:
                run = self._batch.point.run
                return np.asarray(run.model.grid.restriction @ run.states[-1])
            return self._data().states([-1], {})[0]
        if len(self._pending) == 1:
            return np.asarray(recursion.grid.restriction @ recursion.u)
        with np.errstate(all="ignore"):
            model = recursion.model(self._data(), self.substeps)
            run = Run(
                model if self.substeps else with_longest_step(model, recursion.step),
                recursion.parameters.inputs(recursion.x),
            )
        return np.asarray(recursion.grid.restriction @ run.states[-1])

    def _guesses(self) -> Estimates:
        """Before any fit."""
        found, space = Estimates(), self.experiment.problem.parameter_space
        for name, groups, guess in zip(
            self.admissible.names, self.admissible.groups, self.admissible.guesses, strict=True
        ):
            value = np.ones(space.size) if guess is None else guess
            field = Estimate(Field(space, value, 0 * value), Field(space, np.inf + value))
            found[name] = Estimate(float(value[0]), np.inf) if len(groups.labels) == 1 else field
        return found


def _free_corrections(now: Iterate) -> Iterate:
    """What was taken as read gets its corrections, and the fields stay constants."""
    point, old = now.point, now.point.parameters
    if old.is_whole:
        return now
    parameters = replace(Parameters.of(point.cost.model, old.law, old.scales), coefficients=old.coefficients)
    return replace(now, point=extended(point, parameters))
