"""The matrix gain: the step δ = A⁻¹ (b / σ² - R'), with A = H / σ² + R'', and the covariance V = A⁻¹.

R is what is known beforehand (beliefs.py). Its penalty on maps has no weight to tune, since the data choose it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from ..errors import ConvergenceError
from ..mras.penalty import Penalty
from ..solvers.kernels import mirror
from .beliefs import Beliefs
from .bounded import within
from .coordinates import Coordinates, Layout, Point
from .information import Information
from .pace import ACCURACY
from .prior import Prior, Roughness
from .trust_region import Step

VAGUE = 3.0  # sizes of θ: the standard deviation of a step, where the data say nothing
SINGLE = 1e-6  # of H's diagonal, added to it since H has single precision
DISCREPANCY = 0.05  # of what moving each interface by a triangle would cause: the mesh cannot fit better than that
UNSEEN = 100  # times the part of the residual that is not noise: the most discrepancy that a fit may have hidden
SETTLED = 0.2  # standard deviations: a step that moves the values by less, in the mean square, ends a fit
MOST_STEPS = 100  # after which a fit ends anyway, and says so


class Posterior:
    """The step from a point and its covariance. Each of the `rounds` solves, and learns the roughness from the result.

    No entry of θ moves by more than `radius` times its unknown's size.

    Attributes
    ----------
    step : (p,) δ
    V : (p, p)
    variance : σ²
    limits : (2, K, m) how far each entry of θ may move
    held, bounded : (p,) which columns the step takes to a limit, and which of them to a bound of their unknown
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
        radius: float,
    ) -> None:
        self.coordinates, self.layout, self.information = coordinates, layout, information
        self.point, self.roughness, self._radius = point, roughness, radius
        self.theta = theta = point.theta
        self.sizes = coordinates.sizes(theta)
        self._penalties = {row: penalty for row, penalty in enumerate(penalties) if penalty}
        # What the data would say of one triangle alone: its group's share, which goes with the square of the area.
        members = np.bincount(layout.columns.ravel())[layout.columns]
        self._own_information = information.H.diagonal()[layout.columns] / members**2
        self.variance = information.variance(roughness.fitted) + self._discrepancy()
        self.beliefs = self._beliefs()

        reach = radius * self.sizes[:, None]
        self.limits = np.clip(coordinates.bounds.T[..., None] - theta, -reach, reach)
        for _ in range(rounds):
            self._solve()
            self._learn()

    def cost(self, point: Point, information: Information) -> float:
        """½ Σ r · r / σ² + R for the parallel model, whose pass with that point has given `information`.

        The weights are held, or a θ that makes the model unstable would be nudged hard, and so seem to fit well.
        """
        squares = information.error * self.information.squares / (self.information.error or 1.0)
        return squares / self.variance / 2 + self.beliefs.cost(point)

    def as_step(self) -> Step:
        """δ, with what the normal equations expect of it."""
        p, delta = self.layout.size, self.step
        change = self.layout.point(delta)
        of_beliefs = self.layout.summed(self.beliefs.product(self.point, change))
        curvature = delta @ (self.information.H[:p, :p] @ delta / self.variance + of_beliefs)
        return Step(delta, float(-self._downhill @ delta), float(curvature), self.length(change.theta))

    def length(self, change: Array) -> float:
        """That of a change (K, m) of θ, in sizes."""
        return float(abs(change / self.sizes[:, None]).max())

    @property
    def negligible_fall(self) -> float:
        """A step of s standard deviations, in each of the p values that the data determine, lowers Φ by p s² / 2."""
        return float(np.clip(self.roughness.fitted, 1, self.layout.extras.start)) * SETTLED**2 / 2

    def is_negligible(self, step: Step, layout: Layout | None = None) -> bool:
        """Whether a step, in this layout or another, is lost in the error bars or in the accuracy of the time steps."""
        layout = layout or self.layout
        if step.promise <= self.negligible_fall:
            return True
        is_tiny = abs(step.delta[layout.columns]) <= ACCURACY * self.coordinates.magnitudes(self.theta)
        keeps_noise = step.promise <= SETTLED**2 * self.information.squares / self.variance
        return bool(is_tiny.all() and keeps_noise)

    def _beliefs(self) -> Beliefs:
        """The penalty is on the value, over its typical size. On a logarithm it would let high values grow spikes."""
        coordinates, layout, theta = self.coordinates, self.layout, self.theta
        units = np.where(coordinates.positive[:, 0], coordinates.typical(theta), self.sizes * coordinates.scales.units)
        values, slopes = coordinates.values(theta) / units[:, None], coordinates.slopes(theta) / units[:, None]
        maps = {}
        for row, penalty in self._penalties.items():
            has_detail = layout.has_detail and coordinates.groups[row].per_triangle
            own = self._own_information[row] / self.variance if has_detail else None
            maps[row] = Prior(penalty, values[row], slopes[row], layout.columns[row], layout.size, own)
        return Beliefs(coordinates, maps, units)

    def _solve(self) -> None:
        """A = H / σ² + R'' + 1 / vague²,    V = A⁻¹,    δ = V (b / σ² - R'), within the limits."""
        layout, p = self.layout, self.layout.size
        # LAPACK reads and writes one triangle of a matrix in Fortran's order, which the transpose has.
        A = np.multiply(self.information.H[:p, :p].T, 1 / self.variance, dtype=float, order="F")
        vague = layout.by_column(VAGUE * self.sizes[:, None] + 0 * self.theta, np.inf)
        known = layout.summed(Point(self.beliefs.number_curvatures(self.point), np.ones(len(self.point.extras))))
        A[np.diag_indices(p)] += SINGLE * A.diagonal() + vague**-2.0 + known
        for row, prior in self.beliefs.maps.items():
            prior.weigh(*self.roughness.of(row))
            prior.add_to(A)
        self._downhill = self.information.b[:p] / self.variance - layout.summed(self.beliefs.gradient(self.point))
        factor, failed = lapack.dpotrf(A, lower=True, clean=False, overwrite_a=True)
        if failed or not np.isfinite(self._downhill).all():
            raise ConvergenceError("the normal equations are not finite")
        self.V = mirror(lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T)

        low, high = map(layout.by_column, self.limits, (-np.inf, np.inf))
        self.step, self.held = within(self.V @ self._downhill, self.V, low, high)
        self.bounded = self.held & (abs(self.step) < 0.999 * self._radius * vague / VAGUE)

    def _learn(self) -> None:
        """The roughness that δ and V imply, and the degrees of freedom that the step spends, trace(V H) / σ²."""
        old = self.roughness
        weights = old.weights.copy()
        squares = old.squares.copy()
        trends = old.trends + 0 * old.weights
        for row, prior in self.beliefs.maps.items():
            weights[row], squares[row], trends[row] = prior.learn(self.step, self.V)
        p = self.layout.size
        fitted = float(np.einsum("ij,ij->", self.V, self.information.H[:p, :p])) / self.variance
        self.roughness = Roughness(weights, squares, fitted, trends)

    def _discrepancy(self) -> float:
        """A triangle that an interface cuts has no right value. Trusting the data beyond that makes spikes."""
        total = 0.0
        for row, penalty in self._penalties.items():
            if self.coordinates.groups[row].per_triangle:
                total += self._own_information[row] @ penalty.largest_jumps(self.theta[row]) ** 2
        # Where the mesh follows the interfaces, the residual is noise, and shows that there is no discrepancy.
        shown = UNSEEN * max(self.information.lagged, 0) / max(self.information.seen, 1)
        return min(DISCREPANCY * total / max(len(self.information.last), 1), shown)
