"""How the robust law moves q on the evidence of one window."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..problems.problem import Problem
from .determinacy import relative_excitation
from .evidence import Evidence
from .interfaces import unmix
from .regularisation import TYPICAL_JUMP, denoise
from .safeguards import natural_size, trusted_step
from .smoothing import blend
from .unknowns import Unknowns

GAIN = 30.0  # where the excitation is good, the error falls like frames^-GAIN until it meets the noise
FLOOR = 0.01  # of the mean excitation, added everywhere so that no step divides by almost nothing
LEVEL_FLOOR = 0.05  # likewise, for the level
LEAST_PENALTY = 0.0001, 0.0006  # of the local and the mean excitation: what is left of the penalty on clean data
SWEEPS = 30  # of the regularising step, which starts from where the last one ended
POWER = 3  # the average weighs an iterate by frames^POWER, so it soon forgets the first guess
GROWTH = 0.1  # of μ: how much faster one step of q may make the model amplify its errors


@dataclass(frozen=True)
class Belief:
    """What the evidence so far has taught. Arrays have shape (m,), but `flows` has one entry an inner edge."""

    q: Array  # what the parallel model runs with
    raw: Array  # q before regularisation
    flows: Array  # where the regularisation starts from next time
    excitation: Array  # the mean of E
    variance: Array  # of one frame's G
    curvature: float  # the mean of the excitation of the level
    average: Array  # of the iterates q
    weight: float  # the total behind that average
    estimate: Array  # the average, corrected at interfaces


class Adaptation:
    """A normalised gradient step, a regularising step, and an average of the iterates."""

    def __init__(
        self,
        problem: Problem,
        unknowns: Unknowns,
        gain: float,
        regularisation: str,
        strength: float,
        bounds: tuple[float, float],
    ) -> None:
        self._model, self._areas, self._unknowns = problem.model, problem.mesh.areas, unknowns
        self._gain, self._strength, self._bounds = gain, strength, bounds
        self._regularisation = regularisation if unknowns.per_triangle and strength else "none"
        self._pairs, lengths = problem.mesh.neighbours
        self._edge_areas = lengths * np.sqrt(self._areas.mean())

    def start(self, q: Array) -> Belief:
        """The belief in a first guess."""
        return Belief(q, q, np.zeros(len(self._pairs)), 0 * q, 0 * q, 0.0, q, 0.0, q)

    def update(self, old: Belief, evidence: Evidence, count: float, kept: float) -> Belief:
        """Learn from the latest window of `count` frames in all. `kept` is what forgetting has left of the past."""
        gradient, noise, now = map(self._unknowns.pool, (evidence.gradient, evidence.noise, evidence.excitation))
        if not self._mean(now) > 0:
            return old
        frames, share = evidence.frames, min(1.0, evidence.frames / count)
        excitation, variance = blend(old.excitation, now, share), blend(old.variance, frames * noise**2, share)
        weight = frames * self._mean(now) * count**POWER

        # The gradient step. It is divided by the excitation that has built up, so a weak window moves q little.
        now = now + FLOOR * self._mean(now)
        norm = np.maximum(now, excitation + FLOOR * self._mean(excitation))
        level, curvature = self._level_step(old, evidence, norm, share)
        raw = old.raw + min(1.0, self._gain * GAIN * share) * ((gradient + now * (old.q - old.raw)) / norm + level)

        # The penalty on jumps is as strong as the noise that is left in the mean of G, so it fades as frames arrive.
        least = LEAST_PENALTY[0] * excitation + LEAST_PENALTY[1] * self._mean(excitation)
        wanted, flows = self._regularise(raw, norm, np.sqrt(variance / count) + self._size(old.q) * least, old.flows)

        step = np.clip(wanted, *self._bounds) - old.q
        q = old.q + self._unknowns.pool(
            trusted_step(self._model, old.q, step, evidence.state, GROWTH * evidence.nudging)
        )
        total = kept ** (POWER + 1) * old.weight + weight
        average = blend(old.average, q, weight / total)
        estimate = unmix(self._model, average, self._pairs) if self._regularisation == "edges" else average
        return Belief(q, raw + q - wanted, flows, excitation, variance, curvature, average, total, estimate)

    def determinacy(self, belief: Belief, count: float) -> Array:
        """One half where the noise alone could move q by its own typical size."""
        noise = np.sqrt(belief.variance / max(count, 1)) / self._size(natural_size(self._model, belief.average))
        return relative_excitation(belief.excitation, self._areas, noise)

    def _level_step(self, old: Belief, evidence: Evidence, norm: Array, share: float) -> tuple[Array | float, float]:
        """What a Newton step along d, which scales the diffusivity everywhere, adds to the gradient step.

        A state near equilibrium hardly answers to such a scaling, far less than E says, so the gradient step would
        creep. This step also carries the parts that the data miss along with the rest.
        """
        if not self._model.in_diffusivity:
            return 0.0, 0.0
        d = natural_size(self._model, old.q)
        present, assumed = self._mean(d * evidence.level), self._mean(d * d * norm)
        curvature = blend(old.curvature, present / self._mean(d * d), share)
        actual = max(present, curvature * self._mean(d * d)) + LEVEL_FLOOR * assumed
        d = d * ((old.q > self._bounds[0]) & (old.q < self._bounds[1]))  # what is at a bound has no say
        return np.clip(self._mean(d * evidence.gradient) * max(0, 1 / actual - 1 / assumed), -0.5, 1) * d, curvature

    def _regularise(self, raw: Array, norm: Array, penalty: Array, flows: Array) -> tuple[Array, Array]:
        if self._regularisation == "none":
            return raw, flows
        slopes, flows = self._strength * self._edge_areas * penalty[self._pairs].mean(axis=1), flows.copy()
        terms = slopes, 0 * slopes
        if self._regularisation == "smooth":
            terms = 0 * slopes, slopes / (TYPICAL_JUMP * self._size(raw) or 1.0)
        return denoise(raw, norm * self._areas, self._pairs, *terms, SWEEPS, flows), flows

    def _mean(self, values: Array) -> float:
        return float((self._areas * values).sum() / self._areas.sum())

    def _size(self, q: Array) -> float:
        return float(np.sqrt(self._mean(q * q)))
