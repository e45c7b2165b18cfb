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
from ..mras.catalogue import as_law
from ..mras.law import Law
from ..mras.published import PublishedLaw
from ..solvers.solver import SolverOptions
from ..validation import finite, one_of, positive, whole
from .benchmarks import BENCHMARKS, Benchmark

MOST_STEPS = 10_000_000  # more would take hours, and are surely a slip in dt
SMOOTHING_TIME = 0.2  # it averages 400 frames of a benchmark, and is still short beside its T of 5 or 10
RESIDUAL_SMOOTHING = 0.3  # the length for σ = 1. For σ = 0 it is half a triangle, since more would blur the edges of q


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


@dataclass(eq=False)
class Settings:
    """The arguments of `run_benchmark`, and the axes of a study.

    Parameters
    ----------
    problem : darcy, fisher-kpp, potential or allen-cahn
    law : a name or a law with settings. By name, the published law smooths noisy data.
    noise, noise_model, seed : see Noise
    h, t_end, initial_guess : by default the article's
    coefficient : for darcy, another truth: a matrix [y, x] over the unit square, or a file with `sample` in it
    """

    problem: str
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

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Settings":
        """From a dictionary, whose keys are checked too."""
        for name in given:
            one_of("a setting's name", name, [field.name for field in fields(cls)])
        one_of("the problem", given.get("problem"), BENCHMARKS)
        return cls(**given)

    def __post_init__(self) -> None:
        benchmark = BENCHMARKS[one_of("the problem", self.problem, BENCHMARKS)]()
        self.noise, self.seed = check_level(self.noise), whole("seed", self.seed, 0)
        one_of("the noise model", self.noise_model, NOISE_MODELS)
        SolverOptions(self.preconditioner)
        self.h = benchmark.h if self.h is None else positive("h", self.h)
        self.t_end = benchmark.t_end if self.t_end is None else positive("t_end", self.t_end)
        self.dt = positive("dt", self.dt)
        if not 1 - 1e-9 <= self.t_end / self.dt <= MOST_STEPS:
            span = f"from t_end / {MOST_STEPS:,} to t_end = {self.t_end:g}"
            raise InputError(f"dt = {self.dt:g} makes no sense; choose a time step {span}")
        if self.initial_guess is not None and not callable(self.initial_guess) and not np.ndim(self.initial_guess):
            self.initial_guess = finite("initial_guess", self.initial_guess)
        if self.law == "published" and self.noise:
            length = self.h / 2 if benchmark.model.is_affine() else RESIDUAL_SMOOTHING
            self.law = PublishedLaw(smoothing_time=SMOOTHING_TIME, smoothing_length=length)
        self.law = as_law(self.law)
        if self.coefficient is not None:
            if self.problem != "darcy":
                raise InputError(f"only darcy takes another coefficient; leave it out for {self.problem}")
            is_file = isinstance(self.coefficient, str | os.PathLike)
            self.coefficient = checked_coefficient(
                read_coefficient(self.coefficient, self.sample) if is_file else self.coefficient
            )

    @property
    def steps(self) -> int:
        """How many steps reach t_end. The last may be shorter."""
        return math.ceil(self.t_end / self.dt - 1e-9)

    def times(self) -> Iterator[float]:
        """The times of the frames."""
        return (min(n * self.dt, self.t_end) for n in range(self.steps + 1))

    def benchmark(self) -> Benchmark:
        """The benchmark, with the coefficient asked for."""
        benchmark = BENCHMARKS[self.problem]()
        return benchmark if self.coefficient is None else benchmark.with_coefficient(self.coefficient)
