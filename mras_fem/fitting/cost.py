"""What a batch fit makes least:

    Φ(x) = ½ Σ_frames r · W r / σ² + R(x),        r = z - h(x).

x holds every unknown, h runs the model and reads it through the instrument (misfit.py), σ² is the variance of a
typical datum, W weighs the others against that (weights.py), and R is what was known beforehand
(mras/least_squares/beliefs.py).
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..least_squares.beliefs import Beliefs
from ..least_squares.coordinates import Point
from .misfit import Run
from .setting import Misfit


@dataclass(frozen=True)
class Cost:
    """Φ, for one σ² and one R. Call it with x."""

    misfit: Misfit
    variance: float
    beliefs: Beliefs

    def __call__(self, x: Array) -> float:
        return self.attempt(x)[0]

    @np.errstate(all="ignore")
    def attempt(self, x: Array) -> tuple[float, Run | None]:
        """Φ(x) and the model's run. Φ is infinite where the model blows up."""
        try:
            run = Run(self.misfit, x)
        except ConvergenceError:
            return np.inf, None
        return self.of(run), run

    def of(self, run: Run) -> float:
        """Φ at the x of a run."""
        return run.squares / self.variance / 2 + self.beliefs.cost(run.point)

    def gradient(self, run: Run) -> Array:
        """Φ' = -Jᵀ W r / σ² + R', by one run backwards."""
        return -run.downhill / self.variance + self._as_vector(self.beliefs.gradient(run.point))

    def product(self, run: Run, change: Array) -> Array:
        """A δx, with the curvature A = Jᵀ W J / σ² + R''. That is Φ'' but for a part that vanishes with r."""
        of_data = run.backward(self.misfit.data.weigh(run.forward(change))) / self.variance
        return of_data + self._as_vector(self.beliefs.product(run.point, self.misfit.layout.point(change)))

    def _as_vector(self, point: Point) -> Array:
        return np.concatenate([self.misfit.layout.summed(point), np.zeros(self.misfit.supplied.size)])
