"""Judge the estimate of an online law: run the model freely through the recording, a block of frames at a time."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..arrays import Array
from ..instruments.response import When
from .cost import Cost
from .data import Data, accept_all
from .experiment import Experiment
from .fit import first_cost
from .forward import ForwardModel, Run
from .law import LeastSquaresLaw
from .minimise import descend
from .noise import first_weights
from .parameters import Parameters
from .point import Point
from .residual import Residual
from .verification import AMPLIFICATION, first_model, growth_rate, sufficient_step

BLOCK = 1_000_000  # frames times nodes
MOST_STEPS = 12  # towards the initial condition
FEWEST_FRAMES, MOST_FRAMES = 16, 200  # in a block. One of readings may have more


def replay(
    experiment: Experiment,
    law: LeastSquaresLaw,
    values: Mapping[str, Array],
    frames: Iterable[tuple[float, Any]],
    substeps: int | None,
    first: tuple[int, float],
) -> Iterator[Point]:
    """The cost of each block at the `values` (cells,). `first` holds the number of the first frame, and the origin.

    Raises ConvergenceError if the model blows up.
    """
    stream, (exposures, origin), step = iter(frames), first, np.inf
    block, last = list(islice(stream, 1)), None
    typical = {name: float(np.mean(one)) or 1.0 for name, one in values.items()}
    while len(block := block[-1:] + list(islice(stream, block_length(experiment)))) > 1:
        times, table = accept_all(experiment.observation, block)
        data = Data.of(experiment, When(times, exposures + np.arange(len(times)), origin), table, as_read=True)
        if last is None:
            cost = first_cost(data, law, substeps)
            model, scales, weights = cost.model, cost.parameters.scales, cost.weights
        else:
            model = replace(first_model(data, model.grid, substeps, typical), start=last.run.states[-1].copy())
            weights = replace(first_weights(data), sigma=weights.sigma)
        model = _nudged(model, law, values)
        # Between a few sensors, the first frame does not show the initial condition. So its modes are fitted.
        parameters = Parameters.of(
            replace(model, data=replace(data, as_read=data.is_image)), law, scales
        ).without_large_blocks()
        x = parameters.vector(values)
        if not substeps:
            model, step = sufficient_step(model, partial(Run, inputs=parameters.inputs(x)), step, 0.0)
        last = _with_best_corrections(Point.at(Cost(model, parameters.sized(x), weights), x))
        exposures += len(times) - 1
        yield last


def block_length(experiment: Experiment) -> int:
    """In frames."""
    most = BLOCK // max(experiment.problem.space.size, int(np.prod(experiment.observation.shape)))
    return int(np.clip(most, FEWEST_FRAMES, np.inf if experiment.observation.sensors else MOST_FRAMES))


def joined(blocks: Iterable[Point], count: int) -> tuple[Residual, Point]:
    """The residual of `count` frames, thinned to a block but for each block's worst; and the worst block."""
    parts, worst = [], None
    for number, point in enumerate(blocks):
        data, by_frame = point.data, (point.residual.white**2).sum(axis=1)
        is_kept = data.when.exposures % (1 + (count - 2) // block_length(data.experiment)) == 0
        is_kept[by_frame.argmax()] = True
        is_kept[0] = not number
        tables = (
            data.times,
            data.when.exposures,
            data.frames,
            data.outliers,
            point.run.readings,
            point.prediction.errors,
        )
        parts.append([table[is_kept] for table in tables])
        worst = point if worst is None or point.residual.lagged > worst.residual.lagged else worst
    assert worst
    times, exposures, frames, outliers, readings, errors = map(np.concatenate, zip(*parts, strict=True))
    data = replace(data, when=When(times, exposures, data.when.origin), frames=frames, outliers=outliers)
    return Residual(data, first_weights(data), readings, errors, fitted=0), worst


def _nudged(model: ForwardModel, law: LeastSquaresLaw, values: Mapping[str, Array]) -> ForwardModel:
    """No free run follows pictures if the model is not exact, or if it amplifies their noise."""
    data = model.data
    growth = growth_rate(data, values) * np.ptp(data.times) if data.is_image else 0.0
    if not data.is_image or not law.inexact and growth < AMPLIFICATION:
        return model
    gain = 1.0 if law.inexact else min(3 * growth / (len(data.times) - 1), 1.0)
    return replace(model, restarts=np.arange(len(data.times) - 1), gain=gain)


def _with_best_corrections(point: Point) -> Point:
    """By Gauss-Newton steps in which the coefficients are held."""
    if not point.parameters.corrections:
        return point
    count = sum(block.size for block in point.parameters.corrections)
    directions = np.eye(len(point.x), count, count - len(point.x))
    for _ in range(MOST_STEPS):
        J = point.cost.weights.whiten(point.prediction.forward(directions)).reshape(-1, count)
        step = directions @ np.linalg.solve(
            J.T @ J + np.eye(count), point.residual.white.ravel() @ J - point.x[-count:]
        )
        point, before = descend(point, step, Point.shifted), point.value
        if point.value > 0.9 * before or point.run.trajectory.dynamics.is_linear:
            break
    return point
