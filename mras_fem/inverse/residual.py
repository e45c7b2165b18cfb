"""Whether a residual is noise, and of what kind.

Noise is fresh in each frame, so Σ r_n · r_(n-1) is zero but for chance. A faint, broad error drowns in that sum, so
it is also formed from the sums over patches, and over ever longer periods.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..instruments.series import SAMPLE, sampled, typical_square
from .data import Data
from .weights import Weights

BEYOND_CHANCE = 4.5  # standard deviations
FAINT = 0.003  # of the signal's standard deviation in time: a mesh and its time steps leave as much
FEWEST_PERIODS = 8
PATTERNS = 64  # into which an influence is split, at most


class Residual:
    """For the model's readings and their errors (frames, entries), after so many data have been `fitted`.

    Attributes
    ----------
    squares : ‖r‖²
    freedom : how many data are left for that sum
    """

    def __init__(self, data: Data, weights: Weights, readings: Array, errors: Array, fitted: float) -> None:
        self.data, self.weights, self.readings, self.errors = data, weights, readings, errors
        self.squares = float(np.linalg.norm(self.white) ** 2)
        self.count = data.count
        self.freedom = max(self.count - fitted, 1.0)

    @property
    def white(self) -> Array:
        """r = √W (z - h). It is as large as the data, and so is not kept."""
        return self.weights.whiten(self.errors)

    @property
    def misfit(self) -> float:
        """‖z - h‖ / ‖z‖, over the data that are kept."""
        kept = self.data.kept
        return float(np.linalg.norm(self.errors[kept]) / (np.linalg.norm(self.data.frames[kept]) or 1.0))

    @cached_property
    def systematic(self) -> float:
        """The part of ‖r‖² that is not noise, or 0 if there may be none."""
        amounts, length = [_lasting(self._series), _lasting(self._patches)], 4
        while len(self._patches) >= FEWEST_PERIODS * length:
            periods = np.add.reduceat(self._patches, np.arange(0, len(self._patches), length)) / np.sqrt(length)
            amounts.append(_lasting(periods))
            length *= 4
        return max(amounts)

    @cached_property
    def lagged(self) -> float:
        """Σ r_n · r_(n-1), whether it is chance or not."""
        series = self._series
        return float(np.vdot(series[1:], series[:-1]))

    @cached_property
    def lasting(self) -> float:
        """The same from the sums over a few periods, in which less is chance. At least 0."""
        series = self._series
        length = max(len(series) // (2 * FEWEST_PERIODS), 1)
        periods = np.add.reduceat(series, np.arange(0, len(series), length)) / np.sqrt(length)
        return max(float(np.vdot(periods[1:], periods[:-1])), 0.0)

    @cached_property
    def signal(self) -> float:
        """The variation of the model's readings in time, whitened like r."""
        return self._variation(self.readings)

    @cached_property
    def variation(self) -> float:
        """That of the data."""
        return self._variation(self.readings + self.errors)

    @property
    def size(self) -> float:
        """The standard deviation of what is not noise, as a share of the signal's. At most 1."""
        least = self.count * (FAINT * self.data.span / self.weights.sigma) ** 2  # frames may not change at all
        return float(np.sqrt(self.systematic / max(self.signal, self.systematic, least)))

    @property
    def is_noise(self) -> bool:
        """Whether nothing is left that a cause should be sought for."""
        return self.size <= FAINT

    @cached_property
    def noise_variance(self) -> float:
        """That of the noise alone, as broad patterns meet it. It is 1 for white noise of the weights' level."""
        is_pair = self._has_patch[1:] & self._has_patch[:-1]
        squares = np.where(is_pair, np.diff(self._patches, axis=0) ** 2 / 2, np.nan)[:, is_pair.any(axis=0)]
        return float(np.mean(typical_square(squares))) if squares.size else self.squares / self.freedom

    @cached_property
    def correlations(self) -> Array:
        """ρ_k of the patches' residuals k frames apart, from k = 0 to where they end. White noise has ρ_0 = 1 alone.

        The fit has taken a part of the slow noise out, which lowers every ρ_k alike. That is given back.
        """
        pairs = _lagged(1.0 * self._has_patch).sum(axis=1).round()
        covariances = _lagged(self._patches).sum(axis=1) / np.maximum(pairs, 1)
        rho = covariances[: max(len(pairs) // 2, 2)] / (covariances[0] or 1.0)
        sums, chance = np.cumsum(rho[1:]), np.sqrt(np.cumsum(1 / np.maximum(pairs[1 : len(rho)], 1)))
        if not (sums > 2.5 * chance)[:16].any():
            return np.ones(1)
        rho = rho[: 1 + int(np.argmax(np.r_[np.convolve(rho[1:], [1, 1], "same")[1:], 0] <= 0)) + 1]
        lost = min((2 * rho.sum() - 1) * self._slow_fitted / pairs[0], 0.5)
        return np.asarray(np.r_[rho, 0] * (1 - lost) + lost)

    @property
    def inflation(self) -> float:
        """The variance of a broad and slow sum of the residual, over what white noise of its size would give."""
        level = np.mean(self._patches[self._has_patch] ** 2) / max(self.squares / self.count, 1e-300)
        return float(max(level, 1.0) * (2 * self.correlations.sum() - 1))

    def variance_of(self, influence: Array) -> float:
        """That of a · ε for the whitened noise ε and an influence a (frames, entries), over that for white noise.

        a is split into patterns in space, each with its time series. The residual shows how much noise each pattern
        meets, and how long that lasts. If different patches ask for different answers, their scatter counts instead.
        """
        white, kept = float(np.vdot(influence, influence)), self.data.kept
        if not 0 < white < np.inf:
            return 1.0
        (series, sizes, patterns), r = _main_patterns(influence), self.white
        samples = kept.sum(axis=0).clip(1) * self.freedom / self.count
        levels = ((r @ (patterns / np.sqrt(samples)).T) ** 2).sum(axis=0)
        shares = sizes**2 / (sizes @ sizes)
        level, chance = shares @ levels, np.sqrt(2 * shares @ shares / kept.sum(axis=0).max())
        level = level * (1 + chance**2) if level > 1 + 2.5 * chance else 1.0  # as in Student's distribution
        by_lag = (_lagged(series)[: len(self.correlations)] @ shares) * self.correlations[: len(series)]
        pulls, expected = (
            np.bincount(self.data.patches, np.einsum("ni,ni->i", influence, part)) for part in (r, influence)
        )
        scatter = pulls @ pulls - 2 * np.sqrt(2 * expected @ expected)
        return float(max(level * max(2 * by_lag.sum() - 1, 1.0), scatter / white))

    def _variation(self, table: Array) -> float:
        kept = self.data.kept
        axis = None if self._is_profile else 0
        table = np.where(kept, table, 0)
        table -= table.sum(axis=axis) / np.maximum(kept.sum(axis=axis), 1)
        white = self.weights.whiten(table)
        return float(np.vdot(white, white))

    @property
    def _slow_fitted(self) -> float:
        """How many slow patterns the fit has taken out of the residual."""
        return len(self.data.experiment.unknowns)

    @cached_property
    def _is_profile(self) -> bool:
        """Whether each place is read once. The series then runs along the places."""
        return bool(self.data.kept.sum(axis=0).max() <= 1)

    @property
    def _series(self) -> Array:
        if not self._is_profile:  # steady states have no order in time, so neighbouring pixels take its place
            return self.white.T.copy() if self.data.experiment.steady and self.data.is_image else self.white
        order = np.argsort(np.tile(self.data.observation.positions[:, 0], self.data.observation.shape[0]))
        return self.white.sum(axis=0)[order[self.data.kept[:, order].any(axis=0)], None]

    @cached_property
    def _patches(self) -> Array:
        """(frames, patches) the sums over each, with the variance that white noise has."""
        if self._is_profile:
            return self._series
        return self._sums(self.white) / np.sqrt(np.maximum(self._counts, 1))

    @cached_property
    def _counts(self) -> Array:
        return self._sums(self.data.kept)

    @cached_property
    def _has_patch(self) -> Array:
        return np.ones(self._series.shape, bool) if self._is_profile else self._counts > 0

    def _sums(self, table: Array) -> Array:
        members = self.data.patch_members
        return np.vstack([(members @ rows.T).T for rows in np.array_split(table, 1 + table.size // SAMPLE)])


def _lasting(r: Array) -> float:
    """Σ r_n · r_(n-1), or 0 if chance could make it.

    Differences of two frames hold the noise alone. So products of those show how large a term is by chance.
    """
    if len(r) < 2:
        return 0.0
    total, noise = float(np.vdot(r[1:], r[:-1])), np.diff(r, axis=0)
    noise /= np.sqrt(2)
    some = sampled(r)
    if_independent = np.sum(typical_square(noise[:, some] ** 2) ** 2) * r.shape[1] / max(len(some), 1)
    products = np.einsum("ni,ni->n", noise[2:], noise[:-2])[:, None]
    chance = max(if_independent, typical_square(products**2)[0] if len(products) else 0.0)
    return total if total > BEYOND_CHANCE * np.sqrt(len(noise) * chance) else 0.0


def _main_patterns(table: Array) -> tuple[Array, Array, Array]:
    """Its singular value decomposition. Of a large table, that within the patterns of some of its frames."""
    if min(table.shape) <= PATTERNS:
        return np.linalg.svd(table, full_matrices=False)
    frames = np.r_[np.arange(PATTERNS // 4), np.geomspace(PATTERNS // 4, len(table) - 1, 3 * PATTERNS // 4).astype(int)]
    basis = np.linalg.qr(table.T @ (table @ table[frames].T))[0]
    series, sizes, mixing = np.linalg.svd(table @ basis, full_matrices=False)
    return series, sizes, mixing @ basis.T


def _lagged(series: Array) -> Array:
    """Σ_n series[n] series[n + k], for each lag k and each column."""
    power = abs(np.fft.rfft(series, 2 * len(series), axis=0)) ** 2
    return np.fft.irfft(power, axis=0)[: len(series)]
