"""What is seen of the state: whole frames, or the readings of sensors, each through an instrument."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array, vstack

from ..arrays import Array
from ..assembly.boundary import BoundaryForms
from ..assembly.field import Field
from ..assembly.missing import fill_missing
from ..assembly.sampling import by_species, nodal_values
from ..errors import ConvergenceError, InputError
from ..mesh.mesh import SHAPES
from ..problems.problem import Problem
from ..problems.unknowns import Unknown
from ..validation import real_array
from .instrument import Instrument
from .response import Response, When, channels_of
from .sensors import Amount, Outflow, Sensors, at_points
from .timing import Delays


class Observation:
    """Whole frames, as nodal values. A frame z has a part for each species, which is NaN if no channel stands for it.

    Attributes
    ----------
    positions : (places, dimension) where the entries of each part are read
    weights : how much each entry of z counts in a sum of squares
    suppliers : the entry of z that gives each Dirichlet node its value, unless those are given
    guesses : a first value for each name that the instrument may ask for
    """

    names: list[str] = []  # of the places

    def __init__(self, problem: Problem, instrument: Instrument | None = None) -> None:
        self.problem, self.weights = problem, problem.forms.mass.diagonal()
        self.suppliers = problem.fixed if problem.boundary_values is None else np.empty(0, int)
        self.positions = problem.scalar_forms.space.nodes
        self.instrument = instrument or Instrument()
        declared = self.instrument.declared | problem.declared | problem.unknowns
        self.guesses = {name: _first_value(one) for name, one in declared.items()}
        self.channels = channels_of(self.instrument, problem.model, self.guesses)

    @property
    def is_perfect(self) -> bool:
        """Whether the data are values or means of the state."""
        return self.instrument.is_perfect

    @cached_property
    def has_timing(self) -> bool:
        """Whether a sensor may have a lag, or a clock that is off."""
        return any(name.split("_")[0] in ("lag", "clock") for name in self.instrument.parts)

    def response(self, values: Mapping[str, float]) -> Response:
        """The instrument's, with these values in place of the guesses."""
        model = self.problem.model
        return Response(self.instrument, model, self.channels, self.positions, self.names, {**self.guesses, **values})

    def as_states(self, frames: Array, when: When, values: Mapping[str, float] | None = None) -> Array:
        """The frames (N, entries) in the units of the state, as far as each entry alone can tell."""
        if self.is_perfect and not self.problem.model.held:
            return frames
        table = frames.reshape(len(frames), self.problem.space.copies, -1)
        return self.response(values or {}).undo(table, when).reshape(frames.shape)

    def values(self, t: float, given: Any) -> Array:
        """z from what a user gives, which has a part for each channel. NaN is missing."""
        name = f"the frame at t = {t:g}"
        if list(self.channels) == list(range(self.problem.space.copies)):
            z = nodal_values(name, self.problem.space, given)
        else:
            z = np.concatenate(
                [nodal_values(name, self.problem.scalar_forms.space, p) for p in self._parts(name, given)]
            )
        if not np.isfinite(z).all() and (np.isinf(z).any() or np.isnan(z).all()):
            raise InputError(f"{name} has infinite values or no finite ones; mend it or leave it out")
        return z

    def impose(self, t: float, z: Array) -> None:
        """Write the given boundary values into a frame that shows the state itself."""
        if self.is_perfect:
            self.problem.impose_boundary_values(t, z)

    def count_suppliers(self) -> None:
        """Let the entries of z that supply boundary values count as evidence too. Those of whole frames always do."""

    def of(self, u: Array) -> Array:
        """What each place meets of a state, before the instrument."""
        return u

    def norm(self, z: Array) -> float:
        """The L² norm."""
        return self.problem.forms.norm(z)

    def squared_norms(self, frames: Array) -> float:
        """Their sum over frames (k, entries)."""
        return sum(self.norm(z) ** 2 for z in frames)

    def state(self, z: Array) -> tuple[Array, Array]:
        """A state that agrees with z, which is in its units, and booleans (size,) for where that is a guess."""
        return fill_missing(self.problem.space, z), np.isnan(z)

    def boundary(self, z: Array, last: Array) -> Array:
        """Nodal values that hold what z says of the Dirichlet nodes. `last` is the answer for the z before."""
        if not np.isnan(z[self.problem.fixed]).any():
            return z
        unseen = np.array([np.isnan(part).all() for part in np.split(z, self.problem.space.copies)])
        return np.where(unseen.repeat(len(z) // len(unseen)), last, fill_missing(self.problem.space, z))

    def _parts(self, name: str, given: Any) -> list[Any]:
        """A part for each species, from one for each channel."""
        species = self.problem.model.species
        if isinstance(given, Field) and given.space.copies == len(species):
            return given.parts
        parts = by_species(name, given, [species[row] for row in self.channels])
        by_row = dict(zip(self.channels, parts, strict=True))
        return [by_row.get(row, np.nan) for row in range(len(species))]


class SensorObservation(Observation):
    """Readings: those of all k sensors for one species, and then for the next.

    A sensor at an end of an interval whose value is not given supplies that value. Its reading is then no evidence,
    unless that value is fitted too.

    Attributes
    ----------
    C : (readings, size) which takes a state to its mean where each sensor is said to be, or to its amount
    positions : (k, dimension) the centre of what each sensor reads
    supplies : for each reading, whether it gives a boundary value
    outflows : the numbers of the sensors that read one
    dimensions : (k,) that of the set over which each sensor sums, or 0 if it reads a value or a mean
    """

    def __init__(self, problem: Problem, sensors: Sensors, instrument: Instrument | None = None) -> None:
        super().__init__(problem, instrument)
        self.sensors, self.names, space = sensors, sensors.names, problem.space
        means = sensors.matrix(problem.scalar_forms)
        self.positions = means @ problem.scalar_forms.space.nodes
        self.outflows = np.flatnonzero([isinstance(place, Outflow) for place in sensors.places])
        self.amounts = np.array([isinstance(place, Amount) and not place.mean for place in sensors.places])
        body = problem.mesh.dimension + SHAPES.index(problem.mesh.shape)
        self.dimensions = body * self.amounts
        self.dimensions[self.outflows] = body - 1
        self._rows = csr_array(diags_array(np.where(self.amounts, problem.mesh.volumes.sum(), 1.0)) @ means)
        self.C = csr_array(block_diag([self._rows] * space.copies))
        self._reads_state = space.tiled(~self.amounts & ~np.isin(np.arange(len(sensors)), self.outflows))
        self.supplies = np.zeros(self.C.shape[0], bool)
        self.suppliers = np.empty(0, int)
        if problem.boundary_values is None and len(problem.fixed):
            on_node = (self.C[:, problem.fixed].toarray() > 1 - 1e-6) & self._reads_state[:, None]
            if not on_node.any(axis=0).all():
                raise InputError(
                    "the sensors cannot supply the values on the Dirichlet boundary; give --boundary-values, or "
                    "another condition such as --boundary zero-flux"
                )
            self.suppliers = on_node.argmax(axis=0)
            self.supplies[self.suppliers] = True
        if self.supplies.reshape(space.copies, -1)[list(self.channels)].all():
            raise InputError("every sensor supplies a boundary value, so none is left to fit; add one in between")
        self.weights = 1.0 * ~self.supplies
        self._delays: tuple[Array, Delays] | None = None

    @property
    def is_perfect(self) -> bool:
        return self.instrument.is_perfect and bool(self._reads_state.all())

    def as_states(self, frames: Array, when: When, values: Mapping[str, float] | None = None) -> Array:
        return np.where(self._reads_state, super().as_states(frames, when, values), np.nan)

    def probes(self, values: Mapping[str, float]) -> csr_array:
        """The rows of C for one species, with each sensor where `values` put it. Then -∫ ∂u/∂n for each outflow."""
        rows, points = self._rows, self.points(values)
        if len(moved := np.flatnonzero((points != self.positions).any(axis=1))):
            try:
                new = at_points(self.problem.scalar_forms.space, points[moved])
            except InputError:
                raise ConvergenceError("a sensor has left the domain") from None
            order = np.arange(len(points))
            order[moved] = len(points) + np.arange(len(moved))
            rows = vstack([rows, new], format="csr")[order]
        return csr_array(vstack([rows, self._gradients], format="csr")) if len(self.outflows) else rows

    def delays(self, times: Array) -> Delays:
        """Those of the sensors, for frames at these times. The last is kept."""
        assert self.sensors.delays is not None
        if self._delays is None or self._delays[0] is not times:
            self._delays = times, Delays(times, self.sensors.delays, self.problem.space.copies)
        return self._delays[1]

    def points(self, values: Mapping[str, float]) -> Array:
        """Where the sensors are on the mesh, (k, dimension). One that supplies an end takes the line along."""
        points, known = self.positions.copy(), {**self.guesses, **values}
        for name, (sensor, axis) in self._movable.items():
            points[sensor, axis] = known[name]
        low, high = self.problem.mesh.points.min(axis=0), self.problem.mesh.points.max(axis=0)
        ends = np.array([low, high])
        for sensor, _ in self._movable.values():
            if self.supplies[sensor]:
                ends[int(self.positions[sensor, 0] > ends[:, 0].mean())] = points[sensor]
        if (ends != [low, high]).any():
            points = low + (points - ends[0]) * (high - low) / (ends[1] - ends[0])
        return np.clip(points, low, high) if self._movable else points

    def outflow(self, means: Array, gradients: Array, values: Mapping[str, float], times: Array) -> Array:
        """k · gradient + (v · ∫ n) · mean, with k and v at the means. All are tables (frames, species, outflows)."""
        model = self.problem.model
        arguments = {**values, **dict(zip(model.species, means.swapaxes(0, 1), strict=True)), "t": times[:, None]}
        arguments |= dict(zip("xy", self.positions[self.outflows].T, strict=False))
        normals = np.array([part.weights.sum(axis=0) @ part.normals for part in self._parts_of_outflows]).T
        flows = np.zeros(means.shape)
        for row, k in enumerate(model.k_terms):
            speed = sum(axis[row](arguments) * normal for axis, normal in zip(model.v_terms, normals, strict=False))
            flows[:, row] = k(arguments) * gradients[:, row] + speed * means[:, row]
        return flows

    def values(self, t: float, given: Any) -> Array:
        name, count = f"the readings at t = {t:g}", len(self.sensors)
        parts = [real_array(name, part).ravel() for part in self._parts(name, given)]
        for part in parts:
            if len(part) != count and not (len(part) == 1 and np.isnan(part[0])):
                raise InputError(f"there are {count} sensors but {len(part)} readings at t = {t:g}; give one for each")
        if np.isinf(z := np.concatenate([np.resize(part, count) for part in parts])).any():
            raise InputError(f"{name} are infinite; write NaN where a sensor has none")
        return z

    def impose(self, t: float, z: Array) -> None:
        """Readings stay as they are."""

    def count_suppliers(self) -> None:
        self.weights = np.ones(len(self.supplies))

    def of(self, u: Array) -> Array:
        return self.C @ u

    def norm(self, z: Array) -> float:
        return float(np.sqrt(self.weights @ z**2))

    def squared_norms(self, frames: Array) -> float:
        return float((frames**2 @ self.weights).sum())

    def state(self, z: Array) -> tuple[Array, Array]:
        """In one dimension, the straight lines between the readings."""
        nodes, parts = self.problem.scalar_forms.space.nodes, []
        origin, length = nodes.min(axis=0), np.ptp(nodes, axis=0).max()
        for readings in z.reshape(-1, len(self.sensors)):
            seen = ~np.isnan(readings)
            if seen.sum() < 2:
                parts.append(np.full(len(nodes), np.nansum(readings)))
            elif nodes.shape[1] == 1:
                places, twins = np.unique(self.positions[seen], return_inverse=True)
                means = np.bincount(twins.ravel(), readings[seen]) / np.bincount(twins.ravel())
                parts.append(np.interp(nodes[:, 0], places, means))
            else:
                from scipy.interpolate import RBFInterpolator  # slow to import

                spline = RBFInterpolator((self.positions[seen] - origin) / length, readings[seen], None, 1e-9, "linear")
                parts.append(spline((nodes - origin) / length))
        return np.concatenate(parts), np.ones(self.problem.space.size, bool)

    def boundary(self, z: Array, last: Array) -> Array:
        """A sensor that has no reading keeps its last one."""
        if not len(self.suppliers):
            return last
        boundary, readings = last.copy(), z[self.suppliers]
        boundary[self.problem.fixed] = np.where(np.isnan(readings), last[self.problem.fixed], readings)
        return boundary

    @cached_property
    def _movable(self) -> dict[str, tuple[int, int]]:
        return {name: where for name, where in self.sensors.coordinates.items() if name in self.instrument.parts}

    @cached_property
    def _parts_of_outflows(self) -> list[BoundaryForms]:
        forms, places = self.problem.scalar_forms, self.sensors.places
        return [BoundaryForms(forms, self.problem.mesh.boundary(places[number].part)) for number in self.outflows]

    @cached_property
    def _gradients(self) -> csr_array:
        return csr_array(-np.array([part.outward_slope() for part in self._parts_of_outflows]))


def _first_value(given: Unknown | float) -> float:
    if not isinstance(given, Unknown):
        return given
    return float(given.guess) if isinstance(given.guess, int | float) else float(np.clip(1.0, *given.bounds))
