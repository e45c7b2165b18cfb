"""The sensitivity S = ∂u/∂x for many directions at once, and the dense Hessian H = Σ Sᵀ Cᵀ W C S that follows from it.

A field has a thousand columns. So S lives in a coarse space, has single precision, and takes few time steps. It obeys
the Galerkin projection of the run's own tangent equation,

    M S_t + f_u S = -f_q.

In a batch fit H only preconditions and gives the error bars. Online it is the gain of the law.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.sparse import csr_array, diags_array, eye_array, hstack, issparse
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..assembly.coupling import CouplingMatrix
from ..errors import ConvergenceError
from ..problems.stepper import GAMMA
from ..solvers.columns import SingleFactor, SingleMatrix
from ..solvers.kernels import mirror
from ..solvers.preconditioners import NO_PIVOTING
from .forward import Inputs, Run
from .priors import dense_if_full
from .weights import Weights

GROWTH = 0.5  # of the time since the start: the longest step of S
BENDING = 0.3  # of the state's change in a step of S: how far its path may be from a straight line
ROUND_OFF = 1e-6  # of H's diagonal, added to it since it has single precision


class Information(NamedTuple):
    """H = Jᵀ W J, b = Jᵀ W r, and S at the last frame, in units of the state."""

    H: Array
    b: Array
    S: Array


class Rows(NamedTuple):
    """J = C @ rows at the end of a step of S. It stands for each frame with its share (frames,).

    An estimate of the initial condition would leave only the part `left` of its information.
    """

    shares: Array
    C: csr_array
    rows: Array
    left: float
    S: Array


def coarse_rows(run: Run, changes: Inputs, count: int, start: Array | None = None) -> Iterator[Rows]:
    """For `count` sparse changes of the inputs. `start` is S, if the run continues another.

    If the first frame gives the initial condition, an estimate of that would take up a part of each change. Nudging S
    by its running mean does about the same.
    """
    model, data = run.model, run.model.data
    steps, ends = _Steps(run, changes, count), step_ends(run)
    S = steps.restarted(0) if start is None else (start / data.amplitude).astype("f4")
    is_estimated = (steps.R @ model.from_data[0] > 0.5) & (data.is_image and not data.as_read)
    counted, times = 0.0, model.schedule.knots[ends]
    for number, (before, end) in enumerate(pairwise([0, *ends])):
        S = steps.advanced(S, before, end) if end else S
        shares = np.interp(data.times, times, np.arange(len(ends)) == number)
        frame = int(np.argmin(abs(data.times - times[number])))
        if shares.any():
            counted += shares.sum()
            gain = shares.sum() / counted if end and is_estimated.any() else 0.0
            yield Rows(shares, *steps.observed(S, frame), 1 - gain, S)
            S = nudged(run, changes, S, gain * is_estimated, frame, steps.R / data.amplitude) if gain else S
        if end and (restart := np.flatnonzero(data.times[model.restarts] == times[number])).size:
            gains = ((model.gain or 1.0) * (steps.R @ model.from_data[restart[0]])).astype("f4")[:, None]
            S, counted = (1 - gains) * S + gains * steps.restarted(restart[0]), 1.0


def coarse_information(
    run: Run, weights: Weights, residual: Array, changes: Inputs, count: int, start: Array | None = None
) -> Information:
    """The sums over those rows, for the whitened residual."""
    H, b = np.zeros((count, count), "f4", order="F"), np.zeros(count)
    weighted, squares = weights.whiten_transposed(residual), weights.levels**-2
    last_C, last_weight = None, 0.0
    for step in coarse_rows(run, changes, count, start):
        frames = slice(*np.flatnonzero(step.shares)[[0, -1]] + [0, 1])
        b += ((step.shares[frames] @ weighted[frames]) @ step.C).astype("f4") @ step.rows
        weight = step.shares[frames] @ squares[frames] / weights.sigma**2
        size = weight.max() or 1.0
        if step.C is not last_C or not np.allclose(weight / size, last_weight, atol=0.01):
            last_C, last_weight = step.C, weight / size
            root = SingleMatrix(_compressed(diags_array(np.sqrt(last_weight)) @ last_C))
        H = blas.ssyrk(step.left * size, (root @ step.rows).T, 1.0, H, lower=True, overwrite_c=True)
    H = mirror(H.T.astype(float))
    H[np.diag_indices(count)] *= 1 + ROUND_OFF
    if not np.isfinite(H.diagonal()).all():
        raise ConvergenceError("the sensitivities are not finite")
    return Information(H, b, np.float32(run.model.data.amplitude) * step.S)


def nudged(run: Run, changes: Inputs, S: Array, gains: Array, frame: int, restriction: csr_array | None) -> Array:
    """S after the state has moved by `gains` times its error. The instrument's own unknowns change that error too."""
    S = S * (1 - gains).astype(S.dtype)[:, None]
    for name, values in changes.values.items():
        if name in run.model.data.experiment.observed_through:
            lift = run.model.grid.prolongation @ run.as_states(run.effect(name).on_readings[frame, :, None], frame)
            S -= gains[:, None] * (lift if restriction is None else restriction @ lift) * _first_row(values)
    return S


def step_ends(run: Run) -> list[int]:
    """The numbers of the knots at which the steps of S end. Within each, the state's path is about straight."""
    model, knots = run.model, run.model.schedule.knots
    if model.data.experiment.steady:
        return list(range(len(knots)))
    every = 1 + run.states.shape[1] // 200
    path = np.vstack([run.states[:1, ::every], run.trajectory.stages[model.order - 1 :: model.order, ::every]])
    noise = np.median(np.linalg.norm(np.diff(path, 2, axis=0), axis=1)) if len(path) > 2 else 0.0
    least = np.clip(
        1.5 * noise,
        *np.linalg.norm(path.std(axis=0))
        * np.array([0.02, 1.0 if model.has_boundary_data and model.data.is_image else 0.02]),
    )
    restarts = np.searchsorted(knots, model.data.times[model.restarts])

    def is_straight(a: int, b: int) -> bool:
        line = path[a] + np.outer((knots[a : b + 1] - knots[a]) / (knots[b] - knots[a]), path[b] - path[a])
        bend = np.linalg.norm(path[a : b + 1] - line, axis=1).max()
        return bool(bend <= max(BENDING * np.linalg.norm(path[b] - path[a]), least))

    ends = [0]
    while (a := ends[-1]) < len(knots) - 1:
        origin = model.data.when.origin if len(restarts) == 1 else knots[restarts[restarts <= a][-1]]
        longest = max(GROWTH * (knots[a] - origin), (1 + 1e-6) * (model.data.times[1] - model.data.times[0]) / 2)
        last = min([len(knots) - 1, *restarts[restarts > a]])
        b = a + 1
        while b < last and knots[b + 1] - knots[a] <= longest and is_straight(a, b + 1):
            b += 1
        ends.append(b)
    return ends


class _Steps:
    """The tangent equation of a run in the coarse space. S is in units of the state's amplitude."""

    def __init__(self, run: Run, changes: Inputs, count: int) -> None:
        self._run, self._changes, self._count = run, changes, count
        grid = run.model.grid
        self._P, self.R = grid.coarse
        self._is_fixed = self.R @ (1.0 * ~grid.problem.free) > 1 - 1e-9
        self._tests = csr_array(diags_array(1.0 * ~self._is_fixed) @ self._P.T)
        self._M = self._tests @ run.trajectory.dynamics.mass @ self._P
        self._outside = {name: _first_row(values) for name, values in changes.values.items() if name in run.outside}
        self._on_cells = {name: dense_if_full(values[grid.parents]) for name, values in changes.values.items()}
        self._jacobian: csr_array | None = None
        self._stage: tuple[float, Any, SingleFactor, SingleMatrix] | None = None
        self._C: csr_array | None = None

    def restarted(self, number: int) -> Array:
        """S at one of the restarts."""
        model = self._run.model
        S = np.zeros((self.R.shape[0], self._count), "f4")
        if issparse(states := self._changes.states) and not number:
            on_grid = model.grid.prolongation @ states[: model.grid.prolongation.shape[1]]
            S += (self.R @ model.grid.fine.balance @ on_grid).toarray() / model.data.amplitude
        for name, factors in self._outside.items():
            S += np.outer(self.R @ self._run.effect(name).on_starts[number], factors) / model.data.amplitude
        return S

    def advanced(self, S: Array, a: int, b: int) -> Array:
        """From knot a to knot b, by one step of the run's own method, with the mean of its regressors."""
        run, schedule = self._run, self._run.model.schedule
        stages = slice(schedule.order * a, schedule.order * b)
        shares = np.diff(schedule.knots[a : b + 1]).repeat(schedule.order) / (schedule.knots[b] - schedule.knots[a])
        if schedule.order == 2:
            shares *= np.tile([1 - GAMMA, GAMMA], b - a)
        last = 1.0 * (np.arange(len(shares)) == len(shares) - 1)
        tau = schedule.tau[stages.start] if len(shares) == 1 else GAMMA * (schedule.knots[b] - schedule.knots[a])
        dynamics = run.trajectory.dynamics
        if self._jacobian is None or not dynamics.is_linear:
            mean, t = shares @ run.trajectory.stages[stages], float(shares @ schedule.t[stages])
            self._jacobian = self._tests @ dynamics.jacobian(mean, t) @ self._P
        if self._stage is None or self._stage[0] != tau or not dynamics.is_linear:
            A = self._M / tau + self._jacobian + diags_array(1.0 * self._is_fixed)
            scaling = diags_array(1 / A.diagonal())
            self._stage = tau, scaling, SingleFactor(csr_array(scaling @ A)), SingleMatrix(scaling @ self._M / tau)
        _, scaling, factor, mass = self._stage

        def stage(Y: Array, weights: Array) -> Array:
            right = mass @ Y
            for loads in self._loads(stages, weights):
                if issparse(loads := scaling @ loads / run.model.data.amplitude):
                    loads = loads.tocoo()
                    right[loads.row, loads.col] += loads.data
                else:
                    right += loads
            return factor.solve(right)

        if len(shares) > 1:
            inner = stage(S, (shares - GAMMA * last) / (1 - GAMMA))
            inner -= S
            inner *= np.float32((1 - GAMMA) / GAMMA)
            S = np.add(inner, S, out=inner)
        return stage(S, last)

    def observed(self, S: Array, frame: int) -> tuple[csr_array, Array]:
        """A matrix and rows whose product is J at a frame. A number of the instrument adds a column and a row."""
        run = self._run
        if self._C is None or not run.slope.is_constant:
            self._C = run.model.data.amplitude * run.slope.at_frame(frame) @ self._P
        C = self._C
        if not self._outside:
            return C, S
        direct = np.transpose([run.effect(name).on_readings[frame] for name in self._outside])
        sizes = np.array([abs(factors).max() for factors in self._outside.values()])
        rows = np.array(list(self._outside.values())) / sizes[:, None]
        return csr_array(hstack([C, csr_array(direct * sizes)])), np.vstack([S, rows.astype("f4")])

    def _loads(self, stages: slice, weights: Array) -> Iterator[Any]:
        """-f_q, and the changes of the Dirichlet values, for a mean over some stages."""
        run, grid = self._run, self._run.model.grid
        for name in self._changes.values:
            if name in grid.problem.in_equation:
                vectors = np.zeros(grid.problem.space.dofs.shape)
                for some in run.trajectory.batches(stages):
                    if (own := weights[some.start - stages.start : some.stop - stages.start]).any():
                        vectors += np.tensordot(own, run.regressor(name)(some), 1)
                by_cell = CouplingMatrix(grid.problem.space, np.pad(vectors, ((0, 1), (0, 0)))[None], -1.0).tocsr()
                yield self._tests @ by_cell @ self._on_cells[name]
            if name in self._outside:
                imposed = self.R[:, grid.problem.fixed] @ (weights @ run.effect(name).on_boundary[stages])
                yield csr_array((self._is_fixed * imposed)[:, None]) @ csr_array(self._outside[name][None])


def _compressed(C: csr_array) -> csr_array:
    """A matrix with the same Cᵀ C, and no more rows than columns."""
    if C.shape[0] <= C.shape[1]:
        return csr_array(C)
    gram = csr_array(C.T @ C)
    ridge = 1e-9 * diags_array(gram.diagonal()) + 1e-20 * eye_array(C.shape[1])
    U = splu((gram + ridge).tocsc(), "NATURAL", **NO_PIVOTING).U
    return csr_array(diags_array(abs(U.diagonal()) ** -0.5) @ U)


def _first_row(values: Array | csr_array) -> Array:
    return values[0] if isinstance(values, np.ndarray) else values[[0]].toarray()[0]
