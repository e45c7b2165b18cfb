"""The unknowns as the law sees them: an array θ (K, m), with a row for each name and a column for each triangle.

θ is the logarithm of a positive unknown, and any other unknown over its unit. So a change of 1 is large in each.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..instruments.experiment import Experiment
from ..problems.groups import Groups
from .nuisance import Nuisance
from .unknowns import Unknowns

NUDGE = 1e-5  # of θ, for differences


@dataclass(frozen=True)
class Scales:
    """Typical sizes, taken from the first frames. They keep the numbers that the law computes with near 1.

    Attributes
    ----------
    state, amplitude, variation : the mean magnitude of the frames, their largest, and their range
    start, duration : of the time that they span
    units : (K,) for each unknown, a change that would alter the frames by about their own variation
    gain : the readings' amplitude over the state's. It is 1 unless an instrument stands between them.
    """

    state: float
    amplitude: float
    variation: float
    start: float
    duration: float
    units: Array
    gain: float = 1.0

    @property
    def of_readings(self) -> float:
        """The amplitude of the readings."""
        return self.amplitude * self.gain


@dataclass(frozen=True)
class Point:
    """θ (K, m), and the coordinates of the Nuisance."""

    theta: Array
    extras: Array


def positivity(experiment: Experiment) -> list[bool]:
    """Which unknowns are positive: those that say so, and a lone q that diffuses only if it is."""
    model, samples = experiment.problem.model, np.logspace(-12, 12, 25)
    with np.errstate(all="ignore"):
        lone = model.has_standard_form and model.first in model.k_uses
        lone = lone and not np.any(model.k_terms[0]({model.first: -samples}) > 0)
    return [unknown.positive or lone and name == model.first for name, unknown in experiment.unknowns.items()]


class Coordinates:
    """Converts between θ and the values of the unknowns.

    Attributes
    ----------
    bounds : (K, 2) on θ
    prior_means, prior_sds : (K, 1) of the values. Without a prior they are 0 and infinite.
    """

    def __init__(self, unknowns: Unknowns, limits: Array, scales: Scales, nuisance: Nuisance) -> None:
        experiment, self.groups = unknowns.experiment, unknowns.groups
        self.problem = problem = experiment.problem
        self.names = list(experiment.unknowns)
        self.scales = scales
        self.nuisance = nuisance
        self.positive = np.array(positivity(experiment))[:, None]
        self._units = scales.units[:, None]
        self.diffusive = np.array([name in problem.model.k_uses for name in self.names])
        self.bounds = self.theta(limits)
        self.prior_means = np.zeros((len(self.names), 1))
        self.prior_sds = np.full((len(self.names), 1), np.inf)
        for row, unknown in enumerate(experiment.unknowns.values()):
            if sd := getattr(unknown, "sd", None):
                self.prior_means[row], self.prior_sds[row] = unknown.guess, sd

    def point(self, values: Array) -> Point:
        """The point with these values (K, m), and no extras yet."""
        return Point(np.clip(self.theta(values), *self.bounds.T[..., None]), np.zeros(self.nuisance.size))

    @np.errstate(all="ignore")
    def theta(self, values: Array) -> Array:
        """θ from values (K, ...)."""
        return np.where(self.positive, np.log(np.maximum(values, 0)), values / self._units)

    def values(self, theta: Array) -> Array:
        """The values (K, m)."""
        return np.where(self.positive, np.exp(self.positive * theta), theta * self._units)

    def named(self, theta: Array) -> dict[str, Array]:
        """The values by name, as the model sees them."""
        return dict(zip(self.names, self.blended(self.values(theta)), strict=True))

    def blended(self, rows: Array) -> Array:
        """Values or their changes (K, m), with each smooth map blended."""
        return np.array([groups.blend(row) for groups, row in zip(self.groups, rows, strict=True)])

    def numbers(self, theta: Array) -> dict[str, float]:
        """The values on one triangle by name, which is all that there is to a number."""
        return dict(zip(self.names, self.values(theta[:, :1])[:, 0].tolist(), strict=True))

    def slopes(self, theta: Array) -> Array:
        """d value / dθ, (K, m)."""
        return np.where(self.positive, self.values(theta), self._units)

    def sizes(self, theta: Array) -> Array:
        """The size of each unknown in terms of θ, shape (K,): 1 for a logarithm, and else at least 1."""
        return np.where(self.positive[:, 0], 1, np.maximum(self._root_mean_square(theta), 1))

    def typical(self, theta: Array) -> Array:
        """The typical value of each unknown, (K,): the median of a positive one, and else the root mean square."""
        medians = [self.problem.mesh.quantile(row) for row in self.values(theta)]
        return np.where(self.positive[:, 0], medians, self._root_mean_square(self.values(theta)))

    def _root_mean_square(self, values: Array) -> Array:
        return np.sqrt(np.average(values**2, axis=1, weights=self.problem.mesh.areas))

    def magnitudes(self, theta: Array) -> Array:
        """What an accuracy is relative to, (K, m): the value, but no more than a change that counts as large."""
        return np.where(self.positive, 1, np.minimum(abs(theta), 1))

    def diffusivity(self, theta: Array) -> Array:
        """The sum of the diffusivities that hold an unknown, on each triangle at a typical state, (m,)."""
        scales, centres = self.scales, self.problem.mesh.centres.T
        typical = dict.fromkeys(self.problem.model.species, scales.state + 0 * centres[0])
        typical |= dict(zip("xy", centres, strict=False))
        arguments = self.named(theta) | typical | {"t": scales.start + scales.duration / 2}
        terms = [term for term in self.problem.model.k_terms if term.uses & set(self.names)]
        return sum((term(arguments) for term in terms), 0 * centres[0])

    @np.errstate(all="ignore")
    def diffusing(self, theta: Array, step: Array, layout: "Layout") -> Array:
        """A step (p,), shortened wherever it would leave no diffusion. For a law that cannot try a step first."""
        k = self.diffusivity(theta)
        for _ in range(60):
            is_wild = (k > 0) & ~(abs(np.log(self.diffusivity(theta + step[layout.columns]) / k)) <= 1)
            if not is_wild.any():
                break
            step = step.copy()
            step[layout.columns[self.diffusive][:, is_wild]] *= 0.7
        return step


class Layout:
    """The p columns of the law's matrices: one for each group of triangles of each unknown, and then the extras.

    Attributes
    ----------
    shaping : whether the maps are free, rather than having one level each
    has_detail : whether the triangles of a group may still differ, as they do in a batch fit on a large mesh
    extras : the slice of the Nuisance's columns
    columns : (K, m) the column of each entry of θ
    """

    def __init__(self, groups: Sequence[Groups], extras: int, shaping: bool, has_detail: bool = False) -> None:
        self.groups, self.has_detail = groups, has_detail
        ends = np.cumsum([0, *(len(one.labels) for one in groups)])
        self.columns = np.array([start + one.groups for start, one in zip(ends, groups, strict=False)])
        self.size, self.shaping = int(ends[-1]) + extras, shaping
        self.extras = slice(int(ends[-1]), self.size)

    def point(self, x: Array) -> Point:
        """Give each entry of θ, and each extra, the value of its column in x (p or more,)."""
        return Point(x[self.columns], x[self.extras])

    def summed(self, point: Point) -> Array:
        """The transpose of `point`: the sum over each column's entries, (p,)."""
        return np.concatenate([np.bincount(self.columns.ravel(), point.theta.ravel()), point.extras])

    def moved(self, point: Point, step: Array) -> Point:
        """The point after a step (p,)."""
        return Point(point.theta + step[self.columns], point.extras + step[self.extras])

    def by_column(self, theta: Array, extras: Array | float) -> Array:
        """The mean over each group, and then the extras. (K, m) -> (p,)."""
        means = [one.mean(row) for one, row in zip(self.groups, theta, strict=True)]
        return np.concatenate([*means, np.broadcast_to(extras, self.size - self.extras.start)])
