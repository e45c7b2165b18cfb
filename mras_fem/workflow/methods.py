"""The two ways through a finished recording: one causal pass, or passes until the fit has settled."""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..estimator import Estimator
from ..fitting.batch import BatchFit
from ..forecasting.outlook import Outlook
from ..forecasting.places import Places
from ..instruments.observation import SensorObservation
from ..io.recording import Recording
from ..io.results.restating import stated
from ..io.results.result import Result
from ..io.statement import Statement
from ..least_squares.law import LeastSquaresLaw
from ..least_squares.posterior import MOST_STEPS
from ..least_squares.quality import Review
from ..live.scenes import Glimpse
from ..mras.estimates import Estimate, Estimates
from ..mras.robust.law import RobustLaw
from .blind_spots import not_ruled_out
from .curve import diffusivity_curve
from .diagnosis import Diagnosis, diagnose, faint, more_than_noise
from .findings import findings, guesses, impossible, noticeable, untried, warnings
from .forecasts import Forecasts
from .history import History
from .job import Job
from .noise import lost_frames, noise_keys, noise_remarks, set_aside
from .record import fingerprint

ROUGHLY = (
    "the model is taken to be only roughly right. Its unknowns are those that predict each next frame best, and a "
    "diffusivity also stands for whatever cannot be foreseen; judge it by --hold-out"
)
SHOWN = 0.15, 0.45, 1.0  # the frames that are kept as evidence, as shares of the recording
SHOWN_READINGS = 2000, 500_000  # at most, of each sensor and of all


class RecordingJob(Job):
    """What both share. `warnings` are those that were known before the work began."""

    statement: Statement
    forecasts: Forecasts
    warnings: Sequence[str] = ()
    derived: Mapping[str, Callable[..., Any]] = {}  # what is reported beside the unknowns

    def __init__(self, fit: Estimator | BatchFit, recording: Recording) -> None:
        self._fit, self.recording, self.problem = fit, recording, fit.problem
        self._trust, self._has_run = 1.0, False
        self._shown = {max(1, round(share * (len(recording) - 1))) for share in SHOWN}
        if recording.sensors:
            count = min(SHOWN_READINGS[0], SHOWN_READINGS[1] // len(recording.sensors) + 3)
            self._shown = set(np.linspace(0, len(recording) - 1, count).round().astype(int).tolist())

    @property
    @abstractmethod
    def review(self) -> Review:
        """The verdict on the finished fit."""

    @cached_property
    def mesh_settings(self) -> dict[str, Any]:
        return {"fingerprint": fingerprint(self._fit.unknowns, self.recording).tolist()}

    def conclude(self) -> None:
        self._trust, self._has_run = float(not self.review.baseless), True

    def complete(self, result: Result) -> bool:
        observation, recording = self._fit.unknowns.observation, self.recording
        picture = deque(recording, maxlen=1)[0][1] if recording.grid else None
        result.known_places = Places(observation, recording.grid, picture, not (recording.grid or recording.sensors))
        if self._has_run and not result.summary["diverged"]:
            result.outlook = self.outlook()
            in_first_state = bool(self._fit.unknowns.experiment.first.uses & set(self._fit.unknowns.names))
            result.stated = stated(self.statement, recording, result.known_places, result.outlook, in_first_state)
        return self.forecasts.add_to(result)

    def parameter(self) -> Field:
        """The first unknown."""
        return self._trusted(self._fit.parameter)

    def estimates(self) -> Estimates:
        found = self._fit.estimates
        for name, (value, sd) in found.items():
            found[name] = Estimate(self._trusted(value) if isinstance(value, Field) else value, sd)
        found.update({name: found.derived(function) for name, function in self.derived.items()})
        return found

    @abstractmethod
    def outlook(self) -> Outlook:
        """What a forecast starts from."""

    def numbers(self) -> dict[str, float]:
        mean = float(np.average(self._fit.parameter.values, weights=self.problem.mesh.areas))
        numbers = {"misfit": self._fit.misfit, "parameter_mean": mean}
        for name, (value, sd) in self.estimates().items():
            if name in (*self._fit.unknowns.names, *self.derived) and not isinstance(value, Field) and not np.isnan(sd):
                numbers |= {f"value_of_{name}": value, f"sd_of_{name}": sd}
        return numbers

    def evidence(self) -> dict[str, Array]:
        found = dict(
            zip(("time", "model", "data"), map(np.array, zip(*self.review.samples, strict=True)), strict=False)
        )
        found["moving"] = np.array(len(self.problem.model.moving))
        if isinstance(observation := self._fit.unknowns.observation, SensorObservation):
            found |= {"positions": observation.positions, "names": np.array(observation.sensors.names)}
        return found

    def checkpoint(self) -> dict[str, Any]:
        return self._fit.checkpoint()

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self._fit.restore(checkpoint)

    def _trusted(self, estimate: Field) -> Field:
        """An estimate that the review has found baseless is determined nowhere."""
        return Field(estimate.space, estimate.values, lambda: self._trust * np.asarray(estimate.determinacy))

    @property
    def _is_inexact(self) -> bool:
        return bool(getattr(self._fit.law, "inexact", False))

    def _diagnosis(self) -> Diagnosis:
        if self._is_inexact:
            return Diagnosis(remarks=[ROUGHLY])
        doubts, remarks = untried(self.review, self._fit.unknowns)
        return Diagnosis(warnings=doubts, remarks=remarks)

    def _summary(self, *own_warnings: str) -> dict[str, Any]:
        fit, times = self._fit, self.recording.times
        found: dict[str, Any] = {"frames": len(times), "time_range": times[[0, -1]], "reading": self.recording.notes}
        found |= findings(self.parameter(), self.estimates(), fit.unknowns, self.review)
        if times[0] and not np.isnan(fit.unknowns.initial_state).all():
            found["remarks"].append(
                f"the initial state is taken to be that at t = {times[0]:g}, the first time of the data"
            )
        if self.recording.sensors:
            found["sensors"] = len(self.recording.sensors)
        diagnosis = self._diagnosis()
        found["remarks"] += diagnosis.remarks
        doubts = [*self.warnings, *diagnosis.warnings]
        if not (diagnosis.advice or self._is_inexact):
            is_amiss = bool(self.review.missing_term or diagnosis.warnings or diagnosis.remarks)
            doubts += guesses(self.parameter(), self.estimates(), self.review, is_amiss)
        others = warnings(self.parameter(), fit.unknowns, self.review, is_measured=not self._is_inexact)
        found["warnings"] = [*doubts, *others, *impossible(self.estimates(), fit.unknowns), *own_warnings]
        return found | {"suspects": diagnosis.suspects, "advice": diagnosis.advice}


class OnlineJob(RecordingJob):
    """One causal pass of the estimator, in constant memory. A second pass judges the fit."""

    def __init__(self, estimator: Estimator, recording: Recording) -> None:
        super().__init__(estimator, recording)
        self.estimator = estimator
        self.total = len(recording)
        self.history = History("time", len(recording), self.problem.space.size)

    def steps(self) -> Iterator[int]:
        for t, z in self.recording.fields(self.problem, self.estimator.frames):
            self.estimator.update(t, z)
            yield self.estimator.frames - 1
        self.estimator.loop.require_no_runaway()

    def clock(self) -> float:
        return self.estimator.time

    def glimpse(self) -> Glimpse:
        return self.estimator.reports.glimpse(self.estimates(), self.estimator.misfit)

    def outlook(self) -> Outlook:
        return self.estimator.reports.outlook()

    def fields(self) -> dict[str, Field]:
        return {"parameter": self.parameter(), "state": self.estimator.state}

    @cached_property
    def review(self) -> Review:
        # A coefficient that drifts is judged on the frames that the law still remembers.
        times = self.recording.times
        remembered = getattr(self.estimator.law, "forgetting_time", None) or np.inf
        first = min(int(np.searchsorted(times, times[-1] - remembered)), len(times) - 2)
        start = 0 if isinstance(self.estimator.law, LeastSquaresLaw) else first  # least squares run up to them
        shown = {number - start for number in self._shown if number >= first}
        return self.estimator.reports.review(lambda: self.recording.fields(self.problem, start), shown)

    def summary(self) -> dict[str, Any]:
        done = f"one pass of the {self.estimator.law.name} law over {self.estimator.frames} frames"
        return {"method": "online", "description": done, "steps": self.estimator.frames - 1} | self._summary(
            *self._forgets_at_once()
        )

    def _forgets_at_once(self) -> Iterator[str]:
        remembered, gap = getattr(self.estimator.law, "forgetting_time", None), np.median(np.diff(self.recording.times))
        if remembered and remembered < gap:
            unit = self.recording.units.get("time") or "the data's own unit"
            yield f"the forgetting time {remembered:g} is less than the {gap:g} between two frames; give it in {unit}"


class BatchJob(RecordingJob):
    """Gauss-Newton steps on all frames. If it has `suspects`, the cause of a residual that is not noise is sought."""

    suspects = False

    def __init__(self, fit: BatchFit, recording: Recording) -> None:
        super().__init__(fit, recording)
        self.fit = fit
        self.total = None
        self.history = History("step", MOST_STEPS, self.problem.space.size)

    def steps(self) -> Iterator[int]:
        yield self.fit.steps
        while not self.fit.finished:
            self.fit.step()
            yield self.fit.steps

    def clock(self) -> float:
        return self.fit.steps

    def glimpse(self) -> Glimpse:
        return self.fit.glimpse()._replace(estimates=self.estimates())

    def outlook(self) -> Outlook:
        return self.fit.outlook()

    def fields(self) -> dict[str, Field]:
        last = self.fit.minimum.run.trajectory.frames[-1].copy()  # a view would keep the whole run alive
        return {"parameter": self.parameter(), "state": Field(self.problem.space, last)}

    @cached_property
    def review(self) -> Review:
        return self.fit.review(self._frames_shown)

    def evidence(self) -> dict[str, Array]:
        run = self.fit.minimum.run
        found = super().evidence() | {"set_aside": set_aside(run)[self._frames_shown]}
        states = run.trajectory.frames[:, : self.problem.scalar_forms.space.size]
        curve = diffusivity_curve(self.problem.model, self.estimates(), states)
        return found if curve is None else found | {"curve": curve}

    @cached_property
    def _frames_shown(self) -> list[int]:
        """Also those with the most outliers: one picture, or as many readings again."""
        counts = set_aside(self.fit.minimum.run).sum(axis=1)
        worst = np.argsort(-counts, kind="stable")[: len(self._shown) if self.recording.sensors else 1]
        return sorted(self._shown.union(worst[counts[worst] > 0].tolist()))

    def summary(self) -> dict[str, Any]:
        fit = self.fit
        done = f"the least-squares law, in {_steps(fit.steps, 'Gauss-Newton')} over all {len(self.recording)} frames"
        done += f", with {_steps(fit.substeps, 'backward Euler')} a frame" if fit.substeps else ""
        if gain := fit.minimum.position.gain:
            done += f", each of which moves the state by {gain:.0%} of its error"
        elif fit.minimum.position.free_run:
            done += ", running freely"
        unsettled = (
            f"the fit stopped after {fit.steps} steps without having settled, so neither the estimates nor their error "
            "bars are final. Check the model, or give first guesses"
        )
        counts = {"method": "batch", "description": done, "steps": fit.steps, "converged": fit.converged}
        summary: dict[str, Any] = counts | self._summary(*([] if fit.converged else [unsettled]))
        run = fit.minimum.run
        summary |= noise_keys(run) | {
            "rests_on": fit.rests_on,
            "others_rest_on": fit.others_rest_on,
            "intervals": fit.intervals,
            "not_ruled_out": [] if self._is_inexact else not_ruled_out(fit, self.statement.choices),
        }
        summary["remarks"] += noise_remarks(run, summary["noise"], summary["outliers"])
        summary["warnings"] += lost_frames(run)
        if isinstance(fit.law, RobustLaw):
            summary["remarks"].append(
                "the robust law gives way to least squares in a batch fit, which a short recording gets by default. "
                "Only its regularisation and bounds apply; --method online keeps the law"
            )
        return summary

    def _diagnosis(self) -> Diagnosis:
        if not self._is_worth_a_search():
            return super()._diagnosis()
        if self.suspects:
            return diagnose(self.fit.minimum, self.statement, self.recording, self.review.effect)
        found, size = super()._diagnosis(), self.fit.minimum.run.leftover.size
        if found.warnings or self.warnings or not size:
            return found
        if size < noticeable(self.fit.unknowns):
            return Diagnosis(remarks=[*found.remarks, faint(size, "no cause was sought")])
        return Diagnosis(warnings=[f"{more_than_noise(size)}; no cause was sought"])

    @property
    def _is_inexact(self) -> bool:
        return self.fit.minimum.position.gain > 0

    def _is_worth_a_search(self) -> bool:
        """A map takes long to fit, so there the residual must be noticeable."""
        minimum, review = self.fit.minimum, self.review
        if self._is_inexact:
            return False
        if review.missing_term in ("wall", "diffusivity"):  # no suspect changes what was given, and some imitate that
            return False
        if review.pole or review.hurried:  # no run of this model can be trusted
            return False
        leftover = minimum.run.leftover
        if minimum.data.learner.has_shapes:
            return max(leftover.size, review.effect) >= noticeable(self.fit.unknowns)
        return bool(review.missing_term) or not leftover.is_noise


def _steps(count: int, kind: str) -> str:
    return f"{count} {kind} step{'' if count == 1 else 's'}"
