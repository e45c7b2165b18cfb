"""One case for each kind of fit that has ended confidently wrong. All data come from closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfc, exp1, j1, y1
from support import method_of_lines

import mras_fem as mf


def noisy(values, share, seed=0):
    return values + share * np.ptp(values) * np.random.default_rng(seed).standard_normal(np.shape(values))


def assert_finds(result, truth, tolerance):
    for name, true in truth.items():
        value, sd = result.estimates[name]
        assert abs(value - true) < 3.5 * sd < 3.5 * tolerance * abs(true), (name, value, sd)
    assert not result.summary["warnings"]


def kernel(x, t, D, width):
    """A Gaussian of unit mass that spreads on a line."""
    variance = width**2 + 2 * D * t
    return np.exp(-(x**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


@pytest.mark.parametrize(("rate", "true", "guess"), [(lambda q: q**3, 1.5, 1.2), (lambda q: 1 - np.cos(q), 2.0, 0.8)])
def test_an_unknown_whose_term_is_flat_at_zero(rate, true, guess):
    x, t = np.array([0.3, 0.6]), np.linspace(0, 0.6, 40)
    u = np.exp(-(0.2 * np.pi**2 + rate(true)) * t[:, None]) * np.sin(np.pi * x)
    model = mf.Model(0.2, lambda q, u: rate(q) * u, unknowns={"q": mf.Number(guess)})
    given = {"domain": (0, 1), "boundary_values": 0, "initial_state": lambda x: np.sin(np.pi * x)}
    assert_finds(mf.identify(mf.Recording(noisy(u, 0.003), t, sensors=x), model, **given), {"q": true}, 0.02)


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("unknown", ["uniform", "triangles"])
def test_a_steady_state_says_nothing_online(noise, unknown):
    problem = mf.Problem(mf.Mesh.rectangle((0, 0), (1, 1), 0.3), mf.Darcy(), boundary_values=lambda x, y, t: x - 2 * y)
    add_noise, state = mf.Noise(problem, noise), problem.field(lambda x, y: x - 2 * y)
    frames = ((0.02 * n, add_noise(state)) for n in range(40))
    value, sd = mf.Estimator(problem, 1.0, "least-squares", unknown=unknown).run(frames).estimates["q"]
    assert np.median(getattr(sd, "values", sd)) > np.median(getattr(value, "values", value)) / 2


def test_of_one_mode_only_a_sum_is_determined():
    x, t = np.linspace(0.2, 0.8, 5), np.linspace(0, 1, 30)
    u = np.exp(-(0.15 * np.pi**2 + 0.4) * t[:, None]) * np.sin(np.pi * x)
    given = {"domain": (0, 1), "boundary_values": 0, "initial_state": lambda x: np.sin(np.pi * x)}
    result = mf.identify(mf.Recording(noisy(u, 0.004), t, sensors=x), unknown="uniform", fit="loss", **given)
    assert [sd for _, sd in result.estimates.values()] == [np.inf, np.inf]
    assert any("hardly tell diffusivity from loss" in warning for warning in result.summary["warnings"])
    (remark,) = (remark for remark in result.summary["remarks"] if "do determine" in remark)
    assert f"diffusivity + {1 / np.pi**2:.3g} loss" in remark
    assert float(remark.split("=")[1].split()[0]) == pytest.approx(0.15 + 0.4 / np.pi**2, rel=0.01)


def test_no_estimate_depends_on_where_the_clock_starts():
    x, t, s = np.array([0, 0.04, 0.1, 0.2]), 1500.0 * np.arange(150), 2j * np.pi / 86400
    u = noisy(4 * np.exp(s * t[:, None] - np.sqrt(s / 6e-7) * x).real + np.outer(t, [0, 0, 3e-6, 0]), 0.003)
    early, late = (
        mf.identify(mf.Recording(u, start + t, sensors=x), unknown="uniform", fit="drift_2") for start in (0, 1.7e9)
    )
    assert_finds(late, {"diffusivity": 6e-7, "drift_2": 3e-6}, 0.02)
    for (value, sd), other in zip(early.estimates.values(), late.estimates.values(), strict=True):
        assert other.value == pytest.approx(value, abs=0.1 * sd)


def test_live_readings_one_at_a_time_with_a_unix_clock():
    random, x = np.random.default_rng(3), np.array([0.15, 0.35, 0.8])
    t = np.cumsum(random.choice([0.003, 0.8, 15], 200) * random.uniform(0.5, 1.5, 200))
    u = noisy(np.exp(-3e-4 * np.pi**2 * (t - t[0])[:, None]) * np.cos(np.pi * x), 0.003)
    u[random.integers(3, size=(200, 1)) != np.arange(3)] = np.nan
    rod = mf.Problem(mf.Mesh.interval(0, 1, 0.1), mf.Darcy(), boundary="zero-flux")
    estimator = mf.Estimator(rod, unknown="uniform", sensors=x, initial_state=lambda x: np.cos(np.pi * x))
    value, sd = estimator.run(zip(1.7e9 + t, u, strict=True)).estimates["q"]
    assert abs(value - 3e-4) < 3 * sd < 1e-5


def spreading_spot(axis, t, D):
    line = kernel(axis, t[:, None], D, 1.5)
    return line[:, :, None] * line[:, None, :]


def test_allowing_for_flicker_that_is_not_there_costs_little():
    axis, t = np.linspace(-6, 6, 28), np.linspace(0, 3, 14)
    recording = mf.Recording(noisy(spreading_spot(axis, t, 0.7), 0.01), t, mf.PixelGrid(axis, axis))
    plain, allowing = (mf.identify(recording, unknown="uniform", fit=fit) for fit in (None, "flicker"))
    assert_finds(allowing, {"diffusivity": 0.7}, 0.01)
    assert allowing.estimates["q"].sd < 2 * plain.estimates["q"].sd


@pytest.mark.parametrize("margin", [0, 0.5])
def test_closed_sides_are_found_at_the_outer_pixels_or_half_a_pixel_beyond(margin):
    pixels, t = np.arange(20.0), np.linspace(0, 8, 12)[:, None, None]
    k = 2 * np.pi / (19 + 2 * margin)
    wave = np.cos(k * (pixels + margin))
    u = np.exp(-2 * k**2 * t) * wave + np.exp(-4 * k**2 * t) * wave * wave[:, None]
    recording = mf.Recording(noisy(u, 0.003), t.ravel(), mf.PixelGrid(pixels, pixels))
    assert_finds(mf.identify(recording, unknown="uniform", boundary="zero-flux"), {"diffusivity": 2}, 0.01)


def test_a_heater_that_is_smaller_than_a_cell():
    """The sides are so far that the probes see a point source in an endless plate."""
    places, t = np.array([(0.1, 0.02), (-0.05, 0.12), (-0.1, -0.13)]), np.linspace(0, 0.1, 21)
    u = 3 / (4 * np.pi * 0.5) * exp1((places**2).sum(axis=1) / (4 * 0.5 / 2.5 * t[:, None] + 2 * 0.003**2))

    def heater(x, y, t):
        return 3 * kernel(x, 0, 0, 0.003) * kernel(y, 0, 0, 0.003)

    given = {"domain": ((-0.61, 0.6), (-0.6, 0.63)), "h": 0.08, "boundary_values": 0, "initial_state": 0}
    recording = mf.Recording(noisy(u, 0.003), t, sensors=places)
    result = mf.identify(recording, unknown="uniform", fit="storage", source=heater, **given)
    assert_finds(result, {"diffusivity": 0.5, "storage": 2.5}, 0.02)


def test_an_initial_condition_that_is_narrower_than_a_cell():
    x, t = np.array([30.0, 44.0]), np.linspace(0, 40, 70)
    u = kernel(x - 18.3 - 0.9 * t[:, None], t[:, None], 0.6, 0.08)
    given = {"domain": (0, 90), "boundary": "zero-flux", "initial_state": lambda x: kernel(x - 18.3, 0, 0, 0.08)}
    result = mf.identify(mf.Recording(noisy(u, 0.01), t, sensors=x), unknown="uniform", fit="velocity", **given)
    assert_finds(result, {"diffusivity": 0.6, "velocity_x": 0.9}, 0.02)


def test_pulses_that_fall_between_the_readings():
    x, t, starts, rate = np.array([0.3, 0.5]), np.arange(0, 18001, 90.0), np.array([1003.0, 9511.0]), 4e-5 * np.pi**2
    ages = t[:, None] - starts
    heat = (np.exp(-rate * np.maximum(ages - 3, 0)) - np.exp(-rate * np.maximum(ages, 0))).sum(axis=1) / rate

    def heater(x, t):
        return np.sin(np.pi * x) * ((starts <= t) & (t < starts + 3)).any()

    recording = mf.Recording(noisy(np.outer(heat, np.sin(np.pi * x)), 0.003), t, sensors=x)
    given = {"domain": (0, 1), "boundary_values": 0, "initial_state": 0, "source": heater}
    assert_finds(mf.identify(recording, unknown="uniform", **given), {"diffusivity": 4e-5}, 0.01)


def test_a_thin_joint_that_conducts_badly():
    """Between two halves, it is a contact resistance R. A mode that is odd about it has k tan(k / 2) = 2 / R."""
    k, x, t = 2.0, np.array([0.1, 0.3, 0.45, 0.6, 0.9]), np.linspace(0, 0.6, 60)
    joint = 2e-4 * k * np.tan(k / 2) / 2

    def mode(x):
        return np.where(x < 0.5, np.cos(k * x), -np.cos(k * (1 - x)))

    points = np.r_[np.linspace(0, 0.4999, 11), np.linspace(0.5001, 1, 11)]
    regions = np.where(np.arange(21) == 10, "joint", "bar")
    mesh = mf.Mesh(points[:, None], np.arange(21)[:, None] + [0, 1], regions=regions)
    recording = mf.Recording(noisy(np.outer(np.exp(-(k**2) * t), mode(x)), 0.001), t, mesh=mesh, sensors=x)
    result = mf.identify(recording, unknown="regions", boundary="zero-flux", initial_state=mode)
    assert result.summary["regions"] == pytest.approx({"bar": 1, "joint": joint}, rel=0.05)


def test_an_uptake_that_saturates_at_once():
    x, t = np.array([0.5, 0.7, 0.8, 0.95]), np.linspace(0, 0.12, 25)
    u = method_of_lines(lambda u: 9 * u / (0.003 + abs(u)), [1.5], np.zeros_like, t, x, 1e9, 1.0)[..., 0]
    unknowns = dict.fromkeys(("D", "uptake"), mf.Number(positive=True))
    model = mf.Model(lambda D: D, lambda uptake, u: uptake * u / (0.003 + abs(u)), unknowns=unknowns)
    given = {"domain": (0, 1), "boundary": {"left": "zero-flux"}, "boundary_values": 1, "initial_state": 0}
    assert_finds(
        mf.identify(mf.Recording(noisy(u, 0.005), t, sensors=x), model, **given), {"D": 1.5, "uptake": 9}, 0.04
    )


@pytest.mark.parametrize("D", [1e-9, 30.0])
def test_a_half_space_whose_only_sensor_is_on_its_heated_face(D):
    t = np.linspace(0, 100, 30)
    u = 2 * 5 * np.sqrt(t / (np.pi * D))
    given = {"domain": (0, np.inf), "boundary": {"left": mf.Flux(5.0)}, "initial_state": 0}
    recording = mf.Recording(noisy(u, 0.003)[:, None], t, sensors=[0.0])
    assert_finds(mf.identify(recording, unknown="uniform", **given), {"diffusivity": D}, 0.01)


def test_a_borehole_in_ground_without_end():
    """The wall of a cylinder that is heated evenly, by the integral of Carslaw and Jaeger."""
    radius, flux, conductivity, storage, t = 0.07, 90.0, 2.4, 2e6, np.r_[0, np.geomspace(600, 2e5, 30)]

    def rise(fourier):
        def integrand(log):
            b = np.exp(log)
            return -np.expm1(-fourier * b**2) / (b**2 * (j1(b) ** 2 + y1(b) ** 2))

        return 4 * flux * radius / (np.pi**2 * conductivity) * quad(integrand, -15, 15, limit=200)[0]

    u = np.array([rise(conductivity / storage * one / radius**2) for one in t])
    given = {"domain": (radius, np.inf), "shape": "cylinder", "boundary": {"left": mf.Flux(flux)}, "initial_state": 0}
    recording = mf.Recording(noisy(u, 0.002)[:, None], t, sensors=[radius])
    result = mf.identify(recording, unknown="uniform", fit="storage", **given)
    assert_finds(result, {"diffusivity": conductivity, "storage": storage}, 0.03)


def test_a_bath_that_starts_full_feeds_an_empty_slab():
    """Early on, the slab is a half space, and the bath falls like exp(s²) erfc(s) with s = √(D t) / its volume."""
    t = np.linspace(0, 30, 31)
    s = np.sqrt(0.002 * t) / 0.3
    recording = mf.Recording(noisy(4 * np.exp(s**2) * erfc(s), 0.003)[:, None], t, sensors=[1.0])
    result = mf.identify_setup("release", recording, set={"size": 1, "bath": 0.3, "concentration": 4, "partition": 1})
    assert_finds(result, {"diffusivity": 0.002}, 0.02)


def test_the_summary_begins_with_the_answer_and_prints_no_share_beyond_the_whole():
    x, t = np.array([0.2, 0.7]), np.linspace(0, 1, 30)
    recording = mf.Recording(noisy(np.exp(-t[:, None]) * np.cos(np.pi * x), 0.01), t, sensors=x)
    result = mf.identify(recording, unknown="uniform", domain=(0, 1), boundary="zero-flux")
    result.summary["rests_on"]["delay"] = -40 * result.summary["parameter"]
    assert result.description()[0][0] == "diffusivity" and "by all of its value if all come late" in str(result)
    result.history["sd_of_diffusivity"][0] = 1e6
    for ax in mf.plots.summary(result).axes:
        for band in ax.collections if ax.get_ylabel() == "estimate ± 2 sd" else ():
            (low, high), heights = ax.get_ylim(), band.get_paths()[0].vertices[:, 1]
            assert low <= heights.min() and heights.max() <= high
