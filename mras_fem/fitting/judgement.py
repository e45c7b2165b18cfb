"""What the trials of a search prove. The best suspect is not always guilty.

It is advised only if it removes most of what is not noise, and no rival with another answer comes close.
"""

from functools import cached_property

import numpy as np

from ..assembly.field import Field
from .search import HOPEFUL, Search
from .trial import Trial

DECISIVE = 10.0  # a lead in Schwarz's criterion, which stands for odds of 150 to 1
ROUGHLY = 0.003  # of what its last suspect removes: that is only roughly of the true form, so less is no lead
FEW_ROWS = 0.01  # of all
SAME_ANSWER = 0.01  # two answers that differ by less, relatively, are one


class Judgement:
    """Of a search that has run. The answers are the level of the first unknown, and the model's next few numbers."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self.trials = sorted(search.trials, key=search.score)

    @cached_property
    def alike(self) -> list[Trial]:
        """The best trial and its close rivals, if it explains the residual.

        What it leaves unexplained may favour either of two trials, so a lead must exceed that too.
        """
        search, best = self._search, self._search.best
        if not search.explains(best):
            return []
        margin = DECISIVE + 2 * best.leftover.systematic / search.variance
        margin += ROUGHLY * (search.score(search.before(best)) - search.score(best))
        close = [trial for trial in self.trials if self._lead(best, trial) < margin]
        return [trial for trial in close if trial is best or not self._adds_nothing(trial, close)]

    @cached_property
    def advised(self) -> Trial | None:
        """The one to follow, if any. Of several with one answer, that is the simplest, and of twins the first."""
        search = self._search
        if self.alike and not any(map(self._contests, self.alike[1:])):
            fewest = min(map(_complexity, self.alike))
            simplest = [trial for trial in self.alike if _complexity(trial) == fewest]
            twins = [trial for trial in simplest if search.score(trial) < search.score(simplest[0]) + DECISIVE / 2]
            return min(twins, key=lambda one: (_is_a_gain(one), list(map(search.suspects.index, one.suspects))))
        return next(filter(self._is_common_ground, self.trials), None)

    @property
    def moving(self) -> list[Trial]:
        """Those that remove a good part of the residual, and change the answer."""
        search = self._search
        return [trial for trial in self.trials if search.removed(trial) > HOPEFUL and _differ(search.stated, trial)]

    def matters(self, trial: Trial) -> bool:
        """Whether it would change the answer by more than SAME_ANSWER, or could, for all that the stated fit knows.

        This is asked of a faint residual, which a pliant suspect can imitate whatever its cause.
        """
        if any(suspect.is_pliant for suspect in trial.suspects):
            return False
        (value, sd), (other, _) = (answer(one, trial.answers[0]) for one in (self._search.stated, trial))
        return not max(abs(other - value), sd) < SAME_ANSWER * abs(value)

    def _contests(self, rival: Trial) -> bool:
        """Whether it has another answer than the best. One that needs more unknowns must have another first one."""
        best = self.alike[0]
        return _differ(best, rival, first_only=_complexity(rival) > _complexity(best))

    def _lead(self, best: Trial, rival: Trial) -> float:
        """In the score, but for the few rows that favour the best most. A true cause may miss a log's first rows."""
        search, count = self._search, int(FEW_ROWS * len(best.by_frame))
        largest = np.sort(rival.by_frame - best.by_frame)[::-1][:count]
        return search.score(rival) - search.score(best) - largest.clip(0).sum() / search.variance

    def _is_common_ground(self, trial: Trial) -> bool:
        """Whether it mends the answer, and every better trial only adds something to it that changes no more."""
        better = self.trials[: self.trials.index(trial)]
        agree = all(set(trial.suspects) < set(other.suspects) and _agree(trial, other) for other in better)
        return bool(better) and agree and self._search.explains(trial) and not _agree(self._search.stated, trial)

    def _adds_nothing(self, trial: Trial, others: list[Trial]) -> bool:
        score = self._search.score
        return any(set(other.suspects) < set(trial.suspects) and score(other) < score(trial) for other in others)


def answer(trial: Trial, name: str) -> tuple[float, float]:
    """An unknown and its standard deviation. For a map, their medians."""
    value, sd = trial.estimates[name]
    if isinstance(value, Field):
        return float(value.mesh.quantile(value.values)), float(value.mesh.quantile(sd.values))
    return value, sd


def _is_a_gain(trial: Trial) -> bool:
    """Whether a loss or a fading has come out negative. A twin that needs no such thing is likelier."""
    return any(answer(trial, name)[0] < 0 for name in trial.estimates.keys() & {"loss", "fading"})


def _complexity(trial: Trial) -> tuple[int, int]:
    return sum(suspect.is_pliant for suspect in trial.suspects), len(trial.estimates)


def _agree(one: Trial, other: Trial) -> bool:
    """Whether the answers could be the same, for all that both error bars say."""
    pairs = ((answer(one, name), answer(other, name)) for name in one.answers)
    return all(abs(rival - value) < 2 * np.hypot(sd, rivals_sd) for (value, sd), (rival, rivals_sd) in pairs)


@np.errstate(over="ignore")
def _differ(one: Trial, other: Trial, first_only: bool = False) -> bool:
    """In any answer, by more than their error bars allow. A vague rival must not hide behind its own."""
    for name in one.answers[:1] if first_only else one.answers:
        (value, sd), (rival, rivals_sd) = answer(one, name), answer(other, name)
        doubt = np.nan_to_num(np.hypot(sd, min(rivals_sd, 2 * sd)))
        if abs(rival - value) > max(2.5 * doubt, SAME_ANSWER * abs(value)):
            return True
    return False
