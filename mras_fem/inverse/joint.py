"""Several recordings with some numbers s in common. The cost is the sum of theirs,

    Φ(s, x_1, ..., x_n) = Σ_i Φ_i(s, x_i).

With its own unknowns x_i eliminated, each has a quadratic model ½ (s - m_i)ᵀ P_i (s - m_i). So each recording is
fitted with the sum of the others' models as a prior, which renews its own. That is repeated until they agree on s.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..arrays import Array
from ..solvers.dense import equilibrated
from .cost import Others
from .fit import Iterate, fit, learn_weights
from .point import ACCURACY, Point
from .uncertainty import Uncertainty

MOST_SWEEPS = 8
AGREED = 0.1  # standard deviations: a sweep that moves s by less is the last
BY_CHANCE = 1e-3  # the probability below which the recordings are taken to disagree


class Joint(NamedTuple):
    """The fit of each recording, and s with its covariance. A positive number is held as its logarithm.

    `scatter` is the root of χ² over its degrees of freedom, if the recordings disagree beyond chance, and else 1.
    """

    points: list[Point]
    mean: Array
    covariance: Array
    scatter: float


def fit_jointly(points: Sequence[Point], names: Sequence[str]) -> Joint:
    """From the fits of each alone."""
    points = [_with_its_share_of_priors(point, names, len(points)) for point in points]
    quadratics = [_quadratic(point, names) for point in points]
    mean, covariance = _minimum(quadratics)
    scatter = _scatter(quadratics, mean)  # later, a disagreement would pass for noise in each
    for _ in range(MOST_SWEEPS):
        for number, point in enumerate(points):
            others = [np.sum(part, axis=0) - part[number] for part in zip(*quadratics, strict=True)]
            now = Iterate(_given(point, Others(tuple(names), *others)), is_searched=True)
            points[number] = fit(now, [learn_weights]).point
            quadratics[number] = _quadratic(_given(points[number], None), names)
        last, (mean, covariance) = mean, _minimum(quadratics)
        if not (abs(mean - last) > AGREED * np.sqrt(covariance.diagonal())).any():
            break
    return Joint(points, mean, covariance, scatter)


def _quadratic(point: Point, names: Sequence[str]) -> tuple[Array, Array]:
    """P and P m, in the units of s."""
    uncertainty = Uncertainty(point)
    information, pull = uncertainty.quadratic_model
    rows = np.array([uncertainty.names.index(name) for name in names])
    own = np.setdiff1d(np.arange(len(pull)), rows)
    following = np.linalg.lstsq(information[np.ix_(own, own)], information[np.ix_(own, rows)], rcond=1e-12)[0]
    P = information[np.ix_(rows, rows)] - information[np.ix_(rows, own)] @ following
    pull = pull[rows] - pull[own] @ following
    s, slopes = point.parameters.shared(point.x, names)
    # No recording says more than its discretisation allows.
    floor = (ACCURACY * np.where([one.positive for one in point.parameters.named(names)], 1.0, abs(s)) / slopes) ** 2
    shrinking = np.linalg.inv(np.eye(len(s)) + P * floor)
    P, pull = shrinking @ P / np.outer(slopes, slopes), shrinking @ pull / slopes
    return P, P @ s + pull


def _minimum(quadratics: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """A number of which they all say nothing has an infinite variance."""
    P, pull = (np.sum(part, axis=0) for part in zip(*quadratics, strict=True))
    scaled, lengths = equilibrated(P)
    sizes, axes = np.linalg.eigh(scaled)
    is_known = sizes > 1e-7
    covariance = (axes[:, is_known] / sizes[is_known]) @ axes[:, is_known].T / np.outer(lengths, lengths)
    mean, is_lost = covariance @ pull, (abs(axes[:, ~is_known]) > 0.01).any(axis=1)
    covariance[is_lost, is_lost] = np.inf
    return mean, covariance


def _scatter(quadratics: list[tuple[Array, Array]], mean: Array) -> float:
    squares, freedom = 0.0, -len(mean)
    for P, pull in quadratics:
        scaled, lengths = equilibrated(P)
        slope = (pull - P @ mean) / lengths
        step, _, rank, _ = np.linalg.lstsq(scaled, slope, rcond=1e-7)
        squares, freedom = squares + step @ slope, freedom + int(rank)
    return float(np.sqrt(squares / freedom)) if freedom > 0 and chdtrc(freedom, squares) < BY_CHANCE else 1.0


def _given(point: Point, others: Others | None) -> Point:
    return Point(replace(point.cost, others=others), point.prediction)


def _with_its_share_of_priors(point: Point, names: Sequence[str], count: int) -> Point:
    """What the user knows of a shared number must count once in all."""
    parameters = point.parameters
    for block in parameters.named(names):
        if isinstance(block.prior, tuple):
            parameters = parameters.changed(block.name, prior=(block.prior[0], block.prior[1] * np.sqrt(count)))
    return point.with_priors(parameters)
