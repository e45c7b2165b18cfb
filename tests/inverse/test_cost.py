"""The cost's derivatives against its own differences, with an unknown of every kind."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import square

import mras_fem as mf
from mras_fem.inverse.fit import Iterate, iterates
from mras_fem.inverse.minimise import minimise
from mras_fem.problems.additions import with_binding

LINE, TIMES, PLACES = mf.Mesh.interval(0, 1, 0.2), np.array([0, 0.1, 0.25, 0.3, 0.5, 0.6, 0.8]), [0, 0.3, 0.55, 1]
D, K = mf.Number(0.3, positive=True), mf.Number(0.8, sd=0.1)


def seen(x, y, t):
    return 1 + np.exp(-t) * np.cos(3 * x) / 2 + t * y / 3


def pictures(problem, hidden=False):
    x, y = problem.space.nodes.T
    return [np.where(hidden & (abs(x - 0.5) < 0.2), np.nan, seen(x, y, t)) for t in TIMES]


def readings(species=1):
    return [np.squeeze(np.outer(seen(np.array(PLACES), 0, t), 1 / np.arange(1, species + 1))) for t in TIMES]


def in_the_plane(model, hidden=False, **options):
    problem = mf.Problem(square(0.5), model, order=2, **options)
    return problem, pictures(problem, hidden), {}


def on_a_line(model, more=None, **options):
    problem = mf.Problem(LINE, model, **options)
    return problem, readings(len(model.species)), {"sensors": mf.Sensors(PLACES)} | (more or {})


DIFFUSION = mf.Model(lambda D: D, unknowns={"D": D})
KINDS = {
    "a map, the first frame and the rim": lambda: in_the_plane(mf.Darcy()),
    "steady states": lambda: (
        mf.Experiment((made := in_the_plane(mf.Darcy(), source=lambda x, y, t: 1 + 9 * t * x))[0], steady=True),
        *made[1:],
    ),
    "a masked first frame": lambda: in_the_plane(DIFFUSION, hidden=True, boundary="zero-flux"),
    "maps of a reaction and a flow": lambda: in_the_plane(
        mf.Model(0.2, lambda c, u: c * u**2, velocity=lambda v: (v, 0.3), unknowns={"c": mf.Map(1), "v": mf.Map(0.5)})
    ),
    "a smooth wind that outruns the mesh, and an open wall": lambda: in_the_plane(
        mf.Model(
            lambda D: D,
            velocity=lambda v, w: (v, w),
            unknowns={"D": mf.Number(0.01, bounds=(0.005, 0.02)), "v": mf.Map(2, by="smooth", bounds=(1, 3)), "w": K},
        ),
        boundary={"left": "open:fit", "top": "open"},
    ),
    "a flow that depends on u and outruns the mesh": lambda: on_a_line(
        mf.Model(0.002, velocity=lambda c, u: c * u, unknowns={"c": mf.Number(0.3, bounds=(0.2, 0.4))})
    ),
    "a model that is nudged": lambda: (
        *in_the_plane(mf.Model(lambda D: D, storage=lambda s: s, unknowns={"D": D, "s": K}))[:2],
        {"law": mf.LeastSquaresLaw(inexact=True)},
    ),
    "growth, with restarts": lambda: in_the_plane(
        mf.Model(lambda D: D, lambda g, u: -g * u * (1 - u / 9), unknowns={"D": D, "g": mf.Number(6, bounds=(5, 7))})
    ),
    "a map of the source": lambda: in_the_plane(DIFFUSION, source=mf.Map(1.0), boundary="zero-flux"),
    "a diffusivity that depends on u": lambda: on_a_line(
        mf.Model(lambda D, m, u: D * np.exp(m * u), unknowns={"D": D, "m": mf.Number(0.5, sd=0.1)})
    ),
    "walls and offsets": lambda: on_a_line(
        DIFFUSION,
        {"sensors": mf.Sensors(PLACES, offsets=True)},
        boundary={"left": "flux:fit", "right": "robin:fit:fit"},
    ),
    "a pulse": lambda: on_a_line(
        DIFFUSION, source=lambda power, x, t: power**2 * x * (t < 0.2), unknowns={"power": mf.Number(2)}
    ),
    "boundary values and a first state": lambda: on_a_line(
        DIFFUSION,
        {"initial_state": lambda height, x: height * np.cos(x)},
        boundary_values=lambda rate, t: np.exp(-rate * t),
        unknowns={"height": mf.Number(1), "rate": mf.Number(0.5, positive=True)},
    ),
    "two species": lambda: on_a_line(
        mf.Model(
            lambda D: (D, 0.1),
            lambda a, b, k: (k * a * b, -k * a),
            species=("a", "b"),
            unknowns={"D": D, "k": mf.Number(0.5)},
        )
    ),
    "a camera": lambda: (
        *in_the_plane(DIFFUSION)[:2],
        {
            "instrument": mf.Instrument(
                lambda u, k: np.exp(k * u) / 2, fading=mf.Number(0.01), illumination=True, unknowns={"k": K}
            )
        },
    ),
    "flicker and a pattern": lambda: (
        *in_the_plane(DIFFUSION)[:2],
        {"instrument": mf.Instrument(flicker=True, pattern=True)},
    ),
    "an exchange with a held species": lambda: (
        mf.Problem(square(0.5), with_binding(DIFFUSION, {"binding": K, "unbinding": mf.Number(2.0, sd=0.5)}), order=2),
        *in_the_plane(DIFFUSION)[1:],
    ),
    "probes with gains, lags, clocks and places": lambda: on_a_line(
        DIFFUSION,
        {
            "sensors": mf.Sensors([mf.Number(0.0, sd=0.01), mf.Number(0.3, sd=0.01), 0.55, 1]),
            "instrument": mf.Instrument(
                gain={"0": K}, lag=mf.Number(0.05, sd=0.01), clock={"3": mf.Number(0.02, sd=0.01)}
            ),
        },
    ),
    "a map of the storage, and a tensor": lambda: in_the_plane(
        mf.Model(
            lambda D, c, u: mf.Tensor(D, 0.2 * np.exp(u / 5), c / 20),
            storage=lambda S: S,
            unknowns={"D": D, "c": K, "S": mf.Map(1.0, positive=True)},
        ),
        source=1.0,
    ),
    "a sphere in a bath, read at odd times": lambda: (
        mf.Problem(LINE.changed("sphere"), DIFFUSION, boundary=mf.Bath(2.0, K, 1.5)),
        readings(),
        {"sensors": mf.Sensors(PLACES, delays=[0, 0.02, -0.01, 0.03])},
    ),
    "an outflow and an amount": lambda: on_a_line(
        DIFFUSION, {"sensors": mf.Sensors([0.2, mf.Amount(), mf.Outflow("left"), 0.9])}, boundary_values=1.0
    ),
}


def noisy_fit(kind):
    problem, frames, options = KINDS[kind]()
    frames = np.random.default_rng(0).normal(frames, 0.01)
    return mf.BatchFit(problem, zip(TIMES, frames, strict=True), tolerance=1e-12, **options)


@cache
def on_its_way(kind):
    """The point at which every unknown has become free."""
    rounds = iterates(Iterate(noisy_fit(kind).point))
    return next(now.point for now in rounds if now.point.parameters.is_whole)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_the_gradient_is_that_of_the_cost(kind, seed):
    point, generator = on_its_way(kind), np.random.default_rng(seed)
    # An unknown that the data leave open may have run off to where round-off swamps the differences.
    cost, x = point.cost, np.clip(point.x, -9, 9) + 0.01 * generator.standard_normal(len(point.x))
    gradient = cost.gradient(x)
    for block in cost.parameters.slices.values():
        change = np.zeros(len(x))
        change[block] = 1e-5 * generator.standard_normal(len(x[block]))
        difference = (cost(x + change) - cost(x - change)) / 2
        assert gradient @ change == pytest.approx(difference, rel=1e-4, abs=1e-11 * cost(x))


@pytest.mark.parametrize("kind", KINDS)
def test_the_backward_run_is_the_transpose_of_the_forward_one(kind):
    prediction, generator = on_its_way(kind).prediction, np.random.default_rng(0)
    change, weights = generator.standard_normal(len(prediction.x)), generator.standard_normal(prediction.errors.shape)
    forward = np.vdot(weights, prediction.forward(change[:, None]))
    assert forward == pytest.approx(prediction.backward(weights) @ change, rel=1e-8)


def test_the_cases_have_every_kind_of_block():
    assert len(on_its_way("growth, with restarts").cost.model.restarts) > 1
    assert "initial modes" in on_its_way("walls and offsets").parameters.slices
    assert list(on_its_way("a map, the first frame and the rim").parameters.slices)[1:] == [
        "initial condition",
        "boundary values",
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_the_inner_loop_lowers_a_cost_that_stays_fixed(kind):
    start = on_its_way(kind)
    start = start.shifted(np.clip(0.03, *start.parameters.bounds - start.x))
    end = minimise(start)[0]
    assert end.cost is start.cost and start.cost(end.x) < start.cost(start.x)
