"""A run that can be stopped and taken up again, and the loop that carries one out."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from tqdm import tqdm

from ..arrays import Array
from ..assembly.field import Field
from ..errors import DivergenceError
from ..io.results.plain import plain
from ..io.results.result import Result
from ..live.scenes import Glimpse
from ..live.view import LiveView
from ..mras.estimates import Estimates
from ..problems.problem import Problem
from .history import History
from .output import Output

CHECKPOINT_SECONDS = 2.0  # between two checkpoints, so that a kill loses little
CHECKPOINT_COST = 0.03  # of the time, at most: large checkpoints are written less often


class Job(ABC):
    """What `carry_out` needs. `total` counts the steps, if that is known beforehand."""

    problem: Problem
    history: History
    total: int | None
    true_parameter: Array | None = None

    @abstractmethod
    def steps(self) -> Iterator[int]:
        """Do what is left, and yield the number of each step, from 0, when it is done."""

    @abstractmethod
    def clock(self) -> float:
        """The reading of the history's clock."""

    @abstractmethod
    def numbers(self) -> dict[str, float]:
        """The present point of each curve."""

    @abstractmethod
    def fields(self) -> dict[str, Field]:
        """The present parameter and state, and whatever else a snapshot holds."""

    @abstractmethod
    def estimates(self) -> Estimates:
        """Every unknown."""

    @abstractmethod
    def glimpse(self) -> Glimpse:
        """What a live view shows."""

    @cached_property
    def mesh_settings(self) -> dict[str, Any]:
        """The settings that depend on the present mesh."""
        return {}

    def evidence(self) -> dict[str, Array]:
        """A few frames beside the model's states, if the run has any to show."""
        return {}

    def conclude(self) -> None:
        """Called after the last step."""
        return

    def complete(self, result: Result) -> bool:
        """Add to a result, which may be that of an earlier run. Return whether its files are then out of date."""
        return False

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """What has come out."""

    @abstractmethod
    def checkpoint(self) -> dict[str, Any]:
        """What `restore` needs to continue."""

    @abstractmethod
    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Continue from a checkpoint."""


def carry_out(job: Job, settings: dict[str, Any], output: Output, progress: bool, live: bool) -> Result:
    """Run a job to its end, from its checkpoint if there is one.

    A run that diverges saves what it had, and raises a DivergenceError whose `result` holds that.
    """
    if earlier := output.earlier_run(settings | job.mesh_settings):
        job.restore(earlier["job"])
        job.history.restore(earlier["history"])
    if output.finished:
        if job.complete(output.finished):
            output.save_result(output.finished)
        return _unless_diverged(output.finished)
    due, failure = 0.0, None
    view = LiveView(job.glimpse, settings.get("units"), settings.get("y_down", False)) if live else None
    with tqdm(total=job.total, unit=" steps", leave=False, disable=None if progress else True) as bar:
        try:
            for step in job.steps():
                job.history.record(step, job.clock(), job.numbers, job.fields)
                bar.update(step + 1 - bar.n)
                if view:
                    view.offer()
                # The first step is not worth a checkpoint, and bad input often shows only in the second.
                if output.folder and step and (start := time.monotonic()) >= due:
                    run = {"job": job.checkpoint(), "history": job.history.checkpoint()}
                    output.save_checkpoint(settings | job.mesh_settings, job.problem.mesh, run)
                    due = start + max(CHECKPOINT_SECONDS, (time.monotonic() - start) / CHECKPOINT_COST)
        except DivergenceError as error:
            failure = str(error)
    job.conclude()
    job.history.record(None, job.clock(), job.numbers, job.fields)
    if view:
        view.finish()
    fields, course = job.fields(), job.history.checkpoint()
    summary = job.summary() | {"triangles": len(job.problem.mesh.triangles), "diverged": bool(failure)}
    summary |= {"failure": failure} if failure else {}
    result = Result(
        fields["parameter"],
        fields["state"],
        plain(settings | job.mesh_settings),
        plain(summary),
        history=course["history"],
        snapshots=course["snapshots"],
        true_parameter=job.true_parameter,
        estimates=job.estimates(),
        evidence=job.evidence(),
    )
    try:
        job.complete(result)
    finally:  # a forecast that fails must not lose the fit
        output.save_result(result)
    return _unless_diverged(result)


def _unless_diverged(result: Result) -> Result:
    if result.summary["diverged"]:
        error = DivergenceError(result.summary["failure"])
        error.result = result
        raise error
    return result
