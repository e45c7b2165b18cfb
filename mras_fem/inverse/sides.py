"""Where the no-flux sides of a picture lie. Half a pixel there can move a diffusivity by 6 %.

So their distance δ from the mesh's edge is an unknown. The linear test estimates it, and then the mesh is stretched.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from ..instruments.pixels import Pixels
from ..mesh.mesh import Mesh
from .cost import Cost
from .forward import ForwardModel
from .grid import Grid
from .parameters import Parameters
from .perturbations import Perturbations
from .point import ACCURACY, Point

SMALLEST = 0.02  # of its prior standard deviation: a shorter move is not made


def locate_sides(point: Point) -> Point:
    """The same fit with the sides moved by the best δ, if that is beyond chance. Before any data, δ is 0 ± sd."""
    if not (sd := point.data.experiment.boundary_sd) or not has_movable_sides(point.cost.model):
        return point
    with suppress(ConvergenceError, InputError):
        found = Perturbations(point).schur(["wall"]).adding(["wall"], precision=sd**-2)
        shift = float(np.clip(found.values[0], -sd, sd))
        if found.fall > max(1, ACCURACY**2 * point.residual.signal) and abs(shift) > SMALLEST * sd:
            left = float(np.clip(2 * np.sqrt(found.covariance[0, 0]), sd / 4, sd))
            model, old = _moved(point.cost.model, shift, left), point.parameters
            parameters = Parameters.of(model, old.law, old.scales)
            for block in old.regularised:
                parameters = parameters.changed(block.name, prior=block.prior)
            weights = replace(point.cost.weights, levels=np.where(model.data.kept, point.cost.weights.levels, np.inf))
            moved = Point.at(Cost(model, parameters, weights), parameters.vector({}, old.split(point.x)))
            return moved if model.data.kept.sum() == point.data.kept.sum() else point
    return point


def _closed_sides(model: ForwardModel) -> Array:
    problem = model.data.experiment.problem
    mesh = problem.mesh
    middles = mesh.points[mesh.edges[problem.closed.in_order]].mean(axis=1)
    return np.asarray((abs(middles[:, None] - mesh.bounds) < 1e-9 * mesh.side).any(axis=0))


def _moved(model: ForwardModel, shift: float, sd: float) -> ForwardModel:
    box = model.data.experiment.problem.mesh.bounds
    new = box + shift * _closed_sides(model) * [[-1], [1]]

    def stretched(mesh: Mesh) -> Mesh:
        points = new[0] + (mesh.points - box[0]) * np.ptp(new, axis=0) / np.ptp(box, axis=0)
        boundaries = {name: mesh.edges[edges] for name, edges in mesh.boundaries.items()}
        return Mesh(points, mesh.triangles, boundaries, mesh.regions, mesh.shape)

    old = model.grid
    experiment = replace(old.experiment.on(stretched(old.experiment.problem.mesh)), boundary_sd=sd)
    grid = Grid(experiment, experiment, old.tolerance)
    grid = grid if old.fine is old.experiment else grid.on(stretched(old.problem.mesh))
    return replace(model, data=replace(model.data, experiment=experiment), grid=grid)


def has_movable_sides(model: ForwardModel) -> bool:
    """Whether the data are pictures, and the mesh is a rectangle with a no-flux side."""
    mesh = model.data.experiment.problem.mesh
    is_rectangle = np.isclose(mesh.areas.sum(), np.ptp(mesh.bounds, axis=0).prod()) and mesh.shape == "slab"
    return bool(isinstance(model.data.experiment.places, Pixels) and is_rectangle and _closed_sides(model).any())
