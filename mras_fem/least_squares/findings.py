"""The estimates and their error bars, as arrays."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Findings:
    """Arrays (K, m), with a row for each unknown."""

    values: Array
    sds: Array
    determinacies: Array
    offsets: Array  # (2, readings) the value and the standard deviation of each offset, if any are fitted
    covariance: Array | None = None  # (K, K) of the unknowns' means, each in any unit


def doubt_from_sd(sd: Array, size: Array) -> Array:
    """(4 sd / size)², which is 1 where two standard deviations are half the size of the value."""
    return np.divide(4 * sd, size, out=np.full(len(sd), np.inf), where=size > 1e-100 * sd) ** 2
