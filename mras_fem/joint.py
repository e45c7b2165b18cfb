"""The public front of the fit of several experiments, whose loop is in inverse/joint.py."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .batch import BatchFit
from .errors import InputError
from .inverse.experiment import Experiment, as_experiment
from .inverse.joint import fit_jointly
from .io.recording import Recording
from .mras.estimates import Estimate, Estimates
from .problems.choices import as_dictionary
from .problems.problem import Problem
from .solvers.threads import one_pool


class JointFit:
    """One fit of several recordings. The `shared` numbers are the same in all, and each has its other unknowns apart.

    Parameters
    ----------
    experiments : an Experiment or a Problem for each recording
    recordings : for each, a Recording, or its frames (t, z)
    shared : the names of the numbers that they have in common
    options : those of BatchFit

    Attributes
    ----------
    fits : the BatchFit of each
    shared : after `run`, the estimates of the shared numbers
    scatter : 1, unless the recordings disagree on those beyond chance. Their error bars are then so many times wider.
    """

    def __init__(
        self,
        experiments: Sequence[Experiment | Problem],
        recordings: Sequence[Any],
        shared: str | Iterable[str],
        **options: Any,
    ) -> None:
        if len(experiments) != len(recordings) or not len(experiments):
            raise InputError(f"give one experiment for each recording, not {len(experiments)} for {len(recordings)}")
        self._begin([_fit_of(*pair, options) for pair in zip(experiments, recordings, strict=True)], shared)

    @classmethod
    def of(cls, fits: Sequence[BatchFit], shared: str | Iterable[str]) -> "JointFit":
        """From fits that have been set up, and perhaps run, one by one."""
        joint = cls.__new__(cls)
        joint._begin(list(fits), shared)
        return joint

    def run(self) -> "JointFit":
        """Fit each alone, and then all together. Return the fit."""
        with one_pool(), np.errstate(all="ignore"):
            joint = fit_jointly([fit.run().point for fit in self.fits], self._names)
        self.scatter = joint.scatter
        sds = joint.scatter * np.sqrt(joint.covariance.diagonal())
        for block, s, sd in zip(joint.points[0].parameters.named(self._names), joint.mean, sds, strict=True):
            value = np.exp(s) if block.positive else s
            value = value if np.isfinite(sd) else joint.points[0].run.numbers[block.name]
            self.shared[block.name] = Estimate(float(value), float(sd * value if block.positive else sd))
        for fit, point in zip(self.fits, joint.points, strict=True):
            fit.join(point, self.shared)
        return self

    @property
    def estimates(self) -> list[Estimates]:
        """For each recording, those of all its unknowns."""
        return [fit.estimates for fit in self.fits]

    def _begin(self, fits: list[BatchFit], shared: str | Iterable[str]) -> None:
        self.fits, self._names = fits, list(as_dictionary(shared))
        self.shared, self.scatter = Estimates(), 1.0
        for fit in fits:
            require_numbers(fit.experiment, self._names)
        if len({tuple(map(fit.experiment.is_positive, self._names)) for fit in fits}) > 1:
            raise InputError("a shared number must be declared positive in all experiments, or in none")


def require_numbers(experiment: Experiment, names: Sequence[str]) -> None:
    """Refuse to share what is no unknown number."""
    admissible = experiment.admissible
    numbers = [
        name for name, groups in zip(admissible.names, admissible.groups, strict=True) if len(groups.labels) == 1
    ]
    for name in [name for name in names if name not in numbers] if names else ["nothing"]:
        cure = "; a field cannot be, so give --uniform" if name in admissible.names else ""
        raise InputError(
            f"the numbers that can be shared are: {', '.join(numbers) or 'none'}. That is not {name}{cure}"
        )


def _fit_of(given: Experiment | Problem, recording: Any, options: dict[str, Any]) -> BatchFit:
    experiment = as_experiment(given)
    if isinstance(recording, Recording):
        if experiment.sensors is None:
            experiment = replace(experiment, sensors=recording.grid or recording.sensors)
        recording = recording.frames(experiment.problem)
    return BatchFit(experiment, recording, **options)
