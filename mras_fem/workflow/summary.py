"""The numbers in the summary of a recording. docs/results.md lists the keys."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from ..assembly.drawing import DETERMINED
from ..assembly.field import Field
from ..instruments.parts import offset_names
from ..inverse.experiment import Experiment
from ..inverse.residual import Residual
from ..inverse.uncertainty import as_field
from ..io.recording import Recording
from ..mras.estimates import Estimate, Estimates
from ..problems.groups import Groups

ALIKE = 0.95  # the correlation beyond which two numbers are confounded,
UNCERTAIN = 0.05  # if that leaves one of them uncertain by this share
LEAST_EXPLAINED = 0.2  # of the data's variance in time: with less, an estimate may rest on chance
MOST_SYSTEMATIC = 0.05  # of that: what a right model may leave, since a mesh never fits exactly


def recording_keys(recording: Recording) -> dict[str, Any]:
    """What was read."""
    found = {"frames": len(recording), "time_range": recording.times[[0, -1]], "reading": recording.notes}
    return found | ({"sensors": len(recording.sensors)} if recording.sensors else {})


def estimate_keys(experiment: Experiment, estimates: Estimates, parameter: Field) -> dict[str, Any]:
    """`parameter` is the first unknown, with its determinacy."""
    known, groups = np.asarray(parameter.determinacy) >= DETERMINED, experiment.admissible.groups[0]
    found: dict[str, Any] = {"determined": float(np.average(known, weights=parameter.mesh.areas))}
    if len(groups.labels) == 1:
        found["parameter"] = estimates["q"].value
    elif not (groups.per_triangle or groups.is_smooth):
        found["regions"] = dict(zip(map(str, groups.labels), groups.mean(parameter.values).tolist(), strict=True))
    if known.any():
        found["parameter_median"] = parameter.mesh.quantile(parameter.values, where=known)
        found["parameter_range"] = [parameter.values[known].min(), parameter.values[known].max()]
    return found | {
        "estimates": briefs(experiment, estimates),
        "offsets": list(offset_names(experiment.observation).values()),
        "correlations": estimates.correlations,
        "confounded": list(_confounded(experiment, estimates)),
    }


def residual_keys(residual: Residual | None, estimates: Estimates) -> dict[str, Any]:
    """How well the model explains the data. There is no residual if the model has blown up."""
    if residual is None or not residual.variation:
        return {"misfit": np.inf, "explained": 0.0, "noise_share": 0.0, "systematic": 1.0, "odd_time": None}
    by_frame, (value, sd) = (residual.white**2).sum(axis=1), estimates["q"]
    shares = np.array([residual.squares, residual.lagged, residual.squares - residual.lagged]) / residual.variation
    left, systematic, noise = np.clip(shares, 0, 1).tolist()
    has_signal = (
        1 - left >= LEAST_EXPLAINED or systematic > MOST_SYSTEMATIC or isinstance(sd, float) and 4 * sd < abs(value)
    )
    is_odd = by_frame.max() > 0.6 * by_frame.sum() and np.count_nonzero(by_frame) > 4 and left > MOST_SYSTEMATIC
    return {
        "misfit": residual.misfit,
        "explained": 1 - max(residual.size**2, systematic * (systematic > MOST_SYSTEMATIC)) if has_signal else 1 - left,
        "noise_share": noise,
        "systematic": systematic,
        "odd_time": float(residual.data.times[by_frame.argmax()]) if is_odd else None,
    }


def briefs(experiment: Experiment, estimates: Estimates) -> dict[str, dict[str, Any]]:
    """Each estimate in a few numbers."""
    groups = dict(zip(experiment.admissible.names, experiment.admissible.groups, strict=True))
    return {
        name: _of_field(one, groups[name]) if isinstance(one.value, Field) else one._asdict()
        for name, one in estimates.items()
    }


def undetermined(experiment: Experiment, estimates: Estimates) -> Iterator[str]:
    """The unknowns of which the data say too little. One that may be 0 is so only if it has no error bar at all."""
    for name in experiment.admissible.names[1:]:
        field, sd = as_field(experiment, estimates, name), estimates[name].sd
        is_vague = experiment.is_positive(name) and not (np.asarray(field.determinacy) >= DETERMINED).any()
        if is_vague or np.isinf(getattr(sd, "values", sd)).all():
            yield name


def _confounded(experiment: Experiment, estimates: Estimates) -> Iterator[tuple[str, str, float]]:
    offsets = offset_names(experiment.observation).values()

    def is_vague(name: str) -> bool:
        """A number that may well be 0 has no share by which to be uncertain."""
        (value, sd), is_asked_for = (
            estimates[name],
            name == experiment.admissible.names[0] or experiment.is_positive(name),
        )
        return bool(sd > UNCERTAIN * abs(value) if is_asked_for else np.isinf(sd))

    for first, second in combinations([name for name in estimates.correlations if name not in offsets], 2):
        correlation = estimates.correlations[first][second]
        if abs(correlation) > ALIKE and (is_vague(first) or is_vague(second)):
            yield first, second, correlation


def _of_field(estimate: Estimate, groups: Groups) -> dict[str, Any]:
    """By its medians where it is determined."""
    value, sd = estimate
    known = np.asarray(value.determinacy) >= DETERMINED
    brief: dict[str, Any] = {"value": None, "sd": None, "determined": np.average(known, weights=value.mesh.areas)}
    if known.any():
        shown = value.values[known]
        median = partial(value.mesh.quantile, where=known)
        brief |= {"value": median(value.values), "sd": median(sd.values), "range": [shown.min(), shown.max()]}
    if not (groups.per_triangle or groups.is_smooth):
        rows = zip(groups.labels, groups.mean(value.values), groups.mean(sd.values), strict=True)
        brief["regions"] = {str(label): {"value": mean, "sd": spread} for label, mean, spread in rows}
    return brief
