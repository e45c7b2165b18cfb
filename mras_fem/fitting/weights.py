"""How much each datum counts. The cost sees the residual only after it has been *whitened*, by a linear map:

1. Each entry is divided by the level of its noise, and one that is missing or set aside becomes 0.
2. A frame whose gain is off has an error that looks like the picture itself. So with *flicker*, that one direction of
   each frame is shortened, until it is no noisier than the others. An error that is *common* to all the sensors of
   a row is the same with a picture of ones.
3. Likewise, a place whose gain is off has an error that follows its own course in time. That is a fixed *pattern*.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Array

FREE = 1e-2  # what is left of a direction that is said to be unknown. A little keeps the state's own size determined


@dataclass(frozen=True, eq=False)
class Weights:
    """For data (frames, entries).

    Attributes
    ----------
    kept : false where a datum is missing or set aside
    levels : of the noise, relative to a typical one
    picture : the signal that the gains multiply
    flicker, pattern : the share that is left of those directions
    masses : how much each entry counts in a frame's gain
    """

    kept: Array
    masses: Array
    levels: Array = field(default_factory=lambda: np.ones((1, 1)))
    picture: Array = field(default_factory=lambda: np.ones((1, 1)))
    flicker: float = 1.0
    pattern: float = 1.0

    @cached_property
    def scale(self) -> Array:
        """The factor of each entry."""
        return np.asarray(self.kept / self.levels)

    def whiten(self, r: Array) -> Array:
        """For r of the shape (frames, entries, c). Without a pattern, the first few frames will do."""
        frames = slice(len(r))
        r = r * self.scale[frames, :, None]
        if self.flicker < 1:
            gains = np.einsum("ni,nic->nc", self._by_frame[frames], r)
            r -= (1 - self.flicker) * self._picture[frames, :, None] * gains[:, None]
        if self.pattern < 1:
            r -= (1 - self.pattern) * self._picture[..., None] * np.einsum("ni,nic->ic", self._by_place, r)
        return r

    def whiten_transposed(self, y: Array) -> Array:
        """For y of the shape (frames, entries)."""
        if self.pattern < 1:
            y = y - (1 - self.pattern) * self._by_place * (self._picture * y).sum(axis=0)
        if self.flicker < 1:
            y = y - (1 - self.flicker) * self._by_frame * (self._picture * y).sum(axis=1, keepdims=True)
        return y * self.scale

    def gains(self, r: Array) -> Array:
        """By how much each frame's gain is off, (frames,), for a residual that has not been whitened."""
        return np.asarray((self._by_frame * self.scale * r).sum(axis=1))

    @cached_property
    def _picture(self) -> Array:
        return self.scale * self.picture

    @cached_property
    def _by_frame(self) -> Array:
        """Takes each frame's residual to the multiple of the picture that is nearest."""
        weighed = self.masses * self._picture
        return weighed / np.maximum((weighed * self._picture).sum(axis=1, keepdims=True), 1e-300)

    @cached_property
    def _by_place(self) -> Array:
        return self._picture / np.maximum((self._picture**2).sum(axis=0), 1e-300)
