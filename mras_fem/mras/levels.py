"""An initial guess from the frames: the constant for each unknown that makes the equation's residual least."""

import numpy as np

from ..arrays import Array
from ..problems.cells import CellModel
from ..problems.problem import Problem
from .regressor import Regressor
from .safeguards import trusted_step, usable_guess
from .samples import Sample

MOST_STEPS = 60  # each may double or halve a diffusivity
CLOSE = 0.02  # of each unknown's size: a step that ends the search
LARGEST_ERROR = 0.2  # the relative standard error of a diffusivity or a storage, above which nothing is found


def neutral_guess(problem: Problem, u: Array, t: float) -> Array:
    """(m,) the given guesses, and 0 for the others; or 1, if at 0 the model is not finite or ignores them."""
    admissible, f = problem.admissible, problem.operator(u, t)

    def filled(value: float) -> Array:
        return np.concatenate([value + 0 * problem.mesh.areas if one is None else one for one in admissible.guesses])

    def effects(q: Array) -> Array:
        return np.array([abs(f.derivative(problem.named(q), name)).max() for name in admissible.names])

    zero, one = filled(0.0), filled(1.0)
    serves = np.isfinite(f.residual(problem.named(zero))).all() and (effects(zero) >= 1e-6 * effects(one)).all()
    return admissible.project(zero if serves else one)


def default_guess(problem: Problem, q: Array, u: Array, t: float, dt: float, limits: Array) -> Array:
    """The given guesses, made usable, and q (K, cells) for the others. But a diffusivity without a guess gets the
    value that crosses a fraction of a cell in the time dt."""
    guesses = problem.admissible.guesses
    rows = np.array([row if guess is None else guess for row, guess in zip(q, guesses, strict=True)])
    is_guessed = np.array([guess is not None for guess in guesses])
    return usable_guess(CellModel(problem, u, t), rows, is_guessed, 0.1 * problem.mesh.spacing**2 / dt, limits)


def sets_a_scale(problem: Problem) -> Array:
    """(K,) whether each unknown is a diffusivity or a storage, for which zero is no place to start."""
    return np.array([name in problem.model.k_uses | problem.in_storage for name in problem.unknowns])


def fit_levels(problem: Problem, q: Array, samples: list[Sample], limits: Array) -> Array | None:
    """Move each field of q (K, cells) as a whole, by Gauss-Newton steps. None if the noise hides the answer."""
    if len(samples) < 3:
        return None
    cells, scaling = CellModel(problem, samples[-1].new.z, samples[-1].new.t), sets_a_scale(problem)
    for _ in range(MOST_STEPS):
        sizes = cells.sizes(q)
        G, _, R = gradients(problem, q, sizes, samples)
        step, error = level_step(problem, sizes, G, R)
        if not (error < LARGEST_ERROR * np.maximum(1 + step, 0.5))[scaling].all() or not step[scaling].all():
            return None
        allowed = np.clip(q + step[:, None] * sizes, limits[:, :1], limits[:, 1:]) - q
        q = q + trusted_step(cells, q, allowed, np.inf).mean(axis=1, keepdims=True)
        if (abs(allowed) <= CLOSE * sizes).all():
            return q
    return None


def level_step(problem: Problem, sizes: Array, G: Array, R: Array) -> tuple[Array, Array]:
    """The step δ (K,), in the unknowns' sizes, and its standard error by the jackknife. G and R are from `gradients`.

    H δ = -g,    where g_i = ∫ size_i G_i and H_ij = ∫ size_i R_ij are summed over the samples.
    """
    weights = sizes * problem.mesh.volumes
    g, H = (weights * G).sum(axis=-1), (weights[:, None] * R).sum(axis=-1)
    if not (np.isfinite(g).all() and np.isfinite(H).all()):
        return np.full(len(sizes), np.nan), np.full(len(sizes), np.nan)
    without_one = [_solve(H.sum(axis=0) - own_H, own_g - g.sum(axis=0)) for own_H, own_g in zip(H, g, strict=True)]
    return _solve(H.sum(axis=0), -g.sum(axis=0)), np.sqrt(len(g) - 1) * np.std(without_one, axis=0)


def gradients(problem: Problem, q: Array, sizes: Array, samples: list[Sample]) -> tuple[Array, Array, Array]:
    """For each sample, G and E (K, cells) of regressor.py, and R (K, K, cells).

    R_ij is how G_i answers if unknown j grows by its size everywhere. The outer regressor is that of an earlier
    frame, so noise adds no bias.
    """
    values, G, E, R = problem.named(q.ravel()), [], [], []
    for sample in samples:
        f, instrument = sample.equation(problem), sample.instrument(problem)
        inner = [Regressor(problem, f, values, name) for name in values]
        outer = [Regressor(problem, instrument, values, name) for name in values]
        residual, changes = f.residual(values), [one.times(size) for one, size in zip(inner, sizes, strict=True)]
        G.append([one.gradient(residual) for one in outer])
        E.append([a.excitation(b) for a, b in zip(outer, inner, strict=True)])
        R.append([[one.gradient(change) for change in changes] for one in outer])
    return np.array(G), np.array(E), np.array(R)


def _solve(H: Array, b: Array) -> Array:
    """In any units. An unknown that has no effect stays."""
    roots = np.sqrt(abs(H.diagonal())) + (H.diagonal() == 0)
    return np.linalg.lstsq(H / np.outer(roots, roots), b / roots, rcond=1e-6)[0] / roots
