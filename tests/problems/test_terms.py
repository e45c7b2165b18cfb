"""Named unknowns."""

import numpy as np
import pytest
from support import replayed, square

import mras_fem as mf
from mras_fem.problems.choices import choose_terms, read_choices

EVERYTHING = mf.Model(
    diffusivity=lambda D, u, x, t: D * (1 + u * u / 4 + x * t),
    reaction=lambda c, u, y: c * u**3 * (1 + y),
    velocity=lambda u, v: (v * u, 0.5),
    unknowns={"D": mf.Map(positive=True), "c": mf.Number(), "v": mf.Number()},
)
IDLE = mf.Model(lambda D: D, unknowns={"D": mf.Map(), "r": mf.Number()})


def chosen(model, *names, **more):
    return choose_terms(model, read_choices(*names, **more))


def test_a_replay_follows_a_damping_that_grows():
    problem = mf.Problem(square(0.4), mf.Model(1, lambda q, u: q * u**3), 3000.0, boundary="zero-flux")
    frames = [(t, u.values) for t, u in mf.simulate(problem, 3, 0, 0.003 * np.arange(60))]
    assert replayed(problem, np.full(len(problem.mesh.areas), 3.0), frames).misfit < 1e-3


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
    assert ("q" in model.k_uses, "q" in model.r_terms[0].uses) == roles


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
        (lambda: mf.Model(np.exp, unknowns={"D": mf.Map(), "c": mf.Map()}), "need names"),
        (lambda: mf.Problem(square(), mf.Model(1, velocity=lambda v: v, unknowns={"v": mf.Number()})), "2 parts"),
        (lambda: mf.Number(-1, positive=True), "must be positive"),
        (lambda: mf.Number(5, bounds=(0, 1)), "outside the bounds"),
        (lambda: mf.Number(np.ones(3)), "finite number"),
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
