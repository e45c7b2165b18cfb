"""What a summary says of the alternative models: those that were fitted, and those that the data cannot rule out."""

import functools
import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..instruments.pixels import Pixels
from ..inverse.alternatives import GROWTH, LOSS
from ..inverse.experiment import Experiment
from ..inverse.point import Point
from ..inverse.selection import SAME_ANSWER, Alternatives, Candidate, Selection
from ..inverse.systematic import MissingTerm, SystematicErrors, answers_of
from ..mras.estimates import Estimate
from ..numerals import with_error
from ..problems.choices import Choice
from ..problems.unknowns import Map, Number
from .cautions import INEXACT, noticeable, on_missing_term, on_model
from .summary import briefs
from .task import Task

MOST_LISTED = 4  # rivals in one warning


@dataclass(frozen=True)
class Diagnosis:
    """The summary's keys of the same names."""

    suspects: list[dict[str, Any]] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def diagnose(task: Task, point: Point, missing: MissingTerm, before_search: Callable[[], None]) -> Diagnosis:
    """After a batch fit. `missing` is what the linear test has found."""
    experiment, residual = point.data.experiment, point.residual
    if point.cost.model.gain:
        return Diagnosis(remarks=[INEXACT])
    size = (0.0 if residual.is_noise else residual.size) or missing.effect  # in a few frames, only that test can tell
    is_faint = max(size, missing.effect) < noticeable(experiment)
    warnings, remarks = on_missing_term(missing, experiment, "no cause was sought")
    has_fields = len(point.parameters.numbers) < len(point.parameters.coefficients)
    # A field takes long to fit. And no alternative changes what was given, or fixes a model that cannot be run.
    if not size or has_fields and is_faint or missing.name in ("wall", "diffusivity") or any(on_model(point)):
        return Diagnosis(warnings=warnings, remarks=remarks)
    if task.seeks_causes:
        before_search()
        return _of_selection(task, Selection(point, functools.partial(_with, task), task.offers), size)
    if warnings or task.warnings:
        return Diagnosis(warnings=warnings, remarks=remarks)
    if is_faint:
        return Diagnosis(remarks=[*remarks, _faint(size, "no cause was sought")])
    return Diagnosis(warnings=[f"{_more_than_noise(size)}; no cause was sought"])


def not_ruled_out(task: Task, errors: SystematicErrors) -> list[dict[str, Any]]:
    """The faults that would hardly show, but matter. The worst comes first, and stands for that of every sensor."""
    experiment, stated = task.experiment, errors.estimates
    fixed = {*task.statement.choices, *experiment.observation.instrument.parts} - experiment.unknowns.keys()
    answers = [name for name in answers_of(experiment) if _is_a_measurement(stated[name])]
    entries: list[tuple[float, Any, dict[str, Any]]] = []
    for fault, estimates in errors.undetectable if answers else ():
        names = [name for name in fault.names if name not in experiment.unknowns]
        moved = {
            name: _moved(stated[name], estimates[name]) for name in answers if _matters(stated[name], estimates[name])
        }
        if names and moved and fixed.isdisjoint(names) and task.offers(fault):
            entry = {"cause": fault.cause, "flags": ["--fit", ",".join(names)], "estimates": moved}
            entries.append((max(one["reach"] for one in moved.values()), (fault.kind, "_" in names[0]), entry))
    by_kind: dict[Any, dict[str, Any]] = {}
    for _, kind, entry in sorted(entries, key=lambda one: -one[0]):
        by_kind.setdefault(kind, entry)
    return list(by_kind.values())


def _with(task: Task, experiment: Experiment, alternatives: Alternatives) -> Experiment:
    statement = task.statement
    names = {name: one.flag for one in alternatives for name in one.names if name not in statement.choices}
    if any(names.keys().isdisjoint(one.names) for one in alternatives):
        raise InputError("the user has spoken of that")
    shapes = [name for name, flag in names.items() if flag == "shape"]
    if len(shapes) > 1 or shapes and statement.shape:
        raise InputError("the shape has been said")
    more = {name: Choice(Map if flag == "map" else Number, None) for name, flag in names.items() if flag != "shape"}
    statement = replace(statement, order=experiment.problem.space.order)
    other = statement.experiment(task.recording, experiment.problem.mesh.changed(min(shapes, default=None)), more)
    return replace(other, sensors=experiment.places) if isinstance(experiment.places, Pixels) else other


def _of_selection(task: Task, selection: Selection, size: float) -> Diagnosis:
    advised, alike, partial = selection.advised, selection.alike, selection.partial

    def flags(candidate: Candidate) -> list[str]:
        words = []
        for flag in "fit", "map", "shape":
            names = dict.fromkeys(name for one in _named(candidate) if one.flag == flag for name in one.names)
            if new := [name for name in names if name not in task.statement.choices]:
                words += ["--no-uniform"] * (flag == "map" and task.statement.is_uniform) + [f"--{flag}", ",".join(new)]
        return words

    def quoted(candidate: Candidate) -> Candidate:
        return (selection.confirmed if candidate is advised else None) or candidate

    def answer(candidate: Candidate) -> str:
        return " and ".join(f"{name} {with_error(*quoted(candidate).answer(name))}" for name in selection.answers)

    def listed(candidates: list[Candidate]) -> str:
        return "; ".join(
            f"{_cause(one)} ({shlex.join(flags(one))}) gives {answer(one)}" for one in candidates[:MOST_LISTED]
        )

    suspects = [
        {
            "cause": _cause(one),
            "flags": flags(one),
            "removed": selection.removed(one),
            "estimates": briefs(one.point.data.experiment, quoted(one).estimates),
        }
        for one in sorted(selection.candidates, key=lambda one: one is not advised)
    ]
    if size < noticeable(task.experiment) and not any(map(selection.matters, alike or partial)):
        return Diagnosis(suspects, remarks=[_faint(size, "no simple cause of that changes the answer")])
    rivals = f"{listed(alike)}. To tell them apart, take {', or '.join(_checks(alike[:MOST_LISTED]))}"
    if advised:
        outcome = f"Fitting that removes {selection.removed(advised):.0%} of it, and gives {answer(advised)}"
        warning = (
            f"the residual is not noise, and points to {_cause(advised)}. {outcome}; add {shlex.join(flags(advised))}"
        )
        same = f"these causes explain it alike, with the same {selection.answers[0]}: {rivals}"
        return Diagnosis(suspects, flags(advised), [warning], [same] if len(alike) > 1 else [])
    if alike:
        return Diagnosis(suspects, warnings=[f"the residual is not noise, and these causes explain it alike: {rivals}"])
    warning = f"{_more_than_noise(size)}, and no known cause explains it all. So the estimates may be far off"
    return Diagnosis(suspects, warnings=[f"{warning}; these explain a part: {listed(partial)}" if partial else warning])


def _more_than_noise(size: float) -> str:
    return f"the residual holds more than noise, {size:.1%} of the signal"


def _faint(size: float, found: str) -> str:
    return (
        f"{_more_than_noise(size)}, and {found}. A coarse mesh can cause as much. But if it stays with a smaller --h, "
        "the model lacks something, and the answer may be off by five times that share, whatever its ± says"
    )


def _named(candidate: Candidate) -> Alternatives:
    """A negative loss is growth."""
    is_growth = LOSS in candidate.alternatives and candidate.point.run.numbers["loss"] < 0
    return tuple(GROWTH if one == LOSS and is_growth else one for one in candidate.alternatives)


def _cause(candidate: Candidate) -> str:
    return " and ".join(one.cause for one in _named(candidate))


def _checks(candidates: Iterable[Candidate]) -> list[str]:
    checks = dict.fromkeys(one.check for candidate in candidates for one in candidate.alternatives)
    return [check for check in checks if not any(other.startswith(f"{check},") for other in checks)]


def _is_a_measurement(estimate: Estimate) -> bool:
    """A number that may well be 0 has no share to lose."""
    return isinstance(estimate.value, float) and abs(estimate.value) > 2 * estimate.sd


def _matters(stated: Estimate, other: Estimate) -> bool:
    """Whether the error that the other expects of the stated value is beyond what that admits."""
    expected = np.hypot(other.value - stated.value, other.sd)
    return bool(expected > max(2 * stated.sd, SAME_ANSWER * abs(stated.value)))


def _moved(stated: Estimate, other: Estimate) -> dict[str, float]:
    return other._asdict() | {"reach": (abs(other.value - stated.value) + 2 * other.sd) / abs(stated.value)}
