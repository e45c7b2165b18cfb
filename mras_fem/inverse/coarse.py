"""A cheap stand-in for the data of a fit: fewer frames, elements of a lower order, and larger pixels.

The search for a start and that for the cause of a residual make many runs, and need little accuracy.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from ..arrays import Array
from ..assembly.space import Space
from ..errors import ConvergenceError, InputError
from ..instruments.curve import divide
from ..instruments.pixels import Pixels
from .cost import Cost
from .data import Data
from .forward import ForwardModel
from .grid import Grid
from .noise import first_weights, learn_variance
from .parameters import Parameters
from .point import Point

FEWEST_NODES = 500
PIXELS_A_NODE = 2.0  # at least
FEWEST_PICTURES, FEWEST_ROWS = 16, 150
MOST_ROWS = 1500
PLAIN = 1000  # variances of the noise: so much that is not noise shows its cause plainly
DEFECT = 0.1  # of the squares that are not noise: those of the error that a stand-in may have


def for_start(data: Data) -> Data:
    """The coarsest stand-in, or else the data themselves."""
    return coarsened(data, _rows(data, FEWEST_PICTURES if data.is_image else 3 * FEWEST_ROWS), next(_orders(data)))[0]


def for_selection(point: Point) -> tuple[Point, float]:
    """The coarsest stand-in for a fit that shows its residual, and its error, as a share of what is not noise.

    That error is added to the data (defect correction). So it starts with the residual of the fit itself.
    """
    data, residual = point.data, point.residual
    needed = len(data.times) * PLAIN * residual.noise_variance / (residual.systematic or 1.0)
    least = FEWEST_PICTURES if data.is_image else MOST_ROWS if point.cost.model.has_boundary_data else FEWEST_ROWS
    rows = _rows(data, int(np.clip(needed, least, MOST_ROWS)), (residual.white**2).sum(axis=1))
    clean = replace(data, frames=np.where(data.kept, point.run.readings, np.nan), as_read=True)
    for order in _orders(data):
        shown, means = coarsened(clean, rows, order)
        if shown is clean:
            break
        errors = _means(means, np.where(data.kept, point.prediction.errors, np.nan)[rows])
        last = np.inf
        for pieces in 1, 2, 4:
            try:
                readings = _like(point, shown, rows, pieces).run.readings
                other = _like(point, replace(shown, frames=readings + errors, as_read=data.as_read), rows, pieces)
            except (ConvergenceError, InputError):
                continue
            other = learn_variance(other)
            squares = np.sum(other.cost.weights.whiten(np.nan_to_num(readings - shown.frames)) ** 2)
            defect = float(squares / (other.residual.systematic or 1e-300)) if data.is_image else 0.0
            if defect < DEFECT:
                return other, defect
            if defect > min(last / 2, 100 * DEFECT):  # the time steps are not to blame, or far too long
                break
            last = defect
    return point, 0.0


def coarsened(data: Data, rows: Array, order: int) -> tuple[Data, csr_array]:
    """With some of the frames, and that order. Also the matrix that takes a frame to one with larger pixels."""
    experiment, means = data.experiment, eye_array(data.frames.shape[1], format="csr")
    if order < experiment.problem.space.order:
        experiment = experiment.on(experiment.problem.mesh, order)
    if isinstance(pixels := experiment.places, Pixels):
        size = int(
            (len(pixels) / PIXELS_A_NODE / experiment.problem.scalar_forms.space.size) ** (1 / len(pixels.shape))
        )
        if size > 1:
            pixels, each = pixels.joined(size)
            experiment = replace(experiment, sensors=pixels)
            means = csr_array(kron(eye_array(experiment.problem.space.copies), each))
    if experiment is data.experiment and len(rows) == len(data.times):
        return data, means
    frames = _means(means, data.z[rows])
    return Data(experiment, data.when.of(rows), frames, np.zeros(frames.shape, bool), data.as_read), means


def _orders(data: Data) -> Iterator[int]:
    """Those that will do for the experiment, from the lowest to its own. Something may have been given by node."""
    space = data.experiment.problem.space
    for order in range(1, space.order):
        if Space(space.mesh, order).size >= FEWEST_NODES:
            try:
                _ = data.experiment.on(space.mesh, order).known_state
            except InputError:
                break
            yield order
    yield space.order


def _rows(data: Data, count: int, badness: Array | None = None) -> Array:
    """The numbers of about so many frames. What diffuses changes most at first, so they are closer there.

    Sensors that give the boundary values need every row. So it is a stretch, and the worst one if it can begin there.
    """
    total = len(data.times)
    if total < 2 * count:
        return np.arange(total)
    if data.is_image or not len(data.observation.boundary_nodes):
        shares = np.linspace(0, 1, count)
        return np.unique(np.round((total - 1) * shares * (0.2 + 0.8 * shares)).astype(int))
    if badness is None or data.experiment.initial_state is not None:
        return np.arange(count)
    sums = np.r_[0, np.cumsum(badness)]
    return np.arange(count) + int(np.argmax(sums[count:] - sums[:-count]))


def _means(means: csr_array, table: Array) -> Array:
    """For frames (N, entries) with gaps. A pixel of which half is missing is missing."""
    shares = ~np.isnan(table) @ means.T
    return np.where(shares > 0.5, np.nan_to_num(table) @ means.T / np.maximum(shares, 0.5), np.nan)


def _like(point: Point, data: Data, rows: Array, pieces: int) -> Point:
    """The same coefficients for a stand-in's data, with so many time steps between two of its frames, or more."""
    model, old = point.cost.model, point.parameters
    between = np.setdiff1d(model.knots, point.data.times)
    knots = np.union1d(data.times, between[(data.times[0] < between) & (between < data.times[-1])])
    grid = Grid(data.experiment, data.experiment, model.grid.tolerance)
    grid = grid if model.grid.fine is model.grid.experiment else grid.on(model.grid.problem.mesh)
    restarts = np.unique(np.searchsorted(rows, model.restarts).clip(max=len(rows) - 2))
    model = ForwardModel(data, grid, divide(knots, pieces), model.order, restarts)
    parameters = replace(Parameters.of(model, old.law, old.scales), coefficients=old.coefficients)
    return Point.at(Cost(model, parameters, first_weights(data)), parameters.vector({}, old.split(point.x)))
