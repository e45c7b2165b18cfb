"""What is seen of the state: a sparse matrix C takes it to the places, and the instrument's response acts there.

The places are sensors, pixels, or the nodes of whole frames. A frame z has an entry for each species and place, which
is NaN where nothing is read.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack
from scipy.spatial import KDTree

from ..arrays import Array
from ..assembly.boundary import BoundaryForms
from ..assembly.field import Field
from ..assembly.forms import Forms
from ..assembly.missing import fill_missing
from ..assembly.sampling import OVERHANG, by_species, nodal_values
from ..assembly.space import Space
from ..errors import ConvergenceError, InputError
from ..mesh.mesh import AXES, SHAPES
from ..problems.problem import Problem
from ..problems.unknowns import Unknown
from ..solvers.cg import conjugate_gradients
from ..solvers.solver import Solver, SolverOptions
from ..validation import real_array
from .curve import curve_matrix
from .gathering import Gathering
from .instrument import Instrument
from .pixels import Pixels
from .response import Response, channels_of
from .sensors import Amount, Outflow, Sensors, at_points

FEW_PLACES = 0.005  # of all
NEIGHBOURS = 30  # of very many sensors, those that give the state at a node
SMOOTHING = 0.1  # of the distance between two pixels: the length below which an image is taken to be smooth


class Observation:
    """Whole frames, as values at the nodes of a space.

    Attributes
    ----------
    matrix, gathering : C (places, nodes) for one species, and the products with it
    positions : (places, dimension)
    channels : the response of each species that is seen, by its number
    guesses : a value for each name that the instrument may ask for
    sensors, names : for sensors
    """

    sensors: Sensors | None = None
    names: list[str] = []
    outflows: Array = np.empty(0, int)
    dimensions: Array = np.empty(0, int)

    def __init__(self, problem: Problem, places: Any, instrument: Instrument) -> None:
        self.problem, self.places, self.instrument = problem, places, instrument
        self.space = problem.scalar_forms.space
        declared = instrument.declared | problem.declared | problem.unknowns
        self.guesses = {name: _first_value(one) for name, one in declared.items()}
        self.channels = channels_of(instrument, problem.model, self.guesses)
        self.matrix, self.positions = self._located()
        self.gathering = Gathering(self.matrix)
        self._smoothers: list[tuple[Array, float, csr_array, Solver]] = []

    @property
    def shape(self) -> tuple[int, int]:
        """The species and the places of a frame."""
        return self.problem.space.copies, len(self.positions)

    @cached_property
    def reads_state(self) -> Array:
        """(places,) whether each reads a value or a mean of the state."""
        return np.diff(self.matrix.indptr) > 0

    @cached_property
    def boundary_nodes(self) -> Array:
        """The Dirichlet nodes of one species, if their values are taken from the data."""
        fixed = self.problem.fixed
        return fixed[fixed < self.space.size] if self.problem.boundary_values is None else fixed[:0]

    @cached_property
    def boundary_places(self) -> Array:
        """Where each of those is read."""
        return self.nearest(self.boundary_nodes) if len(self.boundary_nodes) else self.boundary_nodes

    @cached_property
    def is_on_boundary(self) -> Array:
        """(entries,) whether each is a sensor that gives a Dirichlet value."""
        return np.zeros(np.prod(self.shape), bool)

    def nearest(self, nodes: Any = slice(None)) -> Array:
        """The place that is nearest each of some nodes."""
        used = np.flatnonzero(self.reads_state)
        return used[KDTree(self.positions[used]).query(self.space.nodes[nodes])[1]]

    def frame(self, t: float, given: Any) -> Array:
        """z from what a user gives, which has a part for each channel."""
        name = f"the frame at t = {t:g}"
        z = np.full(self.shape, np.nan)
        for row, part in self._parts(name, given).items():
            z[row] = self._values(name, part)
        if np.isinf(z).any() or self.sensors is None and np.isnan(z).all():
            raise InputError(f"{name} has infinite values or no finite ones; write NaN where a value is missing")
        return z.ravel()

    def state(self, z: Array) -> Array:
        """Nodal values (size,) that agree with z, which is in the state's units. A species that is not seen is 0."""
        parts = np.where(self.reads_state, z.reshape(self.shape), np.nan)
        nothing = np.zeros(self.space.size)
        return np.concatenate([nothing if np.isnan(part).all() else self._interpolated(part) for part in parts])

    def at_nodes(self, table: Array) -> Array:
        """For a table (frames, entries), the entry that is nearest each node. Shape (frames, size)."""
        return table.reshape(len(table), *self.shape)[:, :, self._nearest_each].reshape(len(table), -1)

    def as_fields(self, frames: Array) -> Array:
        """Frames (N, entries) as nodal values (N, size), with NaN where they are missing."""
        return np.where(np.isnan(self.at_nodes(frames)), np.nan, list(map(self.state, frames)))

    def rows(self, values: Mapping[str, float]) -> csr_array:
        """C, for these values of the unknowns. Further rows follow for the gradients that outflows need."""
        return self.matrix

    def response(self, values: Mapping[str, float]) -> Response:
        """The instrument's, with these values in place of the guesses."""
        model = self.problem.model
        return Response(self.instrument, model, self.channels, self.positions, self.names, {**self.guesses, **values})

    def roughness(self, length: float) -> csr_array:
        """ε K, with the ε for which Cᵀ C + ε K smooths over this length."""
        forms = self.problem.scalar_forms if self.problem.mesh.shape == "slab" else Forms(self.space)
        return csr_array(forms.combination(1e-9, length**2) / self.spacing**self.problem.mesh.dimension)

    def smoother(self, seen: Array, length: float) -> Callable[[Array], Array]:
        """The inverse of Cᵀ C + ε K, for the places that are `seen`. A factor serves for nearly the same places too."""
        C = self.matrix
        kept = (one for one in self._smoothers if one[1] == length and np.mean(one[0] != seen) < FEW_PLACES)
        if not (found := next(kept, None)):
            rows, roughness = C[np.flatnonzero(seen)], self.roughness(length)
            solver = Solver(
                csr_array(rows.T @ rows + roughness), options=self.problem.suited(SolverOptions("auto", 1e-6))
            )
            found = seen, length, roughness, solver
            self._smoothers = [found, *self._smoothers[:3]]
        own, _, roughness, solver = found
        if np.array_equal(own, seen):
            return solver.solve
        return lambda b: (
            conjugate_gradients(lambda u: seen * (C @ u) @ C + roughness @ u, b, solver.solve, None, 1e-7).x
        )

    @cached_property
    def spacing(self) -> float:
        """The typical distance between two places."""
        mesh = self.problem.mesh
        return float(mesh.side / self.reads_state.sum() ** (1 / mesh.dimension))

    @cached_property
    def _nearest_each(self) -> Array:
        return self.nearest()

    def _located(self) -> tuple[csr_array, Array]:
        places: Space = self.places
        if places.mesh is self.problem.mesh and places.order == self.space.order:
            return eye_array(places.size, format="csr"), places.nodes
        return self.space.evaluation_matrix(places.nodes, OVERHANG), places.nodes

    def _values(self, name: str, part: Any) -> Array:
        return nodal_values(name, self.places, part)

    def _interpolated(self, part: Array) -> Array:
        return nodal_values("a frame", self.space, Field(self.places, fill_missing(self.places, part)))

    def _parts(self, name: str, given: Any) -> dict[int, Any]:
        """What is given of each species, by its number."""
        species = self.problem.model.species
        if isinstance(given, Field) and given.space.copies == len(species):
            return dict(enumerate(given.parts))
        return dict(zip(self.channels, by_species(name, given, [species[row] for row in self.channels]), strict=True))


class PixelObservation(Observation):
    """Pictures."""

    places: Pixels

    def _located(self) -> tuple[csr_array, Array]:
        return self.places.matrix(self.space), self.places.positions

    def _values(self, name: str, part: Any) -> Array:
        return self.places.binned(np.squeeze(part) if np.ndim(part) else np.full(self.places.grid.shape, part))

    def _interpolated(self, part: Array) -> Array:
        """The u that minimises |C u - z|² + ε |∇u|². A second round gives back most of what ε has smoothed away.

        That is Cᵀ (z - C u), which equals ε K u.
        """
        seen = ~np.isnan(part)
        smoother, mean = self.smoother(seen, SMOOTHING * self.spacing), part[seen].mean()
        u = smoother(self.gathering.transposed(np.where(seen, part - mean, 0)))
        return np.asarray(mean + u + smoother(self._roughness @ u))

    @cached_property
    def _roughness(self) -> csr_array:
        return self.roughness(SMOOTHING * self.spacing)


class SensorObservation(Observation):
    """Readings. A sensor at an end of an interval whose value is not given provides that value.

    Attributes
    ----------
    outflows : the numbers of the sensors that read one
    dimensions : (k,) that of the set over which each sensor sums, or 0 if it reads a value or a mean
    """

    sensors: Sensors
    _joined: tuple[Any, ...] = (None,)  # what `_interpolated` found of the sensors that were last seen

    def __init__(self, problem: Problem, places: Sensors, instrument: Instrument) -> None:
        self.sensors, self.names = places, places.names
        self.outflows = np.flatnonzero([isinstance(place, Outflow) for place in places.places])
        self._amounts = np.array([isinstance(place, Amount) and not place.mean for place in places.places])
        body = problem.mesh.dimension + SHAPES.index(problem.mesh.shape)
        self.dimensions = body * self._amounts
        self.dimensions[self.outflows] = body - 1
        super().__init__(problem, places, instrument)
        if self.is_on_boundary.reshape(self.shape)[list(self.channels)].all():
            raise InputError("every sensor gives a boundary value, so none is left to fit; add one in between")

    @cached_property
    def reads_state(self) -> Array:
        return ~self._amounts & ~np.isin(np.arange(len(self.sensors)), self.outflows)

    @cached_property
    def is_on_boundary(self) -> Array:
        on_node = (self.matrix[:, self.boundary_nodes].toarray() > 1 - 1e-6) & self.reads_state[:, None]
        if not on_node.any(axis=0).all():
            raise InputError(
                "the sensors cannot supply the values on the Dirichlet boundary; give --boundary-values, or "
                "another condition such as --boundary zero-flux"
            )
        found = np.zeros(self.shape, bool)
        found[: len(self.problem.model.moving), on_node.argmax(axis=0)] = True
        return found.ravel()

    def nearest(self, nodes: Any = slice(None)) -> Array:
        """Of several sensors at one point, the first."""
        squares = ((self.space.nodes[nodes][:, None] - self.positions) ** 2).sum(axis=2)
        return np.where(self.reads_state, squares, np.inf).argmin(axis=1)

    def rows(self, values: Mapping[str, float]) -> csr_array:
        rows, points = self.matrix, self._points(values)
        if len(moved := np.flatnonzero((points != self.positions).any(axis=1))):
            try:
                new = at_points(self.space, points[moved])
            except InputError:
                raise ConvergenceError("a sensor has left the domain") from None
            order = np.arange(len(points))
            order[moved] = len(points) + np.arange(len(moved))
            rows = vstack([rows, new], format="csr")[order]
        return csr_array(vstack([rows, self._gradients], format="csr")) if len(self.outflows) else rows

    def outflow(self, means: Array, gradients: Array, values: Mapping[str, float], times: Array) -> Array:
        """k · gradient + (v · ∫ n) · mean, with k and v at the means. All are tables (frames, species, outflows)."""
        model = self.problem.model
        arguments = {**values, **dict(zip(model.species, means.swapaxes(0, 1), strict=True)), "t": times[:, None]}
        arguments |= dict(zip(AXES, self.positions[self.outflows].T, strict=False))
        normals = np.array([part.weights.sum(axis=0) @ part.normals for part in self._parts_of_outflows]).T
        flows = np.zeros(means.shape)
        for row, k in enumerate(model.k_terms):
            speed = sum(axis[row](arguments) * normal for axis, normal in zip(model.v_terms, normals, strict=False))
            flows[:, row] = k(arguments) * gradients[:, row] + speed * means[:, row]
        return flows

    def _located(self) -> tuple[csr_array, Array]:
        means = self.sensors.matrix(self.problem.scalar_forms)
        sizes = np.where(self._amounts, self.problem.mesh.volumes.sum(), 1.0)
        return csr_array(diags_array(sizes) @ means), means @ self.space.nodes

    def _values(self, name: str, part: Any) -> Array:
        readings, count = real_array(name, part).ravel(), len(self.sensors)
        if len(readings) != count and not (len(readings) == 1 and np.isnan(readings[0])):
            raise InputError(f"there are {count} sensors but {len(readings)} readings in {name}; give one for each")
        return readings

    def _interpolated(self, part: Array) -> Array:
        """On a line, the cubics of curve.py through the readings."""
        nodes, seen = self.space.nodes, ~np.isnan(part)
        if not np.array_equal(seen, self._joined[0]):
            places, same = np.unique(self.positions[seen], axis=0, return_inverse=True)
            is_curve = nodes.shape[1] == 1 < len(places)
            curve = curve_matrix(places[:, 0], np.clip(nodes[:, 0], *places[[0, -1], 0])) if is_curve else None
            self._joined = seen, places, same.ravel(), curve
        _, places, same, curve = self._joined
        means = np.bincount(same, part[seen]) / np.bincount(same)
        if len(means) == 1:
            return np.full(len(nodes), means[0])
        if curve is not None:
            return np.asarray(curve @ means)
        from scipy.interpolate import RBFInterpolator  # slow to import

        origin, length = nodes.min(axis=0), self.problem.mesh.side
        nearest = NEIGHBOURS if len(means) > 10 * NEIGHBOURS else None
        join = RBFInterpolator((places - origin) / length, means, nearest, smoothing=1e-9, kernel="linear")
        return join((nodes - origin) / length)

    def _points(self, values: Mapping[str, float]) -> Array:
        """Where the sensors are on the mesh, (k, dimension). One that gives a boundary value takes its end along."""
        points, known = self.positions.copy(), {**self.guesses, **values}
        movable = {name: where for name, where in self._coordinates.items() if name in self.instrument.parts}
        if not movable:
            return points
        for name, (sensor, axis) in movable.items():
            points[sensor, axis] = known[name]
        low, high = self.problem.mesh.points.min(axis=0), self.problem.mesh.points.max(axis=0)
        ends = np.array([low, high])
        for sensor, _ in movable.values():
            if self.is_on_boundary[sensor]:
                ends[int(self.positions[sensor, 0] > ends[:, 0].mean())] = points[sensor]
        return np.clip(low + (points - ends[0]) * (high - low) / (ends[1] - ends[0]), low, high)

    @cached_property
    def _coordinates(self) -> dict[str, tuple[int, int]]:
        return self.sensors.coordinates

    @cached_property
    def _parts_of_outflows(self) -> list[BoundaryForms]:
        forms, places = self.problem.scalar_forms, self.sensors.places
        return [BoundaryForms(forms, self.problem.mesh.boundary(places[number].part)) for number in self.outflows]

    @cached_property
    def _gradients(self) -> csr_array:
        """-∫ ∂u/∂n for each outflow."""
        return csr_array(-np.array([part.outward_slope() for part in self._parts_of_outflows]))


def observation_of(problem: Problem, places: Sensors | Pixels | Space, instrument: Instrument) -> Observation:
    """That for this kind of places."""
    if isinstance(places, Sensors):
        return SensorObservation(problem, places, instrument)
    return (PixelObservation if isinstance(places, Pixels) else Observation)(problem, places, instrument)


def _first_value(given: Unknown | float) -> float:
    if not isinstance(given, Unknown):
        return given
    return float(given.guess) if isinstance(given.guess, int | float) else float(np.clip(1.0, *given.bounds))
