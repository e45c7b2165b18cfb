"""A mesh that adapts to fields that are fitted to pictures: fit roughly, refine where they have detail, and go on.

One value a cell misses a field of slope g by about g h. For a given number of cells, the L² error is least if every
cell has the same share g² h⁴ of its square. That makes h ∝ 1 / √g. Along a jump the error falls only with √h, and the
same reasoning gives h ∝ 1 / g. A field has both, so we take a power in between.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.quadrature import triangle_rule
from ..assembly.sampling import OVERHANG, triangle_means
from ..instruments.grid import PixelGrid, pixel_size
from ..mesh.generation import TYPICAL_AREA
from ..mesh.mesh import Mesh
from ..mesh.refinement import bisect, refine
from ..mras.estimates import Estimate
from .cost import Cost
from .data import Data
from .grid import Grid, interpolation
from .parameters import Parameters
from .point import Point
from .priors import FieldPrior
from .uncertainty import rough_estimates
from .verification import with_resolved_inputs

USUAL = 1500  # cells of a mesh that does not adapt, if the pictures have the pixels for so many
COARSE = 300  # and of the one that all adapted ones refine
SHARED = 400, 750  # the cells that the fields' slopes share in each refinement. Most of the coarse ones remain too
FINEST = 0.8  # pixels: the shortest edge
PIECES = 3  # of those, for each tetrahedron that is bisected
POWER = 0.75  # h ∝ 1 / g to this power
LOST = 0.002  # of the pictures' range: the detail that a mesh may lose
PAIRS = 12  # of frames in a row in which that is sought, most of them early


def edge_length(grid: PixelGrid, order: int, cells: int = USUAL) -> float:
    """For about so many cells. But the nodes are no closer than the pixels, and each side has two edges or more."""
    sides = np.array(list(map(np.ptp, grid.axes)))
    even = np.sqrt(sides.prod() / TYPICAL_AREA / cells) if grid.z is None else np.cbrt(6 * sides.prod() / (2 * cells))
    return float(min(max(even, 0.9 * order * pixel_size(grid)), sides.min() / 2))


def first_mesh(data: Data) -> Mesh:
    """That on which a fit begins."""
    mesh, grid = data.experiment.problem.mesh, data.experiment.places.grid
    if mesh.dimension == 2:
        return Meshes(data).first()
    low, high = mesh.bounds
    return Mesh.box(low, high, edge_length(grid, data.experiment.problem.space.order, 2 * COARSE))


def next_mesh(point: Point, cells: int) -> Mesh:
    """Finer where the fields of a fit have detail. Of tetrahedra, those with the most of it are bisected."""
    fields = [one for one in rough_estimates(point).values() if isinstance(one.value, Field)]
    if (mesh := fields[0].value.mesh).dimension == 2:
        return Meshes(point.data).after(fields, cells)
    detail = mesh.areas * sum(
        (slopes(value) * np.cbrt(mesh.areas) / abs(value.values).mean()) ** 2 for value, _ in fields
    )
    is_fine = np.cbrt(6 * mesh.areas) < FINEST * pixel_size(point.data.experiment.places.grid)
    return bisect(mesh, ~is_fine & (detail > np.sort(detail)[-min(cells // PIECES, len(detail))]))


class Meshes:
    """Those for some pictures. Each refines one coarse mesh, so what an earlier one refined in vain is undone."""

    def __init__(self, data: Data) -> None:
        problem, grid = data.experiment.problem, data.experiment.places.grid
        self._usual, self._finest = edge_length(grid, problem.space.order), FINEST * pixel_size(grid)
        low, high = problem.mesh.bounds
        self._coarse = Mesh.rectangle(low, high, edge_length(grid, problem.space.order, COARSE), problem.mesh.shape)
        lengths = lengths_for_frames(replace(data, experiment=data.experiment.on(self._coarse)))
        longest = self._usual if problem.model.v_terms else self._coarse.side  # a flow would make wiggles
        self._for_pictures = _by_place(self._coarse, np.clip(lengths, self._usual, longest))

    def first(self) -> Mesh:
        """Fine enough for the pictures."""
        return refine(self._coarse, self._for_pictures)

    def after(self, fields: list[Estimate], cells: int) -> Mesh:
        """Fine enough for the pictures, and for the fields of a fit."""
        usual = self._usual * np.sqrt(SHARED[-1] / cells)  # an earlier mesh is coarser throughout
        for_fields = _by_place(fields[0].value.mesh, np.maximum(wanted_lengths(fields, cells, usual), self._finest))
        return refine(self._coarse, lambda points: np.minimum(for_fields(points), self._for_pictures(points)))


def carried(point: Point, mesh: Mesh) -> Point:
    """The same fit on another mesh, after its next step."""
    old, model = point.parameters, point.cost.model
    before, experiment = point.data.experiment.problem, point.data.experiment.on(mesh)
    model = replace(
        model, data=replace(point.data, experiment=experiment), grid=Grid(experiment, experiment, model.grid.tolerance)
    )
    model = with_resolved_inputs(model, {name: value or 1.0 for name, value in point.run.numbers.items()})
    parameters = Parameters.of(model, old.law, old.scales)
    inputs = old.inputs(point.x + point.step * min(1, 1 / max(point.relative(point.step), 1e-300)))
    values = {
        name: triangle_means("a field", mesh, Field(before.parameter_space, cells), triangle_rule(5, mesh.dimension))
        for name, cells in inputs.values.items()
    }
    for block in old.regularised:
        new = next(one.prior for one in parameters.coefficients if one.name == block.name)
        assert isinstance(block.prior, FieldPrior) and isinstance(new, FieldPrior)
        parameters = parameters.changed(block.name, prior=_carried_prior(block.prior, new, before.mesh, mesh))
    parts = {name: part for name, part in old.split(point.x).items() if name == "initial modes"}
    for correction in parameters.corrections:
        if correction.name == "initial condition":
            fitted = point.data.states(model.restarts, point.run.numbers) + inputs.states
            fitted = fitted @ interpolation(before.space, experiment.problem.space).T
            changes = fitted - model.data.states(model.restarts, point.run.numbers)
            parts[correction.name] = changes.ravel() @ correction.basis / model.data.amplitude**2
    weights = replace(point.cost.weights, levels=np.where(model.data.kept, point.cost.weights.levels, np.inf))
    return Point.at(Cost(model, parameters, weights), parameters.vector(values, parts))


def wanted_lengths(fields: Iterable[Estimate], cells: int, usual: float) -> Array:
    """For each cell of the fields' mesh, (m,), the edge length that it should have. It is huge where all are flat.

    Some `cells` are shared out, and every slope gets at least the `usual` length. But no cell is so small that a field
    changes across it by less than its standard deviation, since the data would not see that.
    """
    total, finest = np.zeros(1), np.full(1, np.inf)
    for value, sd in fields:
        mesh, g = value.mesh, slopes(value)
        with np.errstate(divide="ignore", over="ignore"):
            finest = np.minimum(finest, sd.values / g)
        total = total + g / (np.average(abs(value.values), weights=mesh.areas) or 1.0)
    # A cell has the area TYPICAL_AREA h². So with h² = τ / density, there are ∫ density / (TYPICAL_AREA τ) of them.
    density = total ** (2 * POWER)
    tau = mesh.areas @ density / (TYPICAL_AREA * cells)
    return np.maximum(np.minimum(np.sqrt(tau / density), usual), finest)


def slopes(field: Field) -> Array:
    """|∇q| (m,) of a piecewise constant q: its jumps times their edges' lengths, per area."""
    mesh, (pairs, lengths) = field.mesh, field.mesh.neighbours
    jumps = lengths * abs(np.diff(field.values[pairs])[:, 0])
    variation = np.bincount(pairs.ravel(), jumps.repeat(2) / 2, len(mesh.areas))
    # Edges run in all directions, so on a smooth slope that sum counts 4 / π of it.
    return np.pi / 4 * variation / mesh.areas + 1e-100


def lengths_for_frames(data: Data) -> Array:
    """For each cell, (m,), the edge length at which the state could show the pictures.

    What the mesh loses of a picture, d, is detail and noise. Noise is fresh in each frame, so the product d d' of two
    frames in a row keeps only the detail. Elements of order n lose detail in proportion to h^(n + 1).
    """
    observation, mesh = data.observation, data.observation.problem.mesh
    cells, later = (
        mesh.find(observation.positions)[0],
        np.unique(np.geomspace(1, len(data.times) - 1, PAIRS).round().astype(int)),
    )

    def lost(frame: int) -> Array:
        shown = observation.state(data.z[frame]).reshape(observation.shape[0], -1) @ observation.matrix.T
        return np.nan_to_num(data.z[frame].reshape(shown.shape) - shown)[:, cells >= 0]

    products = np.concatenate([lost(frame - 1) * lost(frame) for frame in later])
    sums = products.sum(axis=0), (products**2).sum(axis=0), None
    total, variance, counts = (np.bincount(cells[cells >= 0], values, len(mesh.areas)) for values in sums)
    detail = np.sqrt(np.maximum(total - 3 * np.sqrt(variance), 0) / (len(later) * np.maximum(counts, 1)))
    with np.errstate(divide="ignore"):
        return (LOST * data.span / detail) ** (1 / (observation.space.order + 1)) * np.sqrt(mesh.areas / TYPICAL_AREA)


def _carried_prior(old: FieldPrior, new: FieldPrior, before: Mesh, after: Mesh) -> FieldPrior:
    """What was flat starts flat, which saves a step of learning that."""
    ends = before.neighbours[0].ravel()
    by_cell = np.bincount(ends, old.squares.repeat(2)) / np.bincount(ends)
    beside = before.locate(after.centres, OVERHANG)[0][after.neighbours[0]]
    weight = old.weight * after.spacing / before.spacing  # λ is for lengths in units of the mesh's spacing
    return replace(old, penalty=new.penalty, weight=weight, squares=by_cell[beside].mean(axis=1))


def _by_place(mesh: Mesh, lengths: Array) -> Callable[[Array], Array]:
    return lambda points: lengths[mesh.locate(points, OVERHANG)[0]]
