import numpy as np
import pytest
from scipy.linalg import expm
from support import distance, frames_of, heated, square, two_materials

import mras_fem as mf
from mras_fem.mras.stopping import Watch


def steady(model, q, u=2.0):
    """A uniform state that a uniform source holds still."""
    return mf.Problem(square(0.4), model, float(model.r_terms[0]({"q": q, "u": u})), boundary="zero-flux"), u


def test_the_error_follows_its_ordinary_differential_equation():
    # With f = q u, z = 2 and σ = 0, the errors obey p' = 2 e and e' = -2 p, so p = p0 cos 2t.
    problem, z = steady(mf.Model(1, lambda q, u: q * u), 1.0)
    estimator = mf.Estimator(problem, 1.5, "published").run((t, z) for t in np.linspace(0, 1, 1001))
    np.testing.assert_allclose(estimator.parameter.values, 1 + 0.5 * np.cos(2), atol=1e-3)


@pytest.mark.parametrize(("gain", "feedback"), [(9.0, 0.1), (0.25, 0.02), (100.0, 1.0)])
def test_the_gain_and_the_feedback_are_those_of_the_equations(gain, feedback):
    # An error p = cos πx of a source obeys p' = -γ e and e' = p - C π² e.
    problem = mf.Problem(mf.Mesh.interval(0, 1, 0.02), mf.Model(1.0, lambda q: -q), boundary="zero-flux")
    law = mf.PublishedLaw(gain=gain, feedback=feedback)
    estimator = mf.Estimator(problem, lambda x: np.cos(np.pi * x), law).run((t, 0.0) for t in np.linspace(0, 0.5, 2001))
    left = expm(0.5 * np.array([[0, -gain], [1, -feedback * np.pi**2]]))[0, 0]
    np.testing.assert_allclose(estimator.parameter.values, left * np.cos(np.pi * problem.mesh.centres[:, 0]), atol=2e-3)


def test_the_gain_stands_before_the_residual_too():
    # With f = q u, z = 2 and σ = 1, p' = γ (2 e - 2 p) and e' = -2 p.
    problem, z = steady(mf.Model(1, lambda q, u: q * u), 1.0)
    estimator = mf.Estimator(problem, 1.5, mf.PublishedLaw(sigma=1, gain=3)).run(
        (t, z) for t in np.linspace(0, 0.3, 601)
    )
    np.testing.assert_allclose(estimator.parameter.values, 1 + 0.5 * expm([[-1.8, 1.8], [-0.6, 0]])[0, 0], atol=1e-3)


@pytest.mark.parametrize("point", [0.0, 1.0])
def test_sigma_one_converges_from_any_linearisation_point(point):
    problem, z = steady(mf.AllenCahn(), 1.3)
    estimator = mf.Estimator(problem, 4.0, mf.PublishedLaw(linearisation_point=point))
    np.testing.assert_allclose(estimator.run((t, z) for t in 0.01 * np.arange(600)).parameter.values, 1.3, atol=1e-6)


@pytest.mark.parametrize("smoothing", [0, 0.3])
def test_the_truth_is_a_fixed_point_and_the_filter_adds_no_bias(smoothing):
    problem = heated()
    frames, truth = frames_of(problem, two_materials, 60)
    law = mf.PublishedLaw(smoothing_time=smoothing, smoothing_length=smoothing)
    assert distance(mf.Estimator(problem, truth, law).run(frames).parameter, truth) < 1e-7


@pytest.mark.parametrize("noise", [0, 0.25])
def test_the_filter_adds_no_bias_where_the_reaction_is_cubic(noise):
    def state(x, y, t):
        return 2 + np.sin(6 * t) + 0 * x

    source = mf.manufactured_source(mf.AllenCahn(), lambda x, y: 1.3 + 0 * x, state)
    problem, generator = mf.Problem(square(0.5), mf.AllenCahn(), source, boundary="zero-flux"), np.random.default_rng(0)
    estimator, late = mf.Estimator(problem, 1.0, mf.PublishedLaw(smoothing_time=0.3)), []
    for t in np.linspace(0, 6, 3001):
        estimator.update(t, state(0, 0, t) + noise * generator.standard_normal())
        late += [estimator.parameter.values.mean()] * int(t > 2)
    # Filtering z alone gives 1.6, and filtering r with no regard for the noise gives 1.26.
    assert np.mean(late) == pytest.approx(1.3, abs=0.015)


def test_missing_values_point_to_the_robust_law():
    with pytest.raises(mf.InputError, match="robust"):
        mf.Estimator(heated(), 1, "published").update(0, lambda x, y: np.where(x < 0.5, np.nan, 1))


def test_the_stopping_rule_waits_for_the_misfit_to_fall_again():
    rule, watch = mf.StoppingRule(0.1, patience=2), Watch()
    misfits = [0, 0.01, 0.02, 0.05, 0.3, 0.09, 0.2, 0.09, 0.08]
    assert [watch.stops(rule, misfit) for misfit in misfits] == [False] * 8 + [True]


def test_a_stopping_rule_can_serve_twice():
    (problem, z), rule = steady(mf.AllenCahn(), 1.3), mf.StoppingRule(1e-3, patience=3)
    first, second = (mf.Estimator(problem, 1, "published").run(((0.01 * n, z) for n in range(500)), rule) for _ in "ab")
    assert 10 < first.frames == second.frames < 500
