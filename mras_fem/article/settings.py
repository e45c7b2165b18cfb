"""Everything that decides one run of a benchmark, checked, and with the defaults filled in."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypedDict

import numpy as np

from ..errors import InputError
from ..instruments.noise import NOISE_MODELS, check_level
from ..io.coefficients import checked_coefficient, read_coefficient
from ..io.results.plain import plain
from ..laws import as_law
from ..mras.law import Law
from ..problems.problem import Problem
from ..problems.unknowns import require_unknowns
from ..solvers.solver import SolverOptions
from ..validation import finite, one_of, positive, whole
from .benchmarks import BENCHMARKS, Benchmark, OwnBenchmark

MOST_STEPS = 10_000_000  # more would take hours, and are surely a slip in dt


class Choices(TypedDict, total=False):
    """The fields of Settings as keyword arguments, so that an editor can complete and check them."""

    law: Law | str
    noise: float
    noise_model: str
    h: float | None
    dt: float
    t_end: float | None
    initial_guess: Any
    seed: int
    preconditioner: str
    coefficient: Any
    sample: int
    initial_state: Any


@dataclass(eq=False)
class Settings:
    """The arguments of `run_benchmark`, and the axes of a study.

    `run_benchmark` describes them.
    """

    problem: Any
    law: Any = "published"
    noise: float = 0.0
    noise_model: str = "white"
    h: Any = None
    dt: float = 0.001
    t_end: Any = None
    initial_guess: Any = None
    seed: int = 0
    preconditioner: str = "auto"
    coefficient: Any = None
    sample: int = 0
    initial_state: Any = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Settings":
        """From a dictionary, whose keys are checked too."""
        for name in given:
            one_of("a setting's name", name, [field.name for field in fields(cls)])
        return cls(given.get("problem"), **{name: value for name, value in given.items() if name != "problem"})

    def __post_init__(self) -> None:
        if isinstance(self.problem, Problem):
            self._check_own()
        else:
            self._complete_from_article()
        self.noise, self.seed = check_level(self.noise), whole("seed", self.seed, 0)
        one_of("the noise model", self.noise_model, NOISE_MODELS)
        SolverOptions(self.preconditioner)
        self.t_end = positive("t_end", self.t_end)
        self.dt = positive("dt", self.dt)
        if not 1 - 1e-9 <= self.t_end / self.dt <= MOST_STEPS:
            span = f"from t_end / {MOST_STEPS:,} to t_end = {self.t_end:g}"
            raise InputError(f"dt = {self.dt:g} makes no sense; choose a time step {span}")
        if np.isscalar(self.initial_guess):
            self.initial_guess = finite("initial_guess", self.initial_guess)
        self.law = as_law(self.law)

    @property
    def is_own(self) -> bool:
        """Whether the problem is the user's."""
        return isinstance(self.problem, Problem)

    def described(self) -> dict[str, Any]:
        """As JSON holds them. Only a user's problem has an initial state, and it goes by its model's name."""
        found = plain(self)
        if self.is_own:
            return found | {"problem": repr(self.problem.model)}
        return {name: value for name, value in found.items() if name != "initial_state"}

    @property
    def steps(self) -> int:
        """How many steps reach t_end. The last may be shorter."""
        return math.ceil(self.t_end / self.dt - 1e-9)

    def times(self) -> Iterator[float]:
        """The times of the frames."""
        return (min(n * self.dt, self.t_end) for n in range(self.steps + 1))

    def benchmark(self) -> Benchmark | OwnBenchmark:
        """The benchmark, with the coefficient asked for."""
        if self.is_own:
            return OwnBenchmark(self.problem, self.coefficient, self.initial_state)
        benchmark = BENCHMARKS[self.problem]()
        return benchmark if self.coefficient is None else benchmark.with_coefficient(self.coefficient)

    def _check_own(self) -> None:
        require_unknowns(self.problem.unknowns, self.problem.insisted)
        if self.coefficient is None or self.t_end is None:
            raise InputError("a problem of your own needs its true coefficient= and the last time t_end=")
        if self.h is not None:
            raise InputError("a problem of your own has its mesh, so h has no effect; give a problem for each mesh")
        self.initial_state = 0.0 if self.initial_state is None else self.initial_state

    def _complete_from_article(self) -> None:
        benchmark = BENCHMARKS[one_of("the problem, unless it is a Problem,", self.problem, BENCHMARKS)]()
        self.h = benchmark.h if self.h is None else positive("h", self.h)
        self.t_end = benchmark.t_end if self.t_end is None else self.t_end
        if self.initial_state is not None:
            raise InputError(f"{self.problem} has an initial state of its own; leave it out, or give a Problem")
        if self.coefficient is None:
            return
        if self.problem != "darcy":
            raise InputError(f"only darcy takes another coefficient; leave it out for {self.problem}")
        is_file = isinstance(self.coefficient, str | os.PathLike)
        matrix = read_coefficient(self.coefficient, self.sample) if is_file else self.coefficient
        self.coefficient = checked_coefficient(matrix)
