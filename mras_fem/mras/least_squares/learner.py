"""What the causal law and its repeated passes share: the parallel model, the layouts, and reading a posterior."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError
from ...problems.problem import Problem
from ...solvers.solver import SolverOptions
from ..groups import Groups
from ..interfaces import unmix
from ..law import Frames
from ..penalty import penalty_for
from ..quality import Quality, Triple, judge, sampled
from ..uncertainty import Findings, determinacy, doubt_from_sd
from ..unknowns import Unknowns
from .coordinates import Coordinates, Layout, Scales
from .errors import standard_deviations
from .grouping import regroup
from .information import Information
from .parallel import Course, ParallelModel
from .posterior import Posterior, Roughness
from .settings import Settings
from .start import first_values, positivity


class Sweep(NamedTuple):
    """One pass through some frames with θ held. `samples` are triples (t, u, z) of the frames that were asked for."""

    course: Course
    information: Information
    quality: Quality
    samples: list[Triple]


class Learner:
    """The law's parts on one problem.

    Attributes
    ----------
    levels : the layout with one column for each unknown
    has_shapes : whether any unknown has more than one value
    """

    def __init__(
        self, settings: Settings, problem: Problem, unknowns: Unknowns, options: SolverOptions, substeps: int | None
    ) -> None:
        self.problem, self.unknowns, mesh = problem, unknowns, problem.mesh
        self.model = ParallelModel(problem, options, substeps, nudging=not settings.free_run)
        self.levels = Layout([Groups(mesh, "uniform")] * len(unknowns.names))
        self.has_shapes = any(len(groups.labels) > 1 for groups in unknowns.groups)
        kind, strength = settings.regularisation, settings.strength
        self._penalties = [penalty_for(mesh, groups.per_triangle, kind, strength) for groups in unknowns.groups]
        first, *others = unknowns.declared
        self._limits = np.array([first.limits(settings.bounds), *(one.limits() for one in others)])

    def start(self, times: Array, frames: Array) -> tuple[Coordinates, Array]:
        """Coordinates and a first θ, from the first few frames."""
        return first_values(self.problem, self.unknowns.guesses, self._limits, times, frames)

    def coordinates(self, scales: Scales) -> Coordinates:
        """Those that `start` made with these scales."""
        return Coordinates(self.problem, positivity(self.problem), self._limits, scales)

    def shapes(self, coordinates: Coordinates, theta: Array, old: Layout | None = None) -> Layout:
        """The layout in which the maps are free. On a large mesh it suits this θ."""
        relative, chosen = theta / coordinates.sizes(theta)[:, None], list(self.unknowns.groups)
        for row, groups in enumerate(chosen):
            if groups.per_triangle:
                chosen[row] = regroup(self.problem.mesh, relative[row], old.groups[row] if old else None)
        return Layout(chosen)

    def first_roughness(self) -> Roughness:
        """Before any jump has been seen."""
        return Roughness.start(len(self.unknowns.names), len(self.problem.mesh.neighbours[0]))

    def no_information(self, course: Course) -> Information:
        """Before any window."""
        return Information.empty(len(course.S), course.S.shape[1], self.model.patches.count)

    def sweep(
        self, coordinates: Coordinates, layout: Layout, theta: Array, frames: Frames, shown: Collection[int] = ()
    ) -> Sweep:
        """Run the parallel model through the frames. Raises ConvergenceError if it blows up."""
        model, stream, samples = self.model, iter(frames), list[Triple]()
        model.use(coordinates, layout, theta)
        t0, z0 = next(stream)
        course = model.start(t0, z0)
        information = self.no_information(course)

        def predictions() -> Iterator[Triple]:
            nonlocal course, information
            yield t0, course.u, z0
            for t, z in stream:
                course = model.predict(course, t, z)
                yield t, course.u, z
                if model.is_due(course):
                    course, evidence = model.nudge(course)
                    information = information.add(evidence)
            if course.window.frames:
                course, evidence = model.nudge(course)
                information = information.add(evidence)

        quality = judge(self.problem, sampled(predictions(), shown, samples))
        if not np.isfinite(information.squares + information.H.diagonal().sum()):
            raise ConvergenceError("the model's state has blown up")
        return Sweep(course, information, quality, samples)

    def posterior(
        self,
        coordinates: Coordinates,
        layout: Layout,
        theta: Array,
        information: Information,
        roughness: Roughness,
        rounds: int,
    ) -> Posterior:
        """The penalty acts where the maps are free."""
        penalties = [] if layout is self.levels else self._penalties
        return Posterior(coordinates, layout, penalties, theta, information, roughness, rounds if any(penalties) else 1)

    def findings(self, posterior: Posterior, theta: Array) -> Findings:
        """The values at θ, which is near the posterior's, with their error bars."""
        coordinates, free = posterior.coordinates, posterior.layout is not self.levels
        values, slopes = coordinates.values(theta), coordinates.slopes(theta)
        sds = slopes * standard_deviations(posterior, self.model.patches, [free and bool(p) for p in self._penalties])
        sizes = np.where(coordinates.positive, values, np.sqrt((values**2).mean(axis=1, keepdims=True)))
        for row, (name, groups, penalty) in enumerate(
            zip(coordinates.names, self.unknowns.groups, self._penalties, strict=True)
        ):
            if len(groups.labels) > 1 and not free:
                sds[row] = np.inf  # only its level has been fitted yet
            if name in self.problem.model.k_term.uses:

                def k(q: Array, row: int = row) -> Array:
                    return coordinates.diffusivity(
                        coordinates.theta(np.where(np.arange(len(values))[:, None] == row, q, values))
                    )

                if not coordinates.positive[row, 0]:  # such as the logarithm of k, which is no less known for being 0
                    sizes[row] = np.maximum(sizes[row], coordinates.scales.units[row])
                if penalty and penalty.kind == "edges":
                    values[row] = unmix(k, values[row], penalty.pairs)
        return Findings(values, sds, determinacy(np.array(list(map(doubt_from_sd, sds, sizes)))))
