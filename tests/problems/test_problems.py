import math

import numpy as np
import pytest
from support import square

import mras_fem as mf


def last(states):
    return list(states)[-1][1]


def test_zero_flux_conserves_mass():
    problem = mf.Problem(square(), mf.Darcy(), 2.0, boundary="zero-flux")
    u = last(mf.simulate(problem, lambda x, y: 0.1 + x, lambda x, y: x**3, [0, 0.1, 0.15, 0.5]))
    assert (problem.forms.mass @ u.values).sum() == pytest.approx(1 / 4 + 2 * 0.5, rel=1e-6)


def test_a_rod_between_insulated_walls_settles_to_a_parabola():
    walls = {"top": "zero-flux", "bottom": "zero-flux"}
    problem = mf.Problem(square(), mf.Darcy(), 2.0, boundary=walls, boundary_values=0)
    assert last(mf.simulate(problem, 1, 0, [0, 1e4, 2e4]))(0.3, 1.0) == pytest.approx(0.3 * 0.7, rel=1e-6)


def test_fisher_kpp_grows_logistically():
    problem = mf.Problem(square(0.5), mf.FisherKPP(growth=2, capacity=3), boundary="zero-flux")
    u = last(mf.simulate(problem, 1, 0.5, np.linspace(0, 1, 501)))
    assert u(0.5, 0.5) == pytest.approx(3 / (1 + 5 * np.exp(-2)), rel=3e-3)


def test_separable_and_plain_sources_agree():
    def g(x, y, t):
        return x * t**2 + np.sin(y) * (1 + t)

    plain, separate = (mf.Problem(square(), mf.Darcy(), s) for s in (g, mf.SeparableSource.polynomial(g, 2, 5.0)))
    np.testing.assert_allclose(separate.source_vectors(0.7), plain.source_vectors(0.7), atol=1e-14)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mf.Model(math.exp), "np.exp"),
        (lambda: mf.Model(-1), "positive"),
        (lambda: mf.Problem(square(), mf.Darcy), "Darcy()"),
        (lambda: mf.Problem(square(), mf.Darcy(), order=5), "1 to 4"),
        (lambda: mf.Problem(square(), mf.Darcy(), boundary="open"), "zero-flux"),
        (lambda: mf.Problem(square(), mf.Darcy(), lambda x, y: x).source_vectors(0), r"\(x, y, t\)"),
        (lambda: mf.Problem(square(), mf.Darcy(), lambda x, y, t: np.nan).source_vectors(0), "not finite"),
        (lambda: mf.Estimator(mf.Problem(square(), mf.Model(1.0))), "does not depend on q"),
        (lambda: last(mf.simulate(mf.Problem(square(), mf.Darcy()), -1, 0, [0, 1])), "negative"),
    ],
)
def test_bad_problems_are_named(make, cause):
    with pytest.raises(mf.InputError, match=cause):
        make()
