"""A model's unknowns on one mesh: their groups of triangles, and their first guesses."""

import numpy as np

from ..assembly.field import Field
from ..instruments.experiment import Experiment
from ..instruments.mounting import mounted
from ..instruments.observation import SensorObservation
from ..mras.estimates import Estimate, Estimates
from ..problems.admissible import AdmissibleSet
from .findings import Findings


class Unknowns(AdmissibleSet):
    """What an estimator is to find in an experiment, and from what.

    Attributes
    ----------
    initial_state : (size,), NaN where it is not given, and without the part that depends on unknowns
    """

    def __init__(self, experiment: Experiment) -> None:
        experiment, self.observation = mounted(experiment)
        self.experiment = experiment
        self._problem = experiment.problem
        super().__init__(experiment.problem.mesh, experiment.unknowns, experiment.initial_guess, experiment.unknown)
        self.initial_state = experiment.known_first_state

    @property
    def seeing(self) -> frozenset[str]:
        """The names that the readings of a state depend on. An outflow is read with the model's own transport."""
        has_outflows = len(getattr(self.observation, "outflows", ()))
        return self.experiment.seeing | (self._problem.model.carrying if has_outflows else frozenset())

    @np.errstate(all="ignore")
    def estimates(self, findings: Findings) -> Estimates:
        """Numbers where an unknown has one value, and Fields elsewhere."""
        space, found = self._problem.parameter_space, Estimates()
        rows = zip(self.names, self.groups, findings.values, findings.sds, findings.determinacies, strict=True)
        for name, groups, value, sd, known in rows:
            if len(groups.labels) == 1:
                found[name] = Estimate(float(value[0]), float(sd[0]))
            else:
                found[name] = Estimate(Field(space, value, known), Field(space, sd))
        if findings.covariance is not None:
            numbers = {name: row for row, name in enumerate(self.names) if isinstance(found[name].value, float)}
            sizes = np.sqrt(findings.covariance.diagonal())
            ratios = np.clip(findings.covariance / np.outer(sizes, sizes), -1, 1).tolist()
            found.correlations = {a: {b: ratios[i][j] for b, j in numbers.items()} for a, i in numbers.items()}
        if isinstance(observation := self.observation, SensorObservation) and findings.offsets.size:
            species = self._problem.model.species
            labels = [
                f"offset_{name}" + (f"_{one}" if len(species) > 1 else "")
                for one in species
                for name in observation.sensors.names
            ]
            for label, pair, supplies in zip(labels, findings.offsets.T.tolist(), observation.supplies, strict=True):
                if not supplies:
                    found[label] = Estimate(*pair)
        return found
