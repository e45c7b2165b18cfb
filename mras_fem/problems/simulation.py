"""The forward problem: frames from a known coefficient, or the source that makes a chosen state exact."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from ..arrays import Array, SpaceTimeFunction
from ..assembly.field import Field
from ..assembly.sampling import coordinates_for, evaluate, nodal_values
from ..errors import ConvergenceError, DivergenceError, InputError
from ..mesh.mesh import AXES
from ..validation import finite, finite_array, one_of, positive
from .model import Model
from .problem import Problem
from .stepper import Stepper, dirichlet_values
from .unknowns import by_unknown


def simulate(
    problem: Problem, coefficient: Any, initial_state: Any, times: Iterable[float], order: int = 1
) -> Iterator[tuple[float, Field]]:
    """Yield (t, u) at each time, starting with the initial state. From one to the next is one `problem.step`.

    `coefficient` is the value of the model's unknown or, if it has several, a dictionary of them. A function of (x, y)
    is sampled at the quadrature points, so it may jump inside a cell. Dirichlet nodes take the problem's boundary
    values, or else keep their initial ones. `order` is 1 for backward Euler, or 2.
    """
    one_of("order", order, (1, 2))
    dynamics = problem.dynamics(coefficient)
    stepper = Stepper(problem, problem.options)
    u = finite_array("the initial state", nodal_values("the initial state", problem.space, initial_state))
    boundary = dirichlet_values(problem, dynamics, u)
    previous = None
    for t in times:
        t = finite("a time", t)
        if previous is None:
            u[problem.fixed] = boundary(t)
            dynamics.require_diffusion(u, t)
        else:
            dt = positive(f"the time step that ends at t = {t:g}", t - previous)
            try:
                u = stepper.step(dynamics, u, previous, dt, boundary, order).end
            except ConvergenceError as error:
                raise DivergenceError(f"the simulation blew up at t = {t:g}; take smaller steps ({error})") from error
        previous = t
        yield t, Field(problem.space, u)


def manufactured_source(
    model: Model, coefficient: Any, state: SpaceTimeFunction, length: float = 1.0, duration: float = 1.0
) -> Callable[..., Array]:
    """g = u_t + v · ∇u - div(k ∇u) + r for a smooth state u(x, y, t), by central differences.

    `coefficient` is a function of (x, y) or a number, or a dictionary of them. It may jump only if k does not.
    `length` and `duration` are the scales on which the state varies.
    """
    h = 2e-4 * positive("length", length)
    dt = 1e-5 * positive("duration", duration)
    given = by_unknown([name for name in model.unknowns if name in model.uses], coefficient)

    if len(model.species) > 1:
        raise InputError("a manufactured source is for one species")

    def arguments(points: Sequence[Array], t: float) -> dict[str, Any]:
        values = {name: evaluate(name, value, points) if callable(value) else value for name, value in given.items()}
        u = state(*coordinates_for(state, points, 1), t)
        return values | dict(zip(AXES, points, strict=False)) | {model.species[0]: u, "t": t}

    def source(*where_and_when: Any) -> Array:
        (*points, t), u = where_and_when, model.species[0]
        points = list(np.broadcast_arrays(*points))
        here = arguments(points, t)
        g = (arguments(points, t + dt)[u] - arguments(points, t - dt)[u]) / (2 * dt)
        for axis, step in product(range(len(points)), (h, -h)):
            near, far = (arguments([x + (n == axis) * d for n, x in enumerate(points)], t) for d in (step / 2, step))
            g = g - model.k_terms[0](near) * (far[u] - here[u]) / h**2
            if model.v_terms:
                g = g + model.v_terms[axis][0](here) * (far[u] - here[u]) / (2 * step)
        return g + sum(term(here) for term in model.r_terms)

    return source
