"""How long the time steps and the windows are. Both follow from the frames so far, never from how many are to come."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..mras.smoothing import blend
from ..problems.stepper import Step

ACCURACY = 1e-3  # the time error that is allowed, as a share of the state's change
HIDDEN = 0.03  # or as a share of the misfit, if that is more
MOST_STEPS = 2048  # between two frames
STEPS_A_LEG = 4  # S takes one step, a leg, for a window, or for so many of the state's steps within a frame
MOST_LEGS = 16  # between two frames. S may be rough, and each leg costs as much as a window

GROWTH = 0.12  # a window holds at most this share of the frames so far
QUICK_GROWTH = 0.5  # in a pass that fits maps to whole frames, where windows take most of the time
LONGEST = 100  # frames, so that a live estimate is never far behind
# It also ends when the state has left its mean by this share of its recent variance, as in a sixth of a period.
TURNING = 0.3


class Leg(NamedTuple):
    """A part of the state's path from one frame to the next."""

    duration: float
    path: Step


def as_legs(durations: Array, steps: Iterable[Step]) -> list[Leg]:
    """The steps from one frame to the next, joined into a few legs. The regressor S takes one step for each."""
    stream = zip(durations, steps, strict=True)
    count = min(max(len(durations) // STEPS_A_LEG, 1), MOST_LEGS)
    legs = []
    for number in range(count):
        duration, integral = 0.0, np.zeros(1)
        for length, step in islice(stream, (len(durations) + number) // count):
            duration, integral = duration + length, integral + length * step.mean
        legs.append(Leg(duration, Step(step.end, integral / duration)))
    return legs


def choose_steps(
    march: Callable[[int], list[Leg]], steps: int, u: Array, misfit: Callable[[Array], float], weights: Array
) -> tuple[list[Leg], int]:
    """The path from u to the next frame, and how many steps would do: double them until that hardly changes the end."""

    def norm(values: Array) -> float:
        return math.sqrt(np.average(values**2, weights=weights))

    def attempt(count: int) -> list[Leg]:
        try:
            return march(count)
        except ConvergenceError:
            return []

    steps = max(1, steps // 2)
    coarse = attempt(steps)
    while 2 * steps < MOST_STEPS:
        fine = attempt(2 * steps)
        if coarse and fine:
            end = fine[-1].path.end
            allowed = max(ACCURACY * norm(end - u), HIDDEN * min(misfit(end), misfit(u)), 1e-9 * norm(u))
            if norm(coarse[-1].path.end - end) <= allowed:
                return fine, steps
        steps, coarse = 2 * steps, fine
    return march(MOST_STEPS), MOST_STEPS


@dataclass(frozen=True)
class Pace:
    """The time step, and what decides the end of a window. Squares are means over the nodes.

    Attributes
    ----------
    mean, variance : of the state over about the last third of the frames
    noise : the square of the error, over as long
    departure : the square of the state's distance from its mean over the window
    hurried : whether MOST_STEPS have ever been too few
    """

    frames: int
    step: float
    mean: Array
    variance: float
    noise: float
    departure: float
    hurried: bool

    @classmethod
    def start(cls, u: Array) -> "Pace":
        """At the first frame."""
        return cls(0, math.inf, u, 0.0, 0.0, 0.0, False)

    def add(self, step: float, hurried: bool, u: Array, error: float, window_mean: Array, weights: Array) -> "Pace":
        """With one more frame, whose `error` is a mean square."""
        share = min(1.0, 3 / (self.frames + 1))
        away, departure = (float(np.average((u - v) ** 2, weights=weights)) for v in (self.mean, window_mean))
        variance = blend(self.variance, away, share)
        noise = blend(self.noise, error, share)
        return Pace(
            self.frames + 1, step, blend(self.mean, u, share), variance, noise, departure, self.hurried or hurried
        )

    def ends(self, length: int, quickly: bool) -> bool:
        """Whether a window of this length is full. Were it as long as a period, its mean would cancel the signal."""
        is_long = length + 1 > min((QUICK_GROWTH if quickly else GROWTH) * self.frames, LONGEST)
        return is_long or self.departure > TURNING * (self.variance + self.noise)
