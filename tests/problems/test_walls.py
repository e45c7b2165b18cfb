"""Fluxes through walls, flow, and species, against closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import distance, square

import mras_fem as mf
from mras_fem.problems.dynamics import Dynamics


def last(states):
    return list(states)[-1][1]


@pytest.mark.parametrize("mesh", [mf.Mesh.interval(0, 1, 0.3), square(0.4)], ids=["line", "square"])
@pytest.mark.parametrize("walls", [(mf.Flux(3), mf.Robin(2, ambient=10)), ("flux:3", "robin:2:10")])
def test_a_steady_flux_between_two_walls(mesh, walls):
    boundary = dict.fromkeys(mesh.boundaries, "zero-flux") | {"left": walls[0], "right": walls[1]}
    u = last(mf.simulate(mf.Problem(mesh, mf.Darcy(), boundary=boundary), 0.5, 0, [0, 1e5, 2e5]))
    assert distance(u, 10 + 3 / 2 + 3 / 0.5 * (1 - u.space.nodes[:, 0])) < 1e-6


def test_a_flux_that_varies_adds_its_integral():
    problem = mf.Problem(square(0.4), mf.Darcy(), boundary=mf.Flux(lambda x, t: x * x * t))
    assert (problem.forms.mass @ last(mf.simulate(problem, 1, 0, [0, 2])).values).sum() == pytest.approx(
        4 * (1 + 2 / 3)
    )


def test_unknowns_of_walls_have_names():
    shared = mf.Robin(mf.Number())
    for boundary, names in [
        ({"left": shared, "top": shared}, ["transfer"]),
        ({"left": "robin:fit", "top": "robin:fit:fit"}, ["transfer_left", "transfer_top", "wall_ambient"]),
        ("flux:fit", ["inflow"]),
    ]:
        assert list(mf.Problem(square(0.5), mf.Model(1.0), boundary=boundary).unknowns) == names


def test_two_species_that_exchange():
    model = mf.Model(
        lambda D: (D, 0), lambda a, b: (2 * a - b, b - 2 * a), species="a b".split(), unknowns={"D": mf.Number()}
    )
    problem = mf.Problem(square(0.25), model, boundary="zero-flux")
    u = last(mf.simulate(problem, 0.1, (lambda x, y: np.cos(np.pi * x), 0), np.linspace(0, 1, 1001)))
    assert u(0, 0.3) == pytest.approx(expm(-np.array([[2 + 0.1 * np.pi**2, -1], [-2, 1]]))[:, 0], rel=3e-3)


def test_the_jacobian_of_species_with_walls_and_flow():
    model = mf.Model(
        species=("a", "b"),
        diffusivity=lambda a, b: (1 + a * b, 2 + a),
        reaction=lambda a, b: (a * b * b, -a * a),
        velocity=lambda a, b: ((b, a), (0, a * b)),
    )
    problem, generator = mf.Problem(square(0.5), model, boundary=mf.Robin(lambda u: u * u)), np.random.default_rng(0)
    (u, w), dynamics = 1 + 0.1 * generator.random((2, problem.space.size)), Dynamics(problem, {})
    matrix = dynamics.jacobian(u, 0)
    assert distance(matrix @ w, (dynamics.load(u + 1e-6 * w, 0) - dynamics.load(u - 1e-6 * w, 0)) / 2e-6) < 1e-7


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mf.Problem(square(), mf.Darcy(), boundary="robin"), "robin:TRANSFER"),
        (lambda: mf.Problem(square(), mf.Darcy(), boundary={"top": 3}), "a Flux, a Robin"),
        (lambda: mf.Problem(square(), mf.Darcy(), boundary=mf.Robin(mf.Map())), "no Map"),
        (lambda: mf.Model(1, lambda a, b: a * b, species=("a", "b")), "1 parts, but the species are a, b"),
        (lambda: mf.Model(1, species=("a", "x")), "species must be"),
        (lambda: mf.Problem(square(), mf.Model(1, species=("a", "b"))).field({"c": 1}), "one of a, b"),
        (lambda: mf.Problem(square(), mf.Model(1, species=("a", "b"))).field((1, 2, 3)), "3 parts"),
    ],
)
def test_mistakes_are_named(make, cause):
    with pytest.raises(mf.InputError, match=cause):
        make()
