"""A cheap stand-in for A⁻¹, the inverse of the cost's curvature. It preconditions conjugate gradients.

It has a block for each kind of unknown. A poor block costs iterations, and changes no answer.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.fft import dct, idct
from scipy.sparse import eye_array
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..least_squares.bounded import holding
from ..least_squares.posterior import SINGLE, Posterior
from ..solvers.stages import StageFactor
from .curvature import coarse_columns
from .misfit import Run
from .supplied import Corrections


class Metric:
    """For the x of a run. The posterior's V serves for θ and the extras."""

    def __init__(self, run: Run, posterior: Posterior) -> None:
        self._run, self._posterior, self._data = run, posterior, run.misfit.data
        self._layout, self._supplied = run.misfit.layout, run.misfit.supplied
        self.columns = coarse_columns(self._layout, posterior.layout)
        self._members = np.bincount(self.columns)

    def __call__(self, r: Array, held: Array) -> Array:
        """About A⁻¹ r, among the entries that are not `held`."""
        r, size, V = r * ~held, self._layout.size, self._posterior.V
        coarse = V @ np.bincount(self.columns, r[:size])
        is_held = np.bincount(self.columns, held[:size]) == self._members
        if is_held.any():
            coarse = holding(coarse, V, is_held, 0 * coarse)[0]
        z = np.concatenate([coarse[self.columns], self._corrections(r[size:])])
        if self._details:
            varying = self._within_columns(r[:size])
            detail = np.zeros(size)
            for row, solve in self._details.items():
                detail[self._layout.columns[row]] = solve(varying[self._layout.columns[row]])
            z[:size] += self._within_columns(detail)
        return z * ~held

    def _within_columns(self, values: Array) -> Array:
        return values - (np.bincount(self.columns, values) / self._members)[self.columns]

    @cached_property
    def _details(self) -> dict[int, Callable[[Array], Array]]:
        """On a large mesh, V has a column for each group of triangles. Within a group, the penalty matters most."""
        if self._posterior.layout.size == self._layout.size:
            return {}
        maps = self._posterior.beliefs.maps.items()
        matrices = {row: prior.detail() for row, prior in maps if self._layout.groups[row].per_triangle}
        ridges = {row: SINGLE * A.diagonal().mean() * eye_array(A.shape[0]) for row, A in matrices.items()}
        return {row: splu((A + ridges[row]).tocsc(), "MMD_AT_PLUS_A").solve for row, A in matrices.items()}

    def _corrections(self, r: Array) -> Array:
        data, boundary = self._data, self._supplied.boundary
        if not r.any():
            return r
        c, states = self._supplied.parts(r)
        if data.has_sensors:
            by_frequency = dct(boundary.expand(c), axis=0, norm="ortho") / self._spectra
            c = boundary.expand_transposed(idct(by_frequency, axis=0, norm="ortho"))
        else:
            levels = np.broadcast_to(self._run.misfit.weights.levels, data.frames.shape)
            if len(c):
                c = c * np.exp(2 * np.log(levels[:, data.observation.suppliers]).mean())
                c = c / boundary.depths(float(np.median(self._diffusivity[: len(data.problem.mesh.areas)])))
            levels = levels[self._supplied.restarts]
            states = levels * np.array([self._state(one) for one in levels * states])
        return self._posterior.variance * data.learner.model.unit * self._supplied.joined(c, states)

    @cached_property
    def _spectra(self) -> Array:
        """How well each frequency of a supplier's corrections is seen, (frames, fixed nodes).

        The supplier sees all alike, and its neighbours see the slow ones. One pulse in the middle shows how well.
        """
        run, data = self._run, self._data
        count, suppliers = len(data.times), data.observation.suppliers
        spectra = np.median(run.misfit.weights.levels + 0 * data.seen, axis=0)[suppliers] ** -2.0 + np.zeros((count, 1))
        for column, supplier in enumerate(suppliers):
            pulse = np.zeros(spectra.shape)
            pulse[np.argmin(abs(np.arange(count) - count // 3) + count * ~data.seen[:, supplier]), column] = 1
            corrections = self._supplied.expand_transposed(Corrections(pulse, 0.0 * self._supplied.in_states))
            seen = run.forward(np.r_[np.zeros(self._layout.size), corrections])[:, ~data.supplies]
            spectra[:, column] += (abs(np.fft.rfft(seen, 2 * count, axis=0)[:count]) ** 2).sum(axis=1)
        return spectra

    def _state(self, r: Array) -> Array:
        """Of n frames over the time T, a shape that decays at the rate λ is seen in 1 + (n - 1) / (1 + 2 λ T).

        The inverse of that is 1 - (n - 1) / (n + 2 λ T), and λ stands for M⁻¹ K.
        """
        n, T = self._frames_and_duration
        return self._data.diffusion.inverse_mass(r) - (n - 1) / (2 * T) * self._spreading(r)

    @cached_property
    def _frames_and_duration(self) -> tuple[float, float]:
        times, runs = self._run.misfit.data.times, len(self._supplied.restarts)
        return len(times) / runs, np.ptp(times) / runs

    @cached_property
    def _diffusivity(self) -> Array:
        trajectory, times = self._run.trajectory, self._run.misfit.data.times
        middle = len(times) // 2
        k = trajectory.dynamics.diffusivity(trajectory.frames[middle], times[middle])
        return np.maximum(self._run.misfit.data.problem.forms.means(k), 1e-300)

    @cached_property
    def _spreading(self) -> StageFactor:
        n, T = self._frames_and_duration
        return self._data.diffusion.factor(self._diffusivity, 2 * T / n)
