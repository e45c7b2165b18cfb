"""What the time loop needs from an adaptive law."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from ..forecasting.outlook import Outlook
from ..instruments.observation import Observation
from ..mesh.partition import Patches
from ..problems.problem import Problem
from ..solvers.block import BlockSystem
from ..solvers.solver import SolverOptions
from .agreement import GradientTest
from .quality import BLOWN_UP, Review, Triple, judge, replay, sampled
from .uncertainty import Findings
from .unknowns import Unknowns

Frames = Iterable[tuple[float, Array]]
Past = tuple[float, Array, Array]  # t, z and u


@dataclass(frozen=True)
class Memory:
    """All that a law remembers of the frames so far. A step returns a new one, so a failed step loses nothing.

    Attributes
    ----------
    t, z : the last frame
    q : (m,) the coefficient
    u : (size,) the state
    """

    t: float
    z: Array
    q: Array
    u: Array


M = TypeVar("M", bound=Memory)


class Scheme(ABC, Generic[M]):
    """A law discretised for one problem."""

    problem: Problem
    memory_type: type[M]
    frames_kept = 2  # of the latest, for a forecast
    takes_substeps = False  # whether `step` divides its interval itself, rather than being given frames in between

    @abstractmethod
    def start(self, t: float, z: Array, q: Array | None) -> M:
        """The memory after the first frame z, with the first guess q if there is one."""

    @abstractmethod
    def step(self, old: M, t: float, z: Array) -> M:
        """The memory after one more frame."""

    @abstractmethod
    def determinacy(self, memory: M) -> Array:
        """How well the frames so far determine each triangle, from 0 to 1. Shape (m,)."""

    def findings(self, memory: M) -> Findings:
        """Every unknown. A gradient law has one, and no error bars."""
        return Findings(
            memory.q[None], np.full((1, len(memory.q)), np.nan), self.determinacy(memory)[None], np.empty((2, 0))
        )

    def review(self, memory: M, frames: Callable[[], Frames], shown: Collection[int], substeps: int) -> Review:
        """Judge the estimate on frames that it has seen, by running the model freely. Keep the frames `shown`."""
        problem, samples = self.problem, list[Triple]()
        test = GradientTest(problem, Patches(problem.mesh))
        agreement = test.start()

        def tested() -> Iterator[Triple]:
            nonlocal agreement
            for number, (t, u, z) in enumerate(replay(problem, memory.q, frames(), substeps)):
                agreement = test.add(agreement, u, z) if number else agreement
                yield t, u, z

        try:
            quality = judge(Observation(problem), sampled(tested(), shown, samples))
        except ConvergenceError:
            return Review(BLOWN_UP, [], baseless=True)
        return Review(quality, samples, baseless=not (problem.model.in_reaction or test.confidence(agreement).any()))

    def outlook(self, memory: M, past: Sequence[Past], exposures: int) -> Outlook:
        """What a forecast starts from. A gradient law needs only the last two frames, for the time between them."""
        times, frames, states = map(np.array, zip(*past, strict=True))
        names, q = np.array([self.problem.model.first]), memory.q
        # Such a law may pass through negative diffusivities, with which no run is stable. They become its median.
        if (diffuses := self.problem.model.k(q) > 0).any():
            q = np.where(diffuses, q, np.median(q[diffuses]))
        return Outlook(names, q[None], times, frames, exposures, states[0], memory.u, np.zeros(1))

    def reading(self, memory: M) -> Array:
        """What the state says that the last frame should have been."""
        return memory.u

    def block_system(self, old: M, t: float, z: Array) -> BlockSystem:
        """The next step as one sparse system, if it is one."""
        raise InputError("only the published law's step is a block system")

    @abstractmethod
    def checkpoint(self) -> dict[str, Any]:
        """The state of the linear solvers, for a checkpoint."""

    @abstractmethod
    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Continue from a checkpoint."""


class Law(ABC):
    """The settings of an adaptive law."""

    name: ClassVar[str]
    accepts_missing: ClassVar[bool]
    advice: ClassVar[str]  # what to change after a divergence

    @abstractmethod
    def discretise(
        self, problem: Problem, unknowns: Unknowns, options: SolverOptions, substeps: int | None
    ) -> Scheme[Any]:
        """The scheme for one problem."""
