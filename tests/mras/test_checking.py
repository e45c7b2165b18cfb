import numpy as np
import pytest
from support import frames_of, heated, square, two_materials, waves

import mras_fem as mf

FRAMES = [(0.01 * n, lambda x, y, n=n: waves(x, y, 0.01 * n)) for n in range(30)]


def statuses(model, frames=FRAMES, **options):
    report = mf.check(mf.Problem(square(0.3), model), frames, **options)
    return {name: finding.status for name, finding in report.items() if finding.status != "ok"}


def test_the_articles_models_pass():
    assert statuses(mf.AllenCahn()) == statuses(mf.NonlinearPotential()) == {}
    assert statuses(mf.Darcy()).keys() <= {"(A2)"}


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (mf.Model(1, lambda q, u: q * u * u, reaction_du=lambda q, u: q * u), {"derivatives": "problem"}),
        (mf.Model(lambda q: q - 1), {"positivity": "problem"}),
        (mf.Model(1, lambda q, u: q * np.log(u - 2)), {"positivity": "problem"}),
        (mf.Model(1, lambda q, u: -q * q * u), {"(A2)": "warning"}),
        (mf.Model(lambda q: 1 / q), {"(A1)": "warning"}),
    ],
)
def test_faults_are_found(model, expected):
    assert statuses(model) == expected


def test_the_robust_law_needs_no_assumptions():
    assert statuses(mf.Model(1, lambda q, u: -q * q * u), law="robust") == {}


def test_flat_frames_and_wrong_bounds():
    assert statuses(mf.Darcy(), [(0, 1.0), (1, 2.0)])["excitation"] == "problem"
    assert statuses(mf.AllenCahn(), [(0, 1.0), (1e-3, 5.0)]) == {"state bounds": "warning"}


def test_the_coercivity_constant_is_the_least_state():
    report = mf.check(mf.Problem(square(), mf.Model(1, lambda q, u: q * u)), [(0, 1.5), (0.1, 2.5)])
    assert report.ok and "C_coe = 1.5" in str(report)


@pytest.mark.parametrize(("amplitude", "status"), [(3, "ok"), (40, "warning")])
def test_the_stability_verdict_comes_true(amplitude, status):
    frames = [(t, amplitude * z) for t, z in frames_of(heated(), two_materials, 200)[0]]
    problem = mf.Problem(heated().mesh, mf.Darcy(), 3.0 * amplitude)
    assert mf.check(problem, frames)["stability"].status == status
    if status == "ok":
        assert mf.Estimator(problem, 0.7, "published").run(frames).misfit < 0.01
    else:
        with pytest.raises(mf.DivergenceError):
            mf.Estimator(problem, 0.7, "published").run(frames)
