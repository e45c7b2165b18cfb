"""A fit finds its minimum without a first guess."""

import drawn
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.stats import invgauss
from support import command, pictures
from trials import TRIALS

import mras_fem as mf


def test_the_equations_residual_starts_near_the_numbers():
    result = mf.identify(pictures(loss=40, velocity=(8, -5)), fit="loss,velocity", unknown="uniform", h=0.12)
    start = [result.history[f"value_of_{name}"][0] for name in result.estimates]
    assert start == pytest.approx([1, 40, 8, -5], rel=0.2)


def test_an_exponent_has_a_typical_value_though_the_state_reaches_zero():
    x, t = np.linspace(-1, 1, 40), np.linspace(1, 3, 5)[:, None]
    recording = mf.Recording(np.maximum(1 - x**2 * 3 / t, 0), t.ravel(), sensors=x)
    model = mf.Model(lambda D, m, u: D * u**m, unknowns={"D": mf.Number(positive=True), "m": mf.Number()})
    result = mf.identify(recording, model, suspects=False, free_run=True)
    assert 0 < result.estimates["m"].sd < 10


def test_an_exponent_is_not_started_from_that_residual():
    """Barenblatt's drop, u_t = (D u u_x)_x. The residual is far from linear in m."""
    x, t = np.linspace(-1, 1, 40), np.linspace(1, 3, 5)[:, None]
    u = 1000 * t ** (-1 / 3) * (1 - x**2 * t ** (-2 / 3) / 1.2)
    model = mf.Model(lambda D, m, u: D * (u / 1000) ** m, unknowns={"D": mf.Number(positive=True), "m": mf.Number()})
    result = mf.identify(mf.Recording(np.random.default_rng(0).normal(u, 2), t.ravel(), sensors=x), model)
    assert [value for value, _ in result.estimates.values()] == pytest.approx([0.2, 1], rel=0.1)


@pytest.mark.parametrize(("depth", "peclet"), [(11, 170), (17, 280), (23, 450), (30, 490)])
def test_a_tracer_that_passes_quickly(depth, peclet):
    """Much diffusion and no flow is a false minimum, which gives about the mean of the readings."""
    arrival = invgauss(2 / peclet, scale=peclet / 2)
    t = np.r_[0, np.linspace(*arrival.ppf([0.02, 0.999]), 30)]
    recording = mf.Recording(np.random.default_rng(0).normal(arrival.cdf(t), 0.01)[:, None], t, sensors=[depth])
    column = {"domain": (0, 3 * depth), "boundary": {"right": "zero-flux"}, "boundary_values": 1, "initial_state": 0}
    result = mf.identify(recording, unknown="uniform", fit="velocity", **column)
    assert [value for value, _ in result.estimates.values()] == pytest.approx([depth**2 / peclet, depth], rel=0.06)
    assert not result.summary["warnings"]


def test_a_texture_that_stays_put_does_not_pass_for_a_state_that_cannot_diffuse():
    texture = gaussian_filter(np.random.default_rng(5).standard_normal((32, 32)), 1)
    recording = pictures(change=lambda frames: frames + 0.1 * texture / texture.std())
    result = mf.identify(recording, unknown="uniform", h=0.12, boundary="zero-flux", suspects=False)
    value, sd = result.estimates["diffusivity"]
    assert abs(value - 1) < 3 * sd < 0.6 and result.summary["warnings"]
    assert "running freely" in result.summary["description"]


def test_a_diffusivity_far_above_the_typical_one(capsys):
    """With little diffusion, a slow flow that carries a wavy first state past the probes is a false minimum."""
    arrays, flags, truth = drawn.sparse(np.random.default_rng(5))
    np.savez("bed.npz", **arrays)
    summary = command(capsys, "identify", "bed.npz", "--uniform", "--json", *flags.split())
    assert summary["parameter"] == pytest.approx(truth["diffusivity"], rel=0.3)


def test_a_missing_loss_is_named_though_the_first_state_hides_some_of_it():
    np.savez("spot.npz", **TRIALS["cooling-spot"].arrays())
    assert mf.identify("spot.npz", unknown="uniform", h=0.06, suspects=False).summary["missing_term"] == "loss"
