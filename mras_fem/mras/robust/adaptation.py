"""How the robust law moves q on the evidence of one window. Arrays have a row for each of the K unknowns."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Array
from ...problems.cells import CellModel
from ...problems.problem import Problem
from ..determinacy import lack_of_excitation
from ..interfaces import unmix
from ..penalty import penalty_for
from ..safeguards import trusted_step
from ..smoothing import blend
from .evidence import Evidence

GAIN = 50.0  # where the excitation is good, the error falls like frames^-GAIN until it meets the noise
FLOOR = 0.01  # of the mean excitation, added everywhere so that no step divides by almost nothing
SCALING_FLOOR = 0.05  # likewise, for the step that moves a field as a whole
NOISE_PENALTY = 1.2  # standard deviations of the noise
LEAST_PENALTY = 0.0006  # of the mean excitation: what is left of the penalty on clean data
ONSET = 16  # windows, until the cells of a diffusivity move at full speed
POWER = 3  # the average weighs an iterate by frames^POWER, so it soon forgets the initial guess
GROWTH = 0.1  # of μ: how much faster one step of q may make the model amplify its errors


@dataclass(frozen=True)
class Learnt:
    """What the evidence so far has taught. Arrays have the shape (K, cells), unless another is given."""

    windows: int
    q: Array  # what the parallel model runs with
    raw: Array  # q before regularisation
    flows: Array  # (K, inner edges) where the regularisation starts from next time
    excitation: Array  # the mean of E
    variance: Array  # of one frame's G
    hessian: Array  # (K, K) the mean excitation of moving each field as a whole
    average: Array  # of the iterates q
    weight: Array  # (K, 1) the total behind that average
    estimate: Array  # the average, corrected at interfaces
    scale: Array  # (K, 1) the typical size of the estimate, in the units of the evidence

    @classmethod
    def start(cls, problem: Problem, q: Array) -> "Learnt":
        """Nothing but an initial guess."""
        flows, column = np.zeros((len(q), len(problem.mesh.neighbours[0]))), np.zeros((len(q), 1))
        return cls(0, q, q, flows, 0 * q, 0 * q, np.zeros((len(q), len(q))), q, column, q, column)


class Adaptation:
    """A normalised gradient step, a regularising step, and an average of the iterates."""

    def __init__(self, problem: Problem, gain: float, regularisation: str, strength: float, limits: Array) -> None:
        self._problem, self._gain = problem, gain
        self._low, self._high = limits[:, :1], limits[:, 1:]
        self._volumes = problem.mesh.volumes
        self._penalties = [
            penalty_for(problem.mesh, groups, regularisation, strength) if groups.per_triangle else None
            for groups in problem.admissible.groups
        ]
        self._diffuses = np.array([[name in problem.model.diffusing] for name in problem.unknowns])

    def update(self, old: Learnt, evidence: Evidence, count: float, retention: float) -> Learnt:
        """Learn from the latest window of `count` frames in all. `retention` is the share of the past that is left."""
        cells, frames = evidence.cells, evidence.frames
        slope = self._slopes(cells, old.q)
        gradient = self._pool(evidence.gradient) / slope
        noise = self._pool(evidence.noise) / slope
        latest = self._pool(evidence.excitation) / slope**2  # this window's E
        if not (self._mean(latest) > 0).any():
            return old
        share = min(1.0, frames / count)
        excitation = blend(old.excitation, latest, share)
        variance = blend(old.variance, frames * noise**2, share)
        weight = frames * self._mean(latest) * count**POWER

        # The gradient step, raw += gain · (G + E (q - raw)) / norm. Since G ≈ -E (q - q†), it moves raw towards q†.
        # The norm is the excitation that has built up, so a weak window moves q little.
        latest = latest + FLOOR * self._mean(latest)
        norm = np.maximum(latest, excitation + FLOOR * self._mean(excitation))
        norm = np.where(norm > 0, norm, 1.0)
        onset = np.where(self._diffuses, min(1.0, (old.windows + 1) / ONSET) ** 4, 1.0) / len(old.q)
        step = onset * (gradient / slope + latest * (old.q - old.raw)) / norm
        levels, hessian = self._newton_step(old, evidence, slope, norm, onset, share)
        raw = old.raw + min(1.0, self._gain * GAIN * share) * (step + levels)

        # The penalty on jumps is as strong as the noise that is left in the mean of G, so it fades as frames arrive.
        least = LEAST_PENALTY * self._mean(excitation)
        penalty = abs(slope) * (NOISE_PENALTY * np.sqrt(variance / count) + self._scale(cells, old.q) * least)
        wanted, flows = self._regularised(cells, raw, norm * slope**2 * self._volumes, penalty, old.flows)

        # Take as much of the step as can be trusted. The estimate is a weighted mean of all the q so far.
        step = np.clip(wanted, self._low, self._high) - old.q
        q = old.q + self._pool(trusted_step(cells, old.q, step, GROWTH * evidence.nudging))
        q = self._problem.admissible.project(q.ravel()).reshape(q.shape)
        total = retention ** (POWER + 1) * old.weight + weight
        average = old.average + np.divide(weight, total, out=0 * total, where=total > 0) * (q - old.average)
        return Learnt(
            windows=old.windows + 1,
            q=q,
            raw=raw + q - wanted,
            flows=flows,
            excitation=excitation,
            variance=variance,
            hessian=hessian,
            average=average,
            weight=total,
            estimate=self._unmixed(cells, average),
            scale=self._scale(cells, average),
        )

    def uncertainty(self, learnt: Learnt, count: float) -> Array:
        """1 where the noise alone could move q by its own typical size. A field that has yet to move is unknown."""
        noise = np.sqrt(learnt.variance / max(count, 1)) / np.where(learnt.scale > 0, learnt.scale, 1.0)
        pairs = zip(learnt.excitation, noise, strict=True)
        found = np.array([lack_of_excitation(excitation, self._volumes, one) for excitation, one in pairs])
        is_field = np.array([[len(groups.labels) > 1] for groups in self._problem.admissible.groups])
        return np.where(self._diffuses & is_field & (learnt.windows < ONSET), np.inf, found)

    def _newton_step(
        self, old: Learnt, evidence: Evidence, slope: Array, norm: Array, onset: Array, share: float
    ) -> tuple[Array, Array]:
        """What makes the step a Newton step in the K directions d that move each field as a whole, and their Hessian.

        A state near equilibrium answers to such a move far less than E says, and one unknown may imitate another. So
        the gradient step would creep. The first windows move little else, so that the parts which the data hardly
        reach lose the initial guess along with the rest.
        """
        d = evidence.sizes
        squares = (d * slope) ** 2
        lengths = np.sqrt(self._mean(squares))
        present = self._mean(d * evidence.responses)[..., 0].T / (lengths * lengths.T)
        hessian = blend(old.hessian, present, share)
        assumed = self._mean(squares * norm)[:, 0]
        larger = present if np.trace(present / assumed) > np.trace(hessian / assumed) else hessian
        actual = larger * lengths * lengths.T + np.diag(SCALING_FLOOR * assumed)

        d = d * ((old.q > self._low) & (old.q < self._high))  # what is at a bound has no say
        gradient = self._mean(d * evidence.gradient)[:, 0]
        amounts = (np.linalg.solve(actual, gradient) - onset[:, 0] * gradient / assumed)[:, None]
        return np.where(self._diffuses, np.clip(amounts, -0.5, 1), amounts) * d, hessian

    def _regularised(
        self, cells: CellModel, raw: Array, weights: Array, slopes: Array, flows: Array
    ) -> tuple[Array, Array]:
        """The proximal step of each field's penalty."""
        wanted, flows, sizes = raw.copy(), flows.copy(), self._size(cells.sizes(raw))
        for row, penalty in enumerate(self._penalties):
            if penalty:
                wanted[row], flows[row] = penalty.denoise(
                    raw[row], weights[row], slopes[row], sizes[row, 0], flows[row]
                )
        return wanted, flows

    def _unmixed(self, cells: CellModel, q: Array) -> Array:
        estimate = q.copy()
        for row, (name, penalty) in enumerate(zip(cells.names, self._penalties, strict=True)):
            if penalty and penalty.kind == "edges" and name in cells.model.k_uses:
                estimate[row] = unmix(partial(cells.k_of, q, row), q[row], penalty.pairs)
        return estimate

    def _slopes(self, cells: CellModel, q: Array) -> Array:
        """k_q, where q acts through k alone. Evidence is kept per unit of k, so that it stays valid while q moves."""
        slopes = np.ones(q.shape)
        for row, name in enumerate(cells.names):
            if self._problem.only_diffuses(name):
                slopes[row] = cells.k_slope(q, row)
        return np.where(slopes == 0, 1.0, slopes)

    def _scale(self, cells: CellModel, q: Array) -> Array:
        """The typical size of q, in the units of the evidence."""
        names = enumerate(cells.names)
        rows = [cells.k_of(q, row, q[row]) if self._problem.only_diffuses(name) else q[row] for row, name in names]
        return self._size(np.array(rows))

    def _pool(self, values: Array) -> Array:
        return self._problem.admissible.pool(values.ravel()).reshape(values.shape)

    def _mean(self, values: Array) -> Array:
        return (self._volumes * values).sum(axis=-1, keepdims=True) / self._volumes.sum()

    def _size(self, q: Array) -> Array:
        return np.sqrt(self._mean(q * q))
