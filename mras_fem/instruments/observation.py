"""What is seen of the state: z = C u + noise. For whole frames C is the identity, and for sensors a row each."""

from typing import Any

import numpy as np
from scipy.sparse import block_diag, csr_array

from ..arrays import Array
from ..assembly.sampling import by_species, nodal_values
from ..errors import InputError
from ..problems.problem import Problem
from ..validation import real_array
from .missing import fill_missing
from .sensors import Sensors


class Observation:
    """Whole frames, as nodal values.

    Attributes
    ----------
    weights : how much each entry of z counts in a sum of squares
    suppliers : the entry of z that gives each Dirichlet node its value, unless those are given
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.weights = problem, problem.forms.mass.diagonal()
        self.suppliers = problem.fixed if problem.boundary_values is None else np.empty(0, int)

    def values(self, t: float, given: Any) -> Array:
        """z from what a user gives. NaN is missing."""
        z = nodal_values(f"the frame at t = {t:g}", self.problem.space, given)
        if not np.isfinite(z).all() and (np.isinf(z).any() or np.isnan(z).all()):
            raise InputError(f"the frame at t = {t:g} has infinite values or no finite ones; mend it or leave it out")
        return z

    def impose(self, t: float, z: Array) -> None:
        """Write the given boundary values into a frame."""
        self.problem.impose_boundary_values(t, z)

    def count_suppliers(self) -> None:
        """Let the entries of z that supply boundary values count as evidence too. Those of whole frames always do."""

    def of(self, u: Array) -> Array:
        """C u."""
        return u

    def norm(self, z: Array) -> float:
        """The L² norm."""
        return self.problem.forms.norm(z)

    def state(self, z: Array) -> tuple[Array, Array]:
        """A state that agrees with z, and booleans (size,) for where that is a guess."""
        return fill_missing(self.problem.space, z), np.isnan(z)

    def boundary(self, z: Array, last: Array) -> Array:
        """Nodal values that hold what z says of the Dirichlet nodes. `last` is the answer for the z before."""
        if not np.isnan(z[self.problem.fixed]).any():
            return z
        unseen = np.array([np.isnan(part).all() for part in np.split(z, self.problem.space.copies)])
        return np.where(unseen.repeat(len(z) // len(unseen)), last, fill_missing(self.problem.space, z))


class SensorObservation(Observation):
    """Readings: those of all k sensors for one species, and then for the next.

    A sensor at an end of an interval whose value is not given supplies that value. Its reading is then no evidence,
    unless that value is fitted too.

    Attributes
    ----------
    C : (readings, size)
    positions : (k, dimension) the centre of what each sensor reads
    supplies : for each reading, whether it gives a boundary value
    """

    def __init__(self, problem: Problem, sensors: Sensors) -> None:
        self.problem, self.sensors, space = problem, sensors, problem.space
        single = sensors.matrix(problem.scalar_forms)
        self.C = csr_array(block_diag([single] * space.copies))
        self.positions = single @ problem.scalar_forms.space.nodes
        self.supplies = np.zeros(self.C.shape[0], bool)
        self.suppliers = np.empty(0, int)
        if problem.boundary_values is None and len(problem.fixed):
            on_node = self.C[:, problem.fixed].toarray() > 1 - 1e-6
            if not on_node.any(axis=0).all():
                raise InputError(
                    "the sensors cannot supply the values on the Dirichlet boundary; give --boundary-values, or "
                    "another condition such as --boundary zero-flux"
                )
            self.suppliers = on_node.argmax(axis=0)
            self.supplies[self.suppliers] = True
        if self.supplies.all():
            raise InputError("every sensor supplies a boundary value, so none is left to fit; add one in between")
        self.weights = 1.0 * ~self.supplies

    def values(self, t: float, given: Any) -> Array:
        name, count = f"the readings at t = {t:g}", len(self.sensors)
        parts = [real_array(name, part).ravel() for part in by_species(name, given, self.problem.model.species)]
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

    def state(self, z: Array) -> tuple[Array, Array]:
        """In one dimension, the straight lines between the readings."""
        from scipy.interpolate import RBFInterpolator  # slow to import

        nodes, parts = self.problem.scalar_forms.space.nodes, []
        origin, length = nodes.min(axis=0), np.ptp(nodes, axis=0).max()
        for readings in z.reshape(-1, len(self.sensors)):
            seen = ~np.isnan(readings)
            if seen.sum() < 2:
                parts.append(np.full(len(nodes), np.nansum(readings)))
            else:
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


def observe(problem: Problem, sensors: Sensors | None) -> Observation:
    """Whole frames, unless there are sensors."""
    if sensors is None:
        return Observation(problem)
    return SensorObservation(problem, sensors if isinstance(sensors, Sensors) else Sensors(sensors))
