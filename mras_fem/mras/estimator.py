"""The time loop. It knows neither the model nor the law."""

from collections import deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import asdict, fields, is_dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..errors import ConvergenceError, DivergenceError, InputError
from ..forecasting.forecast import Forecast, forecast
from ..forecasting.outlook import Outlook
from ..forecasting.places import Places
from ..instruments.grid import PixelGrid
from ..instruments.instrument import Instrument
from ..instruments.sensors import Sensors
from ..live.scenes import Glimpse
from ..live.view import LiveView
from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..solvers.block import BlockSystem
from ..solvers.solver import SolverOptions
from ..validation import whole
from .catalogue import as_law
from .frames import accept_frame, accept_frames, between
from .law import Law, Memory, Past
from .quality import Review
from .stopping import StoppingRule, Watch
from .uncertainty import Estimates
from .unknowns import Unknowns

BLOW_UP = 1e3  # a state this many times the largest frame has diverged
STORED_AS = {"learnt": "belief"}  # the names that checkpoints have for parts of a Memory, where they differ


class Estimator:
    """Estimates the unknowns and the state while frames arrive, in constant memory.

    Parameters
    ----------
    initial_guess : a number, a function of (x, y), a Field, or one value a triangle; or a dictionary of such by name.
        By default it is the model's, or else the law chooses.
    law : "robust", "published", "least-squares", or such a law with settings. The default is the robust law for a
        model of the article's form, and otherwise least squares.
    unknown : for the first unknown, "triangles", "regions", "uniform", or a label for each triangle
    sensors : where readings are taken, if `update` gets those and no whole frames
    initial_state : the state at the first update, if it is known. With species, a dictionary may give some of them.
    instrument : what stands between the state and the data, if they are not its plain values
    substeps : backward Euler steps between two frames. By default 1, but least squares choose steps of second order.
    preconditioner, tolerance : of conjugate gradients; see SolverOptions
    live : show the frame, the model, the estimate and the misfit as they change, in a notebook or a window
    """

    def __init__(
        self,
        problem: Problem,
        initial_guess: Any = None,
        law: Law | str | None = None,
        *,
        unknown: Any = "triangles",
        sensors: Sensors | None = None,
        initial_state: Any = None,
        instrument: Instrument | None = None,
        substeps: int | None = None,
        preconditioner: str = "auto",
        tolerance: float = 1e-8,
        live: bool = False,
    ) -> None:
        self.problem = problem
        experiment = Experiment(
            problem, initial_guess, unknown=unknown, sensors=sensors, initial_state=initial_state, instrument=instrument
        )
        self.unknowns = Unknowns(experiment)
        self.law = as_law(law or ("least-squares" if self.unknowns.beyond_the_article() else "robust"))
        self._observation = self.unknowns.observation
        self.substeps = 1 if substeps is None else whole("substeps", substeps, 1, 10_000)
        self._guess = self.unknowns.guesses[0]
        self._scheme = self.law.discretise(problem, self.unknowns, SolverOptions(preconditioner, tolerance), substeps)
        self._memory: Memory | None = None
        self._past = deque[Past](maxlen=self._scheme.frames_kept)
        self._amplitude = 0.0
        # What is not seen may be far larger than what is.
        self._margin = (
            BLOW_UP if sensors is None and self._observation.is_perfect and problem.space.copies == 1 else 1e100
        )
        self.frames = 0
        self._view = LiveView(self.glimpse) if live else None

    @classmethod
    def of(cls, experiment: Experiment, law: Law | str, **options: Any) -> "Estimator":
        """The estimator for an experiment."""
        return cls(experiment.problem, experiment.initial_guess, law, **experiment.keywords, **options)

    def update(self, t: float, z: Any) -> None:
        """Take the frame z at time t: a function of (x, y), a Field, or nodal values. The first sets the state.

        With sensors, z holds a reading for each, and NaN where one has none. Species add a last axis.

        A frame that is refused (InputError) or that blows the run up (DivergenceError) changes nothing.
        """
        t, z = self._accept(t, z)
        amplitude = float(np.fmax.reduce(abs(z), initial=self._amplitude))
        with np.errstate(all="ignore"):
            if self._memory is None:
                memory = self._scheme.start(t, z, self._guess)
            else:
                memory = self._advance(self._memory, t, z, self._margin * amplitude or np.inf)
        self._memory, self._amplitude, self.frames = memory, amplitude, self.frames + 1
        self._past.append((t, z, memory.u))
        if self._view:
            self._view.offer()

    def run(self, frames: Iterable[tuple[float, Any]], stop: StoppingRule | None = None) -> "Estimator":
        """Update with every pair (t, z), or until the stopping rule holds. Return the estimator."""
        watch = Watch()
        for t, z in frames:
            self.update(t, z)
            if stop is not None and watch.stops(stop, self.misfit):
                break
        if self._view:
            self._view.finish()
        return self

    @property
    def time(self) -> float:
        """The time of the last frame."""
        return self._current.t

    @property
    def parameter(self) -> Field:
        """The first unknown, one value a triangle. Its plot is grey where the data have not determined it."""
        if self._memory is None and self._guess is not None:
            return Field(self.problem.parameter_space, self._guess)
        return Field(self.problem.parameter_space, self._current.q, self._scheme.determinacy(self._current))

    @property
    def estimates(self) -> Estimates:
        """The value and the standard deviation of each unknown, by name. Only least squares give the second."""
        return self.unknowns.estimates(self._scheme.findings(self._current))

    @property
    def determinacy(self) -> Field:
        """How well the frames so far determine each triangle, from 0 (not at all) to 1."""
        return Field(self.problem.parameter_space, self._scheme.determinacy(self._current))

    @property
    def state(self) -> Field:
        """The model's state u at the last frame."""
        return Field(self.problem.space, self._current.u)

    @property
    def misfit(self) -> float:
        """‖u - z‖ / ‖z‖ in L² at the last frame, with missing nodes counted as zero in both."""
        z, norm = self._current.z, self._observation.norm
        return norm(np.nan_to_num(self._scheme.reading(self._current) - z)) / (
            norm(np.nan_to_num(z)) or self._amplitude or 1.0
        )

    def forecast(
        self, times: Any, *, source: Any = None, boundary_values: Any = None, grid: PixelGrid | None = None
    ) -> Forecast:
        """What the instrument will read at later times, as `value, sd`. Nothing changes. See Result.forecast.

        Whole frames come as nodal values, or as pictures on a `grid`. Only least squares give an `sd`.
        """
        return forecast(self.outlook(), Places(self._observation, grid), times, source, boundary_values)

    def outlook(self) -> Outlook:
        """What a forecast starts from."""
        with np.errstate(all="ignore"):
            return self._scheme.outlook(self._current, self._past, self.frames - len(self._past))

    def glimpse(self) -> Glimpse:
        """What a live view shows of the last frame."""
        memory = self._current
        expected = self._scheme.reading(memory)
        return Glimpse(self._observation, memory.t, memory.z, memory.u, expected, self.estimates, self.misfit)

    def review(self, frames: Callable[[], Iterable[tuple[float, Any]]], shown: Collection[int] = ()) -> Review:
        """Judge the present estimate on the frames that `frames()` yields, anew at each call. Nothing changes."""
        with np.errstate(all="ignore"):
            return self._scheme.review(
                self._current, lambda: accept_frames(self._observation, frames()), shown, self.substeps
            )

    def block_system(self, t: float, z: Any) -> BlockSystem:
        """The sparse system for (q', u' - z') that the published law's next step would solve. Nothing changes."""
        if not self.unknowns.groups[0].per_triangle or self.substeps > 1:
            raise InputError("the block system needs one unknown a triangle and no substeps")
        return self._scheme.block_system(self._current, *self._accept(t, z))

    def checkpoint(self) -> dict[str, Any]:
        """Everything that has been learnt, as nested dictionaries of numbers and arrays."""
        memory = {STORED_AS.get(name, name): part for name, part in asdict(self._current).items()}
        return {
            "frames": self.frames,
            "amplitude": self._amplitude,
            "memory": memory,
            "scheme": self._scheme.checkpoint(),
        }

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Continue from the checkpoint of an estimator with the same problem and settings."""
        names_in_use = {stored: name for name, stored in STORED_AS.items()}
        memory = {names_in_use.get(name, name): part for name, part in checkpoint["memory"].items()}
        sizes = self.problem.space.size, self.problem.parameter_space.size
        names = {field.name for field in fields(self._scheme.memory_type)}
        if set(memory) != names or (len(memory["u"]), len(memory["q"])) != sizes:
            raise InputError("the checkpoint comes from another mesh, order or law; use the settings that made it")
        self._scheme.restore(checkpoint["scheme"])
        self._memory = _rebuild(self._scheme.memory_type, memory)
        self._amplitude = float(checkpoint["amplitude"])
        self.frames = int(checkpoint["frames"])
        self._past.clear()
        self._past.append((self._memory.t, self._memory.z, self._memory.u))

    @property
    def _current(self) -> Any:
        if self._memory is None:
            raise InputError("the estimator has seen no frame yet; call update(t, z) first")
        return self._memory

    def _accept(self, t: float, z: Any) -> tuple[float, Array]:
        return accept_frame(
            self._observation, t, z, self._memory.t if self._memory else -np.inf, self.law.accepts_missing
        )

    def _advance(self, memory: Memory, t: float, z: Array, limit: float) -> Memory:
        steps = 1 if self._scheme.takes_substeps else self.substeps
        try:
            for time, frame in between(self.problem, memory.t, memory.z, t, z, steps):
                memory = self._scheme.step(memory, time, frame)
                if not (abs(memory.u).max() < limit and np.isfinite(memory.q).all()):
                    raise ConvergenceError("the state has left the range of the data far behind")
        except ConvergenceError as error:
            raise DivergenceError(
                f"the run diverged at t = {t:g}, frame {self.frames + 1}: {error}. {self.law.advice}"
            ) from error
        return memory


def _rebuild(kind: Any, values: Any) -> Any:
    """The inverse of `asdict` for nested dataclasses. A field that an earlier release lacked keeps its default."""
    if not is_dataclass(kind):
        return values
    return kind(
        **{field.name: _rebuild(field.type, values[field.name]) for field in fields(kind) if field.name in values}
    )  # type: ignore
