"""How noisy each datum is. For one species,

    variance = (that of its place) · (floor + signal)^power,

where the signal runs from 0 to 1, and the power is 0, or 1 as for photons, or 2 as for an error in per cent. It is
learnt from the residual's roughness (series.py), so a wrong model does not pass for a noisy sensor.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .series import roughness, sampled, typical_square

EXACT = 5e-4  # of the signal's range: no datum is taken to be better, since no model on a mesh is
QUIETEST = 3.0  # no sensor is taken to be more than so many times quieter than a typical one
FLOORS = np.geomspace(0.003, 3, 10)
CONVINCING = 50.0  # the fall of -2 log likelihood for which the noise is taken to grow with the signal


class Levels(NamedTuple):
    """The standard deviations (frames, places), and whether they grow with the signal."""

    sd: Array
    grows: bool


def learn_levels(times: Array, z: Array, model: Array, by_place: bool, on_boundary: Array) -> Levels:
    """For data and the model's readings (frames, places). Sensors each have a level, `by_place`, and pixels share one.

    The model follows a sensor that is `on_boundary`, so that one's residual says little.
    """
    span = np.nanmax(z) - np.nanmin(z) or 1.0
    judged = np.arange(z.shape[1]) if by_place else sampled(z)
    squares = roughness(times, z[:, judged] - model[:, judged]) ** 2 + (EXACT * span) ** 2
    squares[:, on_boundary[judged]] = np.nan
    if np.isnan(squares).all():
        return Levels(np.full(z.shape, span), False)
    floor, power = _growth(squares, np.clip((model[:, judged] - np.nanmin(z)) / span, 0, 1), by_place)
    growth = (floor + np.clip((model - np.nanmin(z)) / span, 0, 1)) ** power if power else np.ones((1, z.shape[1]))
    own = typical_square(squares / growth[:, judged])
    variances = typical = np.nanmedian(own)
    if by_place:
        alone = _without_model(times, z, growth)
        # Fitted boundary values take up some of a neighbour's noise too, which must not make that look quiet.
        own = np.fmax(own, np.minimum(alone, typical))
        own[on_boundary] = np.where(alone > 0, alone, typical)[on_boundary]
        counts = (~np.isnan(z)).sum(axis=0) - 2
        variances = np.maximum(typical * _shrunk(own / typical, counts), typical / QUIETEST**2)
    return Levels(np.broadcast_to(np.sqrt(variances * growth), z.shape), bool(power))


def _growth(squares: Array, signal: Array, by_place: bool) -> tuple[float, int]:
    """The likeliest floor and power. If each place has a level of its own, only changes in time count."""
    counted = sampled(squares)
    sample = np.minimum(squares[:, counted], 30 * typical_square(squares[:, counted]))
    is_seen, axis = ~np.isnan(sample), 0 if by_place else None
    sample, counts = np.nan_to_num(sample), is_seen.sum(axis=axis)

    signal = signal[:, counted]

    def deviance(floor: float, power: int) -> float:
        factors = (floor + signal) ** power
        return float(np.sum(counts * np.log((sample / factors).sum(axis=axis))) + np.log(factors[is_seen]).sum())

    floor, power = min(product(FLOORS, (1, 2)), key=lambda pair: deviance(*pair))
    is_real = deviance(floor, power) < deviance(1, 0) - CONVINCING
    return float(floor), power * is_real


def _without_model(times: Array, z: Array, growth: Array) -> Array:
    """From the readings alone, or 0. A signal is smoother against a cubic than against a line, and noise is not."""
    straight, cubic = (typical_square(roughness(times, z, reach) ** 2 / growth) for reach in (1, 2))
    return np.where(cubic > straight / 2, cubic, 0.0)


def _shrunk(ratios: Array, counts: Array) -> Array:
    """Variances over the typical one, each drawn towards 1 as far as chance may have parted them (empirical Bayes).

    Neighbouring roughnesses share their noise, so n of them give a logarithm with a variance of about 4 / n.
    """
    logarithms, chance = np.nan_to_num(np.log(np.maximum(ratios, 1e-12))), 4 / np.maximum(counts, 1)
    real = max(np.mean(logarithms**2 - 2 * chance), 0)
    return np.asarray(np.exp(logarithms * real / (real + chance)))
