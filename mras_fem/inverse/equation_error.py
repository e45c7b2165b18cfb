"""A start from the *equation error*. Put the frames in the place of u, and the equation leaves

    e = M (z_b - z_a) / (t_b - t_a) + F(the mean of z from a to b).

Making that least needs no run of the model. On clean frames it is the answer, and with noise it is a start.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import eye_array, vstack
from scipy.sparse.linalg import spsolve

from ..arrays import Array
from ..assembly.space import Space
from ..errors import ConvergenceError, InputError
from ..problems.dynamics import Dynamics
from .data import Data
from .forward import ForwardModel
from .parameters import Parameters
from .priors import FieldPrior

WINDOWS = 8
LONGEST = 8  # frames in one
RIDGE = 1e-10  # the weight of the jumps, which only fills in the cells that e does not show
SMOOTHING = 0.03  # of the domain's side: the length over which e is smoothed, since noise is mostly in the fine scales


@np.errstate(all="ignore")
def least_equation_error(data: Data, parameters: Parameters, x: Array) -> Array:
    """x with other values of the constants that stand in the equation, for frames that show the whole state."""
    problem = data.observation.problem
    free = [parameters.slices[block.name].start for block in parameters.numbers if block.name in problem.in_equation]
    if not free or len(data.parts) < len(problem.model.moving):
        return x
    windows = _windows(data, {name: float(values[0]) for name, values in parameters.inputs(x).values.items()})
    smoother = problem.helmholtz(max(SMOOTHING * problem.mesh.side, data.observation.spacing) ** 2)

    def moved(change: Array) -> Array:
        new = x.copy()
        new[free] += change
        return new

    def errors(change: Array) -> Array:
        dynamics = Dynamics(problem, parameters.inputs(moved(change)).values)
        loads = (seen * (dynamics.mass @ rate + dynamics.load(mean, t)) for t, mean, rate, seen in windows)
        smooth = [
            smoother.solve(problem.forms.mass @ smoother.solve(load))[:: problem.space.order**2] for load in loads
        ]
        return np.concatenate(smooth) * data.duration / data.amplitude / np.mean(dynamics.storage)

    low, high = parameters.bounds[:, free] - x[free]
    with suppress(ConvergenceError, InputError, ValueError):
        bounds = np.minimum(low, -1e-9), np.maximum(high, 1e-9)
        change = least_squares(errors, np.zeros(len(free)), bounds=bounds, ftol=1e-3, gtol=None, max_nfev=25).x
        return np.clip(moved(change), *parameters.bounds)
    return x


@np.errstate(all="ignore")
def least_field_error(model: ForwardModel, parameters: Parameters, x: Array) -> Array:
    """x with another first field, for whole frames. With B = ∂e/∂q, that is one sparse solve of Bᵀ B δ = -Bᵀ e."""
    data, problem, block = model.data, model.data.observation.problem, parameters.coefficients[0]
    if (
        data.experiment.sensors is not None
        and not isinstance(data.experiment.sensors, Space)
        or problem.space.copies > 1
    ):
        return x
    if not (isinstance(block.prior, FieldPrior) and block.groups.per_triangle and block.name in problem.model.uses):
        return x
    values, cells = parameters.inputs(x).values, len(problem.mesh.areas)
    own, first = {name: values[name] for name in problem.unknowns}, cells * list(problem.unknowns).index(block.name)
    dynamics, rows, errors = Dynamics(problem, values), [], []
    for t, mean, rate, seen in _windows(data, {name: float(one[0]) for name, one in values.items()}, model.order):
        rows.append(problem.parameter_jacobian(own, mean, t)[seen & problem.free][:, first : first + cells])
        errors.append((dynamics.mass @ rate + dynamics.load(mean, t))[seen & problem.free])
    B, D = vstack(rows), block.prior.penalty.jump_matrix
    H = B.T @ B
    ridge = RIDGE * (H.diagonal().mean() or 1.0) * (D.T @ D + RIDGE * eye_array(cells))
    q = values[block.name] - spsolve((H + ridge).tocsc(), np.concatenate(errors) @ B)
    q = np.maximum(q, 0.01 * values[block.name]) if block.positive else q
    return np.r_[block.coordinates(q), x[block.size :]] if np.isfinite(q).all() else x


def _windows(data: Data, numbers: dict[str, float], order: int = 2) -> list[tuple[float, Array, Array, Array]]:
    """The middle time, the mean state, its rate, and the nodes that are seen. Early windows are short."""
    times, found = data.times, []
    if data.experiment.steady:
        frames = np.unique(np.linspace(0, len(times) - 1, 4 * WINDOWS).astype(int))
        seen = data.observation.at_nodes(data.kept[frames])
        return [(t, u, 0 * u, one) for t, u, one in zip(times[frames], data.states(frames, numbers), seen, strict=True)]
    ends = np.unique((np.linspace(0, 1, WINDOWS + 1) ** 2 * (len(times) - 1)).round().astype(int))
    for a, b in zip(ends[:-1], np.minimum(ends[1:], ends[:-1] + LONGEST), strict=True):
        frames = data.in_state_units(np.arange(a, b + 1), numbers)
        gaps = np.diff(times[a : b + 1])
        later = 1 / order  # the share of each interval's end: backward Euler takes only that
        mean = gaps @ (later * frames[1:] + (1 - later) * frames[:-1]) / gaps.sum()
        rate = (frames[-1] - frames[0]) / gaps.sum()
        states = (data.experiment.balance @ data.observation.state(part) for part in (mean, rate))
        seen = ~np.isnan(data.observation.at_nodes(mean[None])[0])
        found.append((float(gaps @ (times[a:b] + later * gaps) / gaps.sum()), *states, seen))
    return found  # type: ignore[return-value]
