"""What a window of frames says about q.

If q is off by δq, the parallel model's error e settles where (μ + f_u) e = -f_q(q, u) δq. So the left side is a
residual, which regressor.py turns into a direction from q towards the truth:

    G = Π[f_q(q, u)* S (μ + f_u) e] ≈ -E δq.

The regressor comes from the model's state, never from the data. Noise therefore enters G linearly and averages out.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...assembly.missing import fill_missing
from ...problems.cells import CellModel
from ...problems.problem import Problem
from ..regressor import Regressor
from .window import Window


class Evidence(NamedTuple):
    """What one window says about K unknowns. The arrays have the shape (K, cells).

    Attributes
    ----------
    gradient, noise, excitation : G, a sample of the noise in it, and E
    sizes : of the unknowns; see CellModel
    responses : (K, K, cells), how the G of each unknown falls if one grows by its size everywhere
    cells : the model at the window's mean state
    nudging : μ
    """

    gradient: Array
    noise: Array
    excitation: Array
    sizes: Array
    responses: Array
    cells: CellModel
    frames: int
    nudging: float


def evidence_of(problem: Problem, window: Window, q: Array, t: float, nudging: float) -> Evidence:
    """Of a window that ends at t, in which the model ran with q (K, cells) and was nudged at the rate μ."""
    space, values = problem.space, problem.named(q.ravel())
    u, middle = window.state / window.frames, t - window.duration * (window.frames - 1) / (2 * window.frames)
    f = problem.operator(u, middle, rate=window.change / window.duration)
    regressors = [Regressor(problem, f, values, name) for name in values]
    cells = CellModel(problem, u, middle)
    sizes = cells.sizes(q)
    seen = window.frames - window.missed
    visible = space.gather(np.minimum(seen, 1))
    weight = space.summed(visible.mean(axis=0)) / space.copies

    def gradients(residual: Array) -> Array:
        return weight * np.array([one.gradient(residual * visible.any(axis=0)) for one in regressors])

    def residual_of(total: Array) -> Array:
        """(μ + f_u) e for the mean of the errors, by a difference."""
        e = fill_missing(space, total / seen)
        small = 1e-6 * (abs(u).max() / abs(e).max() if e.any() and u.any() else 1.0)
        moved = problem.operator(u + small * e, middle, rate=small * nudging * e)
        return (moved.integrate(moved.coefficients(values)) - here) / small

    still = problem.operator(u, middle)
    here = still.integrate(still.coefficients(values))
    return Evidence(
        gradient=gradients(residual_of(window.error)),
        noise=gradients(residual_of(window.probe)),
        excitation=weight * np.array([one.excitation(one) for one in regressors]),
        sizes=sizes,
        responses=np.array([gradients(one.times(size)) for one, size in zip(regressors, sizes, strict=True)]),
        cells=cells,
        frames=window.frames,
        nudging=nudging,
    )
