"""The unknowns as the law sees them: an array θ (K, m), with a row for each name and a column for each triangle.

θ is the logarithm of a positive unknown, and any other unknown over its unit. So a change of 1 is large in each.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np

from ...arrays import Array
from ...problems.problem import Problem
from ...problems.terms import Term
from ..groups import Groups
from .nuisance import Nuisance

LARGEST_STEP = 1.5  # of a logarithm, and of the logarithm of the diffusivity


@dataclass(frozen=True)
class Scales:
    """Typical sizes, taken from the first frames. They keep the numbers that the law computes with near 1.

    Attributes
    ----------
    state, amplitude, variation : the mean magnitude of the frames, their largest, and their range
    start, duration : of the time that they span
    units : (K,) for each unknown, a change that would alter the frames by about their own variation
    """

    state: float
    amplitude: float
    variation: float
    start: float
    duration: float
    units: Array


@dataclass(frozen=True)
class Point:
    """θ (K, m), and the coordinates of the Nuisance."""

    theta: Array
    extras: Array


class Coordinates:
    """Converts between θ and the values of the unknowns, and keeps a step within what can be trusted."""

    def __init__(
        self, problem: Problem, positive: Sequence[bool], limits: Array, scales: Scales, nuisance: Nuisance
    ) -> None:
        self.problem = problem
        self.names = list(problem.unknowns)
        self.scales = scales
        self.nuisance = nuisance
        self.positive = np.array(positive)[:, None]
        self._units = scales.units[:, None]
        self.diffusive = np.array([name in problem.model.k_uses for name in self.names])
        self.bounds = self.theta(limits)  # (K, 2)

    @np.errstate(all="ignore")
    def theta(self, values: Array) -> Array:
        """θ from values (K, ...)."""
        return np.where(self.positive, np.log(np.maximum(values, 0)), values / self._units)

    def values(self, theta: Array) -> Array:
        """The values (K, m)."""
        return np.where(self.positive, np.exp(self.positive * theta), theta * self._units)

    def named(self, theta: Array) -> dict[str, Array]:
        """The values by name."""
        return dict(zip(self.names, self.values(theta), strict=True))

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
        return self._sum(self.problem.model.k_terms, theta)

    def _sum(self, terms: Sequence[Term], theta: Array) -> Array:
        scales, centres = self.scales, self.problem.mesh.centres.T
        typical = dict.fromkeys(self.problem.model.species, scales.state + 0 * centres[0])
        typical |= dict(zip("xy", centres, strict=False))
        arguments = self.named(theta) | typical | {"t": scales.start + scales.duration / 2}
        return sum((term(arguments) for term in terms if term.uses & set(self.names)), 0 * centres[0])

    @cached_property
    def _products(self) -> list[tuple[int, int]]:
        """The pairs of rows (a, b) of either sign where b adds a multiple of a b to the reaction, as in a (u - b)."""

        def reaction(rows: tuple[int, int], a: float, b: float) -> Array:
            theta = np.ones((len(self.names), len(self.problem.mesh.areas)))
            theta[list(rows)] = [[a], [b]]
            return self._sum(self.problem.model.r_terms, theta)

        pairs = []
        for rows in permutations(np.flatnonzero(~self.positive[:, 0] & ~self.diffusive).tolist(), 2):
            none, one, six = (reaction(rows, a, b) - reaction(rows, a, 0) for a, b in ((0, 1), (1, 1), (2, 3)))
            if one.any() and not none.any() and np.allclose(six, 6 * one, atol=0) and rows[::-1] not in pairs:
                pairs.append(rows)
        return pairs

    @np.errstate(all="ignore")
    def move(self, point: Point, proposed: Array, layout: "Layout", share: float = 1.0, reach: float = 1.0) -> Point:
        """Go a share of a step (p,), within the bounds. No logarithm, nor k's, changes by over reach · LARGEST_STEP."""
        theta, step = point.theta, proposed[layout.columns]
        largest, diffusive = reach * LARGEST_STEP, self.diffusive
        step = share * np.where(self.positive, np.clip(step, -largest, largest), step)
        # In a (u - b), the step δb stands for a change a δb of the product. Keeping that lets a change its sign, which
        # it otherwise could only with b at infinity.
        for a, b in () if layout.shaping else self._products:
            step[b] *= np.nan_to_num(theta[a] / (theta[a] + step[a]), nan=1, posinf=1, neginf=1)
        step = np.clip(theta + step, *self.bounds.T[..., None]) - theta
        k = self.diffusivity(theta)
        for _ in range(60):
            wild = (k > 0) & ~(abs(np.log(self.diffusivity(theta + step) / k)) <= 1.001 * largest)
            if not wild.any():
                break
            step[diffusive] *= np.where(layout.pool(wild + 0 * step) > 0, 0.7, 1)[diffusive]
        return Point(theta + step, point.extras + share * proposed[layout.extras])


class Layout:
    """The p columns of the law's matrices: one for each group of triangles of each unknown, and then the extras.

    Attributes
    ----------
    shaping : whether the maps are free, rather than having one level each
    extras : the slice of the Nuisance's columns
    columns : (K, m) the column of each entry of θ
    """

    def __init__(self, groups: Sequence[Groups], extras: int, shaping: bool) -> None:
        self.groups = groups
        ends = np.cumsum([0, *(len(one.labels) for one in groups)])
        self.columns = np.array([start + one.groups for start, one in zip(ends, groups, strict=False)])
        self.size, self.shaping = int(ends[-1]) + extras, shaping
        self.extras = slice(int(ends[-1]), self.size)

    def pool(self, theta: Array) -> Array:
        """θ with each entry replaced by the mean over its group."""
        return np.array([one.pool(row) for one, row in zip(self.groups, theta, strict=True)])

    def by_column(self, theta: Array, extras: Array | float) -> Array:
        """The mean over each group, and then the extras. (K, m) -> (p,)."""
        means = [one.mean(row) for one, row in zip(self.groups, theta, strict=True)]
        return np.concatenate([*means, np.broadcast_to(extras, self.size - self.extras.start)])
