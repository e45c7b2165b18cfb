"""The parallel model: u and S run beside the data, and each window of frames becomes one piece of evidence.

Whole frames also nudge them. With the mean error e = z - u over a window of w frames, and `count` frames behind the
state already,

    u += gain · e,    S -= gain · (mean of S),    gain = w / (count + w).

That is a running mean, so the noise of the first frame is forgotten. A few sensors cannot correct a whole field in that
way, so with them the first state is fitted instead.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError
from ...instruments.observation import Observation, SensorObservation
from ...mesh.partition import Patches
from ...problems.poles import find_pole
from ...problems.stepper import Step, Stepper
from ...solvers.columns import SingleMatrix, mix
from ...solvers.solver import SolverOptions
from ..agreement import Agreement, GradientTest
from .coordinates import Coordinates, Layout, Point
from .information import Evidence
from .pace import MOST_STEPS, Leg, Pace, as_legs, choose_steps
from .rough import RoughSpace
from .sensitivity import Sensitivity

SUSPICIOUS = 32  # steps between two frames: before taking more, look for a pole, which no number of steps would resolve


@dataclass(frozen=True)
class Window:
    """The frames since the last piece of evidence."""

    start: float
    frames: int
    elapsed: float  # the sum over the frames of t - start
    error: Array  # the sum of z - C u
    seen: Array  # in how many frames each entry of z had a value
    leg_start: float  # the time that S has reached
    leg_state: Array  # ∫ u dt since then

    @classmethod
    def empty(cls, t: float, u: Array, z: Array) -> "Window":
        """No frames yet."""
        return cls(t, 0, 0.0, np.zeros(len(z)), np.zeros(len(z)), t, np.zeros(len(u)))


@dataclass(frozen=True)
class Course:
    """Where the parallel model has got to."""

    t: float
    u: Array
    boundary: Array  # what the last frame said of the Dirichlet nodes
    count: Array  # (size,) how many frames' worth of data the state holds
    S: Array
    S_start: Array  # at the start of the window
    window: Window
    pace: Pace
    agreement: Agreement


class ParallelModel:
    """Runs a Course through frames, with the point that was last given to `use`."""

    def __init__(self, observation: Observation, options: SolverOptions, substeps: int | None, nudging: bool) -> None:
        self.observation, self.substeps, self.nudging = observation, substeps, nudging
        self.problem = problem = observation.problem
        self.stepper = Stepper(problem, options.for_lasting_matrix(problem.space.size))
        self.rough, self.patches = RoughSpace(problem), Patches(problem.mesh)
        self._test = GradientTest(problem, self.patches)
        self._weights = problem.forms.mass.diagonal()
        self.has_sensors = isinstance(observation, SensorObservation)
        if isinstance(observation, SensorObservation):
            self._observe = SingleMatrix(observation.C @ self.rough.to_state)
            self.places = problem.space.tiled(self.patches.nearest(observation.positions))
            self.unit = 1.0
        else:
            self._observe = SingleMatrix(self.rough.whiten)
            self.places = self.rough.by_node(problem.space.tiled(self.patches.labels))
            self.unit = self.rough.scale

    def use(self, coordinates: Coordinates, layout: Layout, point: Point) -> None:
        """Run with these unknowns from now on."""
        self._sensitivity, self._extras = Sensitivity(self.rough, coordinates, layout, point.theta), point.extras
        self.dynamics, self._layout, self._nuisance = self._sensitivity.dynamics, layout, coordinates.nuisance
        self._amplitude = coordinates.scales.amplitude
        self.stepper.forget()

    def start(self, t: float, z: Array, u: Array | None = None) -> tuple[Course, Evidence]:
        """The course at the first frame. Readings are evidence already, whereas a whole frame has become the state."""
        nuisance, S = self._nuisance, self._sensitivity.start()
        if u is None:
            u = nuisance.state + self.rough.to_state @ (nuisance.modes @ self._extras)
        S[:, self._layout.extras] = nuisance.modes / self._amplitude
        boundary, window = self.observation.boundary(z, u), Window.empty(t, u, z)
        seen = ~np.isnan(z) * (self.has_sensors and nuisance.size > 0)
        evidence = self._evidence(S, np.nan_to_num(z - self.reading(u)), seen, seen)
        return Course(t, u, boundary, nuisance.count, S, S, window, Pace.start(u), self._test.start()), evidence

    def reading(self, u: Array) -> Array:
        """What would be seen of a state: C u, and the sensors' offsets."""
        offsets = self._nuisance.offsets
        return self.observation.of(u) + (offsets @ self._extras if len(offsets) else 0.0)

    def predict(self, old: Course, t: float, z: Array, legs: list[Leg] | None = None) -> Course:
        """Run the model to the next frame, unless its `legs` are known already, and add its error to the window."""
        window, seen, S = old.window, ~np.isnan(z), old.S
        boundary = self.observation.boundary(z, old.boundary)
        step = t - old.t
        if legs is None:
            legs, step = self._legs(old, t, z, boundary)
        u = legs[-1].path.end
        e = np.where(seen, z - self.reading(u), 0)
        agreement = old.agreement if self.has_sensors else self._test.add(old.agreement, u, z)

        # Where the state needs many steps to the next frame, S takes several too. The last leg ends with the window.
        reached = old.t
        for leg in legs:
            window = replace(window, leg_state=window.leg_state + leg.duration * leg.path.mean)
            if leg is not legs[-1]:
                reached += leg.duration
                S = self._step_S(S, window, reached, leg.path.end, agreement)[0]
                window = replace(window, leg_start=reached, leg_state=0 * u)

        elapsed = window.elapsed + t - window.start
        window = replace(
            window, frames=window.frames + 1, elapsed=elapsed, error=window.error + e, seen=window.seen + seen
        )
        hurried = not self.substeps and (t - old.t) / step > MOST_STEPS - 1
        noise = np.average(e**2, weights=self.observation.weights)
        pace = old.pace.add(step, hurried, u, noise, window.leg_state / (t - window.leg_start), self._weights)
        return Course(t, u, boundary, old.count, S, old.S_start, window, pace, agreement)

    def is_due(self, course: Course, quickly: bool = False) -> bool:
        """Whether the window should end here. `quickly` allows longer ones."""
        return course.window.leg_start > course.window.start or course.pace.ends(course.window.frames, quickly)

    def close(self, old: Course) -> tuple[Course, Evidence]:
        """End the window. Return the nudged course, and what the window says about θ."""
        window, u, count = old.window, old.u, old.count
        S, growth = self._step_S(old.S, window, old.t, old.u, old.agreement)
        share = float(window.elapsed / window.frames / (old.t - window.start))
        mean_S = S if window.frames == 1 else mix(1 - share, old.S_start, share, S)
        e, weights = window.error / np.maximum(window.seen, 1), window.seen
        if self.nudging and not self.has_sensors:
            # Where the equation amplifies errors, the state soon holds less than it was given.
            count = count * math.exp(-2 * growth * (old.t - window.start))
            gain = np.divide(window.seen, count + window.seen, out=0 * count, where=window.seen > 0)
            S = mix(1.0, S, -self.rough.around(gain), mean_S)
            # The variance of e is that of a frame times 1 / w + 1 / count, so its weight is w (1 - gain).
            u = u + gain * e
            count = count + window.seen
            weights = window.seen * (1 - gain)
        course = replace(old, u=u, count=count, S=S, S_start=S, window=Window.empty(old.t, u, e))
        return course, self._evidence(mean_S, e, weights, window.seen)

    def shift(self, course: Course, step: Array) -> Course:
        """The course as if the point had always been further on by `step` (p,): u += S step."""
        change = self.rough.to_state @ (course.S[:, : len(step)] @ step.astype("f4"))
        return replace(course, u=course.u + self._amplitude * change)

    def _evidence(self, S: Array, e: Array, weights: Array, unnudged: Array) -> Evidence:
        """J = √W C S and r = √W e. For whole frames, both are in the rough space, and W holds its mass matrix."""
        rough, roots = self.rough, np.sqrt([weights, unnudged], dtype=float)
        if self.has_sensors:
            J, roots = self._observe @ S, roots * self.observation.weights
            if len(self._nuisance.offsets):
                J[:, self._layout.extras] += self._nuisance.offsets / self._amplitude
            J *= roots[0].astype("f4")[:, None]
            (r, whole), seen = roots * e / self._amplitude, roots[0] > 0
        else:
            J = self._observe.scaled(rough.around(roots[0])) @ S
            seen = rough.around(roots[0] > 0)
            r, whole = (rough.whiten @ rough.project(root * e) / self._amplitude for root in roots)
        return Evidence(J, r, float(seen.sum()), self.places, whole @ whole)

    def _legs(self, old: Course, t: float, z: Array, boundary: Array) -> tuple[list[Leg], float]:
        """The state's path to the next frame, and the length of step that is enough. That is found once a window."""

        def march(steps: int) -> list[Leg]:
            if steps > SUSPICIOUS and not self.substeps and (pole := find_pole(self.dynamics, old.u[None], t)):
                raise ConvergenceError(pole)
            ends = ((old.t, old.boundary), (t, boundary))
            order = 1 if self.substeps else 2
            stream = self.stepper.march(self.dynamics, old.u, *ends, steps, order)
            legs = as_legs(np.full(steps, (t - old.t) / steps), stream)
            if not abs(legs[-1].path.end).max() < 1e30 * self._amplitude:
                raise ConvergenceError("the model's state has blown up")
            return legs

        def misfit(u: Array) -> float:
            return math.sqrt(np.average(np.nan_to_num(z - self.reading(u)) ** 2, weights=self.observation.weights))

        steps = self.substeps or min(max(math.ceil((t - old.t) / old.pace.step - 1e-6), 1), MOST_STEPS)
        if self.substeps or old.window.frames:
            return march(steps), old.pace.step
        legs, steps = choose_steps(march, steps, old.u, misfit, self._weights)
        return legs, (t - old.t) / steps

    def _step_S(self, S: Array, window: Window, t: float, u: Array, agreement: Agreement) -> tuple[Array, float]:
        path = Step(u, window.leg_state / (t - window.leg_start))
        order = 1 if self.substeps == 1 and window.frames == 1 else 2  # as the state, if that took a single step too
        confidence = self._test.confidence(agreement, untested=1.0)
        return self._sensitivity.step(S, window.leg_start, t, path, confidence, order)
