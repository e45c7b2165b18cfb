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
    assert statuses(mf.Darcy()).keys() <= {"(A2)", "excitation"}


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (mf.Model(1, lambda q, u: q * u * u, reaction_du=lambda q, u: q * u), {"derivatives": "problem"}),
        (mf.Model(lambda q: q - 1), {"positivity": "problem"}),
        (mf.Model(1, lambda q, u: q * np.log(u - 2)), {"positivity": "problem"}),
        (mf.Model(1, lambda q, u: -q * q * u), {"(A2)": "warning", "(A3)": "warning"}),
    ],
)
def test_faults_are_found(model, expected):
    assert statuses(model) == expected


def test_the_robust_law_needs_no_assumptions():
    assert statuses(mf.Model(1, lambda q, u: -q * q * u), law="robust") == {}


def test_flat_frames_and_wrong_bounds():
    assert statuses(mf.Darcy(), [(0, 1.0), (1, 2.0)])["excitation"] == "problem"
    assert statuses(mf.AllenCahn(), [(0, 1.0), (1e-3, 5.0)]) == {"state bounds": "warning"}


def test_the_constants_of_an_affine_reaction():
    report = mf.check(mf.Problem(square(), mf.Model(1, lambda q, u: q * u)), [(0, 1.5), (0.1, 2.5)])
    assert report.ok and report.L == 0 and report.C_coe == pytest.approx(1.5) and report["(A3)"].status == "ok"


@pytest.mark.parametrize(("feedback", "status"), [(0.9, "warning"), (1.1, "ok")])
def test_the_constants_of_a_quadratic_one(feedback, status):
    # For f = q² z with z = 2 the secants run from 2 (1 + 12/11) to 2 (2 + 21/11). On (0, 1), ‖1‖² = 1/12 in H⁻¹.
    C_coe, L = 2 * 23 / 11, 2 * 43 / 11 / np.sqrt(12)
    problem = mf.Problem(mf.Mesh.interval(0, 1, 0.1), mf.Model(1, lambda q, u: q * q * u))
    law = mf.PublishedLaw(feedback=feedback * L**2 / (2 * C_coe))
    report = mf.check(problem, [(0, 2.0), (1e-3, 2.0)], (1, 2), law)
    assert (report.L, report.C_coe) == pytest.approx((L, C_coe)) and report["(A3)"].status == status


def turning(x, y, t):
    return 3 * (x * np.cos(3 * t) + y * np.sin(3 * t)) + 5 * x * (1 - x)


@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize(
    ("state", "is_persistent"),
    [
        (turning, True),
        (lambda x, y, t: 3 * x, False),  # a q that depends on y alone has no effect
        (lambda x, y, t: (2 + np.sin(3 * t)) * (x + 0.5 * y) ** 2, False),
        (lambda x, y, t: 3 * x + (t < 1) * turning(x, y, 9 * t), False),
    ],
)
def test_persistence_of_excitation(state, is_persistent, noise):
    problem = mf.Problem(square(0.08), mf.Darcy())
    add = mf.Noise(problem, noise)
    report = mf.check(
        problem, [(t, add(lambda x, y, t=t: state(x, y, t))) for t in np.arange(0, 4, 0.02)], law="robust"
    )
    assert (report["excitation"].status == "ok") == (report.persistence > 0.01) == is_persistent


def test_any_operator_with_one_unknown_can_be_checked():
    model = mf.Model(lambda u, x: 1 + x * u**2, lambda q, u, t: q * u * (1 + t), velocity=(1, 0))
    report = mf.check(mf.Problem(square(0.3), model, boundary={"left": mf.Flux(2.0)}), FRAMES)
    assert report.ok and report.L == 0 and 1 < report.C_coe < 2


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
