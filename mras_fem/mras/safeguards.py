"""Keep a coefficient where the model makes sense, with no assumption on the units or the sign of q."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problems.model import Model

LEAST_CONTRAST = 1e-3  # no diffusivity is pushed below this share of the median


@np.errstate(all="ignore")
def usable(model: Model, q: Array, u: Array) -> Array:
    """Where the model is finite and diffuses, for q (m,) and the state u (m,)."""
    k = model.k(q)
    return np.isfinite(k + model.r(q, u) + model.r_q(q, u)) & ((k > 0) if model.in_diffusivity else (k >= 0))


@np.errstate(all="ignore")
def admissible_guess(
    model: Model, guess: Array | None, u: Array, diffusivity: float, bounds: tuple[float, float]
) -> Array:
    """A usable first guess (m,) within the bounds.

    A guess is mended where it is not usable. Without one, q = 0 serves a reaction, and otherwise we search for the q
    whose diffusivity is nearest the one given.
    """
    q = np.clip(_mended(model, guess, u, diffusivity), *bounds)
    if not usable(model, q, u).all():
        raise InputError(f"at the bounds {bounds} the model is not finite or does not diffuse; widen them")
    return q


def _mended(model: Model, guess: Array | None, u: Array, diffusivity: float) -> Array:
    if guess is not None and (good := usable(model, guess, u)).any():
        return np.where(good, guess, guess[good].mean())
    if model.in_diffusivity:
        if (found := search(model.k, diffusivity)) is None:
            raise InputError("the diffusivity is positive for no q that was tried; give a first guess at which it is")
        return np.full(len(u), found)
    for value in 0.0, 1.0:
        if usable(model, q := np.full(len(u), value), u).all():
            return q
    raise InputError("the reaction is not finite at the first guess, at q = 0 or at q = 1; give a guess at which it is")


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


@np.errstate(all="ignore")
def trusted_step(model: Model, q: Array, step: Array, u: Array, growth: float = np.inf) -> Array:
    """Shorten the step (m,), triangle by triangle, until the linearisation at the state u (m,) can be trusted.

    The diffusivity may at most halve or double, and the reaction may change by at most twice what its slope predicts.
    The rate -r_u at which the model amplifies errors may rise by at most `growth`.
    """
    k, r, r_q = model.k(q), model.r(q, u), model.r_q(q, u)
    lowest = np.clip(LEAST_CONTRAST * np.median(k), k / 2, k)
    least_damping = np.minimum(model.r_u(q, u), 0) - growth
    for _ in range(60):
        new_k, change = model.k(q + step), abs(model.r(q + step, u) - r)
        trusted = (new_k >= lowest) & (new_k <= 2 * k) & (change <= 2 * abs(r_q * step) + 1e-3 * np.abs(r).max())
        trusted &= model.r_u(q + step, u) >= least_damping
        if trusted.all():
            break
        step = np.where(trusted, step, 0.7 * step)
    return np.where(trusted, step, 0.0)


def natural_size(model: Model, q: Array) -> Array:
    """A change of q that counts as large, shape (m,): one that doubles the diffusivity, else the typical |q|."""
    typical = np.sqrt(np.mean(q * q)) or 1.0
    if not model.in_diffusivity:
        return np.full(len(q), typical)
    k, slope = model.k(q), abs(model.k_q(q))
    return k / np.maximum(slope, 1e-6 * slope.max() or 1.0)
