"""The parallel model: u and S run beside the frames, and are nudged at the end of each window of them.

With the mean error e = z - u over a window of w frames, and `count` frames behind the state already,

    u += gain · e,    S -= gain · (mean of S),    gain = w / (count + w).

That is a running mean, so the noise of the first frame is forgotten and no first state needs fitting.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError
from ...mesh.partition import Patches
from ...problems.problem import Problem
from ...problems.stepper import Step, Stepper
from ...solvers.columns import SingleMatrix
from ...solvers.solver import SolverOptions
from ..agreement import Agreement, GradientTest
from ..missing import fill_missing
from ..smoothing import blend
from .coordinates import Coordinates, Layout
from .information import Evidence
from .pace import MOST_STEPS, Pace, choose_steps
from .sensitivity import RoughSpace, Sensitivity

STEPS_A_LEG = 4  # S takes one step, a leg, for a window, or for so many of the state's steps within a frame
MOST_LEGS = 8


@dataclass(frozen=True)
class Window:
    """The frames since the last nudging. Arrays have shape (size,)."""

    start: float
    frames: int
    elapsed: float  # the sum over the frames of t - start
    error: Array  # the sum of z - u
    seen: Array  # in how many frames each node had a value
    leg_start: float  # the time that S has reached
    leg_state: Array  # ∫ u dt since then

    @classmethod
    def empty(cls, t: float, size: int) -> "Window":
        """No frames yet."""
        return cls(t, 0, 0.0, np.zeros(size), np.zeros(size), t, np.zeros(size))


@dataclass(frozen=True)
class Course:
    """Where the parallel model has got to."""

    t: float
    u: Array
    boundary: Array  # the last frame, with its gaps filled
    count: Array  # (size,) how many frames' worth of data the state holds
    S: Array
    S_start: Array  # at the start of the window
    window: Window
    pace: Pace
    agreement: Agreement


class ParallelModel:
    """Runs a Course through frames, with the θ that was last given to `use`."""

    def __init__(self, problem: Problem, options: SolverOptions, substeps: int | None, nudging: bool) -> None:
        self.problem, self.substeps, self.nudging = problem, substeps, nudging
        self.stepper = Stepper(problem, options.for_lasting_matrix(problem.space.size))
        self.rough, self.patches = RoughSpace(problem), Patches(problem.mesh)
        self._whiten, self._test = SingleMatrix(self.rough.whiten), GradientTest(problem, self.patches)
        self._places, self._weights = self.rough.by_node(self.patches.labels), problem.forms.mass.diagonal()

    def use(self, coordinates: Coordinates, layout: Layout, theta: Array) -> None:
        """Run with these unknowns from now on."""
        self._sensitivity, self._scales = Sensitivity(self.rough, coordinates, layout, theta), coordinates.scales
        self.stepper.forget()

    def start(self, t: float, z: Array) -> Course:
        """The state is the first frame."""
        u, S, window = fill_missing(self.problem.space, z), self._sensitivity.start(), Window.empty(t, len(z))
        return Course(t, u, u, 1.0 * ~np.isnan(z), S, S, window, Pace.start(u), self._test.start())

    def predict(self, old: Course, t: float, z: Array) -> Course:
        """Run the model to the next frame, and add its error to the window."""
        window, seen, S = old.window, ~np.isnan(z), old.S
        boundary = z if seen[self.problem.fixed].all() else fill_missing(self.problem.space, z)
        path, step = self._path(old, t, z, boundary)
        u, dt = path[-1].end, (t - old.t) / len(path)
        e, agreement = np.where(seen, z - u, 0), self._test.add(old.agreement, u, z)

        # Where the state needs many steps to the next frame, S takes several too. The last leg ends with the window.
        legs = np.array_split(np.arange(len(path)), np.clip(len(path) // STEPS_A_LEG, 1, MOST_LEGS))
        for number, leg in enumerate(legs, 1):
            window = replace(window, leg_state=window.leg_state + dt * sum(path[n].mean for n in leg))
            if number < len(legs):
                end = old.t + dt * (leg[-1] + 1)
                S = self._leg(S, window, end, path[leg[-1]].end, agreement)[0]
                window = replace(window, leg_start=end, leg_state=0 * u)

        elapsed = window.elapsed + t - window.start
        window = replace(
            window, frames=window.frames + 1, elapsed=elapsed, error=window.error + e, seen=window.seen + seen
        )
        hurried = not self.substeps and (t - old.t) / step > MOST_STEPS - 1
        pace = old.pace.add(step, hurried, u, e, window.leg_state / (t - window.leg_start), self._weights)
        return Course(t, u, boundary, old.count, S, old.S_start, window, pace, agreement)

    def is_due(self, course: Course) -> bool:
        """Whether the window should end here."""
        return course.window.leg_start > course.window.start or course.pace.ends(course.window.frames)

    def nudge(self, old: Course) -> tuple[Course, Evidence]:
        """End the window. Return the nudged course, and what the window says about θ."""
        window, rough = old.window, self.rough
        S, growth = self._leg(old.S, window, old.t, old.u, old.agreement)
        share = float(window.elapsed / window.frames / (old.t - window.start))
        mean_S = S.copy() if window.frames == 1 else blend(old.S_start, S, share)
        e = window.error / np.maximum(window.seen, 1)

        # Where the equation amplifies errors, the state soon holds less than it was given.
        count = old.count * math.exp(-2 * growth * (old.t - window.start))
        gain = self.nudging * np.divide(window.seen, count + window.seen, out=0 * count, where=window.seen > 0)
        S -= rough.around(gain).astype("f4")[:, None] * mean_S

        # The variance of e is that of a frame times 1 / w + 1 / count, so its weight is w (1 - gain).
        root = np.sqrt(window.seen * (1 - gain))
        mean_S *= rough.around(root).astype("f4")[:, None]
        r, whole = (rough.whiten @ rough.project(v * e) / self._scales.amplitude for v in (root, np.sqrt(window.seen)))
        evidence = Evidence(self._whiten @ mean_S, r, float(rough.around(root > 0).sum()), self._places, whole @ whole)
        empty = Window.empty(old.t, len(e))
        return replace(old, u=old.u + gain * e, count=count + window.seen, S=S, S_start=S, window=empty), evidence

    def shift(self, course: Course, step: Array) -> Course:
        """The course as if θ had always been further on by `step` (p,): u += S step."""
        change = self.rough.to_state @ (course.S[:, : len(step)] @ step.astype("f4"))
        return replace(course, u=course.u + self._scales.amplitude * change)

    def _path(self, old: Course, t: float, z: Array, boundary: Array) -> tuple[list[Step], float]:
        """The state's steps to the next frame, and the length of step that is enough. That is found once a window."""

        def march(steps: int) -> list[Step]:
            ends, order = ((old.t, old.boundary), (t, boundary)), 1 if self.substeps else 2
            return list(self.stepper.march(self._sensitivity.dynamics, old.u, *ends, steps, order))

        interval = t - old.t
        steps = self.substeps or int(np.clip(np.ceil(interval / old.pace.step - 1e-6), 1, MOST_STEPS))
        if self.substeps or old.window.frames:
            path, step = march(steps), old.pace.step
        else:
            path, steps = choose_steps(march, steps, old.u, z, self._weights)
            step = interval / steps
        if not abs(path[-1].end).max() < 1e30 * self._scales.amplitude:
            raise ConvergenceError("the model's state has blown up")
        return path, step

    def _leg(self, S: Array, window: Window, t: float, u: Array, agreement: Agreement) -> tuple[Array, float]:
        path = Step(u, window.leg_state / (t - window.leg_start))
        order = 1 if self.substeps == 1 and window.frames == 1 else 2  # as the state, if that took a single step too
        return self._sensitivity.step(S, window.leg_start, t, path, self._test.confidence(agreement), order)
