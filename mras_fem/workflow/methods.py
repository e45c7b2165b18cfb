"""The two ways through a finished recording: frame by frame, or all frames at once."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.drawing import DETERMINED
from ..assembly.field import Field
from ..fitting.batch import BatchFit
from ..fitting.quality import Quality, judge, replay
from ..io.recording import Recording
from ..mras.estimator import Estimator
from ..mras.frames import accept_frame
from ..mras.unknowns import Unknowns
from .history import SNAPSHOTS, History
from .job import Job


class RecordingJob(Job):
    """What both share. `warnings` are those that were known before the work began."""

    warnings: Sequence[str] = ()

    def _findings(self, times: Array, parameter: Field, unknowns: Unknowns, quality: Quality) -> dict[str, Any]:
        known = np.asarray(parameter.determinacy) >= DETERMINED
        found: dict[str, Any] = {"frames": len(times), "time_range": times[[0, -1]]}
        found |= {"determined": float(np.average(known, weights=parameter.mesh.areas))}
        if len(unknowns.labels) == 1:
            found["parameter"] = _mean(parameter)
        elif not unknowns.per_triangle:
            found["regions"] = dict(
                zip(map(str, unknowns.labels), unknowns.mean(parameter.values).tolist(), strict=True)
            )
        if known.any():
            values = parameter.values[known]
            found |= {"parameter_median": np.median(values), "parameter_range": [values.min(), values.max()]}
        warnings = [*self.warnings, *filter(None, [quality.warning])]
        if not known.any():
            cure = "; try fewer unknowns (--uniform, or a larger --h)" * (len(unknowns.labels) > 1)
            warnings.append(f"the frames determine the coefficient nowhere{cure}")
        return found | asdict(quality) | {"warnings": warnings}


class OnlineJob(RecordingJob):
    """One causal pass of the estimator, in constant memory. A second pass judges the fit."""

    def __init__(self, estimator: Estimator, recording: Recording) -> None:
        self.estimator, self.recording, self.problem = estimator, recording, estimator.problem
        self.total, self.history = len(recording), History("time", len(recording), self.problem.space.size)

    def steps(self) -> Iterator[int]:
        for t, z in self.recording.fields(self.problem, self.estimator.frames):
            self.estimator.update(t, z)
            yield self.estimator.frames - 1

    def now(self) -> float:
        return self.estimator.time

    def numbers(self) -> dict[str, float]:
        return {"misfit": self.estimator.misfit, "parameter_mean": _mean(self.estimator.parameter)}

    def fields(self) -> dict[str, Field]:
        return {"parameter": self.estimator.parameter, "state": self.estimator.state}

    def summary(self) -> dict[str, Any]:
        estimator, problem, times = self.estimator, self.problem, self.recording.times
        # A coefficient that drifts is judged on the frames that the law still remembers.
        remembered = getattr(estimator.law, "forgetting_time", None) or np.inf
        start = min(int(np.searchsorted(times, times[-1] - remembered)), len(times) - 2)
        frames = (accept_frame(problem, t, z, -np.inf, True) for t, z in self.recording.fields(problem, start))
        quality = judge(problem, replay(problem, estimator.parameter.values, frames, estimator.substeps))
        done = f"one pass of the {estimator.law.name} law over {estimator.frames} frames"
        counts = {"method": "online", "description": done, "steps": estimator.frames - 1}
        return counts | self._findings(times, estimator.parameter, estimator.unknowns, quality)

    def checkpoint(self) -> dict[str, Any]:
        return self.estimator.checkpoint()

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self.estimator.restore(checkpoint)


class BatchJob(RecordingJob):
    """Gauss-Newton steps on all frames at once."""

    def __init__(self, fit: BatchFit) -> None:
        self.fit, self.problem = fit, fit.problem
        self.total, self.history = None, History("step", SNAPSHOTS, self.problem.space.size)

    def steps(self) -> Iterator[int]:
        yield self.fit.steps
        while not self.fit.finished:
            self.fit.step()
            yield self.fit.steps

    def now(self) -> float:
        return self.fit.steps

    def numbers(self) -> dict[str, float]:
        return {"misfit": self.fit.misfit, "parameter_mean": _mean(self.fit.parameter)}

    def fields(self) -> dict[str, Field]:
        return {"parameter": self.fit.parameter, "state": self.fit.states[-1]}

    def summary(self) -> dict[str, Any]:
        fit, count = self.fit, len(self.fit.times)
        done = f"all {count} frames fitted at once by {fit.steps} Gauss-Newton steps, with {fit.schedule.description}"
        counts = {"method": "batch", "description": done, "steps": fit.steps}
        return counts | self._findings(fit.times, fit.parameter, fit.unknowns, fit.quality)

    def checkpoint(self) -> dict[str, Any]:
        return self.fit.checkpoint()

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self.fit.restore(checkpoint)


def _mean(parameter: Field) -> float:
    return float(np.average(parameter.values, weights=parameter.mesh.areas))
