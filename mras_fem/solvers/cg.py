"""The preconditioned method of conjugate gradients."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from .kernels import combine, dot

Operator = Callable[[Array], Array]


class Solution(NamedTuple):
    """x, and the relative residual ‖b - A x‖ / ‖b‖ at the start and after each iteration."""

    x: Array
    residuals: list[float]

    @property
    def iterations(self) -> int:
        """How many search directions were needed."""
        return len(self.residuals) - 1


def conjugate_gradients(
    multiply: Operator,
    b: Array,
    precondition: Operator = np.copy,
    guess: Array | None = None,
    tolerance: float = 1e-8,
    max_iterations: int | None = None,
    is_enough: Callable[[float, float], bool] | None = None,
) -> Solution:
    """Solve A x = b for a symmetric positive definite A, until ‖b - A x‖ ≤ tolerance · ‖b‖.

    Parameters
    ----------
    multiply : v -> A v
    precondition : r -> a new array near A⁻¹ r. It must be symmetric positive definite too.
    max_iterations : by default 10 n + 100. Reaching it raises ConvergenceError.
    is_enough : may end it early. It gets how far the next iteration is expected to lower x · A x - 2 b · x, and how far
        the earlier ones have.
    """
    size = math.sqrt(dot(b, b))
    if not math.isfinite(size):
        raise ConvergenceError("the right-hand side of a linear system is not finite")
    if size == 0:
        return Solution(np.zeros(len(b)), [0.0])
    x, r = (np.zeros(len(b)), b.astype(float)) if guess is None else (guess.astype(float), b - multiply(guess))
    residuals = [math.sqrt(dot(r, r)) / size]

    # z = P⁻¹ r,   ρ = r · z,   β = ρ / (the ρ before),   p = z + β p,   α = ρ / (p · A p),   x += α p,   r -= α A p
    p, rho, alpha, fall = np.zeros(len(b)), 1.0, 1.0, 0.0
    for _ in range(10 * len(b) + 100 if max_iterations is None else max_iterations):
        if residuals[-1] <= tolerance:
            break
        z = precondition(r)
        rho, previous_rho = dot(r, z), rho
        if is_enough and is_enough(alpha * rho, fall):
            return Solution(x, residuals)
        combine(rho / previous_rho, p, 1.0, z)  # p = z + β p
        Ap = multiply(p)
        curvature = dot(p, Ap)
        if not (curvature > 0 and rho > 0):
            raise ConvergenceError("conjugate gradients broke down: the matrix is not positive definite")
        alpha = rho / curvature
        combine(1.0, x, alpha, p)  # x = x + α p
        combine(1.0, r, -alpha, Ap)  # r = r - α A p
        fall += alpha * rho
        residuals.append(math.sqrt(dot(r, r)) / size)
    if not residuals[-1] <= tolerance:
        raise ConvergenceError(
            f"conjugate gradients did not converge: the residual is {residuals[-1]:.1e} after {len(residuals) - 1} "
            f"iterations and the tolerance is {tolerance:g}. Use the factor preconditioner, or a looser tolerance"
        )
    return Solution(x, residuals)
