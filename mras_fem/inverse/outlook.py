"""All that a fit hands to a forecast: where it has ended, how sure it is of that, and its last few frames."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..instruments.response import When
from ..mras.loop import TimeLoop
from ..problems.cells import CellModel
from .experiment import Experiment
from .grid import Grid
from .parameters import Parameters
from .preconditioner import DenseHessian
from .uncertainty import Uncertainty

KEPT = 250_000  # numbers of the recent frames and states
FEWEST_KEPT = 8  # frames, however large they are
DEVIATIONS = 8  # at most


@dataclass(frozen=True)
class Deviations:
    """c changes whose squares add up to the covariance: of the values (c, K, m), and of the state (c, size).

    `spent` is the share of the data that was spent on fitting, and so is missing from their residual.
    """

    values: Array
    states: Array
    spent: float


@dataclass(frozen=True)
class Outlook:
    """The last n frames, and the estimate at the last of them. All is on the experiment's mesh.

    Attributes
    ----------
    names, values : the unknowns, and their values (K, m)
    times, frames : (n,) and (n, entries). Pictures are held as nodal values.
    exposures, origin : how many frames came before those, and the time of the very first
    first_state, last_state : (size,) at the first and the last of them
    substeps : backward Euler steps between two frames if the fit was told to take such, or else 0
    deviations : None for a law without error bars
    """

    names: Array
    values: Array
    times: Array
    frames: Array
    exposures: int
    origin: float
    first_state: Array
    last_state: Array
    substeps: int = 0
    deviations: Deviations | None = None

    def to_arrays(self) -> dict[str, Any]:
        """As an archive takes it."""
        return asdict(self)

    @classmethod
    def from_arrays(cls, stored: Mapping[str, Any]) -> "Outlook":
        """The inverse."""
        return cls(**{**stored, "deviations": Deviations(**stored["deviations"]) if stored.get("deviations") else None})


def frames_kept(experiment: Experiment) -> int:
    """How many an outlook holds."""
    size = experiment.problem.space.size
    return max(
        KEPT // (size + (int(np.prod(experiment.observation.shape)) if experiment.observation.sensors else size)),
        FEWEST_KEPT,
    )


def outlook_of(
    grid: Grid,
    values: Mapping[str, Array],
    when: When,
    frames: Array,
    first: Array,
    last: Array,
    substeps: int | None,
    deviations: Deviations | None,
) -> Outlook:
    """From frames as the fit has them, and states on its grid."""
    observation = grid.experiment.observation
    frames = frames if observation.sensors else observation.as_fields(frames)
    states = grid.restriction @ first, grid.restriction @ last
    names, rows = np.array(list(values)), np.array(list(values.values()))
    return Outlook(
        names, rows, when.times, frames, int(when.exposures[0]), when.origin, *states, substeps or 0, deviations
    )


@np.errstate(all="ignore")
def outlook_of_loop(loop: TimeLoop) -> Outlook:
    """That of a law without error bars. It needs only the last two frames, for the time between them."""
    times, frames, states = map(np.array, zip(*loop.recent, strict=True))
    names, exposures = np.array(loop.admissible.names), loop.frames - len(times)
    return Outlook(names, diffusing_values(loop), times, frames, exposures, float(times[0]), states[0], loop.current.u)


def diffusing_values(loop: TimeLoop) -> Array:
    """q (K, cells). A gradient law may pass through negative diffusivities, which are replaced by the median."""
    state = loop.current
    q = loop.admissible.rows(state.q)
    diffuses = (CellModel(loop.problem, state.u, state.t).k(q) >= 0).all(axis=0)
    if not diffuses.any():
        raise ConvergenceError("the estimate makes the diffusivity negative everywhere")
    return np.where(diffuses, q, np.median(q[:, diffuses], axis=1, keepdims=True))


def outlook_after(uncertainty: Uncertainty, substeps: int | None) -> Outlook:
    """That of a batch fit."""
    point, data, run = uncertainty.point, uncertainty.point.data, uncertainty.point.run
    parameters, hessian = point.parameters, point.preconditioner
    ratios = uncertainty.covariance.diagonal() / hessian.among(parameters.number_directions).diagonal()

    def last_states(steps: Array) -> Array:
        return run.last_tangent(parameters.changes(point.x, parameters.dense @ steps), steps.shape[1])

    widening = np.sqrt(ratios[np.isfinite(ratios)].max(initial=1.0))
    spent = min(point.parameters.determined / point.residual.count, 0.5)
    deviations = deviations_of(parameters, point.x, hessian, widening, run.model.grid, last_states, spent)
    recent = slice(-frames_kept(data.experiment), None)
    states = run.states[recent]
    return outlook_of(
        run.model.grid,
        run.inputs.values,
        data.when.of(recent),
        data.z[recent],
        states[0],
        states[-1],
        substeps,
        deviations,
    )


@np.errstate(all="ignore")
def deviations_of(
    parameters: Parameters,
    x: Array,
    hessian: DenseHessian,
    widening: Array | float,
    grid: Grid,
    last_states: Callable[[Array], Array],
    spent: float,
) -> Deviations:
    """With each dense direction's standard deviation widened. `last_states` gives the effect of some steps (p, c)."""
    count = int(parameters.dense[: sum(block.size for block in parameters.coefficients)].indices.max()) + 1
    steps = np.reshape(widening, (-1, 1)) * hessian.deviations(count, DEVIATIONS)
    changes = parameters.changes(x, parameters.dense @ steps).values
    values = np.array([changes[block.name] for block in parameters.coefficients]).transpose(2, 0, 1)
    return Deviations(values, (grid.restriction @ last_states(steps)).T, spent)
