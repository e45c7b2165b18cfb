"""Keep the unknowns (K, cells) where the model makes sense, with no assumption on their units or their signs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problems.cells import CellModel

LEAST_CONTRAST = 1e-3  # no diffusivity is pushed below this share of the median


def usable(cells: CellModel, q: Array) -> Array:
    """Where the model is finite and stores, and where each diffusivity with an unknown in it diffuses. (cells,)."""
    k = cells.k(q)
    must_diffuse = np.array([[not term.uses.isdisjoint(cells.names)] for term in cells.model.k_terms])
    is_finite = np.isfinite(k + cells.r(q))
    return (is_finite & (cells.storage(q) > 0) & np.where(must_diffuse, k > 0, k >= 0)).all(axis=0)


def usable_guess(cells: CellModel, q: Array, is_guessed: Array, diffusivity: float, limits: Array) -> Array:
    """An initial guess with which the model can run, within the limits (K, 2).

    A guess that is usable somewhere gets its mean elsewhere. Without one, an unknown in a diffusivity is chosen to
    make that as near as it can to the one given, and any other that must be positive starts at 1.
    """
    q = q.copy()
    for row, name in enumerate(cells.names):
        if name in cells.model.k_uses and not (is_guessed[row] and (cells.k_of(q, row, q[row]) > 0).any()):
            if (found := search(partial(cells.typical_k, q, row), diffusivity)) is None:
                raise InputError(f"the diffusivity is positive for no {name} that was tried; give an initial guess")
            q[row] = found
        elif not is_guessed[row] and (limits[row, 0] > 0 or any(name in one.uses for one in cells.model.storage_terms)):
            q[row] = 1.0
    if (good := usable(cells, q)).any():
        q = np.where(good, q, q[:, good].mean(axis=1, keepdims=True))
    q = np.clip(q, limits[:, :1], limits[:, 1:])
    if not usable(cells, q).all():
        raise InputError("at the initial guess, or within the bounds, the model is not finite or does not diffuse")
    return q


def search(function: Callable[[Array], Array], target: float) -> float | None:
    """A q at which the function is near a positive target, or None if it is positive nowhere.

    Search sixty decades of either sign, and then the best of them finely, which a steep function such as exp needs.
    """
    q = np.outer([1, -1], target * np.logspace(-30, 30, 601)).ravel()
    for _ in range(2):
        distance = np.nan_to_num(abs(np.log(function(q) / target)), nan=np.inf, posinf=np.inf)
        if not np.isfinite(distance).any():
            return None
        # Near enough is good enough, and avoids the flat tails of a function that never reaches the target.
        near = q[distance <= distance.min() + 0.05]
        slopes = abs(function(1.00001 * near) - function(near)) / abs(near)
        best = near[np.argmax(np.nan_to_num(slopes) > 0.999 * np.nanmax(slopes, initial=0))]
        q = best * np.logspace(-0.1, 0.1, 201)
    return float(best)


def trusted_step(cells: CellModel, q: Array, step: Array, growth: float) -> Array:
    """Shorten the step, cell by cell, until the linearisation can be trusted.

    A diffusivity or a storage may at most halve or double, and the reaction may change by at most twice what its slope
    predicts. The rate -r_u at which the model amplifies errors may rise by at most `growth`.
    """
    k, r, storage = cells.k(q), cells.r(q), cells.storage(q)
    lowest = np.clip(LEAST_CONTRAST * np.median(k, axis=1, keepdims=True), k / 2, k)
    predicted = abs(cells.r_change(q, step))
    least_damping = np.minimum(cells.damping(q), 0) - growth
    share = np.ones(q.shape[1])
    for _ in range(60):
        new = q + share * step
        new_k, ratio = cells.k(new), cells.storage(new) / storage
        holds = (new_k >= lowest) & (new_k <= 2 * k) & (ratio >= 0.5) & (ratio <= 2)
        holds &= abs(cells.r(new) - r) <= 2 * share * predicted + 1e-3 * abs(r).max()
        holds &= cells.damping(new) >= least_damping
        if (trusted := holds.all(axis=0)).all():
            break
        share = np.where(trusted, share, 0.7 * share)
    return np.where(trusted, share * step, 0.0)
