"""A linear recurrence through the stages of a time stepper, forwards and backwards.

    (M / τ_s + J_s) U_s = M Y_s / τ_s + load_s,        Y_s = w_s U_(s-1) + (1 - w_s) U_(s-2).

At a `fixed` node the row is U_s = load_s instead, so boundary values enter as loads. The backward recurrence is the
transpose: given how some quantity depends on each U_s directly, it finds how it depends on each load, all at once.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..arrays import Array
from . import band
from .kernels import plus
from .stages import StageSolver


class Recurrence(ABC):
    """Runs through a slice of the stages, whose first has w = 1. `jacobians` has one J for all, or one for each."""

    def __init__(self, jacobians: Sequence[csr_array], lengths: Array, weights: Array) -> None:
        self._jacobians, self._lengths, self._weights = jacobians, lengths, weights
        self._which = np.minimum(np.arange(len(lengths)), len(jacobians) - 1)

    @abstractmethod
    def forward(self, stages: slice, start: Array, loads: Array) -> Array:
        """The states of c runs from their start (c, size). They are written over the loads (s, c, size)."""

    @abstractmethod
    def backward(self, stages: slice, direct: Array) -> tuple[Array, Array]:
        """The derivatives by the start (size,) and the loads (s, size), written over the direct ones by the states."""


class SparseRecurrence(Recurrence):
    """For any mesh. The solves take the time, so the loop is Python's."""

    def __init__(self, solver: StageSolver, jacobians: Sequence[csr_array], lengths: Array, weights: Array) -> None:
        super().__init__(jacobians, lengths, weights)
        self._solver = solver

    def forward(self, stages: slice, start: Array, loads: Array) -> Array:
        before, last, rates = start, start, np.zeros(start.shape)
        for states, (jacobian, tau, w) in zip(loads, self._steps(stages), strict=True):
            Y = last if w == 1 else w * last + (1 - w) * before
            for column, load in enumerate(states):
                states[column] = self._solver.stage(jacobian, tau, Y[column], load, rates[column])
            before, last = last, states
            if len(self._jacobians) > 1:
                rates = (last - Y) / tau
        return loads

    def backward(self, stages: slice, direct: Array) -> tuple[Array, Array]:
        by_last, by_before = np.zeros((2, direct.shape[1]))
        for row, (jacobian, tau, w) in reversed(list(enumerate(self._steps(stages)))):
            guess = direct[row + 2] if row + 2 < len(direct) else np.zeros(len(by_last))  # of the like stage
            direct[row] = self._solver.solve(jacobian, tau, direct[row] + by_last, guess, transposed=True)
            by_Y = self._solver.free_mass(direct[row], transposed=True)
            by_last, by_before = plus(by_before, w / tau, by_Y), (1 - w) / tau * by_Y
        return by_last, direct

    def _steps(self, stages: slice) -> Iterator[tuple[csr_array, float, float]]:
        jacobians = (self._jacobians[n] for n in self._which[stages].tolist())
        return zip(jacobians, self._lengths[stages].tolist(), self._weights[stages].tolist(), strict=True)


class Bands:
    """The numbering in which a line's matrices are narrow bands, and where each of their entries then stands."""

    def __init__(self, mass: csr_array, fixed: Array) -> None:
        self.order = reverse_cuthill_mckee(mass.copy(), symmetric_mode=True).astype(np.uint32)
        place = np.argsort(self.order)
        rows = np.arange(len(place)).repeat(np.diff(mass.indptr))
        offsets = place[mass.indices] - place[rows]
        self._reach = abs(offsets).max()
        self._is_kept = ~np.isin(rows, fixed)
        self._slots = place[rows][self._is_kept], self._reach + offsets[self._is_kept]
        self._fixed, self._columns = place[fixed], mass.indices[self._is_kept]
        self.mass = self.of(mass, on_fixed=0.0)

    def with_mass(self, mass: csr_array) -> "Bands":
        """The same for another M with this pattern."""
        other = copy.copy(self)
        other.mass = self.of(mass, on_fixed=0.0)
        return other

    def of(self, matrix: csr_array, on_fixed: float = 1.0) -> Array:
        """A[i, j] as [i, reach + j - i], for a matrix with the pattern of M. A fixed node has only its diagonal."""
        bands = np.zeros((len(self.order), 2 * self._reach + 1))
        bands[self._slots] = matrix.data[self._is_kept]
        bands[self._fixed, self._reach] = on_fixed
        return bands

    def transposed_product(self, x: Array) -> Array:
        """Mᵀ x, where M has zeros in the rows of the fixed nodes."""
        rows, offsets = self._slots
        return np.bincount(self._columns, self.mass[rows, offsets] * x[self.order[rows]], len(x))


class BandRecurrence(Recurrence):
    """For a line. A solve takes microseconds there, so the loop is compiled too."""

    def __init__(self, bands: Bands, jacobians: Sequence[csr_array], lengths: Array, weights: Array) -> None:
        super().__init__(jacobians, lengths, weights)
        self._bands = bands
        self._J = np.array([bands.of(jacobian) for jacobian in jacobians])
        self._of_last, self._of_before = np.zeros((2, len(lengths) + 2))  # no stage follows the last
        self._of_last[:-2], self._of_before[:-2] = weights / lengths, (1 - weights) / lengths

    def forward(self, stages: slice, start: Array, loads: Array) -> Array:
        rows = np.arange(len(loads))
        self._march(self._bands.mass, self._J, stages.start, rows, (0, 0), start, loads)
        return loads

    def backward(self, stages: slice, direct: Array) -> tuple[Array, Array]:
        """The same recurrence with the transposes, from the end. A state enters the next stage and the one after."""
        rows, first = np.arange(len(direct) - 1, -1, -1), stages.start
        self._march(*self._transposes, first, rows, (1, 2), 0 * direct[:1], direct[:, None])
        weights = np.array([self._of_last[first], self._of_before[first + 1]])[: len(direct)]
        return self._bands.transposed_product(weights @ direct[:2]), direct

    def _march(
        self, M: Array, J: Array, first: int, rows: Array, ahead: tuple[int, int], start: Array, loads: Array
    ) -> None:
        s = first + rows
        steps = rows, self._which[s], self._lengths[s], self._of_last[s + ahead[0]], self._of_before[s + ahead[1]]
        band.march(self._bands.order, (0.0,) * (M.shape[1] // 2), M, J, steps, np.ascontiguousarray(start), loads)

    @cached_property
    def _transposes(self) -> tuple[Array, Array]:
        return band.transposed(self._bands.mass), band.transposed(self._J)
