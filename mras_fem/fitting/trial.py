"""One suspect on trial: the changed experiment, fitted to the same data with the same weights."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..assembly.drawing import DETERMINED
from ..least_squares.coordinates import Point
from ..least_squares.learner import Learner
from ..least_squares.trust_region import FIRST_RADIUS
from ..least_squares.unknowns import Unknowns
from ..mras.estimates import Estimate, Estimates
from ..problems.choices import FACTOR_OF
from .conclusion import Conclusion, answers_of
from .data import Data
from .leftover import BEYOND_CHANCE, Leftover
from .minimum import Minimum
from .misfit import Run
from .position import Position
from .suspects import Suspects
from .weights import FREE, Weights

FAR = 30.0  # the radius within which the first parabola is believed. It only says whether a fit is worth making
STALLING = 0.1  # of what is left and is not noise: a cause is given up once its steps remove less, and ever less
ENOUGH_ROWS, ENOUGH_IN_A_ROW = 400, 1500  # of a log, for a search
MOST_STEPS = 15  # of a trial. A true cause needs about five


@dataclass(frozen=True, eq=False)
class Trial:
    """What is kept of a fit. `suspects` is empty for the experiment as it was stated.

    Attributes
    ----------
    squares, samples : Σ r · W r, and how many data are left for it
    by_frame : the part of that sum which each frame holds
    freedom : how many values it has fitted, beside a first state, boundary values and gains
    answers : the names by which trials are compared
    estimates : an error bar costs several runs, so of the numbers only the answers have one
    has_answer : whether the first unknown is determined anywhere
    is_real : whether the frames agree that it is better than the stated fit
    position, values, readings, errors : where it has ended, for a later trial to start from
    """

    suspects: Suspects
    squares: float
    by_frame: Array
    samples: float
    freedom: float
    leftover: Leftover
    unknowns: Unknowns
    answers: list[str]
    estimates: Estimates
    has_answer: bool
    is_real: bool
    position: Position
    values: dict[str, Array]
    readings: Array
    errors: Array

    @classmethod
    def of(cls, minimum: Minimum, suspects: Suspects = (), stated: "Trial | None" = None) -> "Trial":
        """From a fit that has ended."""
        run, learner, misfit = minimum.run, minimum.data.learner, minimum.run.misfit
        answers = stated.answers if stated else answers_of(learner.unknowns)
        findings = Conclusion(minimum.parabola).brief_findings(list(map(learner.unknowns.names.index, answers)))
        estimates = learner.unknowns.estimates(findings)
        for name, (value, _) in estimates.items():
            if name not in answers and isinstance(value, float):
                estimates[name] = Estimate(value, np.nan)
        freedom = float(misfit.layout.extras.start)
        if any(learner.penalties):
            freedom = minimum.parabola.posterior.roughness.fitted
        return cls(
            suspects,
            squares=run.squares,
            by_frame=(run.residual * run.weighted).sum(axis=1),
            samples=misfit.samples,
            freedom=freedom + int(np.count_nonzero(misfit.coordinates.nuisance.offsets)),
            leftover=run.leftover,
            unknowns=learner.unknowns,
            answers=answers,
            estimates=Estimates(estimates),
            has_answer=bool((findings.determinacies[0] >= DETERMINED).any()),
            is_real=stated is None
            or _frames_agree(run, stated.errors, freedom - stated.freedom + stated.samples - misfit.samples),
            position=replace(minimum.position, weights=misfit.weights),
            values=dict(zip(learner.unknowns.names, misfit.coordinates.values(run.point.theta), strict=True)),
            readings=run.readings,
            errors=run.plain_residual,
        )

    def fall_to(self, squares: float, samples: float) -> float:
        """That of Σ r · W r to another fit's, less the noise that goes with any data which that spends on gains."""
        return self.squares - squares * self.samples / samples


def begin(stated: Minimum, earlier: Trial, learner: Learner) -> Minimum:
    """The fit of the experiment that a learner has, at the point where an earlier trial has ended."""
    old, position, known = stated.data, earlier.position, earlier.values
    size = old.frames.shape[1] // old.problem.space.copies * learner.problem.space.copies
    as_read = learner.free_run or position.gain > 0
    data = Data(learner, old.times, _widened(old.frames, size, np.nan), old.matrices.tolerance, as_read)
    minimum = Minimum(data, stated.substeps, learns=False)

    start, names = minimum.start, learner.unknowns.names
    values = np.array([known.get(name, own) for name, own in zip(names, start.guessed, strict=True)])
    for name, factor in (FACTOR_OF | {"unbinding": "binding"}).items():
        # The trial starts near the earlier fit. But with its factor at 0, an unknown would have no effect yet.
        if name in names and factor in names and factor not in known:
            values[names.index(factor)] = start.scales.units[names.index(factor)] / FAR
    new = minimum.start_from(values, start.scales)
    shared = min(len(new.point.extras), len(position.point.extras))
    extras = np.r_[position.point.extras[:shared], new.point.extras[shared:]]
    assert position.weights
    weights = _for(position.weights, data, earlier.readings)
    new = replace(new, point=Point(new.point.theta, extras), knots=position.knots, weights=weights, radius=FAR)
    new = replace(new, gain=position.gain)
    if position.shaping:
        rows = [list(known).index(name) if name in known else 0 for name in names]
        new = replace(new, roughness=position.roughness.for_rows(rows), radius=FIRST_RADIUS)
    minimum.adopt(minimum.through(replace(new, shaping=learner.has_shapes), _widened(earlier.readings, size, np.nan)))
    return minimum


def afresh(minimum: Minimum) -> Minimum:
    """The same fit from its own start, for an earlier end that is no guide, such as a map that has bent."""
    fresh = Minimum(minimum.data, minimum.substeps, learns=False)
    fresh.adopt(replace(fresh.position, weights=minimum.position.weights, corrections=np.empty(0)))
    return fresh


def thinned(minimum: Minimum) -> Minimum:
    """The fit of a long log on fewer rows, which show a cause as well."""
    old, run = minimum.data, minimum.run
    is_supplied = bool(len(old.observation.suppliers))
    if not old.has_sensors or len(old.times) < 2 * (ENOUGH_IN_A_ROW if is_supplied else ENOUGH_ROWS):
        return minimum
    if is_supplied:  # the boundary needs every row, so we take the stretch that fits worst, if it can begin there
        sums = np.r_[0, np.cumsum((run.residual**2).sum(axis=1))]
        worst = np.argmax(sums[ENOUGH_IN_A_ROW:] - sums[:-ENOUGH_IN_A_ROW])
        rows = np.arange(ENOUGH_IN_A_ROW) + (worst if old.experiment.initial_state is None else 0)
    else:
        rows = np.unique(np.linspace(0, len(old.times) - 1, ENOUGH_ROWS).round().astype(int))
    data = Data(old.learner, old.times[rows], old.frames[rows], old.matrices.tolerance, old.free_run)
    other = Minimum(data, minimum.substeps)
    other.adopt(other.start_from(run.misfit.coordinates.values(run.point.theta), minimum.position.scales))
    while not other.position.finished:
        other.step()
    return other


def hoped_fall(earlier: Trial, minimum: Minimum) -> float:
    """That of Σ r · W r, as the first parabola foretells it. That is the linear test of a suspect."""
    here, run = minimum.parabola, minimum.run
    left = max(run.squares - 2 * here.cost.variance * here.step.promise, 0)
    return max(earlier.fall_to(left, run.misfit.samples), 0.0)


def fit(minimum: Minimum) -> Minimum:
    """In earnest, until it has settled or stalls."""
    minimum.adopt(replace(minimum.position, radius=FIRST_RADIUS), minimum.run)
    last_fall = 0.0
    for _ in range(MOST_STEPS):
        squares, steps = minimum.run.squares, minimum.position.steps
        minimum.step()
        if minimum.position.finished:
            break
        if minimum.position.steps > steps:
            fall = squares - minimum.run.squares
            if fall < min(last_fall, STALLING * minimum.run.leftover.systematic):
                break
            last_fall = fall
    return minimum


def _frames_agree(run: Run, earlier_errors: Array, freedom: float) -> bool:
    """On the change d from the earlier readings to the run's, which has so much more freedom to follow the noise.

    Noise may be strong in just that direction, as when a camera shakes. Then the pulls r_n · W d_n scatter widely.
    """
    data, before = run.misfit.data, _widened(earlier_errors, run.residual.shape[1], 0.0)
    change = before / (run.misfit.coordinates.scales.of_readings * run.misfit.weights.levels) - run.residual
    weighted = data.weigh(change)
    scatter = np.linalg.norm((run.residual * weighted).sum(axis=1))
    return bool(np.vdot(change, weighted) > np.sqrt(BEYOND_CHANCE**2 + 3 * max(freedom, 0)) * scatter)


def _for(weights: Weights, data: Data, readings: Array) -> Weights:
    """The same weights for data that may have more species, a pattern, or a common error."""
    size, pattern = data.frames.shape[1], data.weights.pattern
    picture = readings if pattern == FREE and weights.pattern != FREE else weights.picture
    flicker = weights.flicker
    if data.observation.instrument.common:
        picture, flicker = data.weights.picture, FREE
    levels, picture = (part if part.size == 1 else _widened(part, size, 1.0) for part in (weights.levels, picture))
    return Weights(_widened(weights.kept, size, False), data.weights.masses, levels, picture, flicker, pattern)


def _widened(table: Array, size: int, filling: float) -> Array:
    return np.pad(table, ((0, 0), (0, size - table.shape[1])), constant_values=filling)
