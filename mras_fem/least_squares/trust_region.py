"""One step of a trust-region method: the driver of every least-squares fit, of numbers and of maps.

Near a point the cost is taken to be a parabola, Φ(x + δ) ≈ Φ(x) + g · δ + ½ δ · A δ. A step lowers that parabola within
a radius. It is taken only if Φ itself falls, and the radius follows from how well the parabola foretold the fall.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array

Outcome = TypeVar("Outcome")

FIRST_RADIUS = 1.0  # in sizes of the unknowns. For a positive one, that is a factor of e
SMALLEST_RADIUS = 1e-4  # if no longer step lowers Φ, none will
LEFT_OVER = 0.05  # of the fall so far: conjugate gradients stop when no more than this seems left to gain
MOST_PRODUCTS = 12  # with A for one step. The next step goes on where this one stops


class Step(NamedTuple):
    """A step δ, with the `slope` g · δ and the `curvature` δ · A δ along it. `length` compares with the radius."""

    delta: Array
    slope: float
    curvature: float
    length: float

    @property
    def promise(self) -> float:
        """By how much the parabola falls."""
        return -self.slope - self.curvature / 2

    def shortened(self, share: float) -> "Step":
        """That share of the step."""
        return Step(share * self.delta, share * self.slope, share**2 * self.curvature, share * self.length)


@dataclass(frozen=True)
class Descent(Generic[Outcome]):
    """The cost after a step, what else `attempt` has said of it, and the radius for the next."""

    cost: float
    outcome: Outcome
    radius: float


def descend(
    cost: float, step: Step, radius: float, attempt: Callable[[Array], tuple[float, Outcome]]
) -> Descent[Outcome] | None:
    """Take the step, or as much of it as lowers the cost. None if nothing of it does.

    `attempt(δ)` gives Φ(x + δ), which may be infinite, and whatever the caller wants to keep of that point.
    """
    share = 1.0
    while share * radius > SMALLEST_RADIUS:
        tried = step.shortened(share)
        new_cost, outcome = attempt(tried.delta)
        if new_cost < cost:
            agreement = (cost - new_cost) / tried.promise
            if agreement < 0.25:
                radius = share * radius / 2
            elif share < 1:
                radius = 2 * share * radius
            elif agreement > 0.75:
                radius = max(radius, 2 * tried.length)
            return Descent(new_cost, outcome, radius)
        share /= 4
    return None


def lower_parabola(
    gradient: Array,
    product: Callable[[Array], Array],
    precondition: Callable[[Array, Array], Array],
    first: Array,
    held: Array,
    limits: Array,
    enough: float,
    patience: int = 1,
) -> tuple[Array, float]:
    """A δ within `limits` (2, p) that lowers g · δ + ½ δ · A δ, and δ · A δ. A is known only by its `product`.

    Conjugate gradients start from `first`, and leave its entries `held` as they are. `precondition(r, held)` is about
    A⁻¹ r among the other entries. A fall below `enough` is not worth a product. More `patience` gets nearer
    to the least.
    """

    def best_along(delta: Array) -> tuple[Array, Array]:
        """The best share of δ, and the residual -g - A δ that it leaves."""
        if not gradient @ delta < 0:
            return 0 * delta, -gradient
        image = product(delta)
        share = min(-(gradient @ delta) / (delta @ image), 1.0)
        return share * delta, -gradient - share * image

    def fall(delta: Array, residual: Array) -> float:
        return float(delta @ (residual - gradient) / 2)

    delta, residual = allowed = best_along(first)
    direction, last_size = 0 * delta, np.inf
    for _ in range(patience * MOST_PRODUCTS):
        z = precondition(residual, held)
        size = float(residual @ z)  # twice the fall that is left, if the preconditioner were exact
        if not size / 2 > max(LEFT_OVER / patience**2 * fall(delta, residual), enough):
            break
        direction, last_size = z + size / last_size * direction, size
        image = product(direction)
        if not direction @ image > 0:
            break
        distance = size / (direction @ image)
        delta, residual = delta + distance * direction, residual - distance * image
        if np.array_equal(delta, np.clip(delta, *limits)):
            allowed = delta, residual
    if allowed[0] is not delta:
        allowed = max(allowed, best_along(np.clip(delta, *limits)), key=lambda pair: fall(*pair))
    delta, residual = allowed
    return delta, float(-delta @ (gradient + residual))
