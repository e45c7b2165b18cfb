"""How far an estimate can be trusted: its standard deviation, and from that whether it counts as determined."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array

FAINT = 0.0005  # an excitation this far below the mean counts as undetermined even on clean data


class Estimate(NamedTuple):
    """A value and its standard deviation: numbers for a Number, and Fields for a Map. NaN is no error bar."""

    value: Any
    sd: Any


class Estimates(dict[str, Estimate]):
    """An Estimate for each unknown, by name. The first also answers to q, the article's name for it."""

    def __missing__(self, name: str) -> Estimate:
        if name == "q" and self:
            return next(iter(self.values()))
        raise KeyError(f"{name!r} is none of the unknowns {', '.join(self)}")


@dataclass(frozen=True)
class Findings:
    """The same as arrays (K, m), with a row for each unknown."""

    values: Array
    sds: Array
    determinacies: Array
    offsets: Array  # (2, readings) the value and the standard deviation of each offset, if any are fitted


def determinacy(doubt: Array) -> Array:
    """1 / (1 + doubt), from 0 to 1. A doubt of 1 is where figures turn grey."""
    return 1 / (1 + doubt)


def doubt_from_sd(sd: Array, size: Array) -> Array:
    """(4 sd / size)², which is 1 where two standard deviations are half the size of the value."""
    return np.divide(4 * sd, size, out=np.full(len(sd), np.inf), where=size > 1e-100 * sd) ** 2


def doubt_from_excitation(excitation: Array, areas: Array, noise: Array | float = 0.0) -> Array:
    """For a gradient law, which has no error bars: the excitation that noise can fake, over that of each triangle."""
    faked = noise + FAINT * np.average(excitation, weights=areas)
    return np.divide(faked, excitation, out=np.full(len(areas), np.inf), where=excitation > 1e-100 * faked)
