"""R, the part of the cost that holds what is known before the data speak:

R = ½ Σ ((value - its prior's mean) / its prior's sd)²  +  the penalty on each map  +  ½ |extras|².
"""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array
from .coordinates import Coordinates, Point
from .prior import Prior


class Beliefs:
    """R is a parabola in the values of the unknowns. `maps` are the penalties by row, on the values over `units`."""

    def __init__(self, coordinates: Coordinates, maps: Mapping[int, Prior], units: Array) -> None:
        self._coordinates, self.maps, self._units = coordinates, maps, units
        # A number has a copy on every triangle, and each copy takes its share of the prior.
        self._precisions = coordinates.prior_sds**-2.0 / len(coordinates.problem.mesh.areas)

    def cost(self, point: Point) -> float:
        """R."""
        departure = self._departure(point.theta)
        return float((departure * self._force(departure)).sum() + point.extras @ point.extras) / 2

    def gradient(self, point: Point) -> Point:
        """∂R/∂θ (K, m), and ∂R/∂extras."""
        return Point(self._coordinates.slopes(point.theta) * self._force(self._departure(point.theta)), point.extras)

    def product(self, point: Point, change: Point) -> Point:
        """R'' times a change of the point."""
        slopes = self._coordinates.slopes(point.theta)
        return Point(slopes * self._force(slopes * change.theta), change.extras)

    def number_curvatures(self, point: Point) -> Array:
        """The part of R'' that comes from the priors of numbers, which is diagonal. (K, m)."""
        return self._precisions * self._coordinates.slopes(point.theta) ** 2

    def _departure(self, theta: Array) -> Array:
        return self._coordinates.values(theta) - self._coordinates.prior_means

    def _force(self, departure: Array) -> Array:
        force = self._precisions * departure
        for row, prior in self.maps.items():
            force[row] = prior.pull(departure[row]) / self._units[row] ** 2
        return np.asarray(force)
