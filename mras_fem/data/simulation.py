"""The forward problem: frames from a known coefficient, or the source that makes a chosen state exact."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Array, SpaceTimeFunction
from ..assembly.field import Field
from ..assembly.sampling import nodal_values, values_at
from ..errors import ConvergenceError, DivergenceError, InputError
from ..problems.dynamics import Dynamics
from ..problems.model import Model
from ..problems.problem import Problem
from ..problems.stepper import Stepper
from ..validation import finite, finite_array, positive


def simulate(
    problem: Problem, coefficient: Any, initial_state: Any, times: Iterable[float]
) -> Iterator[tuple[float, Field]]:
    """Yield (t, u) at each time, one linearly implicit Euler step apart, starting with the initial state.

    `coefficient` is the value of the model's unknown or, if it has several, a dictionary of them. A function of (x, y)
    is sampled at the quadrature points, so it may jump inside a triangle. Dirichlet nodes take the problem's boundary
    values, or else keep their initial ones.
    """
    given = _by_name(problem.model, coefficient)
    points = problem.forms.rule.points
    values = {name: values_at("the coefficient", problem.mesh, value, points) for name, value in given.items()}
    dynamics, stepper, space = Dynamics(problem, values), Stepper(problem), problem.space
    u, previous = finite_array("the initial state", nodal_values("the initial state", space, initial_state)), None
    for t in times:
        t, boundary = finite("a time", t), u.copy()
        problem.impose_boundary_values(t, boundary)
        if previous is None:
            u = boundary
            if not (dynamics.diffusivity(u, t) >= 0).all():
                raise InputError("the coefficient makes the diffusivity negative or undefined; there is no solution")
        else:
            dt = positive(f"the time step that ends at t = {t:g}", t - previous)
            try:
                with np.errstate(all="ignore"):
                    u = stepper.euler(dynamics, u, t, dt, boundary)
            except ConvergenceError as error:
                raise DivergenceError(f"the simulation blew up at t = {t:g}; take smaller steps ({error})") from error
        previous = t
        yield t, Field(space, u)


def manufactured_source(
    model: Model, coefficient: Any, state: SpaceTimeFunction, length: float = 1.0, duration: float = 1.0
) -> SpaceTimeFunction:
    """g = u_t + v · ∇u - div(k ∇u) + r for a smooth state u(x, y, t), by central differences.

    `coefficient` is a function of (x, y) or a number, or a dictionary of them. It may jump only if k does not.
    `length` and `duration` are the scales on which the state varies.
    """
    h, dt = 2e-4 * positive("length", length), 1e-5 * positive("duration", duration)
    given = _by_name(model, coefficient)

    def arguments(x: Array, y: Array, t: float) -> dict[str, Any]:
        values = {name: value(x, y) if callable(value) else value for name, value in given.items()}
        return values | {"u": state(x, y, t), "x": x, "y": y, "t": t}

    def source(x: Array, y: Array, t: float) -> Array:
        here, g = arguments(x, y, t), (state(x, y, t + dt) - state(x, y, t - dt)) / (2 * dt)
        for axis, dx, dy in (0, h, 0), (0, -h, 0), (1, 0, h), (1, 0, -h):
            rise = state(x + dx, y + dy, t) - here["u"]
            g = g - model.k_term(arguments(x + dx / 2, y + dy / 2, t)) * rise / h**2
            if model.v_terms:
                g = g + model.v_terms[axis](here) * rise / (2 * (dx + dy))
        return g if model.r_term is None else g + model.r_term(here)

    return source


def _by_name(model: Model, coefficient: Any) -> Mapping[str, Any]:
    given = coefficient if isinstance(coefficient, Mapping) else {model.first: coefficient} if model.first else {}
    if set(given) != set(model.unknowns):
        raise InputError(f"the coefficient must be a dictionary with a value for each of {', '.join(model.unknowns)}")
    return given
