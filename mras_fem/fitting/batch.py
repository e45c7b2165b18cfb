"""Fit a finished recording as a whole."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..assembly.field import Field
from ..assembly.quadrature import triangle_rule
from ..assembly.sampling import OVERHANG, triangle_means
from ..errors import InputError
from ..forecasting.forecast import Forecast, forecast
from ..forecasting.outlook import Outlook, frames_kept
from ..forecasting.places import Places
from ..instruments.experiment import Experiment
from ..instruments.frames import accept_all
from ..instruments.grid import PixelGrid
from ..instruments.instrument import Instrument
from ..instruments.sensors import Sensors
from ..laws import as_law
from ..least_squares.findings import Findings
from ..least_squares.law import LeastSquaresLaw
from ..least_squares.learner import Learner
from ..least_squares.quality import Quality, Review
from ..least_squares.unknowns import Unknowns
from ..live.scenes import Glimpse
from ..live.view import LiveView
from ..mras.estimates import Estimate, Estimates
from ..mras.law import Law
from ..mras.robust.law import RobustLaw
from ..problems.problem import Problem
from ..solvers.solver import SolverOptions
from ..validation import whole
from .conclusion import Conclusion
from .cost import Cost
from .data import Data
from .minimum import Minimum
from .position import from_checkpoint, to_checkpoint
from .profile import intervals
from .suspects import Suspect

Frames = Iterable[tuple[float, Any]]


class BatchFit:
    """Finds the minimum of one cost over frames (t, z). `run()` does all, and `step()` takes one step.

    The arguments are those of Estimator. Of a RobustLaw, the regularisation, its strength and the bounds apply. The
    frames may be given as a function that yields them. They are held in memory.

    Attributes
    ----------
    times, frames : (N,) and (N, size)
    """

    def __init__(
        self,
        problem: Problem,
        frames: Frames | Callable[[], Frames],
        initial_guess: Any = None,
        law: Law | str = "least-squares",
        *,
        unknown: Any = "triangles",
        sensors: Sensors | None = None,
        initial_state: Any = None,
        instrument: Instrument | None = None,
        substeps: int | None = None,
        preconditioner: str = "auto",
        tolerance: float = 1e-4,
        live: bool = False,
    ) -> None:
        self.problem = problem
        self.law = as_law(law)
        experiment = Experiment(
            problem, initial_guess, unknown=unknown, sensors=sensors, initial_state=initial_state, instrument=instrument
        )
        self.unknowns = Unknowns(experiment)
        self.substeps = None if substeps is None else whole("substeps", substeps, 1, 10_000)
        if isinstance(law := self.law, RobustLaw) and law.forgetting_time is None:
            law = LeastSquaresLaw(law.regularisation, law.strength, law.bounds)
        if not isinstance(law, LeastSquaresLaw) or law.forgetting_time:
            raise InputError("a batch fit is one of least squares, which forget nothing; run this law online instead")
        self.times, self.frames = accept_all(self.unknowns.observation, frames() if callable(frames) else frames)
        if len(self.times) < 2:
            raise InputError(f"a fit needs at least 2 frames, not {len(self.times)}")

        # What a sensor supplies to the boundary is fitted, so its readings count like any other's.
        self.unknowns.observation.count_suppliers()
        self._learner = Learner(law, self.unknowns, SolverOptions(preconditioner, tolerance), substeps)
        as_read = law.free_run or law.inexact
        self.minimum = Minimum(Data(self._learner, self.times, self.frames, tolerance, as_read), self.substeps)
        self._conclusion: Conclusion | None = None
        self._view = LiveView(self.glimpse) if live else None

    @classmethod
    def of(cls, experiment: Experiment, frames: Frames, law: Law | str, **options: Any) -> "BatchFit":
        """The fit of an experiment."""
        return cls(experiment.problem, frames, experiment.initial_guess, law, **experiment.keywords, **options)

    @property
    def steps(self) -> int:
        """The Gauss-Newton steps so far."""
        return self.minimum.position.steps

    @property
    def finished(self) -> bool:
        """Whether the fit has ended."""
        return self.minimum.position.finished

    @property
    def converged(self) -> bool:
        """Whether it has ended because it has settled."""
        return self.minimum.position.converged

    @property
    def cost(self) -> Cost:
        """Φ as it is set up at present. Its argument is a vector like `minimum.run.x`."""
        return self.minimum.parabola.cost

    def run(self) -> "BatchFit":
        """Take steps until the fit is finished, and return it."""
        while not self.finished:
            self.step()
        if self._view:
            self._view.finish()
        return self

    def step(self) -> None:
        """One Gauss-Newton step."""
        steps, self._conclusion = self.steps, None
        while self.steps == steps and not self.finished:
            self.minimum.step()
            if self.finished:
                self.minimum.try_other_starts()
        if self._view:
            _ = self.minimum.parabola  # the next step needs it anyway, so it must not count as the view's time
            self._view.offer()

    def glimpse(self) -> Glimpse:
        """What a live view shows: a frame from the middle of the recording, or the last readings."""
        run = self.minimum.run
        n = -1 if self._learner.model.has_sensors else len(self.times) // 2
        u, t, z = run.trajectory.frames[n], float(self.times[n]), self.frames[n]
        return Glimpse(self.unknowns.observation, t, z, u, run.readings[n], self.estimates, self.misfit, self.steps)

    @property
    def estimates(self) -> Estimates:
        """The value and the standard deviation of each unknown, by name."""
        return self.unknowns.estimates(self._findings)

    @property
    def parameter(self) -> Field:
        """The first unknown, one value a triangle. Its plot is grey where the data have not determined it."""
        return Field(self.problem.parameter_space, self._findings.values[0], self.determinacy.values)

    @property
    def determinacy(self) -> Field:
        """From 0 to 1: one half where two standard deviations of the first unknown are half its size."""
        return Field(self.problem.parameter_space, self._findings.determinacies[0])

    @property
    def states(self) -> list[Field]:
        """The fitted model's state at each frame."""
        return [Field(self.problem.space, u) for u in self.minimum.run.trajectory.frames]

    @property
    def misfit(self) -> float:
        """‖h(u) - z‖ / ‖z‖ in L², over all the data that are kept."""
        errors, data = self.minimum.run.plain_residual, self.minimum.data
        return float(np.sqrt(np.vdot(errors, data.weigh(errors)) / data.squares))

    @property
    def quality(self) -> Quality:
        """How well the fitted model explains the frames."""
        return self.minimum.run.quality

    @property
    def rests_on(self) -> dict[str, float]:
        """How far a first unknown that is a number moves if the lengths, the clock or a sensor's place are 1 % off."""
        return self._concluded.rests_on.get(self.unknowns.names[0], {})

    @property
    def others_rest_on(self) -> dict[str, dict[str, float]]:
        """The same for the next few numbers of the model, by name."""
        return {name: moves for name, moves in self._concluded.rests_on.items() if name != self.unknowns.names[0]}

    @property
    def blind_spots(self) -> list[tuple[Suspect, dict[str, Estimate]]]:
        """Some common faults, each with the numbers that would come out if it were fitted too, to first order."""
        return self._concluded.blind_spots

    @property
    def intervals(self) -> dict[str, list[float]]:
        """For a few numbers, the 95 % interval of each positive one with a wide error bar, from the cost's profile."""
        return dict(intervals(self.minimum, self._concluded))

    def review(self, shown: Collection[int] = ()) -> Review:
        """The verdict on the present estimate. It keeps the frames with the numbers `shown`."""
        return self._concluded.review(shown)

    def forecast(
        self, times: Any, *, source: Any = None, boundary_values: Any = None, grid: PixelGrid | None = None
    ) -> Forecast:
        """See Estimator.forecast."""
        return forecast(self.outlook(), Places(self.unknowns.observation, grid), times, source, boundary_values)

    def outlook(self) -> Outlook:
        """What a forecast starts from."""
        run, data = self.minimum.run, self.minimum.data
        coordinates, states = run.misfit.coordinates, run.trajectory.frames
        first = max(len(self.times) - frames_kept(self.problem.space.size + self.frames.shape[1]), 0)
        offsets = coordinates.nuisance.offsets @ run.point.extras
        return Outlook(
            np.array(coordinates.names),
            coordinates.blended(coordinates.values(run.point.theta)),
            self.times[first:],
            np.where(run.misfit.weights.kept, data.frames, np.nan)[first:],
            exposures=first,
            first_state=states[first],
            last_state=states[-1],
            offsets=offsets if offsets.size else np.zeros(1),
            substeps=self.substeps or 0,
            doubts=self._concluded.doubts,
        )

    def checkpoint(self) -> dict[str, Any]:
        """What `restore` needs to continue."""
        run = self.minimum.run
        return to_checkpoint(self.minimum.position, run.misfit.coordinates.values(run.point.theta))

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Continue from the checkpoint of a fit with the same frames and settings.

        One of format 1 or 2 belongs to another cost, so the fit goes on from its estimate alone.
        """
        if "unknowns" in checkpoint:
            self.minimum.adopt(from_checkpoint(checkpoint))
            return
        coordinates = self._learner.guessed(self.times, self.frames)[0]
        if "position" in checkpoint:
            values = coordinates.values(checkpoint["position"]["point"]["theta"])
        else:
            values = checkpoint["q"][None]
        position = self.minimum.start_from(values, coordinates.scales)
        self.minimum.adopt(replace(position, steps=int(checkpoint["steps"])))

    def take_over(self, other: "BatchFit") -> None:
        """Go on from a fit of the same pictures on another mesh."""
        old, new = other.problem, self.problem
        position, run = other.minimum.position, other.minimum.run
        posterior = other.minimum.parabola.posterior
        rows = run.misfit.coordinates.values(posterior.layout.moved(position.point, posterior.step).theta)
        means = [triangle_means("a map", new.mesh, Field(old.parameter_space, row), triangle_rule(5)) for row in rows]
        means = [groups.pool(row) for groups, row in zip(self.unknowns.groups, means, strict=True)]
        point = self._learner.coordinates(position.scales, self.times[0], self.minimum.data.mended[0]).point(
            np.array(means)
        )
        roughness = posterior.roughness.carried(old.mesh, new.mesh)
        position = replace(position, point=point, roughness=roughness, steps=position.steps + 1)
        position = replace(position, finished=False, converged=False, weights=None, reweighed=0)
        to_new = old.space.evaluation_matrix(new.nodes_by_species[0], OVERHANG)
        self.minimum.adopt(self.minimum.through(position, self.frames - run.errors @ to_new.T))

    @property
    def _findings(self) -> Findings:
        return self._concluded.findings if self.finished else self._concluded.provisional

    @property
    def _concluded(self) -> Conclusion:
        if self._conclusion is None or self._conclusion.here is not self.minimum.parabola:
            self._conclusion = Conclusion(self.minimum.parabola)
        return self._conclusion
