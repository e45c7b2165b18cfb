"""The parallel model: u and S run beside the data, and each window of frames becomes one piece of evidence.

Whole frames also nudge them. With the mean error e = z - u over a window of w frames, and `count` frames behind the
state already,

    u += gain · e,    S -= gain · (mean of S),    gain = w / (count + w).

That is a running mean, so the noise of the first frame is forgotten. A few sensors cannot correct a whole field in that
way, so with them the first state is fitted instead. If the model is not exact, the count has a limit (forgetting.py).
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..instruments.observation import SensorObservation
from ..instruments.response import When
from ..mesh.partition import Patches
from ..mras.agreement import GradientTest
from ..problems.stepper import Step, Stepper, dirichlet_values, interpolated
from ..solvers.solver import SolverOptions
from .columns import SingleMatrix, mix
from .coordinates import NUDGE, Coordinates, Layout, Point
from .course import Course, Known, Seeing, Window
from .forgetting import Forgetting
from .information import Evidence
from .pace import MOST_STEPS, Leg, Pace, as_legs, choose_steps
from .poles import find_pole
from .rough import RoughSpace
from .sensitivity import Sensitivity
from .settings import Settings
from .sight import Sight
from .unknowns import Unknowns

PIECE = 0.1  # of the forgetting time: the longest window
SUSPICIOUS = 32  # steps between two frames: before taking more, look for a pole, which no number of steps would resolve


class ParallelModel:
    """Runs a Course through frames, with the point that was last given to `use`."""

    def __init__(self, unknowns: Unknowns, options: SolverOptions, substeps: int | None, settings: Settings) -> None:
        self._unknowns, self.substeps, self._settings = unknowns, substeps, settings
        self.observation = observation = unknowns.observation
        self.problem = problem = observation.problem
        self._options = options
        self.rough, self.patches = RoughSpace(problem), Patches(problem.mesh)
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

    @cached_property
    def stepper(self) -> Stepper:
        """That of the state. A batch fit seldom needs it."""
        return Stepper(self.problem, self._options)

    @cached_property
    def _test(self) -> GradientTest:
        return GradientTest(self.problem)

    def use(self, coordinates: Coordinates, layout: Layout, point: Point) -> None:
        """Run with these unknowns from now on."""
        self._sensitivity, self._extras = Sensitivity(self.rough, coordinates, layout, point.theta), point.extras
        self.dynamics, self._layout, self._nuisance = self._sensitivity.dynamics, layout, coordinates.nuisance
        self._amplitude, self._gain = coordinates.scales.amplitude, coordinates.scales.gain
        self._sight: Sight | None = None  # a perfect instrument needs none
        if not self.observation.is_perfect:
            self._sight = Sight(self._unknowns, self.rough, coordinates, layout, point.theta)

    def start(self, t: float, z: Array, known: Known | None = None) -> tuple[Course, Evidence]:
        """The course at the first frame. Readings are evidence already, whereas a whole frame has become the state."""
        nuisance, S, sight, when = self._nuisance, self._sensitivity.start(), self._sight, When.once(t, 0)
        S[:, self._layout.extras] = nuisance.modes / self._amplitude
        u, supplied, seeing = nuisance.state + self.rough.to_state @ (nuisance.modes @ self._extras), z, Seeing()
        if sight:
            supplied = sight.as_state(z, when)
            u, seeing = self._start_seeing(sight, u, S, supplied, when)
        u = known.legs[-1].path.end if known else u
        boundary, window = self.observation.boundary(supplied, u), Window.empty(t, u, z)
        course = Course(t, u, boundary, nuisance.count, S, S, window, Pace.start(u), self._test.start(), seeing)
        course = replace(course, forgetting=Forgetting(known.gain if known else 1.0 * self._settings.inexact))
        e, weights = self._error(course, z, known)
        if not self.has_sensors:
            course = replace(course, count=nuisance.count * np.where(np.isnan(z), 1, weights))
        weights = weights * (self.has_sensors and nuisance.size > 0)
        return course, self._evidence(course, self._seen(course, S, u, when), e, weights, weights)

    def reading(self, course: Course) -> Array:
        """What would be seen of the course's state, with the sensors' offsets."""
        offsets, seeing = self._nuisance.offsets, course.seeing
        shown = self.observation.of(course.u)
        if self._sight:
            followed = seeing.followed[2] if self.has_sensors else course.u
            shown = self._sight.show(followed, course.when, seeing.rate)
        return shown + (offsets @ self._extras if len(offsets) else 0.0)

    def predict(self, old: Course, t: float, z: Array, known: Known | None = None) -> Course:
        """Run the model to the next frame, unless that is `known` already, and add its error to the window."""
        when, supplied, seeing = When.once(t, old.pace.frames + 1), z, old.seeing
        if self._sight and (len(self.observation.suppliers) or not self.has_sensors):
            seeing = replace(seeing, supplied=self._sight.as_state(z, when))
            rate = np.nan_to_num(seeing.supplied - old.seeing.supplied) / (t - old.t)
            supplied = self._sight.as_state(z, when, rate) if self.observation.has_timing else seeing.supplied
        boundary = self.observation.boundary(supplied, old.boundary)
        legs, step = (known.legs, t - old.t) if known else self._legs(old, t, supplied, boundary)
        u = legs[-1].path.end
        if self._sight and self.has_sensors:
            followed = self._sight.follow(seeing.followed, self._sight.met(u, when), t - old.t)
            seeing = replace(seeing, followed=followed, rate=(followed[2] - seeing.followed[2]) / (t - old.t))
        agreement = old.agreement if self.has_sensors else self._test.add(old.agreement, u, supplied)
        course = replace(old, boundary=boundary, agreement=agreement, seeing=seeing)

        # Where the state needs many steps to the next frame, S takes several too. The last leg ends with the window.
        for leg in legs:
            window = replace(course.window, leg_state=course.window.leg_state + leg.duration * leg.path.mean)
            course = replace(course, t=course.t + leg.duration, u=leg.path.end, window=window)
            if leg is not legs[-1]:
                course = self._step_S(course)[0]
                course = replace(course, window=replace(window, leg_start=course.t, leg_state=0 * u))

        course, window = replace(course, t=t, pace=replace(old.pace, frames=old.pace.frames + 1)), course.window
        e, weights = self._error(course, z, known)
        if old.forgetting.unmoved.size and not known:
            ends = (old.t, old.boundary), (t, boundary)
            steps = round((t - old.t) / step) if np.isfinite(step) else 1
            *_, unmoved = self._march(old.forgetting.unmoved, *ends, self.substeps or steps, 2)
            course = replace(course, forgetting=old.forgetting.learn(e, u - unmoved.end, weights * self._weights))
        window = replace(window, frames=window.frames + 1, elapsed=window.elapsed + t - window.start)
        window = replace(window, error=window.error + weights * e, seen=window.seen + weights)
        hurried = not self.substeps and (t - old.t) / step > MOST_STEPS - 1
        noise = np.average(e**2, weights=self.observation.weights) / (self._gain**2 if self.has_sensors else 1)
        pace = old.pace.add(step, hurried, u, noise, window.leg_state / (t - window.leg_start), self._weights)
        return replace(course, window=window, pace=pace)

    def is_due(self, course: Course, quickly: bool = False) -> bool:
        """Whether the window should end here. `quickly` allows longer ones."""
        window, remembered = course.window, self._settings.forgetting_time or np.inf
        is_forgetting = window.frames >= course.forgetting.memory or course.t - window.start > PIECE * remembered
        return is_forgetting or window.leg_start > window.start or course.pace.ends(window.frames, quickly)

    def close(self, old: Course) -> tuple[Course, Evidence]:
        """End the window. Return the nudged course, and what the window says about θ."""
        window, u, count, sight = old.window, old.u, old.count, self._sight
        course, growth = self._step_S(old)
        S, share = course.S, float(window.elapsed / window.frames / (old.t - window.start))
        mean_S = S if window.frames == 1 else mix(1 - share, old.S_start, share, S)
        mean_u = u if window.frames == 1 else window.leg_state / (old.t - window.leg_start)
        middle = When.once(window.start + window.elapsed / window.frames, old.pace.frames - (window.frames - 1) / 2)
        seen_S = self._seen(course, mean_S, mean_u, middle)
        e, weights = window.error / np.where(window.seen > 0, window.seen, 1), window.seen
        if not (self._settings.free_run or self.has_sensors):
            # Where the equation amplifies errors, the state soon holds less than it was given.
            count = np.minimum(count * math.exp(-2 * growth * (old.t - window.start)), old.forgetting.memory)
            gain = np.divide(window.seen, count + window.seen, out=0 * count, where=window.seen > 0)
            if sight:
                S = S - sight.spread_rough(self.rough.around(gain).astype("f4")[:, None] * seen_S)
            else:
                S = mix(1.0, S, -self.rough.around(gain), seen_S)
            # The variance of e is that of a frame times 1 / w + 1 / count, so its weight is w (1 - gain).
            u = u + (sight.spread(gain * e) if sight else gain * e)
            count = count + window.seen
            weights = window.seen if old.forgetting.gain else window.seen * (1 - gain)
            if self._settings.inexact and gain.max() > 0:
                forgetting = replace(old.forgetting, unmoved=old.u, share=float(gain.max()), frames=window.frames)
                course = replace(course, forgetting=forgetting)
        course = replace(course, u=u, count=count, S=S, S_start=S, window=Window.empty(old.t, u, e))
        return course, self._evidence(course, seen_S, e, weights, window.seen)

    def moved(self, course: Course, steps: Array) -> Array:
        """S δ, by which a step δ (p,) would have moved the state. Several steps are columns."""
        return self._amplitude * (self.rough.to_state @ (course.S[:, : len(steps)] @ steps.astype("f4")))

    def shift(self, course: Course, step: Array) -> Course:
        """The course as if the point had always been further on by `step` (p,): u += (S + ℓ) step."""
        change = self.moved(course, step)
        seeing = course.seeing
        if self._sight:
            change += seeing.lift @ step[self._sight.columns]
            if self.has_sensors:
                met = self._sight.met(course.u + change, course.when)
                seeing = replace(seeing, followed=seeing.followed + met - seeing.followed[0])
        forgetting = course.forgetting
        if forgetting.unmoved.size:
            forgetting = replace(forgetting, unmoved=forgetting.unmoved + change)
        return replace(course, u=course.u + change, seeing=seeing, forgetting=forgetting)

    def _start_seeing(self, sight: Sight, u: Array, S: Array, supplied: Array, when: When) -> tuple[Array, Seeing]:
        """The first state and what the instrument carries. The instrument's columns of S are filled in."""
        balanced = self._unknowns.experiment.balanced
        from_frame = np.zeros(len(u), bool)
        if not self.has_sensors:
            from_frame = ~np.isnan(supplied) & np.isnan(self._unknowns.initial_state)
            u = balanced(np.where(from_frame, supplied, u))
        lift = sight.lift(u, when)
        first = lift if self.has_sensors else balanced(from_frame[:, None] * sight.undoing(u, when))
        S[:, sight.columns] = self.rough.project(first - lift) / self._amplitude
        followed = np.tile(sight.met(u, when), (3, 1)) if self.has_sensors else np.empty(0)
        return u, Seeing(lift, followed, 0.0, supplied)

    def _error(self, course: Course, z: Array, known: Known | None) -> tuple[Array, Array]:
        """e and its weights. For whole frames, e is in the state's units."""
        seen = ~np.isnan(z)
        e, scale = (known.errors, known.scale) if known else (np.where(seen, z - self.reading(course), 0), 1.0 * seen)
        if self.observation.instrument.flicker and not known:
            picture = seen * self.reading(course)
            e = e - picture * (self.observation.weights * picture @ e) / (self.observation.weights @ picture**2)
        if self._sight and not self.has_sensors:
            slopes = self._sight.slopes(course.u, course.when)
            return e / (self._gain * slopes), (scale * slopes) ** 2
        return e, scale**2

    def _seen(self, course: Course, S: Array, u: Array, when: When) -> Array:
        """How the readings answer to θ: for whole frames like S, and for sensors with a row for each."""
        if not self._sight:
            return self._observe @ S if self.has_sensors else S
        if self.has_sensors:
            return self._sight.of_sensors(S, course.seeing.lift, u, when, course.seeing.rate)
        return self._sight.of_frames(S, self._sight.lift(u, when), u, when)

    def _evidence(self, course: Course, seen_S: Array, e: Array, weights: Array, unnudged: Array) -> Evidence:
        """J = √W ∂h/∂θ and r = √W e. For whole frames, both are in the rough space, and W holds its mass matrix."""
        rough, roots = self.rough, np.sqrt([weights, unnudged], dtype=float)
        picture = self.reading(course) if self.observation.instrument.flicker else None
        if self.has_sensors:
            J, roots, size = seen_S, roots * self.observation.weights, self._amplitude * self._gain
            if len(self._nuisance.offsets):
                J[:, self._layout.extras] += self._nuisance.offsets / size
            J *= roots[0].astype("f4")[:, None]
            (r, whole), seen = roots * e / size, roots[0] > 0
        else:
            J = self._observe.scaled(rough.around(roots[0])) @ seen_S
            seen = rough.around(roots[0] > 0)
            r, whole = (rough.whiten @ rough.project(root * e) / self._amplitude for root in roots)
        if picture is not None and seen.any():  # what looks like the picture itself is taken for the frame's gain
            picture = roots[0] * picture if self.has_sensors else rough.whiten @ rough.project(roots[0] * picture)
            picture = (picture / np.linalg.norm(picture)).astype("f4")
            J -= np.outer(picture, picture @ J)
        return Evidence(J, r, float(seen.sum()), self.places, whole @ whole)

    def _legs(self, old: Course, t: float, z: Array, boundary: Array) -> tuple[list[Leg], float]:
        """The state's path to the next frame z, and the length of step that is enough. That is found once a window."""

        def march(steps: int) -> list[Leg]:
            if steps > SUSPICIOUS and not self.substeps and (pole := find_pole(self.dynamics, old.u[None], t)):
                raise ConvergenceError(pole)
            ends = ((old.t, old.boundary), (t, boundary))
            order = 1 if self.substeps else 2
            stream = self._march(old.u, *ends, steps, order)
            legs = as_legs(np.full(steps, (t - old.t) / steps), stream)
            if not abs(legs[-1].path.end).max() < 1e30 * self._amplitude:
                raise ConvergenceError("the model's state has blown up")
            return legs

        def misfit(u: Array) -> float:
            offsets = self._nuisance.offsets @ self._extras if len(self._nuisance.offsets) else 0.0
            errors = np.nan_to_num(z - self.observation.of(u) - offsets)
            return math.sqrt(np.average(errors**2, weights=self.observation.weights))

        steps = self.substeps or min(max(math.ceil((t - old.t) / old.pace.step - 1e-6), 1), MOST_STEPS)
        if self.substeps or old.window.frames:
            return march(steps), old.pace.step
        legs, steps = choose_steps(march, steps, old.u, misfit, self._weights)
        return legs, (t - old.t) / steps

    def _march(
        self, u: Array, start: tuple[float, Array], end: tuple[float, Array], steps: int, order: int
    ) -> Iterator[Step]:
        """Equal steps between two pairs (t, boundary), with boundary values on a straight line unless given."""
        boundary = interpolated(self.problem, *start, *end)
        if self.problem.boundary_values is not None:
            boundary = dirichlet_values(self.problem, self.dynamics, end[1])
        dt = (end[0] - start[0]) / steps
        for number in range(steps):
            step = self.stepper.step(self.dynamics, u, start[0] + number * dt, dt, boundary, order)
            u = step.end
            yield step

    def _step_S(self, course: Course) -> tuple[Course, float]:
        """With S taken to the course's time. Also the fastest rate at which errors grow."""
        window, seeing, t = course.window, course.seeing, course.t
        path = Step(course.u, window.leg_state / (t - window.leg_start))
        order = 1 if self.substeps == 1 and window.frames == 1 else 2  # as the state, if that took a single step too
        confidence = self._test.confidence(course.agreement, untested=1.0)
        lifting = None
        if self._sight and len(self._sight.columns) and len(self.observation.suppliers):
            seeing = replace(seeing, lift=self._sight.lift(course.u, course.when, seeing.rate))
            lifting = self._sight.columns, self._lifting(course.seeing.lift, seeing.lift, path, window.leg_start, t)
        S, growth = self._sensitivity.step(course.S, window.leg_start, t, path, confidence, order, lifting)
        return replace(course, S=S, seeing=seeing), growth

    def _lifting(self, old: Array, new: Array, path: Step, t0: float, t1: float) -> Array:
        """The loads of ℓ_t + f_u ℓ in the rough space, (n, q)."""
        loads, t = self.dynamics.mass @ (new - old) / (t1 - t0), (t0 + t1) / 2
        here = self.dynamics.load_without_source(path.mean, t)
        for column, lift in enumerate((old + new).T / 2):
            loads[:, column] += (self.dynamics.load_without_source(path.mean + NUDGE * lift, t) - here) / NUDGE
        return np.asarray(self.rough.to_state.T @ loads / self.rough.scale)
