"""The published law against 50 steps computed by NGSolve (benchmarks/ngsolve_peer.py)."""

import json
from pathlib import Path

import numpy as np
import pytest

import mras_fem as mf

MODELS = {
    "darcy": mf.Darcy(),
    "fisher-kpp": mf.FisherKPP(growth=-1),
    "potential": mf.NonlinearPotential(),
    "allen-cahn": mf.AllenCahn(),
}
WITHOUT_DERIVATIVES = {
    "darcy": mf.Model(lambda q: q),
    "fisher-kpp": mf.Model(lambda q: q, lambda q, u: u - u**2),
    "potential": mf.Model(1, lambda q, u: q * u + q * abs(q) ** (2 / 3) * u),
    "allen-cahn": mf.Model(lambda q: 1, lambda q, u: q * u**3 + q * abs(q) ** (2 / 3) * u),
}


def assert_matches(name, model, preconditioner="auto", shuffle=False):
    case = json.loads((Path(__file__).parent / "golden" / f"{name}.json").read_text())
    points, triangles, scale = np.array(case["points"]), np.array(case["triangles"]), case["scale"]
    if shuffle:
        generator = np.random.default_rng(1)
        order = generator.permutation(len(points))
        points, triangles = points[order], generator.permuted(np.argsort(order)[triangles], axis=1)

    def frame(t):
        def z(x, y):
            a, b = x / scale, y / scale
            return 2 + 0.4 * np.cos(3 * t) * (a * a * b - 0.5 * b * b + 0.3 * a) + 0.2 * np.sin(2 * t) * (a**3 - b)

        return t, z

    problem = mf.Problem(mf.Mesh(points, triangles), model, lambda x, y, t: (6 + 2 * x * y / scale**2) * (1 + t))
    law = mf.PublishedLaw(state_bounds=(1, 3), norm_bound=10)
    estimator = mf.Estimator(
        problem, lambda x, y: 0.8 + (0.3 * x - 0.2 * y) / scale, law, preconditioner=preconditioner
    )
    estimator.run(frame(n * case["dt"]) for n in range(case["steps"] + 1))
    np.testing.assert_allclose(estimator.parameter.values, case["q"], atol=1e-6, rtol=0)
    np.testing.assert_allclose(estimator.state(*np.array(case["probes"]).T), case["u"], atol=1e-6, rtol=0)


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("preconditioner", ["auto", "jacobi", "factor"])
@pytest.mark.parametrize("name", MODELS)
def test_built_in_models(name, preconditioner, shuffle):
    assert_matches(name, MODELS[name], preconditioner, shuffle)


@pytest.mark.parametrize("name", MODELS)
def test_user_models_without_derivatives(name):
    assert_matches(name, WITHOUT_DERIVATIVES[name])
