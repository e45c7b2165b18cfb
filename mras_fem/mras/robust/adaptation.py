"""How the robust law moves q on the evidence of one window."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...problems.problem import Problem
from ..groups import Groups
from ..interfaces import unmix
from ..penalty import Penalty
from ..safeguards import natural_size, trusted_step
from ..smoothing import blend
from ..uncertainty import doubt_from_excitation
from .evidence import Evidence

GAIN = 50.0  # where the excitation is good, the error falls like frames^-GAIN until it meets the noise
FLOOR = 0.01  # of the mean excitation, added everywhere so that no step divides by almost nothing
SCALING_FLOOR = 0.05  # likewise, for the step that scales the whole map
NOISE_PENALTY = 1.2  # standard deviations of the noise
LEAST_PENALTY = 0.0006  # of the mean excitation: what is left of the penalty on clean data
ONSET = 16  # windows, until the triangles of a diffusivity move at full speed
POWER = 3  # the average weighs an iterate by frames^POWER, so it soon forgets the first guess
GROWTH = 0.1  # of μ: how much faster one step of q may make the model amplify its errors


@dataclass(frozen=True)
class Learnt:
    """What the evidence so far has taught. Arrays have shape (m,), but `flows` has one entry an inner edge."""

    windows: int
    q: Array  # what the parallel model runs with
    raw: Array  # q before regularisation
    flows: Array  # where the regularisation starts from next time
    excitation: Array  # the mean of E
    variance: Array  # of one frame's G
    curvature: float  # the mean of the excitation of a scaling of the whole map
    average: Array  # of the iterates q
    weight: float  # the total behind that average
    estimate: Array  # the average, corrected at interfaces


class Adaptation:
    """A normalised gradient step, a regularising step, and an average of the iterates."""

    def __init__(
        self, problem: Problem, groups: Groups, gain: float, penalty: Penalty | None, bounds: tuple[float, float]
    ) -> None:
        self._model = problem.model
        self._areas = problem.mesh.areas
        self._pairs = problem.mesh.neighbours[0]
        self._groups, self._gain, self._penalty, self._bounds = groups, gain, penalty, bounds

    def start(self, q: Array) -> Learnt:
        """Nothing but a first guess."""
        return Learnt(0, q, q, np.zeros(len(self._pairs)), 0 * q, 0 * q, 0.0, q, 0.0, q)

    def update(self, old: Learnt, evidence: Evidence, count: float, retention: float) -> Learnt:
        """Learn from the latest window of `count` frames in all. `retention` is the share of the past that is left."""
        slope, pool = self._slope(old.q), self._groups.pool
        gradient = pool(evidence.gradient) / slope
        noise = pool(evidence.noise) / slope
        latest = pool(evidence.excitation) / slope**2  # this window's E
        if not self._mean(latest) > 0:
            return old
        frames, share = evidence.frames, min(1.0, evidence.frames / count)
        excitation = blend(old.excitation, latest, share)
        variance = blend(old.variance, frames * noise**2, share)
        weight = frames * self._mean(latest) * count**POWER

        # The gradient step, raw += gain · (G + E (q - raw)) / norm. Since G ≈ -E (q - q†), it moves raw towards q†.
        # The norm is the excitation that has built up, so a weak window moves q little.
        latest = latest + FLOOR * self._mean(latest)
        norm = np.maximum(latest, excitation + FLOOR * self._mean(excitation))
        step = (gradient / slope + latest * (old.q - old.raw)) / norm
        curvature = 0.0
        if self._model.in_diffusivity:
            step, curvature = self._with_scaling(step, old, evidence, norm, share)
        raw = old.raw + min(1.0, self._gain * GAIN * share) * step

        # The penalty on jumps is as strong as the noise that is left in the mean of G, so it fades as frames arrive.
        least = LEAST_PENALTY * self._mean(excitation)
        penalty = abs(slope) * (NOISE_PENALTY * np.sqrt(variance / count) + self._scale(old.q) * least)
        wanted, flows = raw, old.flows
        if self._penalty:
            size = self._size(natural_size(self._model, raw))
            wanted, flows = self._penalty.denoise(raw, norm * slope**2 * self._areas, penalty, size, flows)

        # Take as much of the step as can be trusted. The estimate is a weighted mean of all the q so far.
        step = np.clip(wanted, *self._bounds) - old.q
        q = old.q + pool(trusted_step(self._model, old.q, step, evidence.state, GROWTH * evidence.nudging))
        total = retention ** (POWER + 1) * old.weight + weight
        average = blend(old.average, q, weight / total)
        estimate = (
            unmix(self._model.k, average, self._pairs) if self._penalty and self._penalty.kind == "edges" else average
        )
        return Learnt(
            old.windows + 1, q, raw + q - wanted, flows, excitation, variance, curvature, average, total, estimate
        )

    def doubt(self, learnt: Learnt, count: float) -> Array:
        """1 where the noise alone could move q by its own typical size."""
        noise = np.sqrt(learnt.variance / max(count, 1)) / (self._scale(learnt.average) or 1.0)
        return doubt_from_excitation(learnt.excitation, self._areas, noise)

    def _with_scaling(
        self, step: Array, old: Learnt, evidence: Evidence, norm: Array, share: float
    ) -> tuple[Array, float]:
        """Make the step a Newton step along d, which scales the diffusivity everywhere. Return it, and the curvature.

        A state near equilibrium answers to such a scaling far less than E says, so the gradient step would creep. And
        the first windows move little but that scale, so that the parts which the data hardly reach lose the first guess
        along with the rest.
        """
        d = natural_size(self._model, old.q)
        onset = min(1.0, (old.windows + 1) / ONSET) ** 4
        squares = (d * self._slope(old.q)) ** 2
        present = self._mean(d * evidence.scaling_response)
        assumed = self._mean(squares * norm)
        curvature = blend(old.curvature, present / self._mean(squares), share)
        actual = max(present, curvature * self._mean(squares)) + SCALING_FLOOR * assumed
        d = d * ((old.q > self._bounds[0]) & (old.q < self._bounds[1]))  # what is at a bound has no say
        scaling = self._mean(d * evidence.gradient) * max(0, 1 / actual - onset / assumed)
        return onset * step + np.clip(scaling, -0.5, 1) * d, curvature

    def _slope(self, q: Array) -> Array:
        """k_q, if q acts through k alone. Evidence is kept per unit of k, so that it stays valid while q moves."""
        slope = np.ones(len(q)) if self._model.in_reaction else self._model.k_q(q)
        return np.where(slope == 0, 1.0, slope)

    def _scale(self, q: Array) -> float:
        """The typical size of q, in the units of the evidence."""
        return self._size(q if self._model.in_reaction else self._model.k(q))

    def _mean(self, values: Array) -> float:
        return float((self._areas * values).sum() / self._areas.sum())

    def _size(self, q: Array) -> float:
        return float(np.sqrt(self._mean(q * q)))
