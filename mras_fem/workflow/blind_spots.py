"""What a summary says of the faults that the data do not rule out: those that would matter, and what each gives."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ..fitting.batch import BatchFit
from ..fitting.conclusion import answers_of
from ..fitting.judgement import SAME_ANSWER
from ..mras.estimates import Estimate


def not_ruled_out(fit: BatchFit, spoken_of: Collection[str]) -> list[dict[str, Any]]:
    """The worst first. Of one fault in several sensors, only the worst is listed."""
    unknowns, stated = fit.unknowns, fit.estimates
    fixed = {*spoken_of, *unknowns.observation.instrument.parts} - set(unknowns.names)
    answers = [name for name in answers_of(unknowns) if _is_a_measurement(stated[name])]
    entries: list[dict[str, Any]] = []
    for suspect, estimates in fit.blind_spots if answers else ():
        names = [name for name in suspect.names if name not in unknowns.names]
        moved = {name: estimates[name] for name in answers if _matters(stated[name], estimates[name])}
        if names and moved and fixed.isdisjoint(names):
            briefs = {name: _brief(stated[name], estimate) for name, estimate in moved.items()}
            entries.append({"cause": suspect.cause, "flags": ["--fit", ",".join(names)], "estimates": briefs})

    entries.sort(key=lambda entry: -max(brief["reach"] for brief in entry["estimates"].values()))
    by_kind: dict[tuple[str, str], dict[str, Any]] = {}
    for entry in entries:
        kind, of_one, _ = entry["flags"][1].partition("_")
        by_kind.setdefault((kind, of_one), entry)
    return list(by_kind.values())


def _is_a_measurement(estimate: Estimate) -> bool:
    """A number that may well be 0 has no share to lose."""
    return isinstance(estimate.value, float) and abs(estimate.value) > 2 * estimate.sd


def _matters(stated: Estimate, other: Estimate) -> bool:
    """Whether the error that the other expects of the stated value is beyond what that admits."""
    expected = np.hypot(other.value - stated.value, other.sd)
    return bool(expected > max(2 * stated.sd, SAME_ANSWER * abs(stated.value)))


def _brief(stated: Estimate, other: Estimate) -> dict[str, float]:
    reach = abs(other.value - stated.value) + 2 * other.sd
    return {"value": other.value, "sd": other.sd, "reach": reach / abs(stated.value)}
