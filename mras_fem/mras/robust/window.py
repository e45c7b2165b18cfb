"""A run of consecutive frames, summed. The robust law changes q once a window, from these sums."""

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array

GROWTH = 0.5  # times √count. The steps of q shrink like 1 / count, so ever longer windows lose nothing
KEPT = 12  # frames, while the levels are sought
LONGEST = 50  # frames, beyond which the step of q is a small part of the time anyway


def window_length(count: float) -> int:
    """About √count / 2 frames after `count` frames. Even if above 1, so that an alternating sum holds no signal."""
    return max(1, 2 * int(min(GROWTH * np.sqrt(count), LONGEST) / 2))


@dataclass(frozen=True)
class Window:
    """Sums of shape (size,) over the frames of a window, of the model's state u and of the error e = u - z.

    In `probe` the errors alternate in sign. What varies slowly cancels and the noise stays, as large as it is in
    `error`. Treating the probe like the error so tells how noisy any result is, with no model of the noise.
    """

    frames: int
    duration: float
    state: Array
    change: Array  # of u, by the equation alone
    error: Array
    probe: Array
    missed: Array  # in how many frames each node was missing

    @classmethod
    def empty(cls, size: int) -> "Window":
        """No frames yet."""
        return cls(0, 0.0, *np.zeros((5, size)))

    def add(self, dt: float, u: Array, change: Array, e: Array, missing: Array) -> "Window":
        """The window with one more frame. e is zero at the nodes that are missing."""
        missed = self.missed + missing if missing.any() else self.missed
        return Window(
            self.frames + 1,
            self.duration + dt,
            self.state + u,
            self.change + change,
            self.error + e,
            e - self.probe,
            missed,
        )


@dataclass(frozen=True)
class LevelSearch:
    """The last few frames of `count`, kept until they have shown the level of each unknown. Then the count is 0."""

    count: int = 0
    times: Array = field(default_factory=lambda: np.zeros(0))
    frames: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def add(self, t: float, z: Array) -> "LevelSearch":
        """With one more frame."""
        return LevelSearch(self.count + 1, np.append(self.times, t)[-KEPT:], np.vstack([self.frames, z])[-KEPT:])

    @property
    def is_due(self) -> bool:
        """Whether to try now: after 6, 8, 12, 16, 24, ... frames."""
        return self.count >= 6 and self.count // (self.count & -self.count) in (1, 3)
