"""Runs of the fitted model, through its last frames or beyond them.

The fit's own state is the best start for an exact model. For another, the latest frames know better. So the frames
nudge the state with several gains, u += gain · (z - u), and the gain that predicts each next frame best is taken.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..arrays import Array
from ..assembly.boundary import BoundaryForms
from ..instruments.curve import divide
from ..instruments.response import When
from ..inverse.data import Data
from ..inverse.experiment import Experiment
from ..inverse.forward import ForwardModel, Inputs, Run
from ..inverse.grid import Grid
from ..inverse.outlook import Outlook
from ..inverse.verification import first_model, sufficient_step, with_longest_step
from ..problems.dynamics import Dynamics

TOLERANCE = 1e-10  # of a time step, so that the difference of two runs is their derivative
MOST_STEPS = 4000  # of one run
GAINS = 1.0, 0.5, 0.25
BETTER = 0.9  # of the squared errors: by less, a gain may win by chance


@dataclass(frozen=True, eq=False)
class Runner:
    """For the experiment as it goes on, and an outlook on its mesh.

    Attributes
    ----------
    step : the longest time step
    is_held : whether Dirichlet values that are not given stay as they are at first
    """

    experiment: Experiment
    outlook: Outlook
    step: float = np.inf
    is_held: bool = False

    def run(
        self,
        times: Array,
        u: Array,
        frames: Array | None = None,
        values: Array | None = None,
        past: Run | None = None,
        gain: float = 0.0,
    ) -> Run:
        """From the state u at the first time. `frames` give the boundary values, and sensors remember a `past` run."""
        model = self._model(times, u, frames, gain)
        if past and self.experiment.observation.instrument.has_timing:
            before = past.model.data.times < times[0]
            model = replace(model, earlier=(past.model.data.times[before], past.reading.met(past.gathered)[before]))
        if not self.outlook.substeps:
            model = with_longest_step(model, max(self.step, np.ptp(times) / MOST_STEPS))
        return Run(model, self._inputs(values))

    def replayed(self) -> tuple["Runner", Run, Array, float]:
        """With steps that are short enough. Also the run through the last frames, its states, and its gain."""
        outlook, runner = self.outlook, self
        times, frames = outlook.times, outlook.frames
        nudges = not self.experiment.observation.sensors and len(times) > 2
        if not outlook.substeps:
            model = self._model(times, outlook.first_state, frames, gain=1.0 * nudges)
            step = sufficient_step(model, partial(Run, inputs=self._inputs(None)), np.inf, 0.0)[1]
            runner = replace(self, step=min(step, self.interval))
        runs = {gain: runner.run(times, outlook.first_state, frames, gain=gain) for gain in (0.0, *GAINS * nudges)}
        gain = min(
            runs, key=lambda gain: np.nansum((runs[gain].readings - frames)[2:] ** 2) * (1.0 if gain else BETTER)
        )
        run = runs[gain]
        if not gain:
            return runner, run, np.vstack([run.states[:-1], outlook.last_state]), 0.0
        data = run.model.data
        seen = data.observation.at_nodes(data.kept) & self.experiment.problem.free
        return runner, run, run.states + gain * seen * (data.states(slice(None), run.numbers) - run.states), gain

    def held(self) -> "Runner":
        """With the Dirichlet values held. One that a fast flow passes outwards would only dam it up, and is let go."""
        problem, outlook = self.experiment.observation.problem, self.outlook
        if not problem.model.v_terms:
            return replace(self, is_held=True)
        dynamics, rim = (
            Dynamics(problem, self._inputs(None).values),
            BoundaryForms(problem.forms, problem.dirichlet_edges),
        )
        u, t, means = outlook.last_state, outlook.times[-1], problem.forms.means
        cells = rim.owners[: len(rim.normals)]
        velocity = dynamics.operator(u, t).coefficients(dynamics.values).v
        leaving = sum(means(v)[cells] * n for v, n in zip(velocity, rim.normals.T, strict=False))
        # Above a Péclet number of 1, the flow leaves faster than a boundary value can diffuse back.
        peclet = (
            leaving * problem.node_spacing[cells] / np.maximum(2 * means(dynamics.diffusivity(u, t))[cells], 1e-300)
        )
        return self.freed(rim.in_order[peclet > 1])

    def freed(self, edges: Array) -> "Runner":
        """With no value held on some edges, so that the state there follows what is inside."""
        experiment = replace(self.experiment, problem=self.experiment.problem.freed(edges))
        return replace(self, experiment=experiment, is_held=True)

    def between(self, times: Array) -> Array:
        """With more times, if a sensor that lags needs the states in between."""
        if not self.experiment.observation.instrument.has_timing:
            return times
        step = max(self.interval, np.ptp(times) / MOST_STEPS)
        return divide(times, np.ceil(np.diff(times) / step - 1e-6).astype(int).clip(1))

    @property
    def interval(self) -> float:
        """Between two frames."""
        return float(np.median(np.diff(self.outlook.times)))

    @cached_property
    def _grid(self) -> Grid:
        return Grid(self.experiment, self.experiment, TOLERANCE)

    def _inputs(self, values: Array | None) -> Inputs:
        return Inputs(
            dict(zip(self.outlook.names.tolist(), self.outlook.values if values is None else values, strict=True))
        )

    def _model(self, times: Array, u: Array, frames: Array | None, gain: float) -> ForwardModel:
        """The camera is taken to go on at its pace."""
        outlook = self.outlook
        exposures = np.interp(times, outlook.times, np.arange(len(outlook.times)))
        exposures += outlook.exposures + np.maximum(times - outlook.times[-1], 0) / self.interval
        frames = np.tile(outlook.frames[-1], (len(times), 1)) if frames is None else frames
        data = Data(
            self.experiment, When(times, exposures, outlook.origin), frames, np.zeros(frames.shape, bool), as_read=True
        )
        typical = {name: row.mean() or 1.0 for name, row in self._inputs(None).values.items()}
        model = first_model(data, self._grid, None, typical, samples=256 + 8 * len(times))
        if outlook.substeps:
            model = with_longest_step(
                replace(model, knots=times, order=1), max(self.interval / outlook.substeps, np.ptp(times) / MOST_STEPS)
            )
        restarts = np.arange(len(times) - 1 if gain else 1)
        return replace(model, start=u, holds_boundary=self.is_held, restarts=restarts, gain=gain)
