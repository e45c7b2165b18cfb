"""First values from the equation's own residual. Put the data z in place of the state, between two frames:

    e = M (z' - z) / dt + F(θ, z).

No equation need be solved for that, and e is linear in most unknowns. So one linear solve makes it least, from any
guess. But it differentiates the noise, so it is only a start.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu, spsolve

from ..arrays import Array
from ..assembly.coupling import CouplingMatrix
from ..instruments.response import When
from ..problems.dynamics import Dynamics
from ..solvers.preconditioners import NO_PIVOTING
from .linearisation import regressor
from .unknowns import Unknowns

PAIRS = 24  # of frames in a row that are used, at most. Most are early, when the state changes fastest
FOR_SENSORS = 8  # fewer, to save time. With sensors the start is also scanned (start.py)
SMOOTHING = 0.05  # of the domain's side: for numbers, e is smoothed over this length, which leaves little of the noise
RIDGE = 1e-12  # of the normal matrix's diagonal, so that what the frames say nothing of stays as it is


class _Pair(NamedTuple):
    t: float
    z: Array
    rate: Array  # (z' - z) / dt


class EquationError:
    """e for some pairs of frames. With `backward`, F is taken at the later frame, as in one backward Euler step."""

    def __init__(self, unknowns: Unknowns, times: Array, frames: Array, backward: bool) -> None:
        self._names, self._problem = unknowns.names, unknowns.observation.problem
        count = FOR_SENSORS if unknowns.observation.names else PAIRS
        later = np.unique(np.geomspace(1, len(times) - 1, count).round().astype(int))
        later = np.arange(1, len(times)) if len(times) <= count else later
        share = 1.0 if backward else 0.5
        self._pairs = []
        for n in later:
            before, after = (self._state(unknowns, When.once(times[k], int(k)), frames[k]) for k in (n - 1, n))
            dt = times[n] - times[n - 1]
            self._pairs.append(
                _Pair(times[n - 1] + share * dt, before + share * (after - before), (after - before) / dt)
            )

    def numbers(self, values: Array, rows: Array, positive: Array, limits: Array) -> Array:
        """The values (K, m) that make the smoothed e least. Only these `rows` change, each as a whole."""
        forms, space = self._problem.forms, self._problem.space
        length = SMOOTHING * self._problem.mesh.side
        free = np.flatnonzero(self._problem.free)
        smooth = splu(forms.combination(1.0, length**2)[free][:, free].tocsc(), "MMD_AT_PLUS_A", **NO_PIVOTING).solve
        mass = forms.mass[free][:, free]
        for _ in rows:  # one may be a factor of another, as a loss is of its ambient level
            normal = np.zeros((len(rows) + 1, len(rows) + 1))
            for e, regressors in self._residuals(values):
                loads = [*(space.scatter(regressors[row]) for row in rows), e]
                if not np.isfinite(loads).all():
                    return values
                smoothed = smooth(np.transpose(loads)[free])
                normal += smoothed.T @ (mass @ smoothed)
            A, b = normal[:-1, :-1], normal[:-1, -1]
            step = np.zeros(len(values))
            step[rows] = np.linalg.solve(A + np.diag(RIDGE * A.diagonal() + (A.diagonal() == 0)), -b)
            values = _allowed(values, values + step[:, None], positive, limits)
        return values

    def maps(self, values: Array, columns: Array, positive: Array, limits: Array) -> Array:
        """The values (K, m) that make e least, where entries with the same number in `columns` (K, m) move together."""
        forms, space = self._problem.forms, self._problem.space
        entries = columns.ravel()
        groups = csr_array((np.ones(len(entries)), entries, np.arange(len(entries) + 1)))
        weights = diags_array(self._problem.free / forms.mass.diagonal())
        A, b = csr_array((groups.shape[1], groups.shape[1])), np.zeros(groups.shape[1])
        for e, regressors in self._residuals(values):
            B = CouplingMatrix(space, np.array(regressors)).tocsr() @ groups
            A, b = A + B.T @ weights @ B, b + B.T @ (weights @ e)
        if not np.isfinite(b).all():
            return values
        typical = np.zeros(len(b))
        typical[columns] = A.diagonal()[columns].mean(axis=1, keepdims=True)
        step = spsolve((A + diags_array(RIDGE * typical + (typical == 0))).tocsc(), -b)
        return _allowed(values, values + step[columns], positive, limits)

    def _residuals(self, values: Array) -> Iterator[tuple[Array, list[Array]]]:
        """For each pair, e and the element vectors of its derivative by each unknown."""
        dynamics = Dynamics(self._problem, dict(zip(self._names, values, strict=True)))
        for t, z, rate in self._pairs:
            regressors = [regressor(dynamics, name, z, t, rate) for name in self._names]
            yield dynamics.mass @ rate + dynamics.load(z, t), regressors

    def _state(self, unknowns: Unknowns, when: When, frame: Array) -> Array:
        observation = unknowns.observation
        state = observation.state(observation.as_states(frame[None], when)[0])[0]
        self._problem.impose_boundary_values(when.times[0], state)
        return state


def _allowed(old: Array, new: Array, positive: Array, limits: Array) -> Array:
    """The new values within the limits. A positive unknown that would not be stays as it was."""
    is_usable = np.isfinite(new) & ((new > 0) | ~positive)
    return np.clip(np.where(is_usable, new, old), limits[:, :1], limits[:, 1:])
