"""The time loop. It knows neither the model nor the law."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields, is_dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.missing import fill_missing
from ..assembly.sampling import nodal_values, triangle_means
from ..errors import ConvergenceError, DivergenceError, InputError
from ..problems.admissible import AdmissibleSet
from ..problems.problem import Problem
from ..problems.unknowns import by_unknown
from ..solvers.kernels import largest
from ..validation import finite
from .determinacy import determinacy_of, has_run_away
from .estimates import Estimate, Estimates
from .law import Law, LawState
from .levels import neutral_guess
from .samples import Samples

BLOW_UP = 1e3  # a state this many times the largest frame has diverged
REMEMBERED = 200  # frames, whose inputs are kept
GROWTH = 4.0  # whenever q has grown by this factor, we test whether it is running away


class TimeLoop:
    """Hands whole frames to a law, one at a time.

    Parameters
    ----------
    substeps : the law's steps from one frame to the next, with frames in between on the straight line
    initial_state : u at the first frame, as far as it is not to be that frame

    Attributes
    ----------
    recent : t, z and u at the last few frames
    amplitude : the largest value in the frames so far
    """

    def __init__(self, problem: Problem, law: Law, substeps: int = 1, initial_state: Any = None) -> None:
        self.problem, self.law, self.substeps = problem, law, substeps
        self.state: LawState | None = None
        self.frames, self.amplitude = 0, 0.0
        self.recent = deque[tuple[float, Array, Array]](maxlen=2)
        self._times = deque[float](maxlen=REMEMBERED)
        self._initial_state = None
        if initial_state is not None:
            self._initial_state = nodal_values("initial_state", problem.space, problem.model.by_name(initial_state))
            if np.isinf(self._initial_state).any():
                raise InputError("initial_state must be finite")
        self._samples = Samples(substeps)
        self._tested: list[float] = []  # the size of each unknown at the last test for a runaway
        self._for_tests = problem.copy()  # so that they leave the law's factorisations alone

    def update(self, t: float, given: Any) -> None:
        """Take one frame. One that is refused (InputError) or blows the run up (DivergenceError) changes nothing."""
        t, z = self.accept(t, given)
        amplitude = max(self.amplitude, _magnitude(z))
        with np.errstate(all="ignore"):
            try:
                state = self._start(t, z) if self.state is None else self._advance(self.state, t, z, amplitude)
            except ConvergenceError as error:
                raise self._divergence(t, self.frames + 1, str(error)) from error
        self.state, self.amplitude = state, amplitude
        self.frames += 1
        self.recent.append((t, z, state.u))
        self._times.append(t)
        self._sample(state)

    def accept(self, t: float, given: Any) -> tuple[float, Array]:
        """The time and the nodal values of the next frame, checked."""
        t = later_time(t, self.state.t if self.state else -np.inf)
        return t, whole_frame(self.problem, t, given, self.law.accepts_missing)

    @property
    def current(self) -> LawState:
        """The law's state, once there is one."""
        if self.state is None:
            raise InputError("the estimator has seen no frame yet; call update(t, z) first")
        return self.state

    @property
    def time(self) -> float:
        """That of the last frame."""
        return self.current.t

    @property
    def admissible(self) -> AdmissibleSet:
        """The unknowns."""
        return self.problem.admissible

    @property
    def remembered(self) -> tuple[float, list[float]]:
        """The time from which a law may still evaluate the equation, and some earlier times at which the loop may."""
        return self._times[0], self._samples.times

    def field(self, row: int) -> Field:
        """The estimate of one unknown. Its determinacy is found only if it is asked for."""
        state, samples, rows = self.current, self._samples.frozen(), self.admissible.rows

        def determined() -> Array:
            return rows(determinacy_of(self._for_tests, self.law, state, samples))[row]

        return Field(self.problem.parameter_space, rows(state.q)[row], determined)

    def estimates(self) -> Estimates:
        """Numbers where an unknown has one value, and Fields elsewhere. There are no error bars."""
        found, space = Estimates(), self.problem.parameter_space
        for row, (name, groups) in enumerate(zip(self.admissible.names, self.admissible.groups, strict=True)):
            value = self.field(row)
            is_number = len(groups.labels) == 1
            found[name] = (
                Estimate(float(value.values[0]), np.nan)
                if is_number
                else Estimate(value, Field(space, np.nan * value.values))
            )
        return found

    def misfit(self) -> float:
        """‖u - z‖ / ‖z‖ in L², with missing nodes counted as zero in both."""
        state, norm = self.current, self.problem.forms.norm
        return norm(np.nan_to_num(state.u - state.z)) / (norm(np.nan_to_num(state.z)) or self.amplitude or 1.0)

    def finish(self) -> None:
        """The end of a run. Raise DivergenceError if q has run away since the last test."""
        if self.state and (reason := self._runaway(self.state.q)):
            raise self._divergence(self.state.t, self.frames, reason)

    def checkpoint(self) -> dict[str, Any]:
        """Everything that has been learnt, as nested dictionaries of numbers and arrays."""
        counts = {"frames": self.frames, "amplitude": self.amplitude, "tested": np.array(self._tested)}
        return counts | {"state": asdict(self.current), "samples": self._samples.checkpoint()}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        """Continue from a checkpoint of a loop with the same problem and law."""
        stored = checkpoint["state"]
        mismatch = InputError("the checkpoint comes from another mesh, order or law; use the settings that made it")
        if (len(stored["u"]), len(stored["q"])) != (self.problem.space.size, self.problem.admissible.size):
            raise mismatch
        with np.errstate(all="ignore"):
            template = self.law.start(self.problem, stored["t"], stored["z"], stored["q"], stored["u"])
        if not stored.keys() <= (names := {field.name for field in fields(template)}):
            raise mismatch
        if any(getattr(template, name) is not None for name in names - stored.keys()):
            raise mismatch
        self._resume(_filled(template, stored), checkpoint)
        self._tested = list(checkpoint["tested"])
        self._samples = Samples.restored(checkpoint["samples"], self.substeps)

    def _resume(self, state: LawState, checkpoint: Mapping[str, Any]) -> None:
        self.state, self.frames, self.amplitude = state, int(checkpoint["frames"]), float(checkpoint["amplitude"])
        self.recent.clear()
        self._times = deque([-np.inf], REMEMBERED)
        self.recent.append((state.t, state.z, state.u))

    def _sample(self, state: LawState) -> None:
        z = self.recent[-1][1]
        self._samples.add(state.t, np.where(np.isnan(z), state.u, z) if self.law.accepts_missing else z, state.q)

    def _start(self, t: float, z: Array) -> LawState:
        u = fill_missing(self.problem.space, z)
        if self._initial_state is not None:
            u = np.where(np.isnan(self._initial_state), u, self._initial_state)
            u[self.problem.fixed] = fill_missing(self.problem.space, z)[self.problem.fixed]
        state = self._checked(self.law.start(self.problem, t, z, neutral_guess(self.problem, u, t), u), t)
        self._tested = self._sizes(state.q)
        return state

    def _advance(self, state: LawState, t: float, z: Array, amplitude: float) -> LawState:
        limit = (
            BLOW_UP * max(amplitude, 0 if self._initial_state is None else _magnitude(self._initial_state)) or np.inf
        )
        for time, frame in between(self.problem, state.t, state.z, t, z, self.substeps):
            state = self._checked(self.law.step(self.problem, state, time, frame), time)
            if not largest(state.u) < limit:
                raise ConvergenceError("the state has left the range of the data far behind")
        sizes = self._sizes(state.q)
        if not all(size <= GROWTH * tested for size, tested in zip(sizes, self._tested, strict=True)):
            if reason := self._runaway(state.q):
                raise ConvergenceError(reason)
            self._tested = list(map(max, self._tested, sizes))
        return state

    def _checked(self, state: LawState, t: float) -> LawState:
        """What a law has returned, with q as a vector of admissible values."""
        problem = self.problem
        if not isinstance(state, LawState) or state.t != t:
            raise InputError(f"the law {self.law.name} must return a LawState with the time of the new frame")
        q, u = state.q, state.u
        if not _is_vector(q, problem.admissible.size):
            q = np.concatenate([triangle_means("the law's q", problem.mesh, one) for one in _named(problem, q)])
        if not _is_vector(u, problem.space.size):
            u = nodal_values("the law's u", problem.space, u).copy()
        q = problem.admissible.project(q)
        return state if q is state.q and u is state.u else replace(state, q=q, u=u)

    def _sizes(self, q: Array) -> list[float]:
        return list(map(largest, self.problem.admissible.rows(q)))

    @np.errstate(all="ignore")
    def _runaway(self, q: Array) -> str | None:
        if not np.isfinite(q).all():
            return "the estimate is not finite"
        if has_run_away(self._for_tests, q, self._samples):
            return f"the estimate has run away to {q[abs(q).argmax()]:.3g}, and fits the frames ever worse"
        return None

    def _divergence(self, t: float, frame: int, reason: str) -> DivergenceError:
        return DivergenceError(f"the run diverged at t = {t:g}, frame {frame}: {reason}. {self.law.advice}")


def later_time(t: Any, previous: float) -> float:
    """The time of a frame, which must come after that of the one before."""
    t = finite("a frame's time", t)
    if t <= previous:
        raise InputError(f"time must advance, but t = {t:g} follows t = {previous:g}; give the frames in order")
    return t


def whole_frame(problem: Problem, t: float, given: Any, allow_missing: bool) -> Array:
    """Fresh nodal values (n,), with the problem's boundary values written in. NaN marks what is missing."""
    z = nodal_values(f"the frame at t = {t:g}", problem.space, given)
    if not math.isfinite(largest(z)):
        if np.isinf(z).any() or np.isnan(z).all():
            raise InputError(f"the frame at t = {t:g} has infinite values or no finite ones; fix it or leave it out")
        if not allow_missing:
            raise InputError(
                f"the frame at t = {t:g} is not finite: it has NaN values. This law needs whole frames; "
                "the robust and the least-squares law leave missing values out"
            )
    problem.impose_boundary_values(t, z)
    return z


def between(problem: Problem, t0: float, z0: Array, t1: float, z1: Array, steps: int) -> Iterator[tuple[float, Array]]:
    """`steps` frames along the straight line from (t0, z0), which is left out, to (t1, z1)."""
    for step in range(1, steps):
        t = t0 + step / steps * (t1 - t0)
        z = z0 + step / steps * (z1 - z0)
        problem.impose_boundary_values(t, z)
        yield t, z
    yield t1, z1


def _magnitude(values: Array) -> float:
    """The largest of those that are not missing."""
    most = largest(values)
    return float(np.fmax.reduce(abs(values), initial=0.0)) if math.isnan(most) else most


def _is_vector(values: Any, size: int) -> bool:
    return (
        type(values) is np.ndarray and values.shape == (size,) and values.dtype == float and values.flags.c_contiguous
    )


def _named(problem: Problem, q: Any) -> list[Any]:
    names = problem.admissible.names
    given = by_unknown(names, q)
    return [given[name] for name in names]


def _filled(template: Any, stored: Any) -> Any:
    """The inverse of `asdict` for nested dataclasses like the template. What is not stored stays as it is there."""
    if not is_dataclass(template) or isinstance(template, type):
        return stored
    names = [field.name for field in fields(template) if field.name in stored]
    return replace(template, **{name: _filled(getattr(template, name), stored[name]) for name in names})
