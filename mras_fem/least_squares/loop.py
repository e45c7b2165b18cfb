"""The time loop for the least-squares law, which also takes sensors and instruments."""

from collections import deque
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..errors import ConvergenceError, InputError
from ..instruments.frames import accept_frame
from ..instruments.observation import SensorObservation
from ..mras.estimates import Estimates
from ..mras.law import LawState
from ..mras.loop import BLOW_UP, TimeLoop
from ..solvers.solver import SolverOptions
from .law import LeastSquaresMemory, scheme_for
from .unknowns import Unknowns


class LeastSquaresLoop(TimeLoop):
    """The law divides the time between two frames itself, and its error bars say what is determined."""

    def __init__(self, law: Any, unknowns: Unknowns, options: SolverOptions, substeps: int | None) -> None:
        super().__init__(unknowns.observation.problem, law, substeps or 1)
        self._unknowns, self._observation = unknowns, unknowns.observation
        self.scheme = scheme_for(law, unknowns, options, substeps)
        self.recent = deque(maxlen=self.scheme.frames_kept)
        # What is not seen may be far larger than what is.
        has_sensors = isinstance(self._observation, SensorObservation)
        sees_all = not has_sensors and self._observation.is_perfect and self.problem.space.copies == 1
        self._margin = BLOW_UP if sees_all else 1e100

    @property
    def admissible(self) -> Unknowns:
        return self._unknowns

    @property
    def memory(self) -> LeastSquaresMemory:
        """The present state of the law."""
        assert isinstance(self.current, LeastSquaresMemory)
        return self.current

    def accept(self, t: float, given: Any) -> tuple[float, Array]:
        return accept_frame(self._observation, t, given, self.state.t if self.state else -np.inf)

    def field(self, row: int) -> Field:
        findings = self.memory.findings
        return Field(self.problem.parameter_space, findings.values[row], findings.determinacies[row])

    def estimates(self) -> Estimates:
        return self._unknowns.estimates(self.memory.findings)

    def misfit(self) -> float:
        z, norm = self.memory.z, self._observation.norm
        error = np.nan_to_num(self.scheme.reading(self.memory) - z)
        return norm(error) / (norm(np.nan_to_num(z)) or self.amplitude or 1.0)

    def require_no_runaway(self) -> None:
        """No step of least squares is taken unless it is trusted."""

    def checkpoint(self) -> dict[str, Any]:
        return {"frames": self.frames, "amplitude": self.amplitude, "state": asdict(self.memory)}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        stored = checkpoint["state"]
        sizes = self.problem.space.size, self.problem.parameter_space.size
        names = {field.name for field in fields(LeastSquaresMemory)}
        if set(stored) != names or (len(stored["u"]), len(stored["q"])) != sizes:
            raise InputError("the checkpoint comes from another mesh, order or law; use the settings that made it")
        self._resume(_rebuilt(LeastSquaresMemory, stored), checkpoint)

    def _start(self, t: float, z: Array) -> LawState:
        return self.scheme.start(t, z)

    def _advance(self, state: Any, t: float, z: Array, amplitude: float) -> LawState:
        memory = self.scheme.step(state, t, z)
        if not (abs(memory.u).max() < (self._margin * amplitude or np.inf) and np.isfinite(memory.q).all()):
            raise ConvergenceError("the state has left the range of the data far behind")
        return memory

    def _sample(self, state: LawState) -> None:
        """None is needed."""


def _rebuilt(kind: Any, values: Any) -> Any:
    """The inverse of `asdict` for nested dataclasses. A field that is not stored keeps its default."""
    if not is_dataclass(kind):
        return values
    return kind(**{one.name: _rebuilt(one.type, values[one.name]) for one in fields(kind) if one.name in values})  # type: ignore
