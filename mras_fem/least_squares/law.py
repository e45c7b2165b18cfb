"""The least-squares law: a parallel model whose gain is a matrix, the inverse of the information that has built up.

    u_t + f(θ, u) = g,   nudged towards the frames             the parallel model (parallel.py)
    S_t + f_u S = -f_θ,  nudged towards zero                   the regressor S = ∂u/∂θ (sensitivity.py)
    H += Sᵀ W S,   b += Sᵀ W (z - u)                           after each window of frames (information.py)
    δ = (H / σ² + R'')⁻¹ (b / σ² - R'),   θ += δ,   u += S δ   the step, and its covariance (posterior.py)

It is our extension, and the article's convergence proof does not cover it.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, DivergenceError, InputError
from ..forecasting.outlook import MOST_KEPT, Outlook, frames_kept
from ..instruments.frames import Frames
from ..instruments.reading import Reading
from ..instruments.response import When
from ..mras.law import Law, LawState
from ..solvers.solver import SolverOptions
from .bias import noise_bias
from .coordinates import Coordinates, Layout, Point, Scales
from .course import Course
from .doubts import doubts_of
from .findings import Findings
from .information import Information
from .learner import Learner
from .levels import fit_levels
from .prior import Roughness
from .quality import BLOWN_UP, Review
from .review import review_of
from .settings import Settings
from .unknowns import Unknowns

# The recursion starts from one value for each unknown, its level. That is fitted once so many frames have come.
LEVELLING = 2, 3, 5, 9, 17
# Readings take little memory, and may say little for long, as before a heater starts. So more of them are kept.
LEVELLING_READINGS = (*LEVELLING, *(round(17 * 1.5**n) for n in range(1, 13)))
KNOWN = 0.1  # the relative standard deviation of every positive level at which the recursion starts, if not at the last
PROMPT = 2.0  # the drift is judged over the forgetting time divided by this
RADIUS = 0.75  # in sizes of the unknowns: how far one window may move them


@dataclass(frozen=True)
class LeastSquaresLaw(Settings, Law):
    """The settings of the least-squares law, which estimates any number of unknowns, with error bars.

    Parameters
    ----------
    regularisation : of the maps: "edges" (total variation), "smooth" (a quadratic penalty on jumps) or "none"
    strength : scales the regularisation, which the data otherwise choose
    bounds : (lower, upper) for the first unknown, beside those of its Map or Number
    free_run : take the first frame and the boundary values as read, and do not nudge, as in most published fits
    inexact : the model is only roughly right, as for weather. The frames then choose how fast its state forgets.
    forgetting_time : for unknowns that drift. Evidence of this age counts 1 / e as much, and the law runs online.
    """

    name: ClassVar[str] = "least-squares"
    accepts_missing: ClassVar[bool] = True
    advice: ClassVar[str] = "Give first guesses nearer the truth or bounds, and check the model"


def scheme_for(
    law: LeastSquaresLaw, unknowns: Unknowns, options: SolverOptions, substeps: int | None
) -> "LeastSquaresScheme":
    """The law for one experiment, if one pass can estimate its unknowns."""
    if imposed := unknowns.experiment.imposed & set(unknowns.names):
        raise InputError(
            f"{min(imposed)} stands in the boundary values or the first state, which one pass cannot go back to; "
            "use a batch fit"
        )
    if unknowns.observation.instrument.common:
        raise InputError("a common error is told from the boundary values only by a batch fit; give --method batch")
    if unknowns.observation.instrument.pattern:
        raise InputError("a fixed pattern shows only in all the frames together; use a batch fit, or a flat field")
    return LeastSquaresScheme(Learner(law, unknowns, options, substeps))


@dataclass(frozen=True)
class LeastSquaresMemory(LawState):
    """What the law carries to the next frame. The first few frames are kept until the levels are known."""

    kept_times: Array
    kept_frames: Array
    scales: Scales
    first_frame: Array
    first_theta: Array  # from which the recursion started, and the groups of a large mesh were chosen
    point: Point
    roughness: Roughness
    course: Course
    information: Information
    findings: Findings


class LeastSquaresScheme:
    """The law as one causal pass."""

    def __init__(self, learner: Learner) -> None:
        self.learner, self.problem, self._model = learner, learner.problem, learner.model
        numbers = self.problem.space.size + len(learner.unknowns.observation.weights)
        self.frames_kept = min(frames_kept(numbers), MOST_KEPT)
        self._in_use: Point | None = None  # the one that the parallel model has
        self._chosen: tuple[Array, Coordinates, Layout] | None = None

    def start(self, t: float, z: Array) -> LeastSquaresMemory:
        times, frames = np.array([t]), z[None]
        coordinates, point = self.learner.guessed(times, frames)
        self._model.use(coordinates, self.learner.levels(coordinates), point)
        self._in_use, (course, information) = None, self.learner.begin(t, z)
        values = coordinates.values(point.theta)
        offsets = np.zeros(len(coordinates.nuisance.offsets))
        findings = Findings(values, np.inf + values, 0 * values, np.array([offsets, np.inf + offsets]))
        first = times, frames, coordinates.scales, z, point.theta
        learnt = point, self.learner.first_roughness(causal=True), course, information, findings
        return LeastSquaresMemory(t, z, values[0], course.u, *first, *learnt)

    def step(self, old: LeastSquaresMemory, t: float, z: Array) -> LeastSquaresMemory:
        if old.kept_times.size:
            return self._fit_levels(old, t, z)
        coordinates, layout = self._setting(old)
        course = self._model.predict(old.course, t, z)
        if not self._model.is_due(course):
            return replace(old, t=t, z=z, u=course.u, course=course)

        # The early windows were linearised far from the truth, so each counts by its place in the stream.
        retention = 1 - course.window.frames / (course.pace.frames + 1)
        kept = np.exp(-(t - course.window.start) / (self.learner.forgetting_time or np.inf))
        retention *= kept
        course, evidence = self._model.close(course)
        information = old.information.add(evidence, retention)

        # δ = (H / σ² + R'')⁻¹ (b / σ² - R'), and θ += δ as far as that can be trusted.
        posterior = self.learner.posterior(coordinates, layout, old.point, information, old.roughness, radius=RADIUS)
        step = coordinates.diffusing(old.point.theta, posterior.step, layout)
        point = layout.moved(old.point, step)
        if self.learner.forgetting_time:
            # A steady drift leaves the estimate one forgetting time behind. Its latest steps show how far that is.
            information = replace(information, lag=kept**PROMPT * information.lag + PROMPT * step)
        lag = (information.lag + 0 * step)[layout.columns]
        findings = self.learner.findings(posterior, point, lag=lag)

        # u += S δ and b -= H δ, as if the model had always run with the new θ.
        course = self._model.shift(course, step)
        learnt = replace(old, point=point, roughness=posterior.roughness, information=information.moved(step))
        return replace(learnt, t=t, z=z, q=findings.values[0], u=course.u, course=course, findings=findings)

    def _setting(self, memory: LeastSquaresMemory) -> tuple[Coordinates, Layout]:
        """The coordinates and the layout of a memory. The parallel model is made to run with its θ."""
        if self._chosen is None or self._chosen[0] is not memory.first_theta:
            coordinates = self.learner.coordinates(memory.scales, memory.scales.start, memory.first_frame)
            self._chosen = memory.first_theta, coordinates, self.learner.shapes(coordinates, memory.first_theta)
        if self._in_use is not memory.point:
            self._model.use(*self._chosen[1:], memory.point)
            self._in_use = memory.point
        return self._chosen[1:]

    def reading(self, memory: LeastSquaresMemory) -> Array:
        observation, offsets = self._model.observation, memory.findings.offsets[0]
        values = dict(zip(self.learner.unknowns.names, memory.findings.values[:, 0].tolist(), strict=True))
        when = When.once(memory.t, max(memory.course.pace.frames, len(memory.kept_times) - 1))
        return Reading(observation, values, when, timed=False)(memory.u[None])[0] + (offsets if offsets.size else 0.0)

    def review(self, memory: LeastSquaresMemory, frames: Callable[[], Frames], shown: Collection[int]) -> Review:
        learner, point = self.learner, memory.point
        coordinates, layout = self._setting(memory)
        self._in_use = None  # the pass borrows the parallel model
        try:
            since = memory.t - (learner.forgetting_time or np.inf)
            sweep = learner.sweep(coordinates, layout, point, frames(), shown, since=since)
        except ConvergenceError:
            return Review(BLOWN_UP, [], baseless=True)
        posterior = learner.posterior(coordinates, layout, point, sweep.information, memory.roughness)
        review = review_of(learner, sweep, posterior, learner.findings(posterior, point))
        # One pass cannot correct the noise's bias, so the review names the unknowns that have much of it.
        bias = noise_bias(learner, frames, point, sweep, posterior)
        bias = abs(bias[layout.columns] * coordinates.slopes(point.theta))
        beyond = (bias > 2 * memory.findings.sds).mean(axis=1) > 0.5
        return replace(review, biased=np.array(coordinates.names)[beyond].tolist())

    def outlook(
        self, memory: LeastSquaresMemory, past: Sequence[tuple[float, Array, Array]], exposures: int
    ) -> Outlook:
        learner, point, course, information = self.learner, memory.point, memory.course, memory.information
        recent = [one for one in past if one[0] >= memory.t - 2 * (learner.forgetting_time or np.inf)]
        times, frames, states = map(np.array, zip(*recent, strict=True))
        coordinates, layout = self._setting(memory)
        self._in_use = None  # a pass borrows the parallel model
        if memory.kept_times.size:
            layout = learner.levels(coordinates)
            kept = zip(memory.kept_times.tolist(), memory.kept_frames, strict=True)
            course, information, *_ = learner.sweep(coordinates, layout, point, kept)
        first = learner.begin(times[0], frames[0])[0].u if times[0] == memory.scales.start else states[0]
        posterior = learner.posterior(coordinates, layout, point, information, memory.roughness)
        offsets = memory.findings.offsets[0]
        return Outlook(
            np.array(coordinates.names),
            coordinates.blended(coordinates.values(point.theta)),
            times,
            frames,
            exposures + len(past) - len(recent),
            first_state=first,
            last_state=course.u,
            offsets=offsets if offsets.size else np.zeros(1),
            substeps=self._model.substeps or 0,
            doubts=doubts_of(posterior, memory.findings, partial(self._model.moved, course)),
        )

    def _fit_levels(self, old: LeastSquaresMemory, t: float, z: Array) -> LeastSquaresMemory:
        """Keep the frame. Fit the levels now and then, and once they are known, start the recursion."""
        times = np.append(old.kept_times, t)
        frames = np.vstack([old.kept_frames, z])
        observation = self._model.observation
        u = observation.state(observation.as_states(z[None], When.once(t, len(times) - 1))[0])[0]
        memory = replace(old, t=t, z=z, u=u, kept_times=times, kept_frames=frames)
        levelling = LEVELLING_READINGS if self._model.has_sensors else LEVELLING
        if len(times) not in levelling:
            return memory
        self._in_use = None
        try:
            fit = fit_levels(self.learner, times, frames)
        except DivergenceError as error:
            raise ConvergenceError(str(error)) from error
        point, findings = fit.point, self.learner.findings(fit.posterior, fit.point)
        doubt = np.sqrt(fit.posterior.V.diagonal())[np.flatnonzero(fit.coordinates.positive)]
        if not self.learner.has_shapes:  # these error bars also allow for a residual that is not noise
            doubt = (findings.sds / fit.coordinates.slopes(point.theta))[fit.coordinates.positive[:, 0]]
        memory = replace(
            memory,
            q=findings.values[0],
            findings=findings,
            scales=fit.coordinates.scales,
            first_theta=point.theta,
            point=point,
        )
        if len(times) < levelling[-1] and not (fit.converged and (doubt < KNOWN).all()):
            return memory
        memory = replace(memory, kept_times=times[:0], kept_frames=frames[:0])
        self._setting(memory)
        if not self.learner.has_shapes:  # then the fit's last pass is all that these frames can say
            return replace(memory, u=fit.sweep.course.u, course=fit.sweep.course, information=fit.sweep.information)
        course, information = self.learner.begin(times[0], frames[0])
        memory = replace(memory, course=course, information=information)
        for time, frame in zip(times[1:], frames[1:], strict=True):
            memory = self.step(memory, float(time), frame)
        return memory
