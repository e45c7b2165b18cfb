"""Where a fit starts: at the best of a few candidates, most of which come from the data.

A first guess is one candidate among them. So one that is off by a million simply loses.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import DivergenceError
from ..instruments.observation import SensorObservation
from .equation_error import EquationError
from .scales import Probe
from .unknowns import Unknowns

FACTORS = 0.01, 0.1, 10, 100  # times its typical value


class Start:
    """The candidates, each as values (K, m).

    Attributes
    ----------
    typical : values at which each term has a visible effect on these frames
    guessed : the same, with the user's guesses in their places
    scales : those at the typical values, so that a wild guess does not distort them
    """

    @np.errstate(all="ignore")
    def __init__(self, unknowns: Unknowns, limits: Array, times: Array, frames: Array, backward: bool) -> None:
        self._unknowns, self._limits = unknowns, limits
        self.probe = Probe(unknowns, limits, times, frames)
        self._positive = np.array(self.probe.positive)[:, None]
        self.guessed = self.probe.first_values(unknowns.guesses)
        self.typical = self.probe.first_values([None] * len(limits), insist=False)
        self.scales = self.probe.scales(self.typical)
        self._recording = times, frames, backward

    @cached_property
    @np.errstate(all="ignore")
    def suggested(self) -> Array:
        """The numbers that make the equation's own residual least."""
        linear = np.flatnonzero([self.probe.is_linear(name) for name in self._unknowns.names])
        return self._equation.numbers(self.typical, linear, self._positive, self._limits)

    @cached_property
    def _equation(self) -> EquationError:
        return EquationError(self._unknowns, *self._recording)

    def maps(self, values: Array, columns: Array) -> Array:
        """The maps that make the equation's residual least. On clean data they are the answer."""
        return self._equation.maps(values, columns, self._positive, self._limits)

    def others(self) -> list[Array]:
        """Starts for a second search: the typical values, with the positive ones a tenth and ten times as large."""
        return [self.typical * np.where(self._positive, factor, 1) for factor in (0.1, 10) if self._positive.any()]

    def best(self, cost: Callable[[Array], float]) -> Array:
        """The candidate of the least cost. That is infinite where the model blows up."""
        best, least = self.guessed, np.inf
        tried: list[Array] = []

        def consider(values: Array) -> None:
            nonlocal best, least
            values = np.clip(values, self._limits[:, :1], self._limits[:, 1:])
            if not any(np.array_equal(values, other) for other in tried):
                tried.append(values)
                if (own := cost(values)) < least:
                    best, least = values, own

        rows = np.arange(len(best))[:, None]
        consider(self.typical)
        consider(self.suggested)
        # A few readings give a poor residual, so there each positive unknown is scanned too.
        if isinstance(self._unknowns.observation, SensorObservation):
            for row in np.flatnonzero(self._positive).tolist():
                middle = np.where(rows == row, self.typical, best)
                for factor in FACTORS:
                    consider(middle * np.where(rows == row, factor, 1))
        for row, guess in enumerate(self._unknowns.guesses):
            if guess is not None:
                consider(np.where(rows == row, self.guessed, best))
        consider(self.guessed)
        if least == np.inf:
            raise DivergenceError(
                "the model blows up with every first guess that was tried; give another. If it has a logarithm or a "
                "root of u, keep that defined where noise makes u negative, with np.maximum"
            )
        return best
