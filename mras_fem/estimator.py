"""The public front of the time loop. What it needs beyond the core is imported only when it is used."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from .assembly.field import Field
from .errors import InputError
from .laws import as_law, beyond_whole_frames, default_law
from .mras.estimates import Estimates
from .mras.law import Law
from .mras.loop import TimeLoop, later_time
from .mras.published import PublishedLaw, PublishedState
from .mras.stopping import StoppingRule, Watch
from .problems.admissible import AdmissibleSet
from .problems.arrivals import Arrivals
from .problems.problem import Problem
from .problems.unknowns import require_unknowns
from .solvers.block import BlockSystem
from .solvers.solver import SolverOptions
from .validation import whole

if TYPE_CHECKING:
    from .forecasting.forecast import Forecast
    from .instruments.grid import PixelGrid
    from .instruments.instrument import Instrument
    from .instruments.sensors import Sensors
    from .inverse.experiment import Experiment
    from .inverse.online import OnlineFit
    from .inverse.outlook import Outlook
    from .live.scenes import Glimpse


class Estimator:
    """Estimates the unknowns and the state while frames arrive, in constant memory.

    Parameters
    ----------
    problem : a Problem, or an Experiment, which may also hold the next arguments but for the law
    initial_guess : a number, a function of (x, y), a Field, or one value a cell; or a dictionary of such by name.
        By default it is the model's, or else the law chooses.
    law : "robust", "published", "least-squares", such a law with settings, or a Law of your own. The default is the
        robust law for one unknown in -div(k(q) ∇u) + r(q, u), and otherwise least squares.
    unknown : for the first unknown, "triangles", "regions", "uniform", or a label for each cell
    sensors : where readings are taken, if `update` gets those and no whole frames
    initial_state : the state at the first update, if it is known. With species, a dictionary may give some of them.
    instrument : what stands between the state and the data, if they are not its plain values
    substeps : backward Euler steps between two frames. By default 1, but least squares choose steps of second order.
    preconditioner, tolerance : of conjugate gradients; see SolverOptions
    live : show the frame, the model, the estimate and the misfit as they change, in a notebook or a window
    """

    def __init__(
        self,
        problem: "Problem | Experiment",
        initial_guess: Any = None,
        law: Law | str | None = None,
        *,
        unknown: Any = "triangles",
        sensors: "Sensors | None" = None,
        initial_state: Any = None,
        instrument: "Instrument | None" = None,
        substeps: int | None = None,
        preconditioner: str = "auto",
        tolerance: float = 1e-8,
        live: bool = False,
    ) -> None:
        self._given = problem
        self._stated = stated = {
            "initial_guess": initial_guess,
            "unknown": unknown,
            "sensors": sensors,
            "initial_state": initial_state,
            "instrument": instrument,
        }
        if not isinstance(problem, Problem):
            problem, stated = self.experiment.problem, {name: getattr(self.experiment, name) for name in stated}
            if self.experiment.steady:
                raise InputError("steady states are fitted together, by BatchFit, and not one after another")
        self._observed = {name: stated[name] for name in ("sensors", "initial_state", "instrument")}
        self._initial_guess, self._unknown = stated["initial_guess"], stated["unknown"]
        self.problem = problem
        self.law = as_law(law or default_law(problem, self._unknown, **self._observed))
        self._options = SolverOptions(preconditioner, tolerance)
        self._substeps = None if substeps is None else whole("substeps", substeps, 1, 10_000)
        self._arrivals = Arrivals(problem)
        self.loop = self._loop_for(problem)
        self._view = None
        if live:
            from .live.view import LiveView

            self._view = LiveView(self.glimpse)

    def update(self, t: float, z: Any, *, source: Any = None, boundary_values: Any = None) -> None:
        """Take the frame z at time t: a function of (x, y), a Field, or nodal values. The first sets the state.

        With sensors, z holds a reading for each, and NaN where one has none. Species add a last axis.

        `source` and `boundary_values` say what has acted since the last frame, in place of the problem's own. They are
        as for `Problem.step`, but a state holds all the while. With the first frame they have no effect.

        A frame that is refused (InputError) or that blows the run up (DivergenceError) changes nothing.
        """
        if self.frames and (source is not None or boundary_values is not None or self._arrivals.kinds):
            self._update_with_inputs(later_time(t, self.time), z, source, boundary_values)
        else:
            self.loop.update(t, z)
        if self._view:
            self._view.offer()

    def run(
        self,
        frames: Iterable[tuple[float, Any]],
        stop: StoppingRule | None = None,
        callback: Callable[["Estimator"], object] | None = None,
    ) -> "Estimator":
        """Update with every pair (t, z), or until the stopping rule holds. Return the estimator.

        The callback gets the estimator after each frame.
        """
        watch = Watch()
        for t, z in frames:
            self.update(t, z)
            if callback is not None:
                callback(self)
            if stop is not None and watch.stops(stop, self.misfit):
                break
        self.loop.finish()
        if self._view:
            self._view.finish()
        return self

    @property
    def frames(self) -> int:
        """How many have been taken."""
        return self.loop.frames

    @property
    def time(self) -> float:
        """The time of the last frame."""
        return self.loop.time

    @property
    def parameter(self) -> Field:
        """The first unknown, one value a cell. Its plot is grey where the data have not determined it."""
        if not self.frames and (guess := self.loop.admissible.guesses[0]) is not None:
            return Field(self.problem.parameter_space, guess)
        return self.loop.field(0)

    @property
    def estimates(self) -> Estimates:
        """The value and the standard deviation of each unknown, by name. Only least squares give the second."""
        return self.loop.estimates()

    @property
    def determinacy(self) -> Field:
        """How well the frames so far determine the first unknown on each cell, from 0 (not at all) to 1."""
        return Field(self.loop.problem.parameter_space, self.loop.field(0).determinacy)

    @property
    def state(self) -> Field:
        """The model's state u at the last frame."""
        return Field(self.loop.problem.space, self.loop.current.u)

    @property
    def misfit(self) -> float:
        """‖u - z‖ / ‖z‖ in L² at the last frame, with missing nodes counted as zero in both."""
        return self.loop.misfit()

    def block_system(self, t: float, z: Any) -> BlockSystem:
        """The sparse system for (q', u' - z') that the published law's next step would solve. Nothing changes."""
        loop, old = self.loop, self.loop.current
        if not isinstance(self.law, PublishedLaw) or not isinstance(old, PublishedState) or loop.substeps != 1:
            raise InputError("only a step of the published law, without substeps, is one block system")
        t, z = cast(TimeLoop, loop).accept(t, z)
        return self.law.block_system(loop.problem, old, t, self.law.filtered(loop.problem, old, t, z))

    def forecast(
        self, times: Any, *, source: Any = None, boundary_values: Any = None, grid: "PixelGrid | None" = None
    ) -> "Forecast":
        """What the instrument will read at later times, as `value, sd`. Nothing changes. See Result.forecast.

        Whole frames come as nodal values, or as pictures on a `grid`. Only least squares give an `sd`.
        """
        from .forecasting.forecast import forecast
        from .forecasting.places import Places

        experiment = replace(self.experiment, problem=self.loop.problem) if self._arrivals.kinds else self.experiment
        return forecast(self.outlook(), Places(experiment, grid), times, source, boundary_values)

    def checkpoint(self) -> dict[str, Any]:
        """Everything that has been learnt, as nested dictionaries of numbers and arrays."""
        return self.loop.checkpoint() | ({"inputs": self._arrivals.checkpoint()} if self._arrivals.kinds else {})

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        """Continue from the checkpoint of an estimator with the same problem and settings."""
        from .io.results.migrations import current_checkpoint

        arrivals = Arrivals(self.problem)
        arrivals.restore(checkpoint.get("inputs", {}))
        loop = self._loop_for(arrivals.driven()) if arrivals.kinds or self._arrivals.kinds else self.loop
        loop.restore(current_checkpoint(checkpoint, loop))
        self.loop, self._arrivals = loop, arrivals

    @cached_property
    def experiment(self) -> "Experiment":
        """All that was said of it."""
        from .inverse.experiment import as_experiment

        return as_experiment(self._given, **self._stated)

    def outlook(self) -> "Outlook":
        """What a forecast starts from."""
        from .inverse.outlook import outlook_of_loop

        return outlook_of_loop(self.loop) if isinstance(self.loop, TimeLoop) else self.loop.outlook()

    def glimpse(self) -> "Glimpse":
        """What a live view shows of the last frame."""
        from .live.scenes import Glimpse

        loop, now = self.loop, self.loop.current
        experiment, expected = (
            (self.experiment, now.u) if isinstance(loop, TimeLoop) else (loop.experiment, loop.readings())
        )
        return Glimpse(experiment.observation, now.t, now.z, now.u, expected, self.estimates, self.misfit)

    def _loop_for(self, problem: Problem) -> "TimeLoop | OnlineFit":
        if self.law.name == "least-squares":
            from .inverse.online import OnlineFit

            experiment = self.experiment if problem is self.problem else replace(self.experiment, problem=problem)
            return OnlineFit(experiment, cast(Any, self.law), self._substeps, self._options.tolerance)
        if lacking := beyond_whole_frames(problem, **self._observed):
            raise InputError(f"the {self.law.name} law cannot take {lacking}; use the least-squares law")
        require_unknowns(problem.unknowns, problem.insisted)
        admissible = AdmissibleSet(problem.mesh, problem.unknowns, self._initial_guess, self._unknown)
        own = problem.copy(self._options, admissible)
        return TimeLoop(own, self.law, self._substeps or 1, self._observed["initial_state"])

    def _update_with_inputs(self, t: float, z: Any, source: Any, boundary_values: Any) -> None:
        """The first input of each kind moves the run to a problem that looks those up."""
        arrivals, loop, kinds, start = self._arrivals, self.loop, self._arrivals.kinds, self.time
        is_late = "values" not in kinds and self.frames > 1 and self.problem.boundary_values is None
        if boundary_values is not None and is_late:
            raise InputError("the frames have given the boundary values so far; give them from the second frame on")
        arrivals.add(start, t, source, boundary_values)
        try:
            if arrivals.given != kinds:
                loop = self._loop_for(arrivals.driven())
                loop.restore(self.loop.checkpoint())
            loop.update(t, z)
        except BaseException:
            arrivals.take_back(start)
            arrivals.kinds = kinds
            raise
        self.loop = loop
        arrivals.keep(*loop.remembered)
