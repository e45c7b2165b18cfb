"""A model's unknowns on one mesh: their groups of triangles, and their first guesses."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.sampling import triangle_means
from ..errors import InputError
from ..instruments.mounting import mounted
from ..instruments.observation import SensorObservation
from ..problems.experiment import Experiment
from ..problems.unknowns import Map
from ..validation import one_of
from .groups import Groups
from .uncertainty import Estimate, Estimates, Findings


class Unknowns:
    """What an estimator is to find in an experiment, and from what.

    Attributes
    ----------
    names, declared, groups : for each unknown, its name, its Map or Number, and its Groups
    guesses : for each, values (m,) or None
    initial_state : (size,), NaN where it is not given, and without the part that depends on unknowns
    """

    def __init__(self, experiment: Experiment) -> None:
        experiment, self.observation = mounted(experiment)
        self.experiment = experiment
        self._problem = problem = experiment.problem
        initial_guess, unknown = experiment.initial_guess, experiment.unknown
        self.names = list(experiment.unknowns)
        self.declared = list(experiment.unknowns.values())
        self.initial_state = experiment.known_first_state
        choices = [one.by if isinstance(one, Map) else "uniform" for one in self.declared]
        if not isinstance(unknown, str) or unknown not in ("triangles", "regions"):
            choices[0] = unknown
        elif unknown == "regions":
            choices = [unknown if isinstance(one, Map) else "uniform" for one in self.declared]
        self.groups = [Groups(problem.mesh, choice) for choice in choices]

        given = initial_guess if isinstance(initial_guess, Mapping) else {self.names[0]: initial_guess}
        for name in given:
            one_of("the name of a first guess", name, self.names)
        self.guesses: list[Array | None] = []
        for name, declared, groups in zip(self.names, self.declared, self.groups, strict=True):
            guess = declared.guess if given.get(name) is None else given[name]
            means = None if guess is None else triangle_means("initial_guess", problem.mesh, guess)
            self.guesses.append(None if means is None else groups.pool(means))

    @property
    def seeing(self) -> frozenset[str]:
        """The names that the readings of a state depend on. An outflow is read with the model's own transport."""
        has_outflows = len(getattr(self.observation, "outflows", ()))
        return self.experiment.seeing | (self._problem.model.carrying if has_outflows else frozenset())

    def beyond_the_article(self) -> str | None:
        """What only least squares can take here, if anything."""
        instrument = self.observation.instrument
        if not instrument.is_perfect or instrument.switched_on:
            return "an instrument"
        if isinstance(self.observation, SensorObservation):
            return "sensors"
        if self.groups[0].is_smooth:
            return "a smooth map"
        return self._problem.beyond_the_article() or (
            None if np.isnan(self.initial_state).all() else "an initial state"
        )

    def only(self, law: str) -> Groups:
        """The groups of q, for a law that takes no more than the article's equation."""
        if extra := self.beyond_the_article():
            raise InputError(
                f"the {law} law estimates one unknown q in -div(k(q) ∇u) + r(q, u) from whole frames, and cannot take "
                f"{extra}; use the least-squares law"
            )
        return self.groups[0]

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
