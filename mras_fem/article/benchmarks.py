"""The article's four benchmarks, as data: a domain, a model, a truth, an initial guess and a way to make frames."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, SpaceFunction, SpaceTimeFunction
from ..assembly.field import Field
from ..instruments.grid import GridSource, PixelGrid
from ..mesh.mesh import Mesh
from ..problems.equations import AllenCahn, Darcy, FisherKPP, NonlinearPotential
from ..problems.model import Model
from ..problems.problem import Problem
from ..problems.simulation import manufactured_source, simulate
from ..problems.sources import SeparableSource, Source
from ..problems.unknowns import by_unknown


@dataclass(frozen=True)
class Benchmark:
    """A problem with a known answer.

    The clean state is either simulated from `initial_state`, with P4 elements on a mesh of size `fine_h` and zero
    boundary values, or it is the formula `exact_state`.
    """

    domain: Callable[[float], Mesh]
    h: float
    t_end: float
    model: Model
    coefficient: SpaceFunction
    initial_guess: SpaceFunction | float
    source: Source
    initial_state: SpaceFunction | None = None
    fine_h: float = 0.0
    exact_state: SpaceTimeFunction | None = None

    def problem(self, mesh: Mesh, order: int = 3) -> Problem:
        """The equation with its true source and boundary values."""
        return Problem(mesh, self.model, self.source, boundary_values=self.exact_state or 0.0, order=order)

    def states(self, times: Iterator[float]) -> Iterator[tuple[float, Field | SpaceFunction]]:
        """The clean state at each time."""
        if (exact := self.exact_state) is None:
            return simulate(
                self.problem(self.domain(self.fine_h), order=4), self.coefficient, self.initial_state, times
            )
        return ((t, lambda x, y, t=t: exact(x, y, t)) for t in times)  # type: ignore[misc]

    def with_coefficient(self, matrix: Array) -> "Benchmark":
        """The same simulation with another truth, a matrix [y, x] of cells that fill the unit square."""
        y, x = ((np.arange(size) + 0.5) / size for size in matrix.shape)
        return replace(self, coefficient=PixelGrid(x, y).function(matrix, degree=0))


@dataclass(frozen=True)
class OwnBenchmark:
    """A user's problem with a known answer.

    So that no law is tested on data of its own making, they come from P4 elements and steps of second order.
    """

    given: Problem
    truth: Any
    initial_state: Any
    initial_guess = exact_state = None

    @property
    def coefficient(self) -> Any:
        """The truth of the first unknown."""
        names = list(self.given.unknowns)
        return by_unknown(names, self.truth)[names[0]]

    def domain(self, h: None) -> Mesh:
        """The problem's mesh."""
        return self.given.mesh

    def problem(self, mesh: Mesh) -> Problem:
        """The problem, which has its mesh already."""
        return self.given.copy()

    def states(self, times: Iterator[float]) -> Iterator[tuple[float, Field]]:
        """The clean state at each time."""
        start = self.initial_state if callable(self.initial_state) else self.given.field(self.initial_state)
        return simulate(self.given.on(self.given.mesh, order=4), self.truth, start, times, order=2)


def darcy() -> Benchmark:
    """A conductive blob in the unit square, driven by a source that is drawn anew at every step."""
    blobs = (0.45, 0.55, 0.12), (0.62, 0.38, 0.06), (0.3, 0.35, 0.04), (0.65, 0.7, 0.05), (0.35, 0.72, 0.03)
    grid = PixelGrid(np.linspace(0, 1, 128), np.linspace(0, 1, 128))

    def coefficient(x: Array, y: Array) -> Array:
        return np.where(sum(np.exp(-((x - a) ** 2 + (y - b) ** 2) / s) for a, b, s in blobs) > 1.1, 1.0, 0.1)

    def random_image(t: float) -> Array:
        # Seeded by the time, so that the simulation and the estimator see the same source.
        return np.random.default_rng(abs(round(t * 1e9))).random(grid.shape)

    return Benchmark(
        domain=lambda h: Mesh.rectangle((0, 0), (1, 1), h),
        h=0.04,
        t_end=5.0,
        model=Darcy(),
        coefficient=coefficient,
        initial_guess=lambda x, y: np.where(np.hypot(x - 0.5, y - 0.5) < 0.42, 1.0, 0.0),
        source=GridSource(grid, random_image),
        initial_state=grid.function(random_image(0)),
        fine_h=0.03,
    )


def fisher_kpp() -> Benchmark:
    """A conductive ring round a pulsing source."""

    def bump(x: Array, y: Array) -> Array:
        return 3 * np.exp(-(x**2 + y**2) / 0.4)

    return Benchmark(
        domain=lambda h: Mesh.rectangle((-1.25, -1.25), (1.25, 1.25), h),
        h=0.1,
        t_end=10.0,
        model=FisherKPP(growth=-1),
        coefficient=lambda x, y: np.where(abs(np.hypot(x, y) - 0.7) < 0.2, 1.0, 0.25),
        initial_guess=lambda x, y: np.where(np.maximum(abs(x), abs(y)) <= 1.15, 1.0, 0.0),
        source=SeparableSource((bump, lambda t: np.cos(2 * t))),
        initial_state=bump,
        fine_h=0.09,
    )


def potential() -> Benchmark:
    """A cone-shaped potential on a disk."""
    return _manufactured(
        NonlinearPotential(),
        domain=lambda h: Mesh.disk((0, 0), np.pi, h),
        coefficient=lambda x, y: np.pi - np.hypot(x, y),
        state=lambda x, y, t: (2 + np.sin(x) * np.cos(1.5 * y)) * (6 - t) / 6 + t / 6,
        degree_in_time=1,
    )


def allen_cahn() -> Benchmark:
    """Three materials in a strip."""
    return _manufactured(
        AllenCahn(),
        domain=lambda h: Mesh.rectangle((-2, -1), (2, 1), h),
        coefficient=lambda x, y: np.where(x + y >= 1, 4.0, np.where(x - 2 * y < -0.4, 1.0, 2.0)),
        state=lambda x, y, t: np.sin(np.pi / 4 * (x - 2)) * np.sin(np.pi / 2 * (y - 1)) * (10 - t) / 10 + 1,
        degree_in_time=3,
    )


def _manufactured(
    model: Model,
    domain: Callable[[float], Mesh],
    coefficient: SpaceFunction,
    state: SpaceTimeFunction,
    degree_in_time: int,
) -> Benchmark:
    source = SeparableSource.polynomial(manufactured_source(model, coefficient, state), degree_in_time, t_end=5.0)
    return Benchmark(domain, 0.1, 5.0, model, coefficient, initial_guess=0.0, source=source, exact_state=state)


BENCHMARKS = {"darcy": darcy, "fisher-kpp": fisher_kpp, "potential": potential, "allen-cahn": allen_cahn}
