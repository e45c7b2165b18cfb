"""Verify the discretisation. If a finer model would move the estimate by a part of its error bar, go on with that.

The finer model has halved time steps, or elements of a higher order. Its readings differ by d, which would move the
estimate by -A⁻¹ Jᵀ W d. Only the steps or the cells that are to blame are cut.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.forms import Forms
from ..assembly.quadrature import subdivided, triangle_rule
from ..assembly.sampling import fine_rule
from ..assembly.space import Space
from ..errors import ConvergenceError, InputError
from ..instruments.curve import divide
from ..mesh.mesh import AXES
from ..mesh.refinement import bisect
from ..problems.cells import CellModel
from ..problems.terms import Term
from .cost import Cost
from .data import Data
from .forward import ForwardModel, Run
from .grid import Grid, interpolation
from .jumps import SAMPLES, switching_times
from .parameters import Parameters
from .point import ACCURACY, SETTLED, Point

TOLERATED = 0.3  # standard deviations by which a finer model may move the estimate
HIDDEN = 0.03  # of the misfit: an error of the time steps that it hides
QUADRATURE = 3e-4  # of a given function's integral: the error that one cell may add
MOST_STEPS = 2048  # beside 8 for each frame
MOST_CELLS = {1: 2000, 2: 8000, 3: 4000}  # up to which a grid is refined
MOST_BISECTIONS = 14
STEADY_SAMPLES = 32  # frames, at most, in which the source is looked at
CLOSER = 4, 64  # times as many samples of the inputs, to find a short pulse: if little is left unexplained, or much
AMPLIFICATION = 2.0  # the logarithm of the factor by which an error may grow before the run starts anew
SHORTEST_RUN = 3  # frames


def first_model(
    data: Data, grid: Grid, substeps: int | None, values: Mapping[str, float], samples: int = SAMPLES
) -> ForwardModel:
    """With the longest time steps that end at every frame and jump. `values` are typical ones, and none is 0."""
    if substeps or data.experiment.steady:
        return ForwardModel(data, grid, divide(data.times, substeps or 1), order=1)
    switches = switching_times(grid.problem, values, data.span, data.times, samples)
    return ForwardModel(data, grid, np.union1d(data.times, switches))


def with_longest_step(model: ForwardModel, step: float) -> ForwardModel:
    """With each longer step cut into equal ones."""
    return replace(model, knots=divide(model.knots, np.ceil(np.diff(model.knots) / step - 1e-6).astype(int).clip(1)))


def sufficient_step(
    model: ForwardModel, run: Callable[[ForwardModel], Run], step: float, noise: float
) -> tuple[ForwardModel, float]:
    """For a run that has no estimate to judge by: halve the steps until the readings hardly change.

    Return that model, and the step with which a later run should begin.
    """
    step = min(step, np.diff(model.knots).max())
    own = with_longest_step(model, step)
    coarse = run(own).readings
    while may_shorten(own):
        halved = replace(own, knots=divide(own.knots, 2))
        fine = run(halved).readings
        errors = np.where(model.data.kept, model.data.frames - fine, 0)
        allowed = np.max([ACCURACY * np.std(fine - fine.mean(axis=0)), HIDDEN * np.std(errors), HIDDEN * noise])
        if (error := np.std(fine - coarse)) <= allowed:
            return own, step * (2 if 5 * error < allowed else 1)
        own, coarse, step = halved, fine, step / 2
    return own, step


def after_jumps(model: ForwardModel) -> Array:
    """The middles of the time steps that begin between two frames."""
    switched = np.setdiff1d(model.knots, model.data.times)
    return np.asarray((switched + model.knots[np.searchsorted(model.knots, switched) + 1]) / 2)


def with_resolved_inputs(model: ForwardModel, values: Mapping[str, float]) -> ForwardModel:
    """On a grid that sees the given functions at a few times, just after their first jumps, and in steady frames."""
    times = model.data.times
    count = min(len(times), STEADY_SAMPLES) if model.data.experiment.steady else 3
    samples = np.r_[times[np.linspace(0, len(times) - 1, count).round().astype(int)], after_jumps(model)[:4]]
    return replace(model, grid=resolved(model.grid, values, samples))


def resolved(grid: Grid, values: Mapping[str, float], times: Array) -> Grid:
    """A grid whose quadrature sees the given functions, such as a small heater, at some of the `times`."""
    with suppress(InputError):  # something may have been given by cell or by node
        for _ in range(MOST_BISECTIONS):
            is_missed = np.zeros(len(grid.parents), bool)
            for rough, fine in _integrals(grid, values, times):
                is_missed |= abs(rough - fine) > QUADRATURE * abs(fine).sum()
            if not is_missed.any() or not _may_refine(grid):
                break
            grid = grid.on(bisect(grid.problem.mesh, is_missed))
    return grid


def verify_time_steps(point: Point) -> Point:
    """The point with shorter steps, if it needs them."""
    model = point.cost.model
    if model.order == 1 or not may_shorten(model):
        return point
    hidden = _hidden(point)
    try:
        halved = Run(replace(model, knots=divide(model.knots, 2)), point.run.inputs)
    except ConvergenceError:
        return point
    excess, concern = _excess(point, halved, hidden)
    if excess <= 1:
        return point
    by_state = point.run.reading.scatter(point.run.slope.backward(point.cost.weights.whiten_transposed(concern)))
    errors = abs(point.run.trajectory.errors_by_step(halved.trajectory, by_state))
    # Halving a step quarters its error. That shows only for short steps, so 16 is as far as we look ahead.
    pieces, allowed = np.ones(len(errors), int), errors.sum() / min(1.5 * excess, 16)
    while (left := errors / pieces**2).sum() > allowed:
        pieces[left / pieces > (left / pieces).max() / 4] *= 2
    knots = divide(model.knots, pieces)
    return _unless_failing(point, knots=knots) if len(knots) > len(model.knots) else point


def verify_mesh(point: Point) -> Point:
    """The point on a finer grid, if it needs one. None need be finer than pictures, but voxels are often coarse."""
    model, grid = point.cost.model, point.cost.model.grid
    space, observation = grid.problem.space, point.data.observation
    is_as_fine = not observation.sensors and space.size >= np.prod(observation.shape) / 2 and space.mesh.dimension < 3
    if model.order == 1 and not point.data.experiment.steady or is_as_fine or not _may_refine(grid) or model.gain:
        return point
    try:
        finer = (
            grid.on(space.mesh, space.order + 1)
            if space.order < 4
            else grid.on(bisect(space.mesh, space.mesh.areas > 0))
        )
        run = Run(replace(model, grid=finer), point.run.inputs)
    except (ConvergenceError, InputError):
        return point
    if _excess(point, run, _hidden(point))[0] <= 1:
        return point
    # A cell is to blame for the part of the finer states that it cannot show.
    fine = finer.problem.space
    states = run.states[np.unique(np.geomspace(1, len(run.states) - 1, 30).astype(int))].T
    detail = states - interpolation(space, fine) @ (interpolation(fine, space) @ states)
    by_cell = fine.summed((detail**2).sum(axis=1)[fine.dofs].sum(axis=0))
    by_cell = np.bincount(space.mesh.locate(fine.mesh.centres)[0], by_cell * fine.mesh.areas * fine.mesh.near)
    return _unless_failing(point, grid=grid.on(bisect(space.mesh, by_cell >= 0.01 * by_cell.max())))


def verify_inputs(point: Point) -> Point:
    """If the residual is not noise, a pulse may have fallen between the samples of an input. So look more closely."""
    model, data = point.cost.model, point.data
    residual = point.residual
    if model.order == 1 or residual.is_noise:
        return point
    count = SAMPLES * CLOSER[residual.lagged > HIDDEN * residual.variation]
    values = {name: value or point.parameters.scales[name] for name, value in point.run.numbers.items()}
    found = switching_times(model.grid.problem, values, max(map(abs, data.state_range)), data.times, count, True)
    nearest = model.knots[np.clip(np.searchsorted(model.knots, found)[:, None] - [0, 1], 0, len(model.knots) - 1)]
    new = found[abs(nearest - found[:, None]).min(axis=1, initial=np.inf) > 1e-9 * np.ptp(data.times)]
    return _unless_failing(point, knots=np.union1d(model.knots, new)) if len(new) else point


def with_restarts(cost: Cost, x: Array) -> tuple[Cost, Array]:
    """Where the equation amplifies errors, as ahead of a growing front, no frame shows the state well enough.

    There the recording is cut into 2, 4, 8, ... runs, and each starts from a frame of its own (multiple shooting).
    """
    model, data, old = cost.model, cost.model.data, cost.parameters
    if not data.is_image or data.as_read or model.gain or data.experiment.steady:
        return cost, x
    growth = growth_rate(data, old.inputs(x).values) * np.ptp(data.times)
    runs = 2 ** math.ceil(math.log2(np.clip(growth / AMPLIFICATION, 1, len(data.times))))
    restarts = [0]
    for frame in np.searchsorted(data.times, np.linspace(data.times[0], data.times[-1], runs + 1)[1:-1]).tolist():
        if restarts[-1] + SHORTEST_RUN <= frame <= len(data.times) - SHORTEST_RUN:
            restarts.append(frame)
    if len(restarts) <= len(model.restarts) <= 2 * len(restarts):
        return cost, x
    model = replace(model, restarts=np.array(restarts))
    parameters = replace(Parameters.of(model, old.law, old.scales, old.is_whole), coefficients=old.coefficients)
    return Cost(model, parameters, cost.weights), parameters.vector({}, old.split(x))


def growth_rate(data: Data, values: Mapping[str, Array]) -> float:
    """The fastest rate at which the reaction amplifies an error of the states that the frames show."""
    problem = data.observation.problem
    if not problem.model.r_terms:
        return 0.0
    frames, q = [0, len(data.times) // 2, -1], np.array([values[name] for name in problem.unknowns])
    states = data.states(frames, {name: float(one[0]) for name, one in values.items()})
    rates = [-CellModel(problem, u, t).damping(q) for u, t in zip(states, data.times[frames], strict=True)]
    return max(float(np.nan_to_num(rates).max()), 0.0)


def may_shorten(model: ForwardModel) -> bool:
    """Whether the time steps are not yet as many as they may be."""
    return len(model.knots) <= 8 * len(model.data.times) + MOST_STEPS


def _may_refine(grid: Grid) -> bool:
    return len(grid.parents) <= MOST_CELLS[grid.problem.mesh.dimension]


def _hidden(point: Point) -> float:
    """The squares of an error of the readings that the residual would hide."""
    residual = point.residual
    if residual.is_noise:
        return np.inf
    unexplained = residual.squares if point.cost.model.gain else residual.systematic
    return float(max(np.sqrt(residual.count), (2 * ACCURACY) ** 2 * residual.signal, HIDDEN * unexplained))


def _excess(point: Point, finer: Run, hidden: float) -> tuple[float, Array]:
    """By which factor the error must fall, and the direction of the residual in which it matters.

    It must neither move the estimate, nor pass for something that the model lacks.
    """
    change = point.cost.weights.whiten(finer.readings - point.run.readings)
    shift = point.parameters.dense @ point.preconditioner.solve(point.dense_transposed(change))
    in_error_bars = SETTLED * np.sqrt(point.length(shift))
    if count := len(point.parameters.numbers) * (len(point.parameters.numbers) == len(point.parameters.coefficients)):
        variances = point.preconditioner.covariance.diagonal()[:count] * point.negligible_fall / SETTLED**2
        in_error_bars = (abs(shift[:count]) / np.sqrt(variances)).max()  # the initial condition's own do not matter
    of_estimate = float(min(in_error_bars / TOLERATED, point.relative(shift) / (ACCURACY / 2)))
    of_residual = float(np.sqrt(np.vdot(change, change) / hidden))
    if of_estimate > max(of_residual, 1):
        return of_estimate, point.forward(shift)
    return of_residual, change


def _unless_failing(point: Point, **changes: Any) -> Point:
    try:
        return point.with_model(**changes)
    except (ConvergenceError, InputError):
        return point


@np.errstate(all="ignore")
def _integrals(grid: Grid, values: Mapping[str, float], times: Array) -> Iterator[tuple[Array, Array]]:
    """For each function of x that was given, its integral over each cell: as the grid has it, and by a fine rule."""
    problem, experiment, mesh = grid.problem, grid.fine, grid.problem.mesh
    rule = fine_rule(mesh) if mesh.dimension > 1 else subdivided(triangle_rule(5, 1), 200)
    both = Forms(Space(mesh, 1), problem.forms.rule), Forms(Space(mesh, 1), rule)
    known = {**values, **dict.fromkeys(problem.model.species, 1.0)}

    def integral(forms: Forms, samples: Array) -> Array:
        return np.nan_to_num(forms.element_vectors(samples)[-1]) * mesh.near

    def of_term(term: Term, forms: Forms, t: float) -> Array:
        return integral(forms, term(known | dict(zip(AXES, forms.points, strict=False)) | {"t": t}))

    for source in problem.sources:
        if source.is_function:
            rough, fine = (source.bind(forms) for forms in both)
            yield from ((rough(t)[-1] * mesh.near, fine(t)[-1] * mesh.near) for t in times.tolist())
    for term in [*problem.model.terms, *problem.g_terms]:
        if term.uses & {*AXES}:
            for t in times.tolist() if "t" in term.uses else times[:1].tolist():
                yield of_term(term, both[0], t), of_term(term, both[1], t)
    functions = experiment.initial_functions(values, float(times[0]))
    if functions:
        nodal = experiment.initial_condition(values, float(times[0])).reshape(problem.space.copies, -1)
        scalar = problem.scalar_forms
        for species, function in functions.items():
            level = np.nanmedian(nodal[species])
            on_grid = integral(both[0], scalar.at_points(scalar.space.gather(nodal[species])) - level)
            yield on_grid, integral(both[1], function(both[1].points) - level)
