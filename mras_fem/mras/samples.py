"""A few frames that stand for a whole stream, in constant memory."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..problems.operator import Operator
from ..problems.problem import Problem

KEPT = 14  # samples. At so many, every other one is dropped


class Frame(NamedTuple):
    """The frame z at time t, and the estimate q then."""

    t: float
    z: Array
    q: Array


class Sample(NamedTuple):
    """Three frames in a row. The equation is tested on the last two, whose noise the first does not share.

    `share` says where between those two it is tested: 1 is backward Euler, and 1/2 the midpoint rule.
    """

    before: Frame
    old: Frame
    new: Frame
    share: float

    def equation(self, problem: Problem) -> Operator:
        """With the data in place of the state."""
        dt, change = self.new.t - self.old.t, self.new.z - self.old.z
        rest = 1 - self.share
        return problem.operator(self.new.z - rest * change, self.new.t - rest * dt, rate=change / dt)

    def instrument(self, problem: Problem) -> Operator:
        """Almost the same operator, with independent noise in its state: an instrumental variable."""
        return problem.operator(
            self.before.z, self.new.t, rate=(self.old.z - self.before.z) / (self.old.t - self.before.t)
        )


def consecutive(times: Array, frames: Array) -> list[Sample]:
    """All the samples in a few frames (k, n) that follow each other."""
    row = [Frame(t, z, np.zeros(0)) for t, z in zip(times.tolist(), frames, strict=True)]
    return [Sample(*triple, share=1.0) for triple in zip(row, row[1:], row[2:], strict=False)]


class Samples:
    """Evenly spaced samples of the frames so far, and the latest. A law takes `substeps` steps for each frame."""

    def __init__(self, substeps: int = 1) -> None:
        self._share = (substeps + 1) / (2 * substeps)  # the mean of the times at which those steps end
        self._opening: tuple[Frame, ...] = ()
        self.latest: tuple[Frame, ...] = ()
        self._kept: tuple[tuple[Frame, ...], ...] = ()
        self._count, self._stride = 0, 1

    def add(self, t: float, z: Array, q: Array) -> None:
        """Take one more frame."""
        self.latest = (*self.latest[-2:], Frame(t, z, q))
        if not self._count:
            self._opening = self.latest
        if len(self.latest) < 3:
            return
        self._count += 1
        if self._count % self._stride == 0:
            self._kept += (self.latest,)
        if len(self._kept) == KEPT:
            self._kept, self._stride = self._kept[1::2], 2 * self._stride

    def since(self, t: float = -np.inf) -> list[Sample]:
        """Those that end at this time or later."""
        triples = [*(one for one in self._kept if one[-1].t < self.latest[-1].t), self.latest]
        return [Sample(one[0], one[1], one[2], self._share) for one in triples if len(one) == 3 and one[-1].t >= t]

    @property
    def first(self) -> Sample:
        """That of the first three frames. If there have been only two, the first is its own instrument."""
        old, new = self._opening[-2:]
        return Sample(
            self._opening[0] if len(self._opening) == 3 else old._replace(t=2 * old.t - new.t), old, new, self._share
        )

    @property
    def times(self) -> list[float]:
        """Those of all the frames that it holds."""
        return [frame.t for frames in (self._opening, *self._kept, self.latest) for frame in frames]

    def frozen(self) -> "Samples":
        """A copy that later frames leave alone."""
        return copy.copy(self)

    def checkpoint(self) -> dict[str, Any]:
        """What `restored` needs."""
        runs = {
            str(number): _as_arrays(frames) for number, frames in enumerate((self._opening, self.latest, *self._kept))
        }
        return {"runs": runs, "count": self._count, "stride": self._stride}

    @classmethod
    def restored(cls, stored: Mapping[str, Any], substeps: int) -> "Samples":
        """The samples of a checkpoint."""
        samples = cls(substeps)
        runs = [tuple(map(Frame, run["t"].tolist(), run["z"], run["q"])) for run in stored["runs"].values()]
        samples._opening, samples.latest, samples._kept = runs[0], runs[1], tuple(runs[2:])
        samples._count, samples._stride = stored["count"], stored["stride"]
        return samples


def _as_arrays(frames: tuple[Frame, ...]) -> dict[str, Array]:
    return {name: np.array([getattr(frame, name) for frame in frames]) for name in Frame._fields}
