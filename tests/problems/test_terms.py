"""Named unknowns, and the one stepper with them."""

import numpy as np
import pytest
from support import distance, square

import mras_fem as mf
from mras_fem.instruments.observation import Observation
from mras_fem.mras.quality import judge, replay
from mras_fem.problems.choices import choose_terms, read_choices
from mras_fem.problems.dynamics import Dynamics
from mras_fem.problems.stepper import Stepper

EVERYTHING = mf.Model(
    diffusivity=lambda D, u, x, t: D * (1 + u * u / 4 + x * t),
    reaction=lambda c, u, y: c * u**3 * (1 + y),
    velocity=lambda u, v: (v * u, 0.5),
    unknowns={"D": mf.Map(positive=True), "c": mf.Number(), "v": mf.Number()},
)
IDLE = mf.Model(lambda D: D, unknowns={"D": mf.Map(), "r": mf.Number()})
VALUES = {"D": 0.3, "c": 0.7, "v": 1.5}


def chosen(model, *names, **more):
    return choose_terms(model, read_choices(*names, **more))


def state(x, y, t):
    return 1 + np.sin(3 * t) * (x * x + x * y)


def dynamics_of(problem, values=VALUES):
    return Dynamics(problem, {name: np.full(len(problem.mesh.areas), value) for name, value in values.items()})


@pytest.mark.parametrize(("model", "values"), [(mf.Darcy(), {"diffusivity": 0.05}), (EVERYTHING, VALUES)])
@pytest.mark.parametrize("order", [1, 2])
def test_rates_in_time(model, values, order):
    problem = mf.Problem(square(0.35), model, mf.manufactured_source(model, values, state), boundary_values=state)
    start, errors = np.ones(problem.space.size), []
    for steps in 80, 160:
        *_, last = Stepper(problem).march(dynamics_of(problem, values), start, (0, start), (0.5, start), steps, order)
        errors.append(problem.forms.norm(last.end - state(*problem.space.nodes.T, 0.5)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


def test_the_derivatives_are_those_of_the_load():
    problem, generator = mf.Problem(square(0.35), EVERYTHING), np.random.default_rng(0)
    u, w, dynamics = state(*problem.space.nodes.T, 0.4), generator.random(problem.space.size), dynamics_of(problem)
    change = (dynamics.load(u + 1e-6 * w, 0.4) - dynamics.load(u - 1e-6 * w, 0.4)) / 2e-6
    assert distance(dynamics.jacobian(problem.gradients, [], u, 0.4) @ w, change) < 1e-7
    for name, value in VALUES.items():
        change = dynamics_of(problem, VALUES | {name: value + 1}).load(u, 0.4) - dynamics.load(u, 0.4)
        assert distance(problem.space.scatter(dynamics.regressor(name, u, 0.4)), change) < 1e-7


def test_a_replay_follows_a_damping_that_grows():
    problem = mf.Problem(square(0.4), mf.Model(1, lambda q, u: q * u**3), 3000.0, boundary="zero-flux")
    frames = [(t, u.values) for t, u in mf.simulate(problem, 3, 0, 0.003 * np.arange(60))]
    assert (
        judge(Observation(problem), replay(problem, np.full(len(problem.mesh.areas), 3.0), frames, 1)).explained
        > 0.9999
    )


@pytest.mark.parametrize(
    ("model", "roles"),
    [
        (mf.Model(lambda q: np.ones_like(q), lambda q, u: q * u), (False, True)),
        (mf.Model(lambda q: 2 + 0 * q, lambda q, u: q * u), (False, True)),
        (mf.Model(lambda q: q, lambda q, u: np.zeros_like(q * u) + u), (True, False)),
        (mf.Model(lambda q: np.maximum(q, 100), lambda q, u: q * (abs(u - 310) < 5)), (True, True)),
    ],
)
def test_the_role_of_q_follows_from_values_and_not_from_shapes(model, roles):
    assert (model.in_diffusivity, model.in_reaction) == roles


def test_the_built_in_terms_make_the_documented_equation():
    model = chosen(mf.FisherKPP(2, 5), ["velocity", "ambient"], {"loss": 0.1}, {"growth": 3})
    assert list(model.unknowns) == ["diffusivity", "velocity_x", "velocity_y", "ambient", "loss"]
    assert isinstance(model.unknowns["loss"], mf.Map) and model.unknowns["loss"].guess == 0.1
    assert model.r_terms[0]({"u": 2.0, "loss": 7.0, "ambient": 0.5}) == pytest.approx(7 * 1.5 - 3 * 2 * (1 - 2 / 5))
    assert [term({"velocity_x": 1, "velocity_y": 2}) for (term,) in model.v_terms] == [1, 2]


def test_giving_an_unknown_a_value_fixes_it():
    model = chosen(EVERYTHING, {"D": 2.0}, fixed={"v": 4})
    assert list(model.unknowns) == ["D", "c"] and isinstance(model.unknowns["D"], mf.Number)
    assert model.unknowns["D"].positive and model.v_terms[0][0]({"u": 3.0}) == 12


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mf.Model(lambda D, E: D * E, unknowns={"D": mf.Map()}), "argument 'E'"),
        (lambda: mf.Estimator(mf.Problem(square(), IDLE)), "'r' is an argument of no"),
        (lambda: mf.Model(lambda x: x, unknowns={"x": mf.Map()}), "names a variable"),
        (lambda: mf.Model(lambda D: D, unknowns={"D": 1.0}), "a Map or a Number"),
        (lambda: mf.Model(np.exp, unknowns={"D": mf.Map()}), "need names"),
        (lambda: mf.Problem(square(), mf.Model(1, velocity=lambda v: v, unknowns={"v": mf.Number()})), "2 parts"),
        (lambda: mf.Number(-1, positive=True), "must be positive"),
        (lambda: mf.Number(5, bounds=(0, 1)), "outside the bounds"),
        (lambda: mf.Number(np.ones(3)), "finite number"),
        (lambda: mf.Estimator(mf.Problem(square(), EVERYTHING), law="robust"), "the unknowns D, c, v"),
        (lambda: mf.Estimator(mf.Problem(square(), mf.Model(lambda q: q, velocity=(1, 0))), law="published"), "veloc"),
        (lambda: mf.Estimator(mf.Problem(square(), EVERYTHING), {"d": 1}), "one of D, c, v"),
        (lambda: next(mf.simulate(mf.Problem(square(), EVERYTHING), 1, 0, [0])), "each of D, c, v"),
        (lambda: chosen(mf.Darcy(), "capacity"), "without growth"),
        (lambda: chosen(mf.Darcy(), "loss", "loss"), "twice"),
        (
            lambda: mf.Estimator(mf.Problem(square(), chosen(mf.Darcy(), fixed={"diffusivity": 1}))),
            "nothing to estimate",
        ),
    ],
)
def test_mistakes_are_named(make, cause):
    with pytest.raises(mf.InputError, match=cause):
        make()
