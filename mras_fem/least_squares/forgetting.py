"""How fast the state forgets, where the model is not exact.

A frame moves the state by a share of its error, the gain: u += gain · e. With an exact model that share falls as the
frames add up. With a storm it cannot, since the model's own errors keep coming. The next frame shows what the gain
should have been. Let g be what becomes of the whole e by then, and e₀ the error of a state that was not moved. Then

    the best gain = Σ e₀ · g / Σ g · g,

which is a straight line's slope. Where this has settled, the errors are fresh in each frame, as in a Kalman filter.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array

KEPT = 0.9  # of both sums, at each window


@dataclass(frozen=True)
class Forgetting:
    """The least gain for one frame, which is 0 for an exact model, and what it is learnt from.

    Attributes
    ----------
    unmoved, share, frames : the state before the last window moved it, by how much it did, and its length
    """

    gain: float = 0.0
    products: float = 0.0
    squares: float = 0.0
    unmoved: Array = field(default_factory=lambda: np.empty(0))
    share: float = 0.0
    frames: int = 1

    @property
    def memory(self) -> float:
        """How many frames' worth of data the state can hold."""
        return (1 - self.gain) / self.gain if self.gain else np.inf

    def learn(self, e: Array, moved: Array, weights: Array) -> "Forgetting":
        """From the next error e, and from how much the last move has changed its prediction."""
        g = moved / self.share
        products = KEPT * self.products + weights * (e + moved) @ g
        squares = KEPT * self.squares + float(weights * g @ g)
        of_window = float(np.clip(products / (squares or 1.0), 0, 1))
        gain = of_window / (of_window + self.frames * (1 - of_window))
        return replace(self, gain=gain, products=products, squares=squares, unmoved=np.empty(0))
