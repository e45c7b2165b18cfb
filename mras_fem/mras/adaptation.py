"""How the robust law moves q on the evidence of one window."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..problems.problem import Problem
from .determinacy import relative_excitation
from .evidence import Evidence
from .regularisation import denoise
from .safeguards import trusted_step
from .smoothing import blend
from .unknowns import Unknowns

GAIN = 30.0  # where the excitation is good, the error falls like frames^-GAIN until it meets the noise
FLOOR = 0.03  # of the mean excitation, added everywhere so that no step divides by almost nothing
NOISE_PENALTY = 1.0
LOCAL_PENALTY = 0.0003
GLOBAL_PENALTY = 0.001
SWEEPS = 30
POWER = 3
STEP = 1.0
HUBER = 0.0


@dataclass(frozen=True)
class Belief:
    """What the evidence so far has taught. Arrays have shape (m,), except `flows`, which has one entry an inner edge."""

    q: Array  # what the parallel model runs with
    raw: Array  # q before regularisation
    flows: Array  # where the regularisation starts from next time
    excitation: Array  # the mean of E
    variance: Array  # of one frame's G
    average: Array  # of the iterates q: the estimate
    weight: float  # the total behind that average


class Adaptation:
    """A normalised gradient step, a regularising step, and an average of the iterates."""

    def __init__(self, problem: Problem, unknowns: Unknowns, gain: float, regularisation: str, strength: float,
                 bounds: tuple[float, float]) -> None:
        self._model, self._areas, self._unknowns = problem.model, problem.mesh.areas, unknowns
        self._gain, self._strength, self._bounds = gain, strength, bounds
        self._regularisation = regularisation if unknowns.per_triangle and strength else "none"
        self._pairs, lengths = problem.mesh.neighbours
        self._edge_areas = lengths * np.sqrt(self._areas.mean())

    def start(self, q: Array) -> Belief:
        """The belief in a first guess."""
        q = np.clip(q, *self._bounds)
        return Belief(q, q, np.zeros(len(self._pairs)), 0 * q, 0 * q, q, 0.0)

    def update(self, old: Belief, evidence: Evidence, u: Array, frames: int, count: float, kept: float, mu=0) -> Belief:
        """Learn from the last `frames` of `count` frames. u (m,) is the state, and `kept` what forgetting has left."""
        gradient, noise, now = map(self._unknowns.pool, evidence)
        if not self._mean(now) > 0:
            return old
        share = min(1.0, frames / count)
        excitation, variance = blend(old.excitation, now, share), blend(old.variance, frames * noise**2, share)

        # The gradient step. It is divided by the excitation that has built up, so a weak window moves q little.
        weight = frames * self._mean(now) * count**POWER
        now = now + FLOOR * self._mean(now)
        norm = np.maximum(now, excitation + FLOOR * self._mean(excitation))
        raw = old.raw + min(STEP, self._gain * GAIN * share) / norm * (gradient + now * (old.q - old.raw))

        # The penalty on jumps is as strong as the noise that is left in the mean of G, so it fades as frames arrive.
        scale = self._scale(old.q)
        penalty = NOISE_PENALTY * np.sqrt(variance / count)
        penalty += scale * (LOCAL_PENALTY * excitation + GLOBAL_PENALTY * self._mean(excitation))
        wanted, flows = self._regularise(raw, norm, penalty, scale, old.flows)

        step = trusted_step(self._model, old.q, np.clip(wanted, *self._bounds) - old.q, u, .1*mu)
        q, total = old.q + self._unknowns.pool(step), kept ** (POWER + 1) * old.weight + weight
        return Belief(q, raw + q - wanted, flows, excitation, variance, blend(old.average, q, weight / total), total)

    def determinacy(self, belief: Belief, count: float) -> Array:
        """One half where the noise alone could move q by its own typical size."""
        noise = np.sqrt(belief.variance / max(count, 1)) / (self._scale(belief.average) or 1.0)
        return relative_excitation(belief.excitation, self._areas, noise)

    def _regularise(self, raw: Array, norm: Array, penalty: Array, scale: float, flows: Array) -> tuple[Array, Array]:
        if self._regularisation == "none":
            return raw, flows
        limits, flows = self._strength * self._edge_areas * penalty[self._pairs].mean(axis=1), flows.copy()
        return denoise(raw, norm * self._areas, self._pairs, limits, HUBER * limits / scale if scale else 0*limits, SWEEPS, flows), flows

    def _mean(self, values: Array) -> float:
        return float((self._areas * values).sum() / self._areas.sum())

    def _scale(self, q: Array) -> float:
        return float(np.sqrt(self._mean(q * q)))
