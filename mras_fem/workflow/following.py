"""Follow a run from step to step: keep its history, show it, and write its checkpoints."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ..assembly.field import Field
from ..errors import DivergenceError
from ..io.results.plain import plain
from ..io.results.result import Result
from ..live.scenes import Glimpse
from ..live.view import LiveView
from .history import History
from .output import Output
from .progress import ticking

CHECKPOINT_SECONDS = 2.0  # between two checkpoints, so that a kill loses little
CHECKPOINT_COST = 0.03  # of the time, at most: large checkpoints are written less often


class Probes(NamedTuple):
    """Functions that say how a run stands now. They change nothing.

    Attributes
    ----------
    clock, numbers, fields : what the history records. The fields include the parameter and the state.
    settings : those by which a resumed run is known again
    """

    clock: Callable[[], float]
    numbers: Callable[[], dict[str, float]]
    fields: Callable[[], dict[str, Field]]
    glimpse: Callable[[], Glimpse]
    checkpoint: Callable[[], dict[str, Any]]
    settings: Callable[[], dict[str, Any]]


def follow(
    steps: Iterator[int], probes: Probes, history: History, output: Output, progress: bool, live: bool
) -> str | None:
    """Go through the `steps`, each of which is yielded when it is done. If the run diverges, return why."""
    due, failure, settings = 0.0, None, probes.settings()
    view = LiveView(probes.glimpse, settings.get("units"), settings.get("y_down", False)) if live else None
    with ticking("fitting", progress, total=history.total, unit=" steps") as bar:
        try:
            for step in steps:
                history.record(step, probes.clock(), probes.numbers, probes.fields)
                bar.update(step + 1 - bar.n)
                if view:
                    view.offer()
                # The first step is not worth a checkpoint, and bad input often shows only in the second.
                if output.folder and step and (start := time.monotonic()) >= due:
                    _save(probes, history, output)
                    due = start + max(CHECKPOINT_SECONDS, (time.monotonic() - start) / CHECKPOINT_COST)
        except DivergenceError as error:
            failure = str(error)
    history.record(None, probes.clock(), probes.numbers, probes.fields)
    if view:
        view.finish()
    return failure


def _save(probes: Probes, history: History, output: Output) -> None:
    state = probes.fields()["state"]
    run = {"job": probes.checkpoint(), "history": history.checkpoint(state.space)}
    output.save_checkpoint(probes.settings(), state.mesh, run)


def result_of(probes: Probes, history: History, summary: dict[str, Any], failure: str | None, **parts: Any) -> Result:
    """At the end of a run. Further `parts` are those of Result."""
    fields = probes.fields()
    summary = summary | {"triangles": len(fields["state"].mesh.triangles), "diverged": bool(failure)}
    summary |= {"failure": failure} if failure else {}
    parts = {"parameter": fields["parameter"], **history.checkpoint(fields["state"].space), **parts}
    return Result(state=fields["state"], settings=plain(probes.settings()), summary=plain(summary), **parts)


def unless_diverged(result: Result) -> Result:
    """A run that has diverged raises a DivergenceError, whose `result` holds what it had."""
    if result.summary["diverged"]:
        error = DivergenceError(result.summary["failure"])
        error.result = result
        raise error
    return result
