"""The inner loop of a fit: lower a fixed cost. A few unknowns go to SciPy, and many take Gauss-Newton steps."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Array
from ..errors import ConvergenceError
from ..solvers.dense import equilibrated
from .point import SETTLED, Point
from .projection import linear_numbers, projected

PRECISE = 0.02  # standard deviations: where a step is cheap, the last one is shorter than this
CHEAP = 200_000  # stages times nodes
MOST_EVALUATIONS = 25  # in one round
MOST_HALVINGS = 6  # of a step that does not lower the cost
LONGEST = 1.5  # sizes of a coefficient, in one step


class _Converged(Exception):
    """Ends SciPy's loop by our rule."""


def minimise(point: Point, most: int = MOST_EVALUATIONS) -> tuple[Point, int]:
    """A point of lower cost, or the same if there is none, and the number of steps that led there.

    A field takes one step only, since its prior is learnt anew after each.
    """
    if point.is_dense and not point.parameters.regularised:
        return _by_trust_region(point, most)
    if point.is_converged():
        return point, 0
    new = gauss_newton_step(point)
    return new, int(new is not point)


def gauss_newton_step(point: Point) -> Point:
    """As far as the quadratic model can be trusted."""
    step = point.step.copy()
    for block in point.parameters.regularised:
        if block.positive:  # the prior is quadratic in the values, and a long step in their logarithms would overshoot
            where = point.parameters.slices[block.name]
            step[where] = np.sign(step[where]) * np.log1p(abs(step[where]))
    step *= min(1, LONGEST / max(point.relative(step), 1e-300))
    return descend(point, step, Point.moved)


def descend(point: Point, step: Array, move: Callable[[Point, Array], Point]) -> Point:
    """Halve the step until the cost falls."""
    for halvings in range(MOST_HALVINGS + 1):
        with suppress(ConvergenceError):
            if (new := move(point, step / 2**halvings)).value < point.value:
                return new
    return point


def _by_trust_region(start: Point, most: int) -> tuple[Point, int]:
    """SciPy's variables are the changes of the free coordinates, in units of their sizes. The linear ones follow.

    It gets the residual rotated onto its first axis, (√(2 Φ), 0, ..., 0), so that its work does not grow with the data.
    """
    low, high = (start.parameters.bounds - start.x) / start.sizes
    parts = start.data.observation.instrument.parts  # those are not worth a second run
    linear = [block for block in linear_numbers(start.cost) if block.name not in parts]
    follows = np.isin(np.arange(len(start.x)), [start.parameters.slices[block.name].start for block in linear])
    free = (low < high) & ~follows
    if _is_final(start):
        return start, 0
    last = best = projected(start, linear)
    values = [start.value] + [best.value] * (best is not start)

    def at(change: Array) -> Point:
        nonlocal last
        x = np.where(follows, best.x, start.x)
        x[free] += start.sizes[free] * change
        if not np.array_equal(x[free], last.x[free]):
            last = projected(Point.at(start.cost, x), linear)
        return last

    def residual(change: Array) -> Array:
        try:
            return np.r_[np.sqrt(2 * at(change).value), 0 * change]
        except ConvergenceError:
            return np.r_[np.inf, 0 * change]

    def jacobian(change: Array) -> Array:
        nonlocal best
        point = at(change)
        if point.value < best.value:
            best = point
            values.append(point.value)
        is_creeping = len(values) > 3 and not has_fallen(values[-4], best)
        if is_creeping or _is_final(point):
            raise _Converged
        return _rotated_jacobian(point, free, follows) * start.sizes[free]

    bounds = np.minimum(low, -1e-9)[free], np.maximum(high, 1e-9)[free]
    with suppress(_Converged, ConvergenceError), np.errstate(all="ignore"):
        if free.any():
            least_squares(
                residual, np.zeros(free.sum()), jacobian, bounds, ftol=1e-7, xtol=1e-6, gtol=None, max_nfev=most
            )
    return best, len(values) - 1


def _is_final(point: Point) -> bool:
    return not np.isfinite(point.information).all() or point.is_converged(_tolerance(point))


def _rotated_jacobian(point: Point, free: Array, follows: Array) -> Array:
    """J (1 + f, f) with Jᵀ J = A, and a first row of Φ' / √(2 Φ). The coordinates that follow are eliminated."""
    A, lengths = equilibrated(point.information + point.prior.matrix.toarray())
    first = point.gradient / lengths / np.sqrt(2 * point.value)
    following = np.linalg.lstsq(A[follows][:, follows], A[follows][:, free], rcond=1e-12)[0]
    A, first = A[free][:, free] - A[free][:, follows] @ following, first[free] - first[follows] @ following
    sizes, axes = np.linalg.eigh(A - np.outer(first, first))
    return np.asarray(np.vstack([first, np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T]) * lengths[free])


def has_fallen(old: float, new: Point) -> bool:
    """Whether the cost is below an old value by more than a negligible step would make it."""
    return old - new.value > new.negligible_fall * _noise(new) ** 2 / 2


def _tolerance(point: Point) -> float:
    """In standard deviations."""
    is_cheap = point.run.trajectory.stages.size <= CHEAP
    return _noise(point) * (PRECISE if point.parameters.is_whole and is_cheap else SETTLED)


def _noise(point: Point) -> float:
    """That of the whitened residual, which is not 1 if the weights are out of date."""
    return float(np.sqrt(point.residual.squares / point.residual.freedom))
