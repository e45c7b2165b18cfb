"""Seek the cause of a residual that is not noise.

The parabola of each suspect's cost says how far it could lower the residual. The likeliest are then fitted in earnest.
If the best still leaves more than noise, each other suspect is tried beside it, since two faults at once are ordinary.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..errors import ConvergenceError, DivergenceError, InputError
from ..least_squares.learner import Learner
from .minimum import Minimum
from .suspects import Suspect, Suspects, suspects_for
from .trial import Trial, afresh, begin, fit, hoped_fall, thinned

LIKELIEST = 4, 3, 2  # so many suspects are fitted in earnest in each round, at most
HOPEFUL = 0.3  # of the best hope for a fall: a suspect that hopes for less is not fitted
NEAR = 0.7  # of the fall that it needs: likewise
MOST = 0.8  # of what is not noise: what a cause must remove
FAILURES = InputError, ConvergenceError, DivergenceError  # a suspect may not suit the experiment, or may blow up


class Search:
    """`learner_for` gives the Learner of the experiment with some suspects, or raises InputError if there is none.

    Attributes
    ----------
    suspects : all that suit these data
    stated : the experiment as it was stated
    trials : those that have been fitted in earnest
    """

    def __init__(self, minimum: Minimum, learner_for: Callable[[Suspects], Learner]) -> None:
        self._minimum = minimum = thinned(minimum)
        self._learner_for = learner_for
        self.suspects = list(suspects_for(minimum.run))
        self._seen: set[frozenset[Suspect]] = set()
        self.stated = Trial.of(minimum)
        self.trials: list[Trial] = []

    @np.errstate(all="ignore")
    def run(self) -> "Search":
        """Try single suspects, and then pairs. The fit of a map takes too long for those."""
        data = self._minimum.data
        if data.free_run and not data.learner.free_run:
            # It has fallen back on a free run. A true cause needs none, so all are compared without.
            with suppress(*FAILURES):
                self.stated = Trial.of(fit(self._begin(self.stated, ())))
        self._round(self.stated, (), LIKELIEST[0])
        if data.learner.has_shapes or self.removed(self.best) < HOPEFUL or self.best.leftover.is_noise:
            return self
        first = min(self.trials, key=lambda trial: (trial.suspects[0].is_pliant, self.score(trial)))
        self._round(first, first.suspects, LIKELIEST[1])
        # The best single suspect may only have stood in for two others.
        if len(self.best.suspects) == 2 and not self.explains(self.best):
            second = self.best.suspects[1:]
            alone = [trial for trial in self.trials if trial.suspects == second]
            self._round(alone[0] if alone else self.stated, second, LIKELIEST[2])
        return self

    @property
    def best(self) -> Trial:
        """The trial of the least score."""
        return min([self.stated, *self.trials], key=self.score)

    def score(self, trial: Trial) -> float:
        """Σ r · W r / σ² plus a price for each value that is fitted (Schwarz's criterion).

        A pattern has so many values that they pay only Akaike's price, which is twice what they gain from noise.
        """
        in_patterns = self.stated.samples - trial.samples
        white = min(one.squares / one.samples for one in [self.stated, *self.trials])
        return float(
            (trial.squares + 2 * white * in_patterns) / self.variance + np.log(self.stated.samples) * trial.freedom
        )

    @property
    def variance(self) -> float:
        """σ², of the noise alone. A trial that spends data on gains has taken a share of that out."""
        samples = self.stated.samples
        return min(one.leftover.variance * samples / one.samples for one in [self.stated, *self.trials]) or 1e-300

    def before(self, trial: Trial) -> Trial:
        """The best of those that have only a part of its suspects."""
        parts = [other for other in self.trials if set(other.suspects) < set(trial.suspects)]
        return min([self.stated, *parts], key=self.score)

    def removed(self, trial: Trial) -> float:
        """The share of what is not noise that a trial removes."""
        gain = max(self.score(self.stated) - self.score(trial), 0) * self.variance
        return gain / (gain + trial.leftover.systematic) if gain and trial.is_real else 0.0

    def explains(self, trial: Trial) -> bool:
        """Whether it removes most of what is not noise, and still has an answer.

        A pair can imitate much that it is not, and a drift most of any slow error. So they must leave only noise.
        """
        imitates = len(trial.suspects) > 1 or any(suspect.is_drift for suspect in trial.suspects)
        is_enough = trial.leftover.is_noise or not imitates
        return trial.has_answer and is_enough and self.removed(trial) >= MOST

    def _round(self, earlier: Trial, given: Suspects, most: int) -> None:
        """Try each suspect beside the given ones."""
        falls: dict[Suspects, float] = {}
        shapes = []
        named = {name for one in given for name in one.names}
        for suspect in self.suspects:
            suspects = (*given, suspect)
            if named.isdisjoint(suspect.names) and frozenset(suspects) not in self._seen:
                self._seen.add(frozenset(suspects))
                if suspect.flag == "shape":  # no small step leads to one, so no parabola can foretell it
                    shapes.append(suspects)
                    continue
                with suppress(*FAILURES):
                    falls[suspects] = hoped_fall(earlier, self._begin(earlier, suspects))
        for suspects in sorted(falls, key=falls.__getitem__, reverse=True)[:most]:
            # It must come near the fall that has left only noise. A pair must come near leaving that itself.
            achieved = earlier.fall_to(self.best.squares, self.best.samples) * self.best.leftover.is_noise
            needed = max(achieved, earlier.leftover.systematic * bool(given))
            if falls[suspects] > max(HOPEFUL * max(falls.values()), NEAR * needed):
                self._try(earlier, suspects)
        for suspects in shapes if earlier is self.stated and not self.best.leftover.is_noise else ():
            self._try(earlier, suspects)

    def _try(self, earlier: Trial, suspects: Suspects) -> None:
        with suppress(*FAILURES):
            minimum = self._begin(earlier, suspects)
            if earlier.position.shaping or suspects[-1].flag == "shape":
                minimum = afresh(minimum)
            self.trials.append(Trial.of(fit(minimum), suspects, self.stated))

    def _begin(self, earlier: Trial, suspects: Suspects) -> Minimum:
        return begin(self._minimum, earlier, self._learner_for(suspects))
