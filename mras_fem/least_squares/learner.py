"""What the online law and the batch fit share: the parallel model, the layouts, and reading a posterior."""

import copy
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from ..instruments.experiment import Experiment
from ..instruments.frames import Frames
from ..instruments.response import When
from ..mras.determinacy import determinacy
from ..mras.interfaces import unmix
from ..mras.penalty import penalty_for
from ..problems.choices import VELOCITY
from ..problems.groups import Groups
from ..solvers.solver import SolverOptions
from .coordinates import Coordinates, Layout, Point, Scales
from .course import Course, Known
from .errors import covariance_of_means, standard_deviations
from .findings import Findings, doubt_from_sd
from .grouping import regroup
from .information import Information
from .nuisance import Nuisance
from .parallel import ParallelModel
from .posterior import Posterior
from .prior import TREND, Roughness
from .quality import MOST_SYSTEMATIC, Quality, Triple, judge, sampled
from .scales import Probe
from .settings import Settings
from .start import Start
from .trust_region import FIRST_RADIUS
from .unknowns import Unknowns

# How an interface cuts a triangle is not fitted, so its mean is uncertain by this share of its largest jump. That says
# nothing against the materials on either side, so it does not make the triangle undetermined.
CUT = 0.3


class Sweep(NamedTuple):
    """One pass through some frames with θ held. `samples` are triples (t, h(u), z) of the frames asked for."""

    course: Course
    information: Information
    quality: Quality
    samples: list[Triple]
    extremes: Array  # (2, size) the least and the largest state at each node


class Path(NamedTuple):
    """A run that has been made already: each of its frames by its number, and its quality."""

    frame: Callable[[int], Known]
    quality: Quality


class Learner:
    """The law's parts on one problem. `has_shapes` says whether any unknown has more than one value."""

    def __init__(self, settings: Settings, unknowns: Unknowns, options: SolverOptions, substeps: int | None) -> None:
        self.problem = unknowns.observation.problem
        self.unknowns, self._settings = unknowns, (settings, options, substeps)
        self.free_run, self.inexact, self.forgetting_time = (
            settings.free_run,
            settings.inexact,
            settings.forgetting_time,
        )
        self.model = ParallelModel(unknowns, options, substeps, settings)
        if self.inexact and self.model.has_sensors:
            raise InputError("an inexact model is nudged by whole frames, and sensors give none; try a forgetting time")
        self.has_shapes = any(len(groups.labels) > 1 for groups in unknowns.groups)
        self.quickly = self.has_shapes and not self.model.has_sensors  # whether a pass takes long windows
        kind, strength = settings.regularisation, settings.strength
        of_pictures = self.problem.mesh.dimension == 2 and not self.model.has_sensors
        self.penalties = [penalty_for(self.problem.mesh, one, kind, strength, of_pictures) for one in unknowns.groups]
        first, *others = unknowns.declared
        self._limits = np.array([first.limits(settings.bounds), *(one.limits() for one in others)])

    def of(self, experiment: Experiment) -> "Learner":
        """One with the same settings for another experiment."""
        settings, options, substeps = self._settings
        return Learner(settings, Unknowns(experiment), options, substeps)

    def holding(self, values: Mapping[int, float]) -> "Learner":
        """The same with some numbers held, by their rows."""
        other = copy.copy(self)
        other._limits = self._limits.copy()
        for row, value in values.items():
            other._limits[row] = value, value + 1e-9 * abs(value)
        return other

    def start(self, times: Array, frames: Array) -> Start:
        """The candidates for a start on these frames."""
        return Start(self.unknowns, self._limits, times, frames, backward=self.model.substeps == 1)

    def may_be_trapped(self, quality: Quality, posterior: Posterior) -> bool:
        """Whether a search may have ended in one of the false minima that a few readings leave, or on a plateau."""
        is_unexplained = self.model.has_sensors and quality.systematic > MOST_SYSTEMATIC
        doubts = np.sqrt(posterior.V.diagonal())[posterior.layout.columns]
        is_flat = (doubts * posterior.coordinates.positive > 1).all(axis=1).any()
        return bool(is_unexplained or is_flat and not posterior.layout.shaping)

    def guessed(self, times: Array, frames: Array) -> tuple[Coordinates, Point]:
        """Coordinates and a point with the user's guesses, and typical values for the rest."""
        probe = Probe(self.unknowns, self._limits, times, frames)
        values = probe.first_values(self.unknowns.guesses)
        coordinates = self.coordinates(probe.scales(values), times[0], frames[0])
        return coordinates, coordinates.point(values)

    def coordinates(self, scales: Scales, t: float, first_frame: Array, free_run: bool = False) -> Coordinates:
        """Those with these scales. A fit may run freely although its law does not ask for that."""
        z = self.unknowns.observation.as_states(first_frame[None], When.once(t, 0))[0]
        nuisance = Nuisance(
            self.unknowns, self.model.rough, z, scales.variation, scales.gain, free_run or self.free_run
        )
        return Coordinates(self.unknowns, self._limits, scales, nuisance)

    def levels(self, coordinates: Coordinates) -> Layout:
        """The layout with one column for each unknown."""
        uniform = Groups(self.problem.mesh, "uniform")
        return Layout([uniform] * len(coordinates.names), coordinates.nuisance.size, shaping=False)

    def shapes(self, coordinates: Coordinates, theta: Array, has_detail: bool = False) -> Layout:
        """The layout in which the maps are free. On a large mesh its groups suit this θ."""
        relative = theta / coordinates.sizes(theta)[:, None]
        chosen = list(self.unknowns.groups)
        for row, groups in enumerate(chosen):
            if groups.per_triangle:
                chosen[row] = regroup(self.problem.mesh, relative[row])
        return Layout(chosen, coordinates.nuisance.size, shaping=True, has_detail=has_detail)

    def first_roughness(self, causal: bool = False) -> Roughness:
        """Before any jump has been seen. Sensors and a causal pass get no trend, which would reach beyond the data."""
        edges = len(self.problem.mesh.neighbours[0])
        has_trend = [not (causal or self.model.has_sensors or groups.is_smooth) for groups in self.unknowns.groups]
        return Roughness.start(len(self.unknowns.names), edges, TREND * np.array(has_trend))

    def begin(self, t: float, z: Array, known: Known | None = None) -> tuple[Course, Information]:
        """The parallel model at the first frame, and what that frame says."""
        course, evidence = self.model.start(t, z, known)
        nothing = Information.empty(len(evidence.r), course.S.shape[1], self.model.patches.count)
        return course, nothing.add(evidence) if evidence.seen else nothing

    def sweep(
        self,
        coordinates: Coordinates,
        layout: Layout,
        point: Point,
        frames: Frames,
        shown: Collection[int] = (),
        path: Path | None = None,
        since: float = -np.inf,
    ) -> Sweep:
        """Run the parallel model through the frames, or along a path. Raises ConvergenceError if it blows up.

        Only the frames `since` that time count.
        """
        model, stream, samples = self.model, iter(frames), list[Triple]()
        model.use(coordinates, layout, point)
        t0, z0 = next(stream)
        course, information = self.begin(t0, z0, path.frame(0) if path else None)
        extremes = np.array([course.u, course.u])

        def courses() -> Iterator[tuple[Course, Array]]:
            nonlocal course, information, t0
            yield course, z0
            for number, (t, z) in enumerate(stream, 1):
                course = model.predict(course, t, z, path.frame(number) if path else None)
                extremes[:] = np.minimum(extremes[0], course.u), np.maximum(extremes[1], course.u)
                yield course, z
                if model.is_due(course, self.quickly):
                    course, evidence = model.close(course)
                    information = information.add(evidence, retention=float(t0 >= since))
                    t0 = t
            if course.window.frames:
                course, evidence = model.close(course)
                information = information.add(evidence, retention=float(t0 >= since))

        if path:
            deque(courses(), maxlen=0)
        triples = ((one.t, model.reading(one), z) for one, z in courses())
        judged = (triple for triple in sampled(triples, shown, samples) if triple[0] >= since)
        quality = path.quality if path else judge(model.observation, judged)
        if not np.isfinite(information.squares + information.H.diagonal().sum()):
            raise ConvergenceError("the model's state has blown up")
        return Sweep(course, information, quality, samples, extremes)

    def posterior(
        self,
        coordinates: Coordinates,
        layout: Layout,
        point: Point,
        information: Information,
        roughness: Roughness,
        rounds: int = 1,
        radius: float = FIRST_RADIUS,
    ) -> Posterior:
        """The penalty acts where the maps are free."""
        penalties = self.penalties if layout.shaping else []
        rounds = rounds if any(penalties) else 1
        return Posterior(coordinates, layout, penalties, point, information, roughness, rounds, radius)

    @np.errstate(all="ignore")
    def findings(
        self, posterior: Posterior, point: Point, exact: Mapping[int, float] | None = None, lag: Array | float = 0.0
    ) -> Findings:
        """The values at a point near the posterior's, with their error bars.

        `exact` has better ones of θ, by row. `lag` (K, m) is how far a θ that drifts may have run ahead.
        """
        coordinates, layout = posterior.coordinates, posterior.layout
        pairs = zip(self.penalties, layout.groups, strict=True)
        penalised = [layout.shaping and bool(penalty) and not groups.is_smooth for penalty, groups in pairs]
        sds, extra_sds = standard_deviations(posterior, self.model.patches, penalised)
        for row, sd in (exact or {}).items():
            sds[row] = np.where(np.isinf(sds[row]), np.inf, sd)
        values = coordinates.blended(coordinates.values(point.theta))
        sds = coordinates.blended(coordinates.slopes(point.theta)) * np.hypot(sds, lag)
        # A low value is judged by the map's typical one, and by how far it may be off upwards.
        sizes = np.maximum(values * coordinates.positive, coordinates.typical(point.theta)[:, None])
        parts = np.isin(coordinates.names, VELOCITY)
        sizes[parts] = np.linalg.norm(sizes[parts], axis=0)  # a velocity's parts are judged by its speed
        for row, (groups, penalty) in enumerate(zip(self.unknowns.groups, self.penalties, strict=True)):
            if len(groups.labels) > 1 and not layout.shaping:
                sds[row] = np.inf  # only its level has been fitted yet
            if coordinates.diffusive[row]:
                if not coordinates.positive[row, 0]:  # such as the logarithm of k, which is no less known for being 0
                    sizes[row] = np.maximum(sizes[row], coordinates.scales.units[row])
                if penalty and penalty.kind == "edges":
                    values[row] = unmix(partial(_diffusivity, coordinates, values, row), values[row], penalty.pairs)
        upwards = np.where(coordinates.positive, values * np.expm1(np.minimum(sds / values, 100)), sds)
        known = determinacy(np.array(list(map(doubt_from_sd, upwards, sizes))))
        offsets = coordinates.nuisance.offsets
        for row, penalty in enumerate(self.penalties):
            if penalty and self.unknowns.groups[row].per_triangle:
                sds[row] = np.hypot(sds[row], CUT * penalty.largest_jumps(values[row]))
        offset_sds = np.where(offsets > 0, offsets * extra_sds, 0).sum(axis=1)
        return Findings(
            values, sds, known, np.array([offsets @ point.extras, offset_sds]), covariance_of_means(posterior)
        )


def _diffusivity(coordinates: Coordinates, values: Array, row: int, q: Array) -> Array:
    """k with one unknown replaced by q."""
    return coordinates.diffusivity(coordinates.theta(np.vstack([values[:row], q, values[row + 1 :]])))
