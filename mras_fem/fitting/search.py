"""Seek the cause of a residual that is not noise.

The parabola of each suspect's cost says how far it could lower the residual. The likeliest are then fitted in earnest.
If the best still leaves more than noise, each other suspect is tried beside it, since two faults at once are ordinary.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..errors import ConvergenceError, DivergenceError, InputError
from ..mras.least_squares.learner import Learner
from .minimum import Minimum
from .suspects import Suspect, suspects_for
from .trial import Trial

Suspects = tuple[Suspect, ...]

LIKELIEST = 4  # so many suspects are fitted in earnest in a round, at most
HOPEFUL = 0.3  # of the best hope for a fall: a suspect that hopes for less is not fitted
RIVAL = 0.7  # of a fall that has left nothing but noise: likewise
MOST = {1: 0.8, 2: 0.995}  # of what is not noise, for one suspect and for two. A pair can imitate much that it is not
FAILURES = InputError, ConvergenceError, DivergenceError  # a suspect may not suit the experiment, or may blow up


class Search:
    """`learner_for` gives the Learner of the experiment with some suspects, or raises InputError if there is none.

    Attributes
    ----------
    stated : the experiment as it was stated
    trials : those that have been fitted in earnest
    """

    def __init__(self, minimum: Minimum, learner_for: Callable[[Suspects], Learner]) -> None:
        self._learner_for = learner_for
        self._suspects = list(suspects_for(minimum.run))
        self._seen: set[frozenset[Suspect]] = set()
        self.stated = Trial((), minimum)
        self.trials: list[Trial] = []

    @np.errstate(all="ignore")
    def run(self) -> "Search":
        """Try single suspects, and then pairs."""
        if self.stated.minimum.data.free_run and not self.stated.minimum.data.learner.free_run:
            # It has fallen back on a free run. A true cause needs none, so all are compared without.
            self.stated = Trial.after(self.stated.minimum, (), self._learner_for(()))
            self.stated.fit()
        self._round(self.stated, ())
        if self.removed(self.best) < HOPEFUL or self.best.leftover.is_noise:
            return self
        first = self.best
        self._round(first, first.suspects)
        # The best single suspect may only have stood in for two others.
        if len(self.best.suspects) == 2 and not self.explains(self.best):
            second = self.best.suspects[1:]
            alone = [trial for trial in self.trials if trial.suspects == second]
            self._round(alone[0] if alone else self.stated, second)
        return self

    @property
    def best(self) -> Trial:
        """The trial of the least score."""
        return min([self.stated, *self.trials], key=self.score)

    def score(self, trial: Trial) -> float:
        """Σ r · W r / σ² plus a price for each value that is fitted (Schwarz's criterion).

        A pattern has so many values that they pay only Akaike's price, which is twice what they gain from noise.
        """
        samples = self.stated.minimum.run.misfit.samples
        in_patterns = samples - trial.minimum.run.misfit.samples
        white = min(one.squares / one.minimum.run.misfit.samples for one in [self.stated, *self.trials])
        return (trial.squares + 2 * white * in_patterns) / self.variance + np.log(samples) * trial.freedom

    @property
    def variance(self) -> float:
        """σ², of the noise alone."""
        return min(trial.leftover.variance for trial in [self.stated, *self.trials]) or 1e-300

    def removed(self, trial: Trial) -> float:
        """The share of what is not noise that a trial removes."""
        gain = max(self.score(self.stated) - self.score(trial), 0) * self.variance
        return gain / (gain + trial.leftover.systematic) if gain and trial.is_better_than(self.stated) else 0.0

    def explains(self, trial: Trial) -> bool:
        """Whether it removes most of what is not noise, and still has an answer."""
        return bool(trial.suspects) and trial.has_answer and self.removed(trial) >= MOST[len(trial.suspects)]

    def _round(self, earlier: Trial, given: Suspects) -> None:
        """Try each suspect beside the given ones."""
        likeliest: list[tuple[float, Trial]] = []
        for suspect in self._suspects:
            suspects = (*given, suspect)
            if suspect in given or frozenset(suspects) in self._seen:
                continue
            self._seen.add(frozenset(suspects))
            with suppress(*FAILURES):
                trial = Trial.after(earlier.minimum, suspects, self._learner_for(suspects))
                if (fall := earlier.squares - trial.hope) > 0:
                    likeliest = sorted([*likeliest, (fall, trial)], key=lambda pair: -pair[0])[:LIKELIEST]
        for fall, trial in likeliest:
            achieved = (earlier.squares - self.best.squares) * self.best.leftover.is_noise
            if fall > max(HOPEFUL * likeliest[0][0], RIVAL * achieved):
                with suppress(*FAILURES):
                    trial.fit()
                    if trial.leftover and trial.estimates:
                        self.trials.append(trial)
