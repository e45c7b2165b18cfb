"""One suspect on trial: the changed experiment, fitted to the same data with the same weights."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..assembly.drawing import DETERMINED
from ..mras.least_squares.coordinates import Point
from ..mras.least_squares.learner import Learner
from ..mras.uncertainty import Estimate, Estimates, Findings
from ..problems.choices import FACTOR_OF
from ..solvers.trust_region import FIRST_RADIUS
from .conclusion import Conclusion
from .data import Data
from .leftover import BEYOND_CHANCE, Leftover, leftover_of
from .minimum import Minimum
from .suspects import Suspect
from .weights import FREE, Weights

FAR = 30.0  # the radius within which the first parabola is believed. It only says whether a fit is worth making
STALLING = 0.02  # of what is left and is not noise: a false cause is given up once a step removes less
MOST_STEPS = 15  # of a trial. A true cause needs about five


class Trial:
    """It starts where another fit has ended. `suspects` is empty for the experiment as it was stated."""

    def __init__(self, suspects: tuple[Suspect, ...], minimum: Minimum) -> None:
        self.suspects, self.minimum = suspects, minimum

    @classmethod
    def after(cls, earlier: Minimum, suspects: tuple[Suspect, ...], learner: Learner) -> "Trial":
        """For the experiment that a learner has."""
        old, position, run = earlier.data, earlier.position, earlier.run
        size = old.frames.shape[1] // old.problem.space.copies * learner.problem.space.copies
        frames = _widened(old.frames, size, np.nan)
        data = Data(learner, old.times, frames, old.matrices.tolerance, learner.free_run)
        minimum = Minimum(data, earlier.substeps, learns=False)

        start, names = minimum.start, learner.unknowns.names
        known = run.misfit.coordinates.named(position.point.theta)
        values = np.array([known.get(name, own) for name, own in zip(names, start.guessed, strict=True)])
        for name, factor in (FACTOR_OF | {"unbinding": "binding"}).items():
            # The trial starts near the earlier fit. But with its factor at 0, an unknown would have no effect yet.
            if name in names and factor in names and factor not in known:
                values[names.index(factor)] = start.scales.units[names.index(factor)] / FAR
        new = minimum.start_from(values, start.scales)
        shared = min(len(new.point.extras), len(position.point.extras))
        extras = np.r_[position.point.extras[:shared], new.point.extras[shared:]]
        weights = _for(run.misfit.weights, data, run.readings)
        new = replace(new, point=Point(new.point.theta, extras), knots=position.knots, weights=weights, radius=FAR)
        if position.shaping:
            rows = [run.misfit.coordinates.names.index(name) if name in known else 0 for name in names]
            new = replace(new, roughness=position.roughness.for_rows(rows), radius=FIRST_RADIUS)
        minimum.adopt(minimum.through(replace(new, shaping=learner.has_shapes), _widened(run.readings, size, np.nan)))
        return cls(suspects, minimum)

    @property
    def hope(self) -> float:
        """The Σ r · W r that the first parabola foretells. That is the linear test of a suspect."""
        here = self.minimum.parabola
        return self.squares - 2 * here.cost.variance * here.step.promise

    def fit(self) -> None:
        """In earnest, until it has settled or stalls."""
        minimum = self.minimum
        minimum.adopt(replace(minimum.position, radius=FIRST_RADIUS), minimum.run)
        minimum.forget_parabola()
        for _ in range(MOST_STEPS):
            squares, steps = self.squares, minimum.position.steps
            minimum.step()
            fall = (squares - self.squares) * (minimum.position.steps > steps)
            if minimum.position.finished or 0 < fall < STALLING * leftover_of(minimum.run).systematic:
                break

    @property
    def squares(self) -> float:
        """Σ r · W r."""
        return self.minimum.run.squares

    @property
    def freedom(self) -> float:
        """How many values it has fitted, beside a first state, boundary values and gains."""
        learner = self.minimum.data.learner
        if any(learner.penalties):
            return self.minimum.parabola.posterior.roughness.fitted
        misfit = self.minimum.run.misfit
        return misfit.layout.extras.start + int(np.count_nonzero(misfit.coordinates.nuisance.offsets))

    def is_better_than(self, other: "Trial") -> bool:
        """Whether the frames agree on the change d from the other's readings to its own.

        Noise may be strong in just that direction, as when a camera shakes. Then the pulls r_n · W d_n scatter widely.
        """
        run, old = self.minimum.run, other.minimum.run
        change = old.weighted - run.weighted[:, : old.weighted.shape[1]]
        residual = run.residual[:, : change.shape[1]]
        pulls = (residual * change).sum(axis=1)
        return bool(np.vdot(old.residual - residual, change) > BEYOND_CHANCE * np.linalg.norm(pulls))

    @cached_property
    def leftover(self) -> Leftover:
        """Once it is fitted."""
        return leftover_of(self.minimum.run)

    @cached_property
    def estimates(self) -> Estimates:
        """Once it is fitted. An error bar costs several runs, so only the first unknown has one."""
        first, *others = self.minimum.data.learner.unknowns.estimates(self._findings).items()
        numbers = {name: Estimate(value, np.nan) for name, (value, _) in others if isinstance(value, float)}
        return Estimates(dict([first, *others]) | numbers)

    @property
    def has_answer(self) -> bool:
        """Whether the first unknown is determined anywhere, once it is fitted."""
        return bool((self._findings.determinacies[0] >= DETERMINED).any())

    @cached_property
    def _findings(self) -> Findings:
        return Conclusion(self.minimum.parabola).findings_for([0])


def _for(weights: Weights, data: Data, readings: Array) -> Weights:
    """The same weights for data that may have more species, and a pattern."""
    size, pattern = data.frames.shape[1], data.weights.pattern
    picture = readings if pattern == FREE else weights.picture
    levels, picture = (part if part.size == 1 else _widened(part, size, 1.0) for part in (weights.levels, picture))
    return Weights(_widened(weights.kept, size, False), data.weights.masses, levels, picture, weights.flicker, pattern)


def _widened(table: Array, size: int, filling: float) -> Array:
    return np.pad(table, ((0, 0), (0, size - table.shape[1])), constant_values=filling)
