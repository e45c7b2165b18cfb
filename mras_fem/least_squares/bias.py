"""The bias that noise causes where the equation amplifies it, as ahead of a growing front.

Nudging lets noise into u. Most equations damp it, and the running mean thins it out. Growth keeps it alive, so that it
stands in both the regressor and the residual, and b = Σ Jᵀ r is no longer zero on average at the truth.

That bias is about proportional to the noise's variance. So we add noise of our own, see how far that moves the
estimate, and extrapolate back to none:

    bias = V (b₊ - b) / σ² · (the noise's part of Σ r · r) / (Σ r₊ · r₊ - Σ r · r).

b₊ and r₊ are means over two passes with opposite noise, so that whatever is linear in it cancels.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse.linalg import spsolve_triangular

from ..arrays import Array
from ..errors import ConvergenceError
from ..instruments.frames import Frames
from .coordinates import Point
from .learner import Learner, Sweep
from .posterior import Posterior

KEPT = 0.9  # a state that still holds this share of the frames has not been amplified enough to pay for two passes


def noise_bias(
    learner: Learner, frames: Callable[[], Frames], point: Point, sweep: Sweep, posterior: Posterior
) -> Array:
    """By how much the noise has moved each column of θ, shape (p,). `sweep` and `posterior` are those at `point`."""
    model, information, p = learner.model, sweep.information, posterior.layout.size
    noise = information.squares - max(information.lagged, 0)  # what changes from one window to the next
    amplified = sweep.course.count.max() < KEPT * sweep.course.pace.frames
    if model.has_sensors or not (not learner.free_run and amplified and noise > 0):
        return np.zeros(p)

    def noisier(size: float) -> Iterator[tuple[float, Array]]:
        """The frames, with noise that gives each entry of r the standard deviation `size`."""
        rough, generator = model.rough, np.random.default_rng(0)
        for t, z in frames():
            white = spsolve_triangular(rough.whiten, generator.standard_normal(len(rough.nodes)), lower=False)
            yield t, z + size * posterior.coordinates.scales.amplitude * (rough.to_state @ white)

    size = np.sqrt(noise / information.seen)
    try:
        up, down = (
            learner.sweep(posterior.coordinates, posterior.layout, point, noisier(sign * size)).information
            for sign in (1, -1)
        )
    except ConvergenceError:  # the model is on the edge of blowing up, so the fit's residual will be large
        return np.zeros(p)
    shift = posterior.V @ ((up.b + down.b) / 2 - information.b)[:p] / posterior.variance
    added = (up.squares + down.squares) / 2 - information.squares
    return shift * noise / added if added > 0 else np.zeros(p)
