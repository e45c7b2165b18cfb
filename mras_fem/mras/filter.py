"""From the frames to the terms that the article's law needs of them, with a filter in between for noisy data.

The filter acts on the operator's element vectors, and not on z. All terms pass through it alike, so they still satisfy
the equation, and the lag is no bias. That is exact for any f that is affine in q.
"""

from collections.abc import Callable
from dataclasses import dataclass

from ..arrays import Array
from ..problems.problem import Problem
from .noise import INTERVAL, NoiseEstimate, is_due
from .smoothing import blend, filter_weight


@dataclass(frozen=True)
class DataTerms:
    """A frame z, and the element vectors of its residual, z_t + f(q', z) - g = offset + Σ slope · q'.

    Each unknown has a slope, and a derivative f_q(q~, z), whose transpose is the adjoint in the law.
    """

    z: Array
    offset: Array
    slopes: Array
    derivatives: Array

    def towards(self, new: "DataTerms", weight: float) -> "DataTerms":
        """self + weight · (new - self)."""
        if weight == 1:
            return new
        slopes = blend(self.slopes, new.slopes, weight)
        derivatives = slopes if new.derivatives is new.slopes else blend(self.derivatives, new.derivatives, weight)
        return DataTerms(blend(self.z, new.z, weight), blend(self.offset, new.offset, weight), slopes, derivatives)


@dataclass(frozen=True)
class Filter:
    """A causal low-pass filter of first order.

    Attributes
    ----------
    terms : what has come out of it
    frame : z alone, through a shorter filter, so that the state which is built on it lags little
    before, frames : the last frame but one, and how many there have been
    elapsed, delay : the time since the first frame, and the mean age of what the terms hold
    leak : the share of one frame's noise, by its variance, that is left in them
    has_just_found_noise : whether the first few frames have passed unfiltered, and now turn out to have been noisy
    """

    terms: DataTerms
    frame: Array
    before: Array
    frames: int = 1
    noise: NoiseEstimate = NoiseEstimate()
    elapsed: float = 0.0
    delay: float = 0.0
    leak: float = 1.0
    has_just_found_noise: bool = False

    def add(
        self,
        problem: Problem,
        terms_of: Callable[[Array], DataTerms],
        last: Array,
        z: Array,
        dt: float,
        time_constant: float | None,
    ) -> "Filter":
        """With the frame z, which comes dt after the `last`. Without a time constant, the noise decides."""
        noise, frames = self.noise, self.frames + 1
        if time_constant is None:
            if is_due(frames):
                noise = noise.measured(problem, frames, (self.before, last, z), self.terms.z, self.delay, self.leak)
            time_constant = noise.smoothing_time(dt, self.elapsed)
        weight = filter_weight(dt, self.elapsed, time_constant)
        if weight == 1 or problem.is_linear:
            terms = terms_of(z)
        else:
            # Noise shifts a term that is curved in u, and by half as much in the mean of two frames. So going from the
            # last frame through that mean to the new one takes the shift off (the jackknife).
            terms = terms_of(last).towards(terms_of((last + z) / 2), 2.0)
        frame = blend(self.frame, terms.z, filter_weight(dt, self.elapsed, min(time_constant, noise.state_time(dt))))
        terms = self.terms.towards(terms, weight)
        delay = (1 - weight) * (self.delay + dt)
        leak = (1 - weight) ** 2 * self.leak + weight**2
        is_news = leak < self.leak == 1 and noise.ratio > 0 and frames <= INTERVAL
        return Filter(terms, frame, last, frames, noise, self.elapsed + dt, delay, leak, is_news)
