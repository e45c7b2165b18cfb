"""The robust law: a parallel model. It is our extension, and the article's convergence proof does not cover it.

The model itself runs, nudged towards the data, and its state u rather than the data z drives the coefficient:

    u_t + f(q, u) + μ (u - z) = g
    q_t = γ f_q(q, u)* S (μ + r_u - k Δ)(u - z) / excitation,    then a step of regularisation

μ and γ fall like 1/t, as the weights of a running mean do, and so carry no unit of their own.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...arrays import Array
from ...instruments.missing import fill_missing
from ...mesh.partition import Patches
from ...problems.dynamics import Dynamics
from ...problems.problem import Problem
from ...problems.stepper import Stepper
from ...solvers.solver import SolverOptions
from ...validation import interval, non_negative, one_of, positive
from ..agreement import Agreement, GradientTest
from ..law import Law, Memory, Scheme
from ..penalty import REGULARISATIONS, penalty_for
from ..safeguards import admissible_guess, usable
from ..uncertainty import determinacy
from ..unknowns import Unknowns
from .adaptation import Adaptation, Learnt
from .evidence import EvidenceReader
from .window import Window, window_length

NUDGING = 2.0  # μ t. Stronger nudging lets noise into u, and noise in the regressor biases q


@dataclass(frozen=True)
class RobustLaw(Law):
    """The settings of the robust law. The defaults suit data in any units.

    Parameters
    ----------
    gain : scales the steps of q. Below 1 is calmer and slower.
    regularisation : "edges" (total variation), "smooth" (a quadratic penalty on jumps) or "none"
    strength : scales the regularisation, which otherwise follows the noise
    bounds : (lower, upper) for q. A diffusivity is kept positive in any case.
    forgetting_time : for a coefficient that drifts: frames count less by a factor e for each such time that passes
    """

    gain: float = 1.0
    regularisation: str = "edges"
    strength: float = 1.0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    forgetting_time: float | None = None

    name: ClassVar[str] = "robust"
    accepts_missing: ClassVar[bool] = True
    advice: ClassVar[str] = "Use more substeps, a first guess nearer the truth or bounds on q, and check the model"

    def __post_init__(self) -> None:
        positive("gain", self.gain)
        one_of("regularisation", self.regularisation, REGULARISATIONS)
        non_negative("strength", self.strength)
        interval("bounds", self.bounds)
        if self.forgetting_time is not None:
            positive("forgetting_time", self.forgetting_time)

    def discretise(
        self, problem: Problem, unknowns: Unknowns, options: SolverOptions, substeps: int | None
    ) -> "RobustScheme":
        return RobustScheme(self, problem, unknowns, options)


@dataclass(frozen=True)
class RobustMemory(Memory):
    """What the robust law carries to the next step."""

    count: float  # of the steps so far, less what has been forgotten
    guessed: bool  # whether the user gave a first guess that can be used
    window: Window
    learnt: Learnt
    agreement: Agreement


class RobustScheme(Scheme[RobustMemory]):
    """The robust law on one problem."""

    memory_type = RobustMemory

    def __init__(self, law: RobustLaw, problem: Problem, unknowns: Unknowns, options: SolverOptions) -> None:
        self.law = law
        self.problem = problem
        self.space = problem.space
        groups = unknowns.only(law.name)
        self._bounds = unknowns.declared[0].limits(law.bounds)
        self._gradients = GradientTest(problem, Patches(problem.mesh))
        self._needs_gradient = not problem.model.in_reaction
        self._groups = groups
        self.stepper = Stepper(problem, options)
        self.evidence = EvidenceReader(problem, options)
        penalty = penalty_for(problem.mesh, groups, law.regularisation, law.strength)
        self.adaptation = Adaptation(problem, groups, law.gain, penalty, self._bounds)

    def start(self, t: float, z: Array, q: Array | None) -> RobustMemory:
        u = fill_missing(self.space, z)
        guessed = q is not None and bool(usable(self.problem.model, q, self.space.gather(u).mean(axis=0)).any())
        learnt, agreement = self._first_guess(q, u, 1.0), self._gradients.start()
        return RobustMemory(t, z, learnt.q, u, 0.0, guessed, Window.empty(len(z)), learnt, agreement)

    def step(self, old: RobustMemory, t: float, z: Array) -> RobustMemory:
        dt, missing = t - old.t, np.isnan(z)
        learnt = old.learnt if old.count or old.guessed else self._first_guess(None, old.u, dt)
        count = self._retention(dt) * old.count + 1

        # Run the model, and nudge it by the share θ = μ dt of its error.
        boundary = fill_missing(self.space, z) if missing[self.problem.fixed].any() else z
        u = self.stepper.euler(Dynamics(self.problem, {self.problem.model.first: learnt.q}), old.u, t, dt, boundary)
        e = np.where(missing, 0.0, u - z)
        theta = NUDGING / (2 * NUDGING + count)

        # Adapt q once a window.
        window = old.window.add(dt, u, e, missing)
        if window.frames >= window_length(count):
            evidence = self.evidence(window, learnt.q, theta * window.frames / window.duration)
            learnt = self.adaptation.update(learnt, evidence, count, self._retention(window.duration))
            window = Window.empty(len(z))

        agreement = (
            self._gradients.add(old.agreement, u, z, self._retention(dt)) if self._needs_gradient else old.agreement
        )
        return RobustMemory(t, z, learnt.estimate, u - theta * e, count, old.guessed, window, learnt, agreement)

    def determinacy(self, memory: RobustMemory) -> Array:
        excited = determinacy(self.adaptation.doubt(memory.learnt, memory.count))
        if not self._needs_gradient:
            return excited
        confidence = np.zeros(len(self._groups.labels))  # a group has the confidence of its best triangle
        np.maximum.at(confidence, self._groups.groups, self._gradients.confidence(memory.agreement))
        return np.minimum(excited, confidence[self._groups.groups])

    def checkpoint(self) -> dict[str, Any]:
        return self.stepper.checkpoint()

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self.stepper.restore(checkpoint)

    def _first_guess(self, guess: Array | None, u: Array, dt: float) -> Learnt:
        # Without a guess, start from a diffusivity that crosses a fraction of a triangle in one step.
        diffusivity = 0.1 * self.problem.mesh.spacing**2 / dt
        state = self.space.gather(u).mean(axis=0)
        return self.adaptation.start(admissible_guess(self.problem.model, guess, state, diffusivity, self._bounds))

    def _retention(self, duration: float) -> float:
        """The share of the past that forgetting leaves after this time."""
        return math.exp(-duration / (self.law.forgetting_time or math.inf))
