"""Derivatives of the equation that only least squares need."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..problems.dynamics import Dynamics
from ..problems.operator import Operator


def regressor(
    dynamics: Dynamics,
    name: str,
    u: Array,
    t: float,
    rate: Array | None,
    weight: Array | float = 1.0,
    size: float = 0.0,
) -> Array:
    """The element vectors of the residual's derivative by one unknown, in which ∇u has a `weight` on each cell.

    An unknown in the storage multiplies the `rate` u_t. `size` is as for Term.derivative.
    """
    gather = dynamics.problem.space.gather
    f = Operator(dynamics.problem, gather(u), t, None if rate is None else gather(rate))
    slopes = f.slopes(dynamics.values, name, size)

    def weighted(slope: Any) -> Any:
        return weight * slope if np.any(slope) else 0.0

    return f.integrate(
        slopes._replace(k=weighted(slopes.k), v=list(map(weighted, slopes.v)), k_fine=weighted(slopes.k_fine))
    )


def growth_rate(dynamics: Dynamics, u: Array, t: float) -> float:
    """The fastest rate at which the reaction amplifies an error of the state: the largest eigenvalue of -r_u."""
    species, forms = dynamics.problem.model.species, dynamics.problem.forms
    if not dynamics.problem.model.r_terms:
        return 0.0
    f = dynamics.operator(u, t)
    slopes = (f.slopes(dynamics.values, name).r / dynamics.storage for name in species)
    reaction = np.transpose([forms.means(slope).reshape(len(species), -1) for slope in slopes])  # (m, s, s)
    growth = -reaction if len(species) == 1 else -np.linalg.eigvals(reaction).real
    return max(0.0, float(growth.max()))
