"""The times at which a step must end because something is switched: a source, a boundary condition, or a coefficient.

A step across a jump is wrong in proportion to its length, however high the method's order. A step that ends at the
jump is as good as any other.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from ..arrays import Array
from ..assembly.forms import Forms
from ..assembly.quadrature import Rule
from ..assembly.space import Space
from ..mesh.mesh import AXES
from ..problems.problem import Problem
from ..problems.terms import Term

Signal = Callable[[float], float]

SAMPLES = 2048  # times at which each input is looked at, beside those of the frames. A shorter pulse needs more
SWING = 0.25  # of an input's range: the most that it may change within one step
HALVINGS = 26  # narrow a jump down to some 1e-8 of the distance between two samples


def switching_times(
    problem: Problem,
    values: Mapping[str, float],
    state: float,
    times: Array,
    count: int = SAMPLES,
    only_jumps: bool = False,
) -> Array:
    """Where steps must end, beside the frames' times. `values` and `state` are typical ones, and none is 0."""
    samples = np.union1d(times, np.linspace(times[0], times[-1], count))
    found: list[float] = []
    for signal in _signals(problem, values, state):
        with np.errstate(all="ignore"):
            course = np.nan_to_num([signal(t) for t in samples.tolist()])
            changes = abs(np.diff(course))
            beside = np.minimum(np.r_[0, changes[:-1]], np.r_[changes[1:], 0])
            for piece in np.flatnonzero(changes > 2 * beside + 1e-9 * abs(course).max()):
                if (before := _last_before_jump(signal, samples[piece], samples[piece + 1])) is not None:
                    found.append(before)
                    changes[piece] = 0
        found += [] if only_jumps else _swings(samples, changes / (np.ptp(course) or 1.0), times)
    return np.array(found)


def _last_before_jump(signal: Signal, a: float, b: float) -> float | None:
    """Follow the half that changes more. A smooth change shrinks on the way, and a jump does not."""
    at_a, at_b = signal(a), signal(b)
    whole = abs(at_b - at_a)
    for _ in range(HALVINGS):
        middle = (a + b) / 2
        at_middle = signal(middle)
        if abs(at_middle - at_a) > abs(at_b - at_middle):
            b, at_b = middle, at_middle
        else:
            a, at_a = middle, at_middle
        if not abs(at_b - at_a) > whole / 4:
            return None
    return a


def _swings(samples: Array, changes: Array, times: Array) -> list[float]:
    """The samples at which the changes since the last frame add up to another SWING."""
    travelled = np.r_[0, np.cumsum(changes)]
    last_frame = times[np.searchsorted(times, samples, side="right") - 1]
    swings = (travelled - np.interp(last_frame, samples, travelled)) // SWING
    crossed = np.flatnonzero(np.diff(swings) > 0)
    return [*samples[crossed], *samples[crossed + 1][changes[crossed] > SWING]]


def _signals(problem: Problem, values: Mapping[str, float], state: float) -> Iterator[Signal]:
    """For each input that may change in time, one number that changes with it."""
    mesh = problem.mesh
    corners = mesh.dimension + 1
    at_centres = Forms(Space(mesh, 1), Rule(np.full((1, corners), 1 / corners), np.ones(1)))
    arguments = {**values, **dict.fromkeys(("u", *problem.model.species), np.array([state]))}
    arguments |= dict(zip(AXES, mesh.points.T, strict=False))

    def of_source(vectors: Callable[[float], Array], t: float) -> float:
        return _blend(vectors(t)[-1])

    def of_term(term: Term, t: float) -> float:
        return _blend(term(arguments | {"t": t}))

    def of_boundary(t: float) -> float:
        problem.impose_boundary_values(t, nodal := np.zeros(problem.space.size), values)
        return _blend(nodal[problem.fixed])

    for source in problem.sources:
        if not source.is_steady:
            yield partial(of_source, source.bind(at_centres))
    for term in problem.timed_terms:
        yield partial(of_term, term)
    if problem.boundary_values_vary:
        yield of_boundary


def _blend(values: Array) -> float:
    """A sum with uneven weights, so that heat which moves from one place to another changes it too."""
    flat = np.ravel(values)
    return float(flat @ np.sqrt(np.arange(1, len(flat) + 1)))
