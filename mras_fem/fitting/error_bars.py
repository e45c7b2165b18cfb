"""The error bar of a number, with every other unknown free to move.

Solve A v = e for the number's unit vector e. Then noise ε in the data moves the number by a · ε, where a = W J v / σ²
is each datum's *influence*. So the doubt in the first state and the boundary values gets there by itself.

White noise gives a · ε the variance σ² a · W⁻¹ a. The residual shows whether the noise is worse than that: alike in
space, alike in time, or such that different places ask for different answers.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..least_squares.posterior import VAGUE
from ..least_squares.trust_region import lower_parabola
from .parabola import Parabola


class Influence(NamedTuple):
    """That of the data on one row of θ: a, W⁻¹ a, and the entries of v for that row and for all."""

    a: Array
    change: Array
    inverse_curvature: float
    covariances: Array


def influence_on(here: Parabola, row: int) -> Influence:
    """For a row that is a number."""
    column = here.run.misfit.layout.columns[row, 0]
    v = _column_of_inverse(here, column)
    change = here.run.forward(v) / here.cost.variance
    return Influence(
        here.run.misfit.data.weigh(change), change, float(v[column]), v[here.run.misfit.layout.columns[:, 0]]
    )


def variance_of_number(here: Parabola, found: Influence) -> float:
    """That of its row of θ."""
    run, cost, data = here.run, here.cost, here.run.misfit.data
    influence, change, inverse_curvature, _ = found
    white = cost.variance * np.bincount(data.places, (influence * change).sum(axis=0))
    pulls = np.bincount(data.places, (influence * run.residual).sum(axis=0))
    # An entry has no residual where it is missing, and a fitted state takes up one frame's worth.
    samples = np.maximum(run.misfit.weights.kept.sum(axis=0) - run.misfit.supplied.in_states.sum(axis=0).max(), 1)
    by_lag = covariances(influence, run.residual / np.sqrt(samples))
    from_noise = max(white.sum(), by_lag[0]) * persistence(by_lag)
    from_beliefs = max(inverse_curvature - white.sum(), 0)
    return float(max(from_noise, scatter(pulls, white)) + from_beliefs)


def covariances(influence: Array, residual: Array) -> Array:
    """c_k = Σ_n cov(a_n · ε_n, a_(n+k) · ε_(n+k)) for each lag k. Both arguments are (frames, entries).

    The noise is taken to be of one kind at all times, so the residual of any frame is a sample of it. We split a into
    patterns in space, each with its course in time, and see how much of each pattern the residuals hold. They come
    divided by the root of their number.
    """
    courses, sizes, patterns = np.linalg.svd(influence, full_matrices=False)
    return np.asarray((_lagged(courses * sizes) * _lagged(residual @ patterns.T)).sum(axis=1))


def persistence(by_lag: Array) -> float:
    """1 + 2 (c_1 + c_2 + ...) / c_0, up to the first lag whose correlation may be chance."""
    correlations = by_lag[1:] / (by_lag[0] or 1.0)
    is_real = np.cumprod(correlations > len(by_lag) ** -0.5)
    return float(1 + 2 * correlations @ is_real)


def scatter(pulls: Array, expected: Array) -> float:
    """Σ pulls², less two of the standard deviations that it has by chance. Each place pulls at the number by a · r."""
    return float(pulls @ pulls - 2 * np.sqrt(2 * expected @ expected))


def _lagged(series: Array) -> Array:
    """Σ_n series[n] series[n + k], for each lag k and each column."""
    power = abs(np.fft.rfft(series, 2 * len(series), axis=0)) ** 2
    return np.fft.irfft(power, axis=0)[: len(series)]


def _column_of_inverse(here: Parabola, column: int) -> Array:
    """v with A v = e. What the data say nothing of is VAGUE. Stopping early would make the error bar too narrow."""
    run, size = here.run, len(here.run.x)
    unit, vague, held = np.zeros(size), np.zeros(size), np.zeros(size, bool)
    unit[column] = 1
    vague[run.misfit.layout.columns] = (VAGUE * here.posterior.sizes[:, None]) ** -2.0
    anywhere = np.full((2, size), [[-np.inf], [np.inf]])

    def product(x: Array) -> Array:
        return here.cost.product(run, x) + vague * x

    return lower_parabola(-unit, product, here.metric, 0 * unit, held, anywhere, enough=0.0, patience=4)[0]
