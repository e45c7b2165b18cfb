"""Model selection: seek the cause of a residual that is not noise.

The Schur complement ranks the alternatives, and the best few are fitted. If the best of those still leaves more than
noise, the others are ranked again beside it, since two faults at once are ordinary. The fits are compared by the
Bayesian information criterion. One is advised only if it removes most of what is not noise, and no rival with another
answer comes close.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..errors import InputError, RunError
from ..mras.estimates import Estimate, Estimates
from .alternatives import COMMON, Alternative, alternatives_for
from .coarse import DEFECT, for_selection
from .data import Data
from .experiment import Experiment
from .fit import (
    Iterate,
    add_restarts,
    first_cost,
    free_all_unknowns,
    iterates,
    learn_levels,
    learn_weights,
    shorten_time_steps,
)
from .minimise import minimise
from .perturbations import Perturbations
from .point import Point
from .residual import Residual
from .search import best_start, first_point
from .systematic import answers_of
from .uncertainty import Uncertainty
from .weights import Weights

Alternatives = tuple[Alternative, ...]

FITTED = 4, 3  # so many single alternatives, and then pairs, at most
HOPEFUL = 0.3  # of the best fall that is predicted: an alternative that promises less is not fitted
SLIGHT = 0.15  # of what is not noise: nor is one that promises less than this
STALLING = 0.9  # of what is not noise: what a round leaves, if it hardly helps
MOST = 0.8  # of what is not noise: what a cause must remove
DECISIVE = 10.0  # a lead in the criterion, which stands for odds of 150 to 1
SAME_ANSWER = 0.01  # two answers that differ by less, relatively, are one
MOST_STEPS = 12  # of the fit of an alternative. A true cause needs about five


class Candidate:
    """The fit with some alternatives. Its residual has the data and the weights of the `common` one.

    `first` is the cheap first part of that fit.
    """

    def __init__(self, alternatives: Alternatives, point: Point, common: Point, first: Point | None = None) -> None:
        self.alternatives, self.point, self._first_squares = alternatives, point, first and _squares(first)
        own, width = point.cost.weights, common.data.frames.shape[1]
        errors = own.without_gains(point.prediction.errors * point.data.kept)[:, :width]
        weights = Weights(common.cost.weights.sigma, common.cost.weights.levels)
        self.residual = Residual(common.data, weights, point.run.readings[:, :width], errors, point.fitted + own.spent)
        self.penalty = np.log(self.residual.count) * point.parameters.determined + 2 * own.spent

    @cached_property
    def estimates(self) -> Estimates:
        """All of them, with error bars."""
        return Uncertainty(self.point).estimates

    def answer(self, name: str) -> Estimate:
        """An unknown and its standard deviation. For a field, their medians."""
        value, sd = self.estimates[name]
        if isinstance(value, Field):
            return Estimate(float(value.mesh.quantile(value.values)), float(value.mesh.quantile(sd.values)))
        return Estimate(value, sd)

    @cached_property
    def squares_as_read(self) -> float:
        """Those of the cheap first part of its fit, in the units of its residual."""
        squares = self._first_squares or _squares(_as_constants(self.point, self.point.data.experiment, is_near=True))
        return squares / self.residual.weights.sigma**2

    @property
    def columns(self) -> set[str]:
        """Those of its alternatives."""
        return {column for one in self.alternatives for column in one.columns}

    @property
    def complexity(self) -> tuple[int, int]:
        """Its flexible alternatives, and its unknowns."""
        return sum(one.is_flexible for one in self.alternatives), len(self.point.parameters.coefficients)


class Selection:
    """After the fit of what was stated. `experiment_with` adds alternatives to an experiment, or raises InputError.

    Attributes
    ----------
    stated, candidates : the fit as it was stated, and those of the alternatives, the best first
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        point: Point,
        experiment_with: Callable[[Experiment, Alternatives], Experiment],
        is_offered: Callable[[Alternative], bool],
    ) -> None:
        self._experiment_with, self.answers = experiment_with, answers_of(point.data.experiment)
        self._is_offered, self._whole = is_offered, point
        self._full: dict[Candidate, Candidate] = {}
        coarse, self._defect = for_selection(point)
        law = point.parameters.law
        if point.data.as_read:
            free = replace(coarse.parameters, law=replace(law, free_run=True))
            self._search(coarse.with_priors(free), is_fitted=coarse is point, is_a_test=not law.free_run)
        if not point.data.as_read or self._has_passed:
            self._search(coarse, is_fitted=coarse is point and not point.data.as_read)

    @property
    def _has_passed(self) -> bool:
        """A true cause needs no free run. So the search in one only tests whether there may be such a cause."""
        return self._is_a_test and self.removed(self.best) > 2 * HOPEFUL

    def _search(self, point: Point, is_fitted: bool, is_a_test: bool = False) -> None:
        self._is_a_test, first = is_a_test, None
        with suppress(RunError):
            if not is_fitted:
                point = _completed(first := _as_constants(point, point.data.experiment, is_near=True))
        self._common, self._offered = point, list(filter(self._is_offered, alternatives_for(point)))
        self.stated = Candidate((), point, point, first)
        self.candidates: list[Candidate] = []
        self._extend(self.stated, FITTED[0])
        single = min(self.candidates, key=lambda one: (one.complexity[0], self.score(one)), default=self.stated)
        is_open = not (self._has_passed or point.parameters.regularised or self._leaves_noise(self.best))
        if is_open and self.removed(single) > HOPEFUL:
            self._extend(single, FITTED[1])
            if len(self.best.alternatives) == 2 and not self.explains(self.best):  # the first may have stood in for two
                self._extend(self._candidate(self.stated, self.best.alternatives[1:]) or single, FITTED[1])
        self.candidates.sort(key=self.score)

    @property
    def best(self) -> Candidate:
        """That of the least score."""
        return min([self.stated, *self.candidates], key=self.score)

    @property
    def variance(self) -> float:
        """σ², of the noise alone, in the units of the common weights."""
        return min(one.residual.noise_variance for one in [self.stated, *self.candidates]) or 1e-300

    def score(self, one: Candidate) -> float:
        """The criterion: ‖r‖² / σ² + log(the number of data) for each fitted value. Each gain of a pattern costs 2."""
        return float(one.residual.squares / self.variance + one.penalty)

    def removed(self, one: Candidate) -> float:
        """The share of what is not noise that it removes."""
        gain = max(self.score(self.stated) - self.score(one), 0) * self.variance
        return gain / (gain + one.residual.systematic) if gain > DECISIVE * self.variance else 0.0

    def explains(self, one: Candidate) -> bool:
        """Whether it removes most of what is not noise, and still has an answer.

        A pair can imitate much that it is not, and a drift most of any slow error. So they must leave only noise.
        """
        imitates = len(one.alternatives) > 1 or any(part.kind == "drift" for part in one.alternatives)
        if self.removed(one) < MOST or imitates and not self._leaves_noise(one):
            return False
        value, sd = one.answer(self.answers[0])
        return bool(sd < abs(value) / 4)

    @cached_property
    def alike(self) -> list[Candidate]:
        """The best candidate and its close rivals, if it explains the residual.

        What it leaves unexplained may favour either of two, so a lead must exceed that too.
        """
        if not self.explains(best := self.best):
            return []
        margin = DECISIVE + 2 * best.residual.systematic / self.variance
        close = [one for one in self.candidates if self._lead(best, one) < margin]
        return [one for one in close if not any(self._suffices(other, one) for other in close)]

    @cached_property
    def advised(self) -> Candidate | None:
        """The one to follow, if all that are alike have one answer: the simplest, and then the first on the list."""
        if not self.alike or any(self._differ(self.alike[0], other) for other in self.alike[1:]):
            return None
        fewest = min(one.complexity for one in self.alike)
        simplest = [one for one in self.alike if one.complexity == fewest]
        tied = [one for one in simplest if self._lead(simplest[0], one) < DECISIVE]
        return min(tied, key=lambda one: list(map(self._offered.index, one.alternatives)))

    @property
    def confirmed(self) -> Candidate | None:
        """The advised one, fitted without the stand-in. The error of that is not in a candidate's error bars."""
        return self.advised and self._in_full(self.advised)

    @property
    def partial(self) -> list[Candidate]:
        """Those that remove a good part of the residual, and change the answer."""
        return [one for one in self.candidates if self.removed(one) > HOPEFUL and self._differ(self.stated, one)]

    def matters(self, one: Candidate) -> bool:
        """Whether it changes the first answer by SAME_ANSWER, or could. A flexible one imitates any faint residual."""
        (value, sd), (other, _) = self.stated.answer(self.answers[0]), one.answer(self.answers[0])
        return not one.complexity[0] and not max(abs(other - value), sd) < SAME_ANSWER * abs(value)

    @np.errstate(all="ignore")
    def _in_full(self, one: Candidate) -> Candidate:
        """A simple one, fitted without the stand-in if that has an error. Any other is returned as it is."""
        if self._defect and not one.complexity[0] and one not in self._full:
            self._full[one] = one
            with suppress(InputError, RunError, np.linalg.LinAlgError):
                experiment = self._experiment_with(self._whole.data.experiment, one.alternatives)
                point = _as_constants(self._whole, experiment, is_near=True, like=one.point)
                self._full[one] = Candidate(one.alternatives, _completed(point), self._whole)
        return self._full.get(one, one)

    def _leaves_noise(self, one: Candidate) -> bool:
        """Where the stand-in's error may be all that it leaves, the fit in full decides."""
        if self._plainly_leaves_noise(one):
            return True
        is_near = one.residual.systematic < DEFECT * self.stated.residual.systematic
        return is_near and self._in_full(one).residual.is_noise

    def _plainly_leaves_noise(self, one: Candidate) -> bool:
        """Or no more than what the correction may leave of the stand-in's error."""
        return one.residual.is_noise or one.residual.systematic < self._defect / 4 * self.stated.residual.systematic

    def _lead(self, best: Candidate, rival: Candidate) -> float:
        """Nature need not be simple. So a rival of a few numbers pays only 2 for each, as in Akaike's criterion."""
        lead = self.score(rival) - self.score(best)
        if rival.complexity[0]:
            return lead
        more = rival.point.parameters.determined - best.point.parameters.determined
        return float(lead - max(more, 0) * (np.log(rival.residual.count) - 2))

    def _suffices(self, part: Candidate, whole: Candidate) -> bool:
        """Whether one is a special case of the other, which adds nothing to it."""
        if set(part.alternatives) < set(whole.alternatives):
            return True
        return set() < part.columns < whole.columns and not self._differ(part, whole)

    def _differ(self, one: Candidate, other: Candidate) -> bool:
        """In any answer, by more than their error bars allow. A vague rival must not hide behind its own."""
        for name in self.answers[:1] if other.complexity > one.complexity else self.answers:
            (value, sd), (rival, rivals_sd) = one.answer(name), other.answer(name)
            if abs(rival - value) > max(2.5 * np.hypot(sd, min(rivals_sd, 2 * sd)), SAME_ANSWER * abs(value)):
                return True
        return False

    def _extend(self, earlier: Candidate, most: int) -> None:
        """Fit the likeliest alternatives beside those that an earlier candidate has."""
        named = {name for one in earlier.alternatives for name in one.names}
        others = [one for one in self._offered if named.isdisjoint(one.names)]
        falls = _predicted_falls(earlier.point, [one for one in others if one.columns])
        fitted, least = 0, max(HOPEFUL * max(falls.values(), default=0), SLIGHT * earlier.point.residual.systematic)
        price = np.log(earlier.residual.count) * self.variance  # of a column, in the criterion
        for one in sorted(falls, key=lambda one: price * len(one.columns) - falls[one]):
            if fitted < most and falls[one] > least:
                fitted += bool(self._candidate(earlier, (*earlier.alternatives, one)) or self._leader(earlier))
        # What works may do so with fewer of its columns, or under another name.
        for found in [one for one in self.candidates if one.alternatives[:-1] == earlier.alternatives]:
            for one in falls if self.removed(found) > MOST else ():
                if set(one.columns) <= set(found.alternatives[-1].columns):
                    self._candidate(earlier, (*earlier.alternatives, one))
        for one in others if earlier is self.stated else ():
            if not one.columns and not self._has_passed and (one.flag == "shape" or not self._leaves_noise(self.best)):
                self._candidate(earlier, (one,))

    def _leader(self, earlier: Candidate) -> Candidate | None:
        """The best that extends an earlier candidate, if it is simple and leaves only noise."""
        best = self.best
        is_simple = best is not earlier and not best.complexity[0] and COMMON not in best.alternatives
        extends = best.alternatives[:-1] == earlier.alternatives
        return best if is_simple and extends and self._plainly_leaves_noise(best) else None

    def _is_worth_completing(self, first: Point, earlier: Candidate) -> bool:
        """After the cheap first part of a fit. Taking the data as read doubles the squares of the noise at most."""
        squares = _squares(first) / earlier.residual.weights.sigma**2
        if leader := self._leader(earlier):
            gain = earlier.squares_as_read - leader.squares_as_read
            margin = (DECISIVE + leader.penalty - earlier.penalty) * self.variance + 2 * leader.residual.systematic
            if squares - leader.squares_as_read > margin + min((1 - MOST) * abs(gain), leader.squares_as_read):
                return False
        if not any(block.large for block in earlier.point.parameters.corrections):
            return True
        return earlier.squares_as_read - squares > HOPEFUL / 2 * earlier.residual.systematic

    def _candidate(self, earlier: Candidate, alternatives: Alternatives) -> Candidate | None:
        """None if they do not suit the experiment, blow up, or prove hopeless early."""
        for known in self.candidates:
            if set(known.alternatives) == set(alternatives):
                return known
        if self._has_passed:
            return None
        with suppress(InputError, RunError, np.linalg.LinAlgError):
            is_near = alternatives[-1].flag != "shape" and not earlier.point.parameters.regularised
            experiment = self._experiment_with(self._common.data.experiment, alternatives)
            point = _as_constants(earlier.point, experiment, is_near)
            is_simple = is_near and not any(one.is_flexible or one is COMMON for one in alternatives)
            if is_simple and not self._is_worth_completing(point, earlier):
                return None
            self.candidates.append(Candidate(alternatives, _completed(point, earlier), self._common, point))
            return self.candidates[-1]
        return None


def _predicted_falls(point: Point, alternatives: Iterable[Alternative]) -> dict[Alternative, float]:
    names = [column for one in alternatives for column in one.columns]
    with suppress(RunError):
        schur = Perturbations(point).schur(names, iterations=2) if names else None
        return {one: schur.adding(one.columns).fall for one in alternatives if schur}
    return {}


def _as_constants(earlier: Point, experiment: Experiment, is_near: bool, like: Point | None = None) -> Point:
    """The cheap first part of the fit of another experiment to the same data. If it `is_near`, it needs no search.

    The law and the initial guesses are those of the earlier fit, or of one that it is `like`.
    """
    like = like or earlier
    old, law, model = earlier.data, like.parameters.law, earlier.cost.model
    guesses = {name: np.mean(value) for name, value in like.run.inputs.values.items()}
    experiment = replace(experiment, initial_guess=guesses)
    width = int(np.prod(experiment.observation.shape))
    data = Data(
        experiment, old.when, _widened(old.frames, width, np.nan), _widened(old.outliers, width, False), law.free_run
    )
    cost = first_cost(data, law, substeps=1)
    grid = (
        cost.model.grid
        if model.grid.fine is old.experiment
        else cost.model.grid.on(model.grid.problem.mesh.changed(experiment.problem.mesh.shape))
    )
    cost = replace(cost, model=replace(cost.model, grid=grid, knots=model.knots, order=model.order))
    return minimise(first_point(cost), most=MOST_STEPS)[0] if is_near else best_start(cost)


def _completed(point: Point, earlier: Candidate | None = None) -> Point:
    """The rest of it. One that stalls with much of an `earlier` one's residual left cannot be the cause, and ends."""
    updates, last = [learn_weights, learn_levels, add_restarts, shorten_time_steps, free_all_unknowns], np.inf
    for now in iterates(Iterate(point, rounds_left=MOST_STEPS), updates):
        if now.steps > 2 * MOST_STEPS:
            break
        if earlier and now.point.parameters.is_whole and now.steps:
            left = Candidate((), now.point, earlier.point).residual.systematic / (
                earlier.point.residual.systematic or 1
            )
            if left > max(1 - HOPEFUL, STALLING * last):
                break
            last = left
    return now.point


def _squares(point: Point) -> float:
    """In the data's own units."""
    return point.residual.squares * point.cost.weights.sigma**2


def _widened(table: Array, width: int, filling: float) -> Array:
    return np.pad(table, ((0, 0), (0, width - table.shape[1])), constant_values=filling)
