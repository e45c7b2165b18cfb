"""The matrix gain: the step δ = A⁻¹ (b / σ² - R'), with A = H / σ² + R'', and the covariance V = A⁻¹.

R is the penalty on the jumps of each map (prior.py). It has no weight to tune, since the data choose it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from ...arrays import Array
from ...errors import ConvergenceError
from ...solvers.kernels import mirror
from ..penalty import Penalty
from .bounded import holding, within
from .coordinates import LARGEST_STEP, Coordinates, Layout, Point
from .information import Information
from .prior import Prior, Roughness

DAMPING = 3.0  # sizes of θ: how far one step goes at most where the data say nothing
FAR_OFF = 0.2  # a step of the diffusivity's logarithm
FEW = 20.0  # independent residuals: with fewer, a step that is short in standard deviations may still help much
SINGLE = 1e-6  # of H's diagonal, added to it since H has single precision
DISCREPANCY = 0.05  # of what moving each interface by a triangle would cause: the mesh cannot fit better than that


class Posterior:
    """The step from θ and its covariance. Each round solves once, and then learns the roughness from the result.

    Attributes
    ----------
    step : (p,) δ
    V : (p, p)
    variance : σ²
    fineness : 1, or less if the residuals are as good as FEW independent ones
    held : (p,) which columns rest on a bound
    """

    def __init__(
        self,
        coordinates: Coordinates,
        layout: Layout,
        penalties: Sequence[Penalty | None],
        point: Point,
        information: Information,
        roughness: Roughness,
        rounds: int,
    ) -> None:
        self.coordinates, self.layout, self.information = coordinates, layout, information
        self.theta, self._extras, theta = point.theta, point.extras, point.theta
        self._penalties = {row: penalty for row, penalty in enumerate(penalties) if penalty}
        self.sizes, values = coordinates.sizes(theta), coordinates.values(theta)
        # The penalty is on the value, over its typical size. On a logarithm it would let high values grow spikes.
        self._units = np.where(
            coordinates.positive[:, 0], coordinates.typical(theta), self.sizes * coordinates.scales.units
        )
        slopes = coordinates.slopes(theta) / self._units[:, None]
        self._priors = {
            row: Prior(penalty, values[row] / self._units[row], slopes[row], layout.columns[row], layout.size)
            for row, penalty in self._penalties.items()
        }
        self.variance = information.variance(roughness.fitted) + self._discrepancy()
        self.fineness = min(1.0, max(information.squares / self.variance, 1e-3) / FEW) if information.seen else 1.0
        self.roughness, self.held = roughness, np.zeros(layout.size, bool)
        self.step = np.zeros(layout.size)
        for _ in range(rounds):
            self._solve()
            self._learn()

    def cost(self, point: Point, information: Information) -> float:
        """Σ r · r / σ² + 2 R(θ), which the step is to lower. `information` is that of a pass with this θ.

        The weights are held, or a θ that makes the model unstable would be nudged hard, and so seem to fit well.
        """
        squares = information.error * self.information.squares / (self.information.error or 1.0)
        values = self.coordinates.values(point.theta) / self._units[:, None]
        jumps = sum(prior.cost(values[row]) for row, prior in self._priors.items())
        return squares / self.variance + jumps + point.extras @ point.extras

    def _solve(self) -> None:
        """A = H / σ² + R'' + 1 / damping²,    V = A⁻¹,    δ = V (b / σ² - R')."""
        layout, p = self.layout, self.layout.size
        # LAPACK reads and writes one triangle of a matrix in Fortran's order, which the transpose has.
        A = np.multiply(self.information.H[:p, :p].T, 1 / self.variance, dtype=float, order="F")
        b = self.information.b[:p] / self.variance
        damping = layout.by_column(DAMPING / np.sqrt(self.fineness) * self.sizes[:, None] + 0 * self.theta, 1.0)
        b[layout.extras] -= self._extras  # they are 0 ± 1 before any data
        A[np.diag_indices(p)] += SINGLE * A.diagonal() + 1 / damping**2
        for row, prior in self._priors.items():
            prior.weigh(*self.roughness.of(row))
            prior.add_to(A, b)
        factor, failed = lapack.dpotrf(A, lower=True, clean=False, overwrite_a=True)
        if failed or not np.isfinite(b).all():
            raise ConvergenceError("the normal equations are not finite")
        self.V = mirror(lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T)
        self.step = self._within_bounds(self.V @ b)
        if not layout.shaping:
            self._size_first()

    def _size_first(self) -> None:
        """While k is far off, whatever modifies it, such as an exponent, would be bent to make up. So that waits."""
        coordinates, rows = self.coordinates, len(self.theta)
        sizes = coordinates.diffusive & coordinates.positive[:, 0]
        waiting = np.zeros(len(self.step), bool)
        waiting[:rows] = coordinates.diffusive & ~sizes
        step = holding(self.step, self.V, waiting, 0 * self.step)[0]
        if (abs(step[:rows][sizes]) > FAR_OFF).any():
            self.step = step

    def _within_bounds(self, free_step: Array) -> Array:
        """The best step that keeps each column within its bounds.

        The logarithm of a number is also held at LARGEST_STEP. Merely cutting it would spoil the step's direction.
        """
        layout = self.layout
        ends = self.coordinates.bounds.T[..., None] - self.theta
        low, high = map(layout.by_column, ends, (-np.inf, np.inf))
        is_number = np.array([[len(groups.labels) == 1] for groups in layout.groups])
        longest = layout.by_column(
            np.where(is_number & self.coordinates.positive, LARGEST_STEP, np.inf + self.theta), np.inf
        )
        step, held = within(free_step, self.V, np.clip(-longest, low, high), np.clip(longest, low, high))
        self.held = held & (abs(step) < 0.999 * longest)
        return step

    def _learn(self) -> None:
        """The roughness that δ and V imply, and the degrees of freedom that the step spends, trace(V H) / σ²."""
        old = self.roughness
        weights = old.weights.copy()
        squares = old.squares.copy()
        trends = old.trends + 0 * old.weights
        for row, prior in self._priors.items():
            weights[row], squares[row], trends[row] = prior.learn(self.step, self.V)
        p = self.layout.size
        fitted = float(np.einsum("ij,ij->", self.V, self.information.H[:p, :p])) / self.variance
        self.roughness = Roughness(weights, squares, fitted, trends)

    def _discrepancy(self) -> float:
        """A triangle that an interface cuts has no right value. Trusting the data beyond that makes spikes."""
        total = 0.0
        diagonal = (
            self.information.H.diagonal()[: self.layout.extras.start] / np.bincount(self.layout.columns.ravel()) ** 2
        )
        for row, penalty in self._penalties.items():
            total += diagonal[self.layout.columns[row]] @ penalty.largest_jumps(self.theta[row]) ** 2
        return DISCREPANCY * total / max(len(self.information.last), 1)
