"""Fit a finished recording as a whole."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..errors import InputError
from ..instruments.sensors import Sensors
from ..live.scenes import Glimpse
from ..live.view import LiveView
from ..mras.catalogue import as_law
from ..mras.frames import accept_frames
from ..mras.law import Law
from ..mras.least_squares.law import LeastSquaresLaw
from ..mras.least_squares.learner import Learner
from ..mras.least_squares.passes import Passes
from ..mras.quality import Quality
from ..mras.robust.law import RobustLaw
from ..mras.uncertainty import Estimates
from ..mras.unknowns import Unknowns
from ..problems.problem import Problem
from ..solvers.solver import SolverOptions
from ..validation import whole

Frames = Iterable[tuple[float, Any]]


class BatchFit:
    """Passes of the least-squares law over frames (t, z), until it has settled. `run()` does all, and `step()` one.

    The arguments are those of Estimator. Of a RobustLaw, the regularisation, its strength and the bounds apply. The
    frames are held in memory, unless they are given as a function that yields them anew at each call.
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
        substeps: int | None = None,
        preconditioner: str = "auto",
        tolerance: float = 1e-8,
        live: bool = False,
    ) -> None:
        self.problem = problem
        self.law = as_law(law)
        self.unknowns = Unknowns(problem, initial_guess, unknown, sensors, initial_state)
        self.substeps = None if substeps is None else whole("substeps", substeps, 1, 10_000)
        if isinstance(law := self.law, RobustLaw) and law.forgetting_time is None:
            law = LeastSquaresLaw(law.regularisation, law.strength, law.bounds)
        if not isinstance(law, LeastSquaresLaw):
            raise InputError("a batch fit is one of least squares, which forget nothing; run this law online instead")
        held = [] if callable(frames) else list(accept_frames(self.unknowns.observation, frames))

        self.unknowns.observation.foresee(held)

        def stream() -> Iterator[tuple[float, Array]]:
            return accept_frames(self.unknowns.observation, frames()) if callable(frames) else iter(held)

        self._stream, options = stream, SolverOptions(preconditioner, tolerance)
        self.passes = Passes(Learner(law, self.unknowns, options, substeps), stream)
        self._view = LiveView(self.glimpse) if live else None
        if live:
            self.passes.shown = {len(self.times) // 2, len(self.times) - 1}

    @cached_property
    def times(self) -> Array:
        """Those of the frames, (N,)."""
        return np.array([t for t, _ in self._stream()])

    @cached_property
    def frames(self) -> Array:
        """Their nodal values, (N, size)."""
        return np.array([z for _, z in self._stream()])

    @property
    def steps(self) -> int:
        """The Gauss-Newton steps so far."""
        return self.passes.steps

    @property
    def finished(self) -> bool:
        """Whether the fit has ended."""
        return self.passes.finished

    @property
    def converged(self) -> bool:
        """Whether it has ended because it has settled."""
        return self.passes.converged

    def run(self) -> "BatchFit":
        """Take steps until the fit is finished, and return it."""
        while not self.finished:
            self.step()
        if self._view:
            self._view.finish()
        return self

    def step(self) -> None:
        """One Gauss-Newton step."""
        self.passes.step()
        if self._view:
            _ = self.passes.posterior  # the next step needs it anyway, so it must not count as the view's time
            self._view.offer()

    def glimpse(self) -> Glimpse:
        """What a live view shows of the last pass: a frame from its middle, or the last readings."""
        sweep, observation = self.passes.sweep, self.unknowns.observation
        if self.passes.learner.model.has_sensors:
            (t, expected, z), u = sweep.samples[-1], sweep.course.u
        else:
            t, expected, z = sweep.samples[(len(sweep.samples) - 1) // 2]
            u = expected
        return Glimpse(observation, t, z, u, expected, self.estimates, self.misfit, self.steps)

    @property
    def estimates(self) -> Estimates:
        """The value and the standard deviation of each unknown, by name."""
        return self.unknowns.estimates(self.passes.findings)

    @property
    def parameter(self) -> Field:
        """The first unknown, one value a triangle. Its plot is grey where the data have not determined it."""
        return Field(self.problem.parameter_space, self.passes.findings.values[0], self.determinacy.values)

    @property
    def determinacy(self) -> Field:
        """From 0 to 1: one half where two standard deviations of the first unknown are half its size."""
        return Field(self.problem.parameter_space, self.passes.findings.determinacies[0])

    @property
    def states(self) -> list[Field]:
        """The fitted model's state at each frame, before that frame has nudged it."""
        return [Field(self.problem.space, u) for u in self.passes.states()]

    @property
    def misfit(self) -> float:
        """‖u - z‖ / ‖z‖ in L², over all frames."""
        return self.quality.misfit

    @property
    def quality(self) -> Quality:
        """How well the fitted model explains the frames."""
        return self.passes.sweep.quality

    def checkpoint(self) -> dict[str, Any]:
        """What `restore` needs to continue."""
        return self.passes.checkpoint()

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Continue from the checkpoint of a fit with the same frames and settings."""
        self.passes.restore(checkpoint)
