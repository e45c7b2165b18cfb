"""The robust law: a parallel model. It is our extension, and the article's convergence proof does not cover it.

The model itself runs, nudged towards the data, and its state u rather than the data z drives the coefficient:

    u_t + f(q, u) + μ (u - z) = g
    q_t = γ f_q(q, u)* S (μ + f_u)(u - z) / excitation,    then a step of regularisation

μ and γ fall like 1/t, as the weights of a running mean do, and so carry no unit of their own.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...arrays import Array
from ...assembly.missing import fill_missing
from ...problems.cells import CellModel
from ...problems.problem import Problem
from ...validation import interval, non_negative, one_of, positive
from ..agreement import Agreement, GradientTest
from ..law import Law, LawState
from ..levels import default_guess, fit_levels, sets_a_scale
from ..penalty import REGULARISATIONS
from ..samples import consecutive
from .adaptation import Adaptation, Learnt
from .evidence import evidence_of
from .window import LevelSearch, Window, window_length

FAR = 1.0  # a level that is off by so many times its size starts the law anew
NUDGING = 2.0  # μ t. Stronger nudging lets noise into u, and noise in the regressor biases q


@dataclass(frozen=True)
class RobustState(LawState):
    """What the robust law carries to the next step."""

    count: float  # of the steps so far, less what has been forgotten
    window: Window
    learnt: Learnt
    agreement: Agreement
    search: LevelSearch


@dataclass(frozen=True)
class RobustLaw(Law):
    """The robust law. The defaults suit data in any units.

    Parameters
    ----------
    gain : scales the steps of q. Below 1 is calmer and slower.
    regularisation : "edges" (total variation), "smooth" (a quadratic penalty on jumps) or "none"
    strength : scales the regularisation, which otherwise follows the noise
    bounds : (lower, upper) for the first unknown. A diffusivity is kept positive in any case.
    forgetting_time : for a coefficient that drifts: frames count less by a factor e for each such time that passes
    """

    gain: float = 1.0
    regularisation: str = "edges"
    strength: float = 1.0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    forgetting_time: float | None = None

    name: ClassVar[str] = "robust"
    accepts_missing: ClassVar[bool] = True
    advice: ClassVar[str] = "Use more substeps, an initial guess nearer the truth or bounds on q, and check the model"

    def __post_init__(self) -> None:
        positive("gain", self.gain)
        one_of("regularisation", self.regularisation, REGULARISATIONS)
        non_negative("strength", self.strength)
        interval("bounds", self.bounds)
        if self.forgetting_time is not None:
            positive("forgetting_time", self.forgetting_time)

    def start(self, problem: Problem, t: float, z: Array, q: Array, u: Array) -> RobustState:
        guess = default_guess(problem, problem.admissible.rows(q), u, t, 1.0, self._limits(problem))
        search = LevelSearch(1, np.array([t]), u[None]) if _needs_level(problem).any() else LevelSearch()
        return _fresh(problem, t, z, guess, u, search)

    def step(self, problem: Problem, old: RobustState, t: float, z: Array) -> RobustState:
        dt, missing = t - old.t, np.isnan(z)
        if not old.count:  # only now is the time step known
            guess = default_guess(problem, old.learnt.q, old.u, old.t, dt, self._limits(problem))
            old = replace(old, learnt=Learnt.start(problem, guess))
        if old.search.count:
            old = self._with_levels(problem, old, t, z)
        learnt = old.learnt
        count = self._retention(dt) * old.count + 1

        # Run the model, and nudge it by the share θ = μ dt of its error.
        boundary = fill_missing(problem.space, z) if missing[problem.fixed].any() else z
        u = problem.step(learnt.q.ravel(), old.u, old.t, dt, boundary_values=boundary)
        e = np.where(missing, 0.0, u - z)
        theta = NUDGING / (2 * NUDGING + count)

        # Adapt q once a window.
        window = old.window.add(dt, u, u - old.u, e, missing)
        if window.frames >= window_length(count):
            evidence = evidence_of(problem, window, learnt.q, t, theta * window.frames / window.duration)
            learnt = self._adaptation(problem).update(learnt, evidence, count, self._retention(window.duration))
            window = Window.empty(len(z))

        agreement = old.agreement
        if not problem.model.k_uses.isdisjoint(problem.unknowns):
            agreement = GradientTest(problem).add(agreement, u, z, self._retention(dt))
        return RobustState(t, z, learnt.estimate.ravel(), u - theta * e, count, window, learnt, agreement, old.search)

    def uncertainty(self, problem: Problem, state: RobustState) -> Array:
        """By the excitation and the noise of all frames. A diffusivity also needs a gradient that they confirm."""
        uncertainty = self._adaptation(problem).uncertainty(state.learnt, state.count)
        by_species = GradientTest(problem).confidence(state.agreement).reshape(problem.space.copies, -1)
        for row, (name, groups) in enumerate(zip(problem.unknowns, problem.admissible.groups, strict=True)):
            if problem.only_diffuses(name):
                confidence = np.zeros(len(groups.labels))  # a group has that of its best cell
                np.maximum.at(confidence, groups.groups, by_species.max(axis=0))
                uncertainty[row] = np.maximum(uncertainty[row], 1 / confidence[groups.groups] - 1)
        return uncertainty.ravel()

    def _adaptation(self, problem: Problem) -> Adaptation:
        return Adaptation(problem, self.gain, self.regularisation, self.strength, self._limits(problem))

    def _limits(self, problem: Problem) -> Array:
        limits = problem.admissible.limits.copy()
        low, high = problem.admissible.declared[0].limits(self.bounds)
        limits[0] = max(low, limits[0, 0]), high
        return limits

    def _with_levels(self, problem: Problem, old: RobustState, t: float, z: Array) -> RobustState:
        """Keep the last few frames, and try now and then to fit the levels that no guess has given.

        A gradient step cannot raise a diffusivity by orders of magnitude. So if that is far off, the law starts anew.
        """
        search, q = old.search.add(t, fill_missing(problem.space, z)), old.learnt.q
        if not search.is_due:
            return replace(old, search=search)
        uniform = q.mean(axis=1, keepdims=True) + np.zeros(q.shape)
        levels = fit_levels(problem, uniform, consecutive(search.times, search.frames), self._limits(problem))
        if levels is None:
            return replace(old, search=search)

        cells = CellModel(problem, old.u, old.t)
        is_far = abs(levels - q) > FAR * np.minimum(cells.sizes(levels), cells.sizes(q))
        if is_far[_needs_level(problem)].mean(axis=1).max() < 0.5:
            return replace(old, search=LevelSearch())
        is_guessed = np.array([[guess is not None] for guess in problem.admissible.guesses])
        u = fill_missing(problem.space, old.z)
        return _fresh(problem, old.t, old.z, np.where(is_guessed, q, levels), u, LevelSearch())

    def _retention(self, duration: float) -> float:
        """The share of the past that forgetting leaves after this time."""
        return math.exp(-duration / (self.forgetting_time or math.inf))


def _fresh(problem: Problem, t: float, z: Array, q: Array, u: Array, search: LevelSearch) -> RobustState:
    learnt, agreement = Learnt.start(problem, q), GradientTest(problem).start()
    return RobustState(t, z, q.ravel(), u, 0.0, Window.empty(len(z)), learnt, agreement, search)


def _needs_level(problem: Problem) -> Array:
    return sets_a_scale(problem) & [guess is None for guess in problem.admissible.guesses]
