"""All that the residual depends on beside x. It stays the same from one run of a fit to the next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..least_squares.coordinates import Coordinates, Layout, Point
from ..problems.schedule import Schedule
from .data import Data
from .supplied import Supplied
from .weights import Weights


@dataclass(frozen=True, eq=False)
class Misfit:
    """The data and their weights, the meaning of x, and the time steps."""

    data: Data
    weights: Weights
    coordinates: Coordinates
    layout: Layout
    schedule: Schedule
    supplied: Supplied

    @cached_property
    def modes(self) -> Array:
        """How the first state answers to the extras, (size, extras)."""
        return self.data.learner.model.rough.to_state @ self.coordinates.nuisance.modes

    @property
    def samples(self) -> float:
        """How many data are left for the residual, after some have been spent on supplying the model, or on gains."""
        kept = self.weights.kept
        on_gains = len(kept) * (self.weights.flicker < 0.1) + kept.any(axis=0).sum() * (self.weights.pattern < 1)
        return max(float(kept.sum() - self.supplied.count - on_gains), 1.0)

    def vector(self, point: Point, corrections: Array) -> Array:
        """x. Every entry of θ in one column must have the same value."""
        x = np.concatenate([np.zeros(self.layout.size), corrections])
        x[self.layout.columns], x[self.layout.extras] = point.theta, point.extras
        return x
