"""W, the inverse of the noise's covariance. The cost sees the residual r only after it has been *whitened*: √W r.

1. Each entry is divided by its standard deviation, and one that is missing or set aside becomes 0.
2. With *flicker*, each frame has an unknown gain, 1 ± flicker. Eliminating that unknown shortens one direction of the
   frame's residual, that of the picture itself. An error that is *common* to a row is the same with a picture of ones.
3. With a fixed *pattern*, each place has such a gain, and the direction is that of its time series.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class Weights:
    """For data (frames, entries).

    Attributes
    ----------
    sigma : the standard deviation of a typical datum
    levels : that of each datum over sigma, and infinite where it does not count
    signal : what the gains multiply
    """

    sigma: float
    levels: Array
    signal: Array = field(default_factory=lambda: np.ones((1, 1)))
    flicker: float = 0.0
    pattern: float = 0.0

    def with_sigma(self, sigma: float) -> "Weights":
        """With the whole covariance scaled, that of the gains too."""
        return replace(
            self, sigma=sigma, flicker=self.flicker * sigma / self.sigma, pattern=self.pattern * sigma / self.sigma
        )

    @property
    def scale(self) -> Array:
        """1 / the standard deviation."""
        return np.asarray(np.divide(1 / self.sigma, self.levels, dtype=float))

    @property
    def spent(self) -> float:
        """How many data the gains take up."""
        return float(sum((1 - (1 - cut) ** 2).sum() for _, _, cut in self._directions))

    def whiten(self, r: Array) -> Array:
        """√W r, for r of the shape (frames, entries) or (frames, entries, c)."""
        stack = r.reshape(*r.shape[:2], -1) / self.levels[..., None]
        stack *= 1 / self.sigma
        for axis, direction, cut in self._directions:
            stack -= (cut * direction)[..., None] * (direction[..., None] * stack).sum(axis=axis, keepdims=True)
        return stack.reshape(r.shape)

    def whiten_transposed(self, y: Array) -> Array:
        """For y of the shape (frames, entries)."""
        for axis, direction, cut in reversed(self._directions):
            y = y - cut * direction * (direction * y).sum(axis=axis, keepdims=True)
        y = y / self.levels
        y *= 1 / self.sigma
        return y

    def without_gains(self, r: Array) -> Array:
        """r (frames, entries) less what the gains explain, in the data's units."""
        if not self._directions:
            return r
        white = r * (scale := self.scale)
        for axis, direction, cut in self._directions:
            white = white - (1 - (1 - cut) ** 2) * direction * (direction * white).sum(axis=axis, keepdims=True)
        return np.divide(white, scale, out=r.copy(), where=scale > 0)

    @cached_property
    def _directions(self) -> list[tuple[int, Array, Array]]:
        """For each kind of gain: the axis along which it is shared, unit vectors, and the share cut off those."""
        found = []
        for axis, sd in (1, self.flicker), (0, self.pattern):
            if sd:
                direction = self.scale * self.signal
                lengths = np.linalg.norm(direction, axis=axis, keepdims=True)
                direction /= np.maximum(lengths, 1e-300)
                found.append((axis, direction, 1 - 1 / np.hypot(1, sd * lengths)))
        return found
