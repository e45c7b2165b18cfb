"""A run of the equation through a whole schedule, and its exact derivatives.

Differentiate a stage, M (U - Y) / τ + F(U) = 0. A change of U then obeys a stage of the same form, which is linear:

    M (δU - δY) / τ + J δU = -F_θ δθ,        J = ∂F/∂U.

Running that forwards gives the *tangent*: how one change of θ moves every state. Running its transpose backwards gives
the *adjoint*: how one quantity, such as a cost, answers to every θ. Each costs about as much as a linear run.
"""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..assembly import kernels
from ..errors import ConvergenceError
from ..problems.dynamics import Dynamics
from ..problems.operator import Operator
from ..problems.problem import Problem
from ..problems.stepper import Stepper
from ..solvers.recurrence import BandRecurrence, Bands, Recurrence, SparseRecurrence
from ..solvers.solver import SolverOptions
from .schedule import Schedule

AT_A_TIME = 200_000  # numbers: stages are taken in batches that stay in the processor's cache
STORED = 4_000_000  # numbers: a larger regressor is formed anew for each use, and so are far larger Jacobians
DIED_OUT = 1e-10  # of a change at the start

# Until glibc has freed one large array, it takes every batch from the system anew. That costs a short log a fifth more.
np.empty(8 * AT_A_TIME)

Regressor = Callable[[slice], Array]


class Matrices:
    """What all runs of one problem share. A stage is solved to `tolerance`, relative to the change that it makes."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.tolerance = tolerance
        self.pattern = problem.stage_pattern()
        self.bands = Bands(self.pattern.mass, problem.fixed) if problem.mesh.dimension == 1 else None

    def storing(self, dynamics: Dynamics) -> "Matrices":
        """With the storage of one run in M."""
        if not np.all(dynamics.storage > 0):
            raise ConvergenceError("the storage is not positive")
        other, mass = copy.copy(self), dynamics.problem.forms.coupled(dynamics.mass)
        other.pattern, other.bands = self.pattern.with_mass(mass), self.bands and self.bands.with_mass(mass)
        return other


class Restart(NamedTuple):
    """At a frame, u += gain · (values - u), each of the shape (size,). The first replaces all.

    One that is `ahead` comes after the frame has been read, so that the reading is a prediction.
    """

    gain: Array
    values: Array
    ahead: bool = False


class Trajectory:
    """The run with the Dirichlet values `boundary` (stages, fixed nodes), and `restarts` by the number of their frame.

    Raises ConvergenceError if it blows up.

    Attributes
    ----------
    stages : (stages, size) the state at the end of each stage
    frames : (frames, size) the state at each frame, after a restart unless that is ahead
    """

    def __init__(
        self, matrices: Matrices, schedule: Schedule, dynamics: Dynamics, boundary: Array, restarts: dict[int, Restart]
    ) -> None:
        self.schedule, self.dynamics = schedule, dynamics
        matrices = matrices.storing(dynamics) if schedule.problem.storing else matrices
        self._problem, self._matrices = schedule.problem, matrices
        self._restarts = restarts
        self._stepper = Stepper(self._problem, SolverOptions("auto", matrices.tolerance), matrices.pattern)
        self._regressors: dict[str, Regressor] = {}
        # A linear term has one slope, and differences find it best at a state as large as the run's.
        self._height = abs(np.r_[restarts[0].values, boundary.ravel()]).max() or 1.0
        self.stages = np.empty((len(schedule), self._problem.space.size))
        self.frames = np.empty((len(schedule.times), self._problem.space.size))

        def advance(stages: slice, start: Array) -> Array:
            march = self._march_linear if dynamics.is_linear else self._march_by_newton
            self.stages[stages] = march(stages, start[0], boundary[stages])
            return self.stages[stages, None]

        values = {frame: restart.values[None] for frame, restart in restarts.items()}
        for frames, states in self._through(advance, values):
            self.frames[frames] = states[:, 0]
        if not np.isfinite(self.frames).all():
            raise ConvergenceError("the model's state has blown up")

    def tangent(
        self, add_loads: Callable[[slice, Array], None], driven: int, restarts: Mapping[int, Array]
    ) -> Iterator[tuple[slice, Array]]:
        """The changes (k, c, size) of the states at some frames, batch by batch, for c changes of the run at once.

        `restarts` are changes (c, size). `add_loads` adds -F_θ δθ and the changes of the boundary values to an array
        (s, c, size). Only the first few changes are `driven` by those. The others die out, and are then left out.
        """
        least = DIED_OUT * abs(restarts[0]).max(axis=1)
        driven = driven if len(restarts) == 1 else len(least)  # a later restart may revive any

        def advance(stages: slice, start: Array) -> Array:
            alive = np.flatnonzero(~(abs(start).max(axis=1) <= least[: len(start)]))
            count = max(driven, alive.max(initial=0) + 1)
            loads = np.zeros((stages.stop - stages.start, count, start.shape[1]))
            add_loads(stages, loads)
            return self._recurrence.forward(stages, start[:count], loads)

        return self._through(advance, restarts)

    @cached_property
    def rates(self) -> Array:
        """M u_t at every stage, (stages, size)."""
        return np.asarray(self._u_t() @ self._matrices.pattern.mass)

    def _u_t(self) -> Array:
        """(U - Y) / τ."""
        schedule, reached = self.schedule, self.schedule.reached
        last = np.vstack([self.frames[:1], self.stages[:-1]])
        for frame, (gain, values, _) in self._restarts.items():
            if frame and reached[frame] < len(last):
                last[reached[frame]] += gain * (values - last[reached[frame]])
        Y = schedule.w[:, None] * last + (1 - schedule.w[:, None]) * np.roll(last, 1, axis=0)
        return np.asarray((self.stages - Y) / schedule.tau[:, None])

    @cached_property
    def transports(self) -> Array:
        """-L ∂F/∂L at every stage, (stages, size). In a long linear run, it is found node by node."""
        dynamics, times, size = self.dynamics, self.schedule.t.tolist(), self._problem.space.size
        if len(times) <= size or self._problem.timed_terms or not dynamics.is_linear:
            return np.array(list(map(self._transport, self.stages, times)))
        at_zero = self._transport(np.zeros(size), times[0])
        slopes = [self._transport(self._height * node, times[0]) - at_zero for node in np.eye(size)]
        return np.asarray(self.stages @ csr_array(slopes) / self._height + at_zero)

    def adjoint(self, by_frames: Callable[[slice], Array], use: Callable[[slice, Array], None]) -> dict[int, Array]:
        """The derivatives of a quantity by each restart's values, from those (k, size) by the states at some frames.

        `use` gets the derivatives (s, size) by the loads of some stages. At a Dirichlet node the load is its value.
        """
        reached, by_restart = self.schedule.reached, {}
        by_start = np.zeros(self._problem.space.size)
        for a, b in reversed(self._spans(1)):
            stages = slice(reached[a], reached[b])
            direct = np.zeros((stages.stop - stages.start, len(by_start)))
            direct[reached[a + 1 : b + 1] - reached[a] - 1] = by_frames(slice(a + 1, b + 1))
            direct[-1] += by_start
            if restart := self._restarts.get(b):
                by_restart[b] = restart.gain * (by_start if restart.ahead else direct[-1])
                direct[-1] -= by_restart[b]
            by_start, by_load = self._recurrence.backward(stages, direct)
            use(stages, by_load)
        by_start = by_start + by_frames(slice(0, 1))[0]
        if reached[0]:
            by_start, by_load = self._recurrence.backward(slice(0, 1), by_start[None])
            use(slice(0, 1), by_load)
        return by_restart | {0: by_start}

    def regressor(self, name: str, size: float) -> Regressor:
        """F_θ for one unknown on each cell, (s, n, m), at some stages. `size` is as for Term.derivative."""
        if name not in self._regressors:
            parts = [(self._linear_regressor if self.dynamics.is_linear else self._regressor_by_stage)(name, size)]
            if name in self._problem.in_storage:
                parts.append(self._storing_regressor(name, size))

            def total(stages: slice) -> Array:
                return np.asarray(reduce(np.add, (part(stages) for part in parts)))

            is_stored = len(self.stages) * self._problem.space.dofs.size <= STORED
            self._regressors[name] = total(slice(None)).__getitem__ if is_stored else total
        return self._regressors[name]

    def batches(self, stages: slice) -> Iterator[slice]:
        """Some stages, a few at a time."""
        first, end, _ = stages.indices(len(self.stages))
        step = max(1, AT_A_TIME // self._problem.space.size)
        return (slice(start, min(start + step, end)) for start in range(first, end, step))

    def errors_by_step(self, halved: "Trajectory", by_frame: Array) -> Array:
        """What each step of order 2 adds to the error of a quantity, as a run with halved steps shows it. (steps,).

        `by_frame` (frames, size) is as for `adjoint`. With d_n the runs' difference after n steps, and λ_n the
        derivative by that state, the steps before n have caused λ_n · d_n, plus what the frames so far have seen.
        """
        schedule, ends = self.schedule, self.schedule.reached // 2
        d = np.zeros((ends[-1] + 1, self._problem.space.size))
        np.subtract(halved.stages[3::4], self.stages[1::2], out=d[1:])
        d[ends] = halved.frames - self.frames
        to_come, seen = np.zeros((2, len(d)))
        seen[ends] = np.einsum("ni,ni->n", by_frame, d[ends])

        def use(stages: slice, by_load: Array) -> None:
            """A step's start enters its first stage with the weight 1, and its second with 1 - w."""
            steps = slice(stages.start // 2, stages.stop // 2)
            by_Y = by_load * self._problem.free / schedule.tau[stages, None]
            by_start = (by_Y[::2] + (1 - schedule.w[1]) * by_Y[1::2]) @ self._matrices.pattern.mass
            to_come[steps] = np.einsum("ni,ni->n", by_start, d[steps])

        self.adjoint(by_frame.__getitem__, use)
        return np.diff(to_come + np.cumsum(seen))

    def _through(
        self, advance: Callable[[slice, Array], Array], restarts: Mapping[int, Array]
    ) -> Iterator[tuple[slice, Array]]:
        reached, state = self.schedule.reached, restarts[0]
        if reached[0]:
            state = advance(slice(0, reached[0]), state)[-1]
        yield slice(0, 1), state[None]
        for a, b in self._spans(len(state)):
            states = advance(slice(reached[a], reached[b]), state).take(reached[a + 1 : b + 1] - reached[a] - 1, axis=0)
            state = self._restart(b, states, restarts)
            yield slice(a + 1, b + 1), states

    def _restart(self, frame: int, states: Array, values: Mapping[int, Array]) -> Array:
        """What the run goes on from, after the last of the states (k, c, size). That may be overwritten."""
        if not (restart := self._restarts.get(frame)):
            return states[-1]
        state = (1 - restart.gain) * states[-1] + restart.gain * values[frame]
        if not restart.ahead:
            states[-1] = state
        return state

    def _spans(self, columns: int) -> list[tuple[int, int]]:
        longest = max(1, AT_A_TIME // (columns * self._problem.space.size))
        return self.schedule.spans(np.array(list(self._restarts)), longest)

    def _march_linear(self, stages: slice, start: Array, boundary: Array) -> Array:
        """With F(U, t) = J U + F(0, t), the state obeys the same recurrence as its changes."""
        at_zero = self._in_time(lambda t: self.dynamics.load_without_source(0 * start, t), self.schedule.t[stages])
        loads = self.schedule.source_loads[stages] - at_zero
        loads[:, self._problem.fixed] = boundary
        return self._recurrence.forward(stages, start[None], loads[:, None])[:, 0]

    def _in_time(self, function: Callable[[float], Array], times: Array, name: str = "", size: float = 0.0) -> Array:
        """A function of the terms, or of their slopes by a `name`, at each time. A pulse needs only two evaluations."""
        f = self.dynamics.operator(np.zeros(self._problem.space.size), float(times[0]))
        if not (arguments := f.timed_terms(self.dynamics.values)):
            return function(float(times[0]))[None]
        found: dict[bytes, Array] = {}
        rows = []
        for t in times.tolist():
            parts = (
                term.derivative(name, own | {"t": t}, size) if name else term(own | {"t": t}) for term, own in arguments
            )
            key = b"".join(np.asarray(part, float).tobytes() for part in parts)
            if key not in found:
                found[key] = function(t)
            rows.append(found[key])
        return np.array(rows)

    def _march_by_newton(self, stages: slice, start: Array, boundary: Array) -> Array:
        states = [start, start]
        for s, imposed in zip(range(stages.start, stages.stop), boundary, strict=True):
            w = self.schedule.w[s]
            Y = w * states[-1] + (1 - w) * states[-2]
            guess = states[-1].copy()
            guess[self._problem.fixed] = imposed
            t, tau, source = float(self.schedule.t[s]), self.schedule.tau[s], self.schedule.source_loads[s]
            states.append(self._stepper.stage(self.dynamics, Y, tau, t, guess, source))
        return np.array(states[2:])

    def _transport(self, u: Array, t: float) -> Array:
        """-L ∂F/∂L, if every length grew in proportion to L: twice the diffusion, the advection, and the fluxes."""
        f = self.dynamics.operator(u, t)
        here = f.coefficients(self.dynamics.values)
        return self._problem.space.scatter(f.integrate(here._replace(k=2 * here.k, r=0.0)))

    @cached_property
    def _recurrence(self) -> Recurrence:
        schedule = self.schedule
        jacobians: Sequence[csr_array] = _Jacobians(self.dynamics, self.stages, schedule.t)
        if self.dynamics.is_linear:
            jacobians = [self.dynamics.jacobian(np.full(self._problem.space.size, self._height), float(schedule.t[0]))]
        elif len(schedule) * self._matrices.pattern.mass.nnz <= 8 * STORED:
            jacobians = list(jacobians)
        if self._matrices.bands:
            return BandRecurrence(self._matrices.bands, jacobians, schedule.tau, schedule.w)
        return SparseRecurrence(self._stepper.solver, jacobians, schedule.tau, schedule.w)

    def _regressor_by_stage(self, name: str, size: float) -> Regressor:
        derivative, states, times = partial(_derivative, self.dynamics, name, size), self.stages, self.schedule.t
        gather = self._problem.space.gather
        return lambda stages: np.array(list(map(derivative, map(gather, states[stages]), times[stages].tolist())))

    def _storing_regressor(self, name: str, size: float) -> Regressor:
        """M_θ u_t, from its values for a rate at each node of a cell alone."""
        dofs, rates = self._problem.space.dofs, self._u_t()
        at = partial(_derivative, self.dynamics, name, size, self._problem.space.gather(self.frames[0]))
        slopes = np.array([at(float(self.schedule.t[0]), node[:, None] + 0.0 * dofs) for node in np.eye(len(dofs))])
        return lambda stages: kernels.apply_to_states(slopes, np.zeros((1, *dofs.shape)), dofs, rates[stages])

    def _linear_regressor(self, name: str, size: float) -> Regressor:
        """F_θ is linear in U too. So its values at 0, and at each node of a cell alone, give it at every state."""
        space, times, states = self._problem.space, self.schedule.t, self.stages
        zero, at = np.zeros(space.dofs.shape), partial(_derivative, self.dynamics, name, size)
        height = max(self.frames.max(), -self.frames.min()) or 1.0
        is_timed = any(name in term.uses for term in self._problem.timed_terms)
        at_zero = self._in_time(lambda t: at(zero, t), times if is_timed else times[:1], name, size)
        alone = product(np.eye(space.copies).repeat(len(self._problem.mesh.areas), axis=1), np.eye(len(zero)))
        slopes = np.array([at(height * np.outer(node, species), float(times[0])) for species, node in alone])
        slopes = (slopes - at_zero[0]) / height
        # Each species' cells answer to the nodes of every species' copy of them.
        nodes = np.vstack([space.tiled(copy) for copy in np.split(space.dofs, space.copies, axis=1)])
        return lambda stages: kernels.apply_to_states(
            slopes, at_zero[stages] if len(at_zero) > 1 else at_zero, nodes, states[stages]
        )


class _Jacobians(Sequence[csr_array]):
    """J at each stage, formed whenever it is asked for."""

    def __init__(self, dynamics: Dynamics, states: Array, times: Array) -> None:
        self._dynamics, self._states, self._times = dynamics, states, times.tolist()

    def __len__(self) -> int:
        return len(self._times)

    def __getitem__(self, stage: Any) -> Any:
        return self._dynamics.jacobian(self._states[stage], self._times[stage])


def _derivative(dynamics: Dynamics, name: str, size: float, local: Array, t: float, rate: Array | None = None) -> Array:
    """F_θ on each cell, (n, m), for a state that is given cell by cell. With a rate, it is M_θ u_t instead."""
    f = Operator(dynamics.problem, local, t, rate)
    slopes = f.slopes(dynamics.values, name, size)
    if rate is not None:
        slopes = slopes._replace(k=0.0, r=0.0, v=[], k_fine=0.0, outflows=[0.0] * len(slopes.outflows))
    return f.integrate(slopes)[:-1]
