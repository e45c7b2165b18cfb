"""Where the parallel model has got to, between two frames."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..instruments.response import When
from ..mras.agreement import Agreement
from .forgetting import Forgetting
from .pace import Leg, Pace


@dataclass(frozen=True)
class Window:
    """The frames since the last piece of evidence."""

    start: float
    frames: int
    elapsed: float  # the sum over the frames of t - start
    error: Array  # the weighted sum of the errors
    seen: Array  # the sum of their weights. With a perfect instrument, in how many frames each entry had a value
    leg_start: float  # the time that S has reached
    leg_state: Array  # ∫ u dt since then

    @classmethod
    def empty(cls, t: float, u: Array, z: Array) -> "Window":
        """No frames yet."""
        return cls(t, 0, 0.0, np.zeros(len(z)), np.zeros(len(z)), t, np.zeros(len(u)))


@dataclass(frozen=True)
class Seeing:
    """What an instrument carries from frame to frame (sight.py). A perfect one leaves it empty."""

    lift: Array = field(default_factory=lambda: np.empty(0))  # ℓ, at the time that S has reached
    followed: Array = field(default_factory=lambda: np.empty(0))  # what the sensors have met and shown
    rate: Array | float = 0.0  # how fast that has changed since the frame before
    supplied: Array = field(default_factory=lambda: np.empty(0))  # the last frame, in the state's units


@dataclass(frozen=True)
class Course:
    """The state, the regressor, and what is known of the frames so far."""

    t: float
    u: Array
    boundary: Array  # what the last frame said of the Dirichlet nodes
    count: Array  # (size,) how many frames' worth of data the state holds
    S: Array
    S_start: Array  # at the start of the window
    window: Window
    pace: Pace
    agreement: Agreement
    seeing: Seeing = field(default_factory=Seeing)
    forgetting: Forgetting = field(default_factory=Forgetting)

    @property
    def when(self) -> When:
        """That of the last frame."""
        return When.once(self.t, self.pace.frames)


class Known(NamedTuple):
    """A frame of a run that has been made already: the legs up to it, its errors, the factor of each, its gain."""

    legs: list[Leg]
    errors: Array
    scale: Array
    gain: float
