"""What a summary says of a residual that is not noise: the causes that were fitted, and advice if one is the best."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from ..fitting.judgement import Judgement, answer
from ..fitting.minimum import Minimum
from ..fitting.search import Search
from ..fitting.suspects import GROWTH, LOSS, Suspects
from ..fitting.trial import Trial
from ..io.recording import Recording
from ..io.statement import Statement
from ..least_squares.learner import Learner
from ..numerals import with_error
from ..problems.choices import Choice
from ..problems.unknowns import Map, Number
from .findings import briefs, noticeable

MOST_LISTED = 4  # rivals in one warning


@dataclass(frozen=True)
class Diagnosis:
    """The summary's keys of the same names."""

    suspects: list[dict[str, Any]] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def diagnose(minimum: Minimum, statement: Statement, recording: Recording, effect: float) -> Diagnosis:
    """Put the suspects on trial, after a fit of what was stated. `effect` is what the linear test has found."""
    learner = minimum.data.learner

    def learner_for(suspects: Suspects) -> Learner:
        names = {name: one.flag for one in suspects for name in one.names if name not in statement.choices}
        if any(names.keys().isdisjoint(one.names) for one in suspects):
            raise InputError("the user has spoken of that")
        shapes = [name for name, flag in names.items() if flag == "shape"]
        if len(shapes) > 1 or shapes and statement.shape:
            raise InputError("the shape has been said")
        more = {name: Choice(Map if flag == "map" else Number, None) for name, flag in names.items() if flag != "shape"}
        other = learner.of(
            statement.experiment(recording, learner.problem.mesh.changed(min(shapes, default=None)), more)
        )
        other.unknowns.observation.count_suppliers()
        return other

    search = Search(minimum, learner_for).run()
    judgement = Judgement(search)
    trials = sorted(judgement.trials, key=lambda trial: trial is not judgement.advised)
    suspects = [_entry(trial, search, statement) for trial in trials]
    is_thinned = len(search.stated.by_frame) < len(minimum.data.times)
    size = (minimum.run.leftover if is_thinned else search.stated.leftover).size
    size = size or min(effect, 1.0)  # in a few frames, only that test can tell
    is_faint = size < noticeable(learner.unknowns)
    unexplained = more_than_noise(size)
    if is_faint and not any(map(judgement.matters, [*judgement.alike, *judgement.moving])):
        return Diagnosis(suspects, remarks=[faint(size, "no simple cause of that changes the answer")] if size else [])
    if trial := judgement.advised:
        advice = _words(trial, statement)
        outcome = f"Fitting that removes {search.removed(trial):.0%} of it, and gives {_answer(trial)}"
        warning = f"the residual is not noise, and points to {_cause(trial)}. {outcome}; add {shlex.join(advice)}"
        same = f"these causes explain it alike, with the same {trial.answers[0]}: {_rivals(judgement, statement)}"
        return Diagnosis(suspects, advice, [warning], [same] * (trial in judgement.alike and len(judgement.alike) > 1))
    if judgement.alike:
        warning = f"the residual is not noise, and these causes explain it alike: {_rivals(judgement, statement)}"
        return Diagnosis(suspects, warnings=[warning])

    partly = f"these explain a part: {_listed(judgement.moving, statement)}"
    warning = f"{unexplained}, and no known cause explains it all. So the estimates may be far off"
    return Diagnosis(suspects, warnings=[f"{warning}; {partly}" if judgement.moving else warning])


def more_than_noise(size: float) -> str:
    """In words, for a residual whose lasting part is this share of the signal."""
    return f"the residual holds more than noise, {size:.1%} of the signal"


def faint(size: float, found: str) -> str:
    """The remark on a residual that a mesh alone could have left."""
    return (
        f"{more_than_noise(size)}, and {found}. A coarse mesh can cause as much. But if it stays with a smaller --h, "
        "the model lacks something, and the answer may be off by five times that share, whatever its ± says"
    )


def _entry(trial: Trial, search: Search, statement: Statement) -> dict[str, Any]:
    return {
        "cause": _cause(trial),
        "flags": _words(trial, statement),
        "removed": search.removed(trial),
        "estimates": briefs(trial.estimates, trial.unknowns),
    }


def _named(trial: Trial) -> Suspects:
    """A negative loss is growth."""
    is_growth = LOSS in trial.suspects and trial.estimates["loss"].value < 0
    return tuple(GROWTH if one == LOSS and is_growth else one for one in trial.suspects)


def _cause(trial: Trial) -> str:
    return " and ".join(one.cause for one in _named(trial))


def _words(trial: Trial, statement: Statement) -> list[str]:
    """What to add to the command."""
    words = []
    for flag in "fit", "map", "shape":
        names = dict.fromkeys(name for one in _named(trial) if one.flag == flag for name in one.names)
        if new := [name for name in names if name not in statement.choices]:
            words += [f"--{flag}", ",".join(new)]
    return words


def _answer(trial: Trial) -> str:
    """A map's is the median where it is determined, as in the summary."""
    texts, by_name = [], briefs(trial.estimates, trial.unknowns)
    for name in trial.answers:
        brief = by_name[name]
        value, sd = answer(trial, name) if brief["value"] is None else (brief["value"], brief["sd"])
        texts.append(f"{name} {with_error(value, sd)}")
    return " and ".join(texts)


def _rivals(judgement: Judgement, statement: Statement) -> str:
    checks = dict.fromkeys(one.check for trial in judgement.alike[:MOST_LISTED] for one in trial.suspects)
    checks = {check: None for check in checks if not any(other.startswith(f"{check},") for other in checks)}
    return f"{_listed(judgement.alike, statement)}. To tell them apart, take {', or '.join(checks)}"


def _listed(trials: Iterable[Trial], statement: Statement) -> str:
    texts = [f"{_cause(trial)} ({shlex.join(_words(trial, statement))}) gives {_answer(trial)}" for trial in trials]
    return "; ".join(texts[:MOST_LISTED])
