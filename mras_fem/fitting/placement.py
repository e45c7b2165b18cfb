"""Before the experiment: which error bars to expect, and where sensors shrink them most.

Neither needs data. The information H = Σ Jᵀ J / σ² of the least-squares law depends only on the problem, on a rough
guess of the unknowns, and on where and when the readings are taken. A sensor with the rows J changes the covariance to

    V - V Jᵀ (σ² + J V Jᵀ)⁻¹ J V.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.experiment import Experiment
from ..instruments.sensors import Sensors
from ..least_squares.information import Information
from ..least_squares.law import LeastSquaresLaw
from ..least_squares.learner import Learner
from ..least_squares.posterior import Posterior
from ..least_squares.unknowns import Unknowns
from ..mesh.partition import partition
from ..mras.estimates import Estimates
from ..problems.problem import Problem
from ..problems.simulation import simulate
from ..solvers.solver import SolverOptions
from ..validation import increasing, positive, whole

CANDIDATES = 200  # places to choose from, unless the user lists them


class Placement(NamedTuple):
    """The sensors in the order of their worth, and for each unknown the guess with the error bar to expect."""

    sensors: Sensors
    expected: Estimates


def expected_errors(
    problem: Problem,
    sensors: Any,
    guess: Any,
    initial_state: Any,
    times: Any,
    noise: float,
    *,
    unknown: Any = "triangles",
) -> Estimates:
    """The guess, with the standard deviations that an experiment would give if the guess were right.

    Parameters
    ----------
    guess, initial_state, times : as for `simulate`. The first state is taken as known.
    noise : the standard deviation of one reading
    unknown : as for Estimator. A map is taken to have jumps of about a tenth of its size.
    """
    trial = _Trial(problem, sensors, guess, initial_state, times, noise, unknown)
    posterior = trial.posterior(trial.rows)
    findings = trial.learner.findings(posterior, trial.point)
    return trial.learner.unknowns.estimates(replace(findings, values=trial.coordinates.values(trial.point.theta)))


def place_sensors(
    problem: Problem,
    count: int,
    guess: Any,
    initial_state: Any,
    times: Any,
    noise: float,
    *,
    candidates: Any = None,
    unknown: Any = "triangles",
) -> Placement:
    """Choose `count` places, one after another, each lowering the sum of the unknowns' relative variances most.

    `candidates` are places as Sensors takes them; by default, points all over the domain. The rest is as for
    `expected_errors`.
    """
    mesh = problem.mesh
    if candidates is None:
        nodes = problem.scalar_forms.space.nodes[problem.free[: problem.scalar_forms.space.size]]
        parts = partition(nodes, np.ones(len(nodes)), CANDIDATES)
        middles = [nodes[parts == part] for part in range(parts.max() + 1)]
        candidates = [part[np.argmin(((part - part.mean(axis=0)) ** 2).sum(axis=1))] for part in middles]
    candidates = candidates if isinstance(candidates, Sensors) else Sensors(candidates)
    count = whole("the number of sensors", count, 1, len(candidates))
    trial = _Trial(problem, candidates, guess, initial_state, times, noise, unknown)
    prior, layout = trial.posterior(trial.rows[:0]), trial.layout
    weights = layout.by_column(0 * prior.theta + prior.sizes[:, None] ** -2.0, 0.0)
    weights[: layout.extras.start] *= np.concatenate([groups.areas for groups in layout.groups]) / mesh.areas.sum()

    # (candidate, window and species, p), for a noise of 1.
    J = trial.rows[..., : layout.size].reshape(-1, len(candidates), layout.size).transpose(1, 0, 2) / trial.noise
    JV, chosen = J @ prior.V, list[int]()
    for _ in range(count):
        innovation = np.eye(J.shape[1]) + JV @ J.transpose(0, 2, 1)
        falls = np.trace(np.linalg.solve(innovation, (JV * weights) @ JV.transpose(0, 2, 1)), axis1=1, axis2=2)
        falls[chosen] = -np.inf
        chosen.append(best := int(np.argmax(falls)))
        JV = JV - (J @ JV[best].T) @ np.linalg.solve(innovation[best], JV[best])
    sensors = Sensors({candidates.names[n]: candidates.places[n] for n in chosen}, candidates.offsets)
    return Placement(sensors, expected_errors(problem, sensors, guess, initial_state, times, noise, unknown=unknown))


class _Trial:
    """The regressor's rows (windows, readings, columns) of an experiment that is only simulated."""

    def __init__(
        self, problem: Problem, sensors: Any, guess: Any, initial_state: Any, times: Any, noise: float, unknown: Any
    ) -> None:
        times = increasing("the times", times)
        unknowns = Unknowns(Experiment(problem, guess, unknown=unknown, sensors=sensors, initial_state=initial_state))
        if len(times) < 2 or any(one is None for one in unknowns.guesses) or np.isnan(unknowns.initial_state).any():
            raise InputError("a forecast needs at least 2 times, a guess for every unknown, and the initial state")
        values = dict(zip(unknowns.names, unknowns.guesses, strict=True))
        readings = np.array(
            [unknowns.observation.of(u.values) for _, u in simulate(problem, values, initial_state, times)]
        )
        self.learner = Learner(LeastSquaresLaw(), unknowns, SolverOptions(), None)
        self.coordinates, self.point = self.learner.guessed(times, readings)
        self.layout = self.learner.shapes(self.coordinates, self.point.theta)
        self.noise = positive("noise", noise) / self.coordinates.scales.amplitude
        model = self.learner.model
        model.use(self.coordinates, self.layout, self.point)
        course, evidence = model.start(times[0], readings[0])
        rows = [evidence.J]
        for t, z in zip(times[1:], readings[1:], strict=True):
            course = model.predict(course, t, z)
            if model.is_due(course) or t == times[-1]:
                course, evidence = model.close(course)
                rows.append(evidence.J)
        self.rows = np.array(rows, float)

    def posterior(self, rows: Array) -> Posterior:
        """That of these rows, if the residual is just the noise."""
        J, many = rows.reshape(-1, rows.shape[2]), 1e12
        nothing = Information.empty(rows.shape[1], J.shape[1], 1)
        information = replace(nothing, H=(J.T @ J).astype("f4"), squares=many * self.noise**2, seen=many)
        roughness = self.learner.first_roughness()
        return self.learner.posterior(self.coordinates, self.layout, self.point, information, roughness, rounds=1)
