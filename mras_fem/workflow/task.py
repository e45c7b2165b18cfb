"""What `identify` has been asked to do, and what its two methods record in the same way."""

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..inverse.alternatives import Alternative
from ..inverse.experiment import Experiment
from ..inverse.residual import Residual
from ..io.recording import Recording
from ..io.statement import Statement
from ..mesh.mesh import Mesh
from ..mras.estimates import Estimates
from ..mras.law import Law
from .record import fingerprint

SHOWN = 0.15, 0.45, 1.0  # the frames that are kept as evidence, as shares of the recording
SHOWN_READINGS = 2000, 500_000  # at most, of each sensor and of all


@dataclass(frozen=True, eq=False)
class Task:
    """A recording, what was said of it, and the experiment that this makes.

    Attributes
    ----------
    options : the substeps and the preconditioner
    warnings : those that were known before the work began
    alternatives : the kinds of fault that make sense for it, or None for all
    """

    recording: Recording
    statement: Statement
    experiment: Experiment
    law: Law
    options: Mapping[str, Any]
    settings: Mapping[str, Any]
    warnings: list[str]
    seeks_causes: bool
    alternatives: Collection[str] | None

    def offers(self, alternative: Alternative) -> bool:
        """Whether it makes sense here."""
        return self.alternatives is None or alternative.kind in self.alternatives

    def settings_on(self, mesh: Mesh) -> dict[str, Any]:
        """With those that depend on the present mesh."""
        experiment = self.experiment if mesh is self.experiment.problem.mesh else self.experiment.on(mesh)
        return {**self.settings, "fingerprint": fingerprint(experiment, self.recording).tolist()}

    def reported(self, estimates: Estimates) -> Estimates:
        """With what is derived from them."""
        found = copy(estimates)
        found.update({name: estimates.derived(function) for name, function in self.statement.derived.items()})
        return found

    def numbers(self, estimates: Estimates, misfit: float) -> dict[str, float]:
        """The present point of each curve of the history."""
        first = estimates["q"].value
        mean = np.average(first.values, weights=first.mesh.areas) if isinstance(first, Field) else first
        numbers = {"misfit": misfit, "parameter_mean": float(mean)}
        for name, (value, sd) in self.reported(estimates).items():
            if not isinstance(value, Field) and not np.isnan(sd):
                numbers |= {f"value_of_{name}": value, f"sd_of_{name}": sd}
        return numbers


def evidence_of(residual: Residual) -> dict[str, Array]:
    """A few frames beside the model's, and also those with the most outliers. Pictures become nodal values."""
    data, observation = residual.data, residual.data.observation
    last, found = len(data.times) - 1, {"moving": np.array(len(observation.problem.model.moving))}
    shown = np.maximum(np.round(np.multiply(SHOWN, last)), 1)
    if observation.sensors:
        shown = np.linspace(0, last, min(SHOWN_READINGS[0], SHOWN_READINGS[1] // len(observation.names) + 3)).round()
        found |= {"positions": observation.positions, "names": np.array(observation.names)}
    aside = data.seen & data.outliers
    worst = np.argsort(-aside.sum(axis=1), kind="stable")[: len(shown) if observation.sensors else 1]
    rows = np.union1d(shown.astype(int), worst[aside[worst].any(axis=1)])
    model, frames, aside = residual.readings[rows], data.frames[rows], aside[rows]
    if not observation.sensors:
        model, frames, aside = observation.as_fields(model), observation.as_fields(frames), observation.at_nodes(aside)
    return found | {"time": data.times[rows], "model": model, "data": frames, "set_aside": aside}
