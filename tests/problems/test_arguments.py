"""An argument of a model's function gets what it names, and any other name is the unknown."""

import pickle

import numpy as np
import pytest
from support import square

import mras_fem as mf

Q = {"q": mf.Map()}


def residual(model):
    problem = mf.Problem(square(0.4), model)
    return problem.residual(lambda x, y: 2 + x, lambda x, y: 1 + x * y, 0.3)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ((1.0, lambda u, q: q * u**3), (1.0, lambda q, u: q * u**3)),
        ((1.0, lambda u, rate: rate * u**3), (1.0, lambda q, u: q * u**3)),
        ((lambda u: 1 + u**2, lambda q, u: q * u), (lambda u: 1 + u**2, lambda q, u: q * u)),
        ((1.0, lambda q, t: -q * np.sin(3 * t)), (1.0, lambda q: -q * np.sin(0.9))),
        ((lambda x, D: D * (1 + x),), (lambda q, x: q * (1 + x),)),
        ((np.exp,), (lambda q: np.exp(q),)),
        ((1.0, np.multiply), (1.0, lambda q, u: q * u)),
        ((1.0, lambda c, u, K=0.5: c * u / (K + u)), (1.0, lambda q, u: q * u / (0.5 + u))),
        ((1.0, lambda K=0.5, *, u, c: c * u / (K + u)), (1.0, lambda q, u: q * u / (0.5 + u))),
    ],
)
def test_the_equation_is_the_one_that_the_names_say(given, meant):
    np.testing.assert_allclose(residual(mf.Model(*given)), residual(mf.Model(*meant, unknowns=Q)), atol=1e-12)


def test_a_given_derivative_follows_the_same_rule():
    model = mf.Model(1.0, lambda q, u: q * u**3, reaction_du=lambda u, q: 3 * q * u**2)
    given, differences = (mf.Problem(square(0.4), one) for one in (model, mf.Model(1.0, lambda q, u: q * u**3)))
    assert abs(given.state_jacobian(2.0, 1.5, 0) - differences.state_jacobian(2.0, 1.5, 0)).max() < 1e-8


@pytest.mark.parametrize("reaction", [lambda a, b: a * b**2, lambda q, c: q * c])
def test_two_other_names_are_refused(reaction):
    with pytest.raises(mf.InputError, match="only one can be the unknown"):
        mf.Model(1.0, reaction)


def test_a_problem_reaches_another_process():
    problem = mf.Problem(square(0.4), mf.FisherKPP(2, capacity=3), 1.0, boundary="zero-flux", order=2)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(problem)).residual(1, 2, 0), problem.residual(1, 2, 0))
