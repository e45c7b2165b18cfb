"""Before the experiment: which error bars to expect, and where sensors shrink them most.

Neither needs data. The information Jᵀ J / σ² depends only on the problem, on a rough guess of the unknowns, and on
where and when the readings are taken. A sensor with the rows J changes the covariance to

    V - V Jᵀ (σ² + J V Jᵀ)⁻¹ J V.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.response import When
from ..instruments.sensors import Sensors
from ..mesh.partition import partition
from ..mras.estimates import Estimates
from ..problems.problem import Problem
from ..validation import increasing, positive, whole
from .cost import Cost
from .data import Data
from .experiment import Experiment, as_experiment
from .fit import first_cost
from .law import LeastSquaresLaw
from .parameters import Parameters
from .point import Point
from .sensitivity import coarse_rows
from .uncertainty import Uncertainty
from .verification import verify_time_steps
from .weights import Weights

CANDIDATES = 200  # places to choose from, unless the user lists them
REFINEMENTS = 4  # of the time steps, at most


class Placement(NamedTuple):
    """The sensors in the order of their worth, and for each unknown the guess with the error bar to expect."""

    sensors: Sensors
    expected: Estimates


def expected_errors(
    problem: Problem | Experiment,
    sensors: Any = None,
    guess: Any = None,
    initial_state: Any = None,
    times: Any = (),
    noise: float = 1.0,
    *,
    unknown: Any = "triangles",
) -> Estimates:
    """The guess, with the standard deviations that an experiment would give if the guess were right.

    Parameters
    ----------
    problem : a Problem, or an Experiment that holds the sensors, the guess and the initial state too
    guess, initial_state, times : as for `simulate`. The initial state is taken as known.
    noise : the standard deviation of one reading
    unknown : as for Estimator. A field is taken to have jumps of about a tenth of its size.
    """
    experiment = as_experiment(problem, guess, unknown=unknown, sensors=sensors, initial_state=initial_state)
    return Uncertainty(_planned(experiment, times, noise)).estimates


def place_sensors(
    problem: Problem | Experiment,
    count: int,
    guess: Any = None,
    initial_state: Any = None,
    times: Any = (),
    noise: float = 1.0,
    *,
    candidates: Any = None,
    unknown: Any = "triangles",
) -> Placement:
    """Choose `count` places, one after another, each lowering the sum of the unknowns' relative variances most.

    `candidates` are places as Sensors takes them; by default, points all over the domain. The rest is as for
    `expected_errors`.
    """
    experiment = as_experiment(problem, guess, unknown=unknown, initial_state=initial_state)
    candidates = _spread_points(experiment.problem) if candidates is None else candidates
    candidates = candidates if isinstance(candidates, Sensors) else Sensors(candidates)
    count = whole("the number of sensors", count, 1, len(candidates))
    point = _planned(replace(experiment, sensors=candidates), times, noise)

    parameters, J = point.parameters, _rows_by_sensor(point)
    areas = np.concatenate([block.groups.areas / block.groups.areas.sum() for block in parameters.coefficients])
    weights = (areas / point.sizes**2) @ parameters.dense
    prior = Point(
        point.cost, point.prediction, sums=(np.zeros((J.shape[2],) * 2), np.zeros(J.shape[2]))
    ).preconditioner.covariance
    JV, chosen = J @ prior, list[int]()
    for _ in range(count):
        innovation = np.eye(J.shape[1]) + JV @ J.transpose(0, 2, 1)
        falls = np.trace(np.linalg.solve(innovation, (JV * weights) @ JV.transpose(0, 2, 1)), axis1=1, axis2=2)
        falls[chosen] = -np.inf
        chosen.append(best := int(np.argmax(falls)))
        JV = JV - (J @ JV[best].T) @ np.linalg.solve(innovation[best], JV[best])
    sensors = Sensors({candidates.names[n]: candidates.places[n] for n in chosen}, candidates.offsets)
    return Placement(sensors, expected_errors(experiment, sensors, times=times, noise=noise))


def _planned(experiment: Experiment, times: Any, noise: float) -> Point:
    """The minimum for data that are just the model's readings at the guess."""
    times, admissible, law = increasing("the times", times), experiment.admissible, LeastSquaresLaw()
    if len(times) < 2 or any(one is None for one in admissible.guesses) or np.isnan(experiment.known_state).any():
        raise InputError("a plan needs at least 2 times, a guess for every unknown, and the initial state")
    values = dict(zip(admissible.names, admissible.guesses, strict=True))
    initial = experiment.initial_condition(values, float(times[0]))
    frames = np.tile(
        (initial.reshape(experiment.observation.shape[0], -1) @ experiment.observation.matrix.T).ravel(),
        (len(times), 1),
    )
    data = Data(experiment, When.all(times), frames, np.zeros(frames.shape, bool), as_read=True)
    cost = first_cost(data, law, None)
    parameters = Parameters.of(cost.model, law, cost.parameters.scales)
    x = parameters.vector(values)
    point = Point.at(Cost(cost.model, parameters.sized(x), Weights(positive("noise", noise), np.ones(frames.shape))), x)
    for _ in range(REFINEMENTS):
        point = point.with_model(data=replace(data, frames=point.run.readings))
        if (finer := verify_time_steps(point)) is point:
            break
        point = finer
    return point.with_model(data=replace(data, frames=point.run.readings))


def _rows_by_sensor(point: Point) -> Array:
    """√W J, (sensors, rows, p), with no more rows than it takes."""
    sensors, Z = point.data.observation.shape[1], point.parameters.dense
    if point.is_exact:
        J = point.columns
    else:
        legs = coarse_rows(point.run, point.parameters.changes(point.x, Z), Z.shape[1])
        J = np.array([np.sqrt(leg.shares.sum()) * (leg.C @ leg.rows) for leg in legs]) / point.cost.weights.sigma
    return np.asarray(np.linalg.qr(J.reshape(-1, sensors, Z.shape[1]).swapaxes(0, 1), mode="r"))


def _spread_points(problem: Problem) -> list[Array]:
    nodes = problem.scalar_forms.space.nodes[problem.free[: problem.scalar_forms.space.size]]
    labels = partition(nodes, np.ones(len(nodes)), CANDIDATES)
    parts = [nodes[labels == label] for label in range(labels.max() + 1)]
    return [part[np.argmin(((part - part.mean(axis=0)) ** 2).sum(axis=1))] for part in parts]
