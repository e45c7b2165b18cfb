"""Sensors, on readings from closed forms and from finite differences."""

import gc
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc, erfcx
from support import command, finite_volumes, interrupt_at, method_of_lines, pictures, square

import mras_fem as mf

pytestmark = pytest.mark.usefixtures("unrendered_results")

TIMES, PLACES = np.linspace(0, 1, 41) ** 1.3, np.linspace(0.1, 0.9, 5)
LINE = mf.Mesh.interval(0, 1, 0.05)


def noisy(values, sd=0.002, seed=0):
    return values + sd * np.random.default_rng(seed).standard_normal(np.shape(values))


def values(fit):
    return {name: value for name, (value, _) in fit.estimates.items()}


def wave(x, t):
    return 1 + np.exp(-0.2 * np.pi**2 * t) * np.cos(np.pi * x) + np.exp(-0.8 * np.pi**2 * t) * np.cos(2 * np.pi * x)


def test_a_point_a_patch_and_a_boundary_part():
    problem = mf.Problem(square(0.25), mf.Darcy())
    C = mf.Sensors([(0.3, 1), lambda x, y: x > 0.5, "top"]).matrix(problem.forms)
    assert C @ problem.field(lambda x, y: x * x * y).values == pytest.approx([0.09, 7 / 24, 1 / 3], rel=2e-3)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("known", [False, True])
def test_gaps_offsets_and_a_first_state_that_may_be_unknown(known, live):
    offsets = np.array([0.1, -0.05, 0, 0.2, 0.07])
    readings = noisy(wave(PLACES, TIMES[:, None])) + offsets
    readings[np.random.default_rng(1).random(readings.shape) < 0.2] = readings[7] = np.nan
    options = {"sensors": mf.Sensors(PLACES, offsets=True), "unknown": "uniform"}
    options["initial_state"] = (lambda x: wave(x, 0)) if known else None
    problem, frames = mf.Problem(LINE, mf.Darcy(), boundary="zero-flux"), zip(TIMES, readings, strict=True)
    fit = mf.Estimator(problem, **options).run(frames) if live else mf.BatchFit(problem, frames, **options).run()
    (value, sd), found = fit.estimates["diffusivity"], np.array([fit.estimates[f"offset_{n}"].value for n in range(5)])
    assert abs(value - 0.2) < 3 * sd < 0.02
    # With a first state that is unknown, only the differences of the offsets are known.
    assert found - found[2] * (not known) == pytest.approx(offsets, abs=0.006)


def test_a_robin_coefficient():
    readings = method_of_lines(lambda u: 0 * u, [0.3], lambda x: [1 + x], TIMES, PLACES, transfer=0.8, ambient=0.2)
    recording = mf.Recording(noisy(readings[..., 0]), TIMES, sensors=PLACES)
    boundary = {"left": "zero-flux", "right": "robin:fit:0.2"}
    result = mf.identify(recording, unknown="uniform", domain=(0, 1), boundary=boundary)
    assert values(result) == pytest.approx({"diffusivity": 0.3, "transfer": 0.8}, rel=0.03)
    assert not result.summary["warnings"]


def test_burgers_viscosity():
    def exact(x, t):  # by the Cole-Hopf transform
        decay = np.exp(-0.08 * np.pi**2 * t)
        return 0.16 * np.pi * decay * np.sin(np.pi * x) / (1.1 + decay * np.cos(np.pi * x))

    model = mf.Model(lambda nu: nu, velocity=lambda u: u, unknowns={"nu": mf.Number(positive=True)})
    frames = zip(TIMES, noisy(exact(PLACES, TIMES[:, None])), strict=True)
    fit = mf.BatchFit(
        mf.Problem(LINE, model, boundary_values=0), frames, sensors=PLACES, initial_state=lambda x: exact(x, 0)
    )
    assert values(fit.run())["nu"] == pytest.approx(0.08, rel=0.01)


def test_a_rate_of_a_species_that_is_never_seen():
    def start(x):
        return [np.exp(-((x - 0.3) ** 2) / 0.05), 0 * x]

    readings = method_of_lines(lambda u: np.array([[3, -1], [-3, 1.8]]) @ u, [0.1, 0.02], start, 3 * TIMES, PLACES)
    np.savez("dye.npz", readings=noisy(readings, 0.0005) * [1, 1] + [0, np.nan], times=3 * TIMES, positions=PLACES)
    model = mf.Model(
        species=("a", "b"),
        diffusivity=lambda D: (D, 0.02),
        reaction=lambda a, b, on, decay: (on * a - b, b - on * a + decay * b),
        unknowns={name: mf.Number(positive=True) for name in ("D", "on", "decay")},
    )
    result = mf.identify(
        "dye.npz", model, domain="0:1", h=0.05, boundary="zero-flux", initial_state=lambda x: tuple(start(x)), out="dye"
    )
    assert values(result) == pytest.approx({"D": 0.1, "on": 3, "decay": 0.8}, rel=0.02)
    assert mf.Result.load("dye").state(0.5) == pytest.approx(readings[-1, 2], rel=0.03)


def test_pictures_of_two_species():
    a, b = finite_volumes(loss=40), finite_volumes(k=0.5)
    np.savez("two.npz", **a | {"frames": noisy(np.stack([a["frames"], b["frames"]], axis=-1))})
    unknowns = {"Da": mf.Number(positive=True), "Db": mf.Number(positive=True), "loss": mf.Number()}
    model = mf.Model(lambda Da, Db: (Da, Db), lambda a, loss: (loss * a, 0), species=("a", "b"), unknowns=unknowns)
    result = mf.identify("two.npz", model, h=0.15, boundary="zero-flux", out="two")
    assert values(result) == pytest.approx({"Da": 1, "Db": 0.5, "loss": 40}, rel=0.02)
    assert "b" in mf.export_paraview(result, "vtu").with_name("result_0000.vtu").read_text().split('Name="')[5]


def test_what_a_mask_hides_of_the_first_frame_is_fitted():
    hidden = pictures(loss=40, change=lambda z: np.where(abs(np.arange(32) - 15) < 3, np.nan, z))
    value, sd = mf.identify(hidden, fit="loss", unknown="uniform", h=0.1, boundary="zero-flux").estimates["loss"]
    assert abs(value - 40) < 2.5 * sd < 2


@pytest.mark.parametrize("h", [0.3, 1])
def test_a_column_where_flow_outweighs_diffusion(h, capsys):
    t = np.linspace(2, 7, 30)
    ahead, behind = ((10 + sign * 2.2 * t) / np.sqrt(4 * 0.12 * t) for sign in (-1, 1))
    curve = (erfc(ahead) + np.exp(-(ahead**2)) * erfcx(behind)) / 2  # Ogata and Banks
    np.savez("column.npz", positions=[10], times=[0, *t], readings=noisy(np.r_[0, curve])[:, None])
    words = "identify column.npz --domain 0:20 --uniform --fit velocity --boundary right=zero-flux --boundary-values 1"
    summary = command(capsys, *words.split(), "--initial-state", 0, "--h", h, "--json")
    assert not summary["warnings"]
    assert [one["value"] for one in summary["estimates"].values()] == pytest.approx([0.12, 2.2], rel=0.02)


def test_a_map_on_a_line_is_a_curve_with_a_band(capsys):
    places = np.linspace(0, 1, 11)
    readings = method_of_lines(
        lambda u: 0 * u, [lambda x: 0.1 + 0.2 * x], lambda x: [np.cos(3 * x) + x * x], TIMES, places
    )
    np.savez("rod.npz", readings=noisy(readings[..., 0], 0.0005), times=TIMES, positions=places)
    Path("wall.py").write_text("def nothing(x, t):\n    return 0\n")
    summary = command(capsys, "identify", "rod.npz", "--boundary", "zero-flux", "--source", "wall.py:nothing", "--json")
    result = mf.Result.load(summary["result"])
    (value, sd), x = result.estimates["diffusivity"], result.mesh.centres[:, 0]
    assert np.mean(abs(value.values - 0.1 - 0.2 * x) < 2 * sd.values) > 0.9 and summary["determined"] > 0.5
    (ax,) = (ax for ax in mf.plots.summary(result).axes if ax.get_title().startswith("diffusivity"))
    assert ax.collections and "wrote" in command(capsys, "plot", summary["result"], "--gif", "--paraview", "--article")


def test_boundary_values_from_a_file(capsys):
    Path("ends.py").write_text("import numpy as np\ndef u(x, t):\n    return np.exp(-0.2 * t) * np.cos(x)\n")
    np.savez("rod.npz", readings=np.exp(-0.2 * 3 * TIMES)[:, None] * np.cos(PLACES), times=3 * TIMES, positions=PLACES)
    words = "identify rod.npz --domain 0:1 --uniform --boundary-values ends.py:u --json"
    assert command(capsys, *words.split())["parameter"] == pytest.approx(0.2, rel=0.005)


@pytest.mark.parametrize("method", ["batch", "online"])
def test_a_run_with_sensors_resumes_to_round_off(method):
    def run(**options):
        recording = mf.Recording(noisy(wave(np.r_[0, PLACES], TIMES[:, None])), TIMES, sensors=np.r_[0, PLACES])
        return mf.identify(
            recording, fit="offsets", domain=(0, 1), h=0.1, boundary={"right": "robin:fit"}, method=method, **options
        )

    with interrupt_at(3 if method == "batch" else 25):
        run(out="run")
    resumed, unbroken = run(out="run", resume=True).snapshots, run().snapshots
    for name in unbroken:
        np.testing.assert_allclose(resumed[name], unbroken[name], rtol=1e-10)


def test_live_readings_take_no_more_memory():
    problem = mf.Problem(mf.Mesh.interval(0, 1, 0.2), mf.Darcy(), boundary="zero-flux")
    estimator, sizes = mf.Estimator(problem, unknown="uniform", sensors=PLACES, substeps=1), []
    tracemalloc.start()
    for start in 0, 400, 800:
        estimator.run((t, wave(PLACES, t)) for t in 0.001 * np.arange(start, start + 400))
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 400 * 5 * 8


def test_the_error_bars_to_expect_come_true_and_placement_shrinks_them():
    problem = mf.Problem(LINE, mf.Darcy(), boundary="zero-flux")
    plan = {"guess": 0.2, "initial_state": lambda x: wave(x, 0), "times": TIMES, "noise": 0.02, "unknown": "uniform"}
    # Here the sensitivity is known: ∂u/∂D = -π² t (e^(-π² D t) cos πx + 4 e^(-4 π² D t) cos 2πx), largest at x = 0.
    decay = np.exp(-0.2 * np.pi**2 * TIMES)
    best = mf.place_sensors(problem, 1, **plan)
    assert best.sensors.points[0] == pytest.approx(0, abs=0.02)
    assert best.expected["q"].sd == pytest.approx(
        0.02 / np.linalg.norm(np.pi**2 * TIMES * (decay + 4 * decay**4)), rel=0.05
    )
    assert mf.expected_errors(problem, [0.3], **plan)["q"].sd > 2 * best.expected["q"].sd


@pytest.mark.parametrize(
    ("options", "readings", "cause"),
    [
        ({"sensors": {"far": 1.5}}, [1], "sensor far at 1.5 is outside"),
        ({"sensors": [(0.5, 0.5)]}, [1], "2 coordinates"),
        ({"sensors": [0.2, 0.5]}, [1], "2 sensors but 1 readings"),
        ({"sensors": [lambda x: x > 2]}, [1], "covers nothing"),
        ({"sensors": [0.2], "law": "robust"}, [1], "cannot take sensors"),
        ({"sensors": [0.2]}, [np.inf], "infinite"),
        ({"sensors": []}, [], "at least one"),
    ],
)
def test_mistakes_are_named(options, readings, cause):
    with pytest.raises(mf.InputError, match=cause):
        mf.Estimator(mf.Problem(LINE, mf.Darcy(), boundary="zero-flux"), **options).update(0, readings)


@pytest.mark.parametrize(("sensors", "cause"), [([0, 0.5], "--boundary-values"), ([0, 1], "none is left")])
def test_a_boundary_needs_values(sensors, cause):
    with pytest.raises(mf.InputError, match=cause):
        mf.Estimator(mf.Problem(LINE, mf.Darcy()), sensors=sensors)


def test_a_daily_wave_that_is_read_every_three_hours():
    depths, days, k = np.array([0, 0.05, 0.1, 0.2, 0.5]), np.arange(40) / 8, 0.043
    wave = np.exp(2j * np.pi * days[:, None] - np.sqrt(2j * np.pi / k) * depths).imag
    readings = 15 + 8 * wave + 0.02 * np.random.default_rng(0).standard_normal(wave.shape)
    recording = mf.Recording(readings, days, sensors=mf.Sensors(depths))
    result = mf.identify(recording, unknown="uniform", h=0.025, initial_guess=0.03)
    assert result.estimates["diffusivity"].value == pytest.approx(k, rel=0.015) and not result.summary["warnings"]


def test_a_live_fit_waits_for_a_heater_that_starts_late():
    """A flux of 1 into one end of a closed rod, from t = 0: a parabola that rises, less its cosine series."""
    x, times, n = np.array([0.05, 0.3, 0.55, 0.95]), np.arange(-20, 40) / 20 + 0.025, np.pi * np.arange(1, 200)
    t = np.maximum(times, 0)[:, None]
    heat = t + ((1 - x) ** 2 / 2 - 1 / 6 - 2 / n**2 * np.exp(-0.2 * n**2 * t) @ np.cos(np.outer(n, x))) / 0.2
    walls = {"left": mf.Flux(lambda t: np.clip(0.5 + 50 * t, 0, 1)), "right": "zero-flux"}
    problem = mf.Problem(mf.Mesh.interval(0, 1, 0.1), mf.Darcy(), boundary=walls)
    estimator = mf.Estimator(problem, 0.002, unknown="uniform", sensors=mf.Sensors(x))
    for frame in zip(times, heat + 0.01 * np.random.default_rng(0).standard_normal(heat.shape), strict=True):
        estimator.update(*frame)
    assert estimator.estimates["diffusivity"].value == pytest.approx(0.2, rel=0.02)


def test_a_species_that_no_sensor_sees():
    x, times = np.array([0.05, 0.3, 0.55, 0.75, 0.95]), np.linspace(0, 2, 21)
    start = lambda x: [1 + 0.5 * np.cos(np.pi * x), 0.2 + 0 * x]  # noqa: E731
    readings = method_of_lines(lambda u: 0.8 * np.array([u[0], -u[0]]), [0.05, 0.01], start, times, x, cells=50)
    readings += 0.002 * np.random.default_rng(0).standard_normal(readings.shape)
    readings[..., 0] = np.nan
    terms = {"diffusivity": (0.05, 0.01), "reaction": lambda a, k: (k * a, -k * a)}
    model = mf.Model(species=("a", "b"), unknowns={"k": mf.Number(positive=True)}, **terms)
    recording = mf.Recording(readings, times, sensors=mf.Sensors(x))
    result = mf.identify(recording, model, domain=(0, 1), h=0.2, boundary="zero-flux")
    assert result.estimates["k"].value == pytest.approx(0.8, rel=0.04)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("fit", "missing"), [("loss", "ambient"), (["loss", "ambient"], None)])
def test_a_few_readings_reveal_a_missing_term(fit, missing, seed):
    """The rod cools towards 20, not towards 0. That leaves so smooth a residual that it counts as few readings."""
    rod = method_of_lines(lambda u: 2 * (u - 20), [0.2], lambda x: 20 + 10 * wave(x, 0), TIMES, PLACES)[..., 0]
    recording = mf.Recording(noisy(rod, 0.02, seed), TIMES, sensors=mf.Sensors(PLACES))
    summary = mf.identify(recording, unknown="uniform", fit=fit).summary
    assert summary["missing_term"] == missing and bool(summary["warnings"]) == bool(missing)


@pytest.mark.parametrize(("loss", "ambient"), [(2, 20), (2, 293), (-0.5, 20)])
@pytest.mark.parametrize("own", [False, True])
def test_a_loss_finds_its_sign_whatever_the_first_ambient_level(loss, ambient, own):
    rod = method_of_lines(lambda u: loss * (u - ambient), [0.2], lambda x: ambient + 10 * wave(x, 0), TIMES, PLACES)
    recording = mf.Recording(noisy(rod[..., 0], 0.005), TIMES, sensors=mf.Sensors(PLACES))
    unknowns = {"D": mf.Number(positive=True), "a": mf.Number(), "b": mf.Number()}
    model = {"model": mf.Model(lambda D: D, lambda u, a, b: a * (u - b), unknowns=unknowns)}
    result = mf.identify(recording, unknown="uniform", **model if own else {"fit": ["loss", "ambient"]})
    assert list(values(result).values()) == pytest.approx([0.2, loss, ambient], rel=0.03)


def test_ten_readings_leave_the_trap_of_a_small_diffusivity():
    """A wave of heat in a long rod that cools. A fit with no diffusion, but a loss, explains much of it."""
    x, times, k, loss, ambient = np.array([0, 30, 60, 100, 150.0]), 60 * np.arange(10.0), 35, 0.002, 21
    u, readings = np.full(101, float(ambient)), []
    for step in range(12000):
        if step % 1200 == 0:
            readings.append(u[(x / 2).astype(int)])
        u += 0.05 * (k * np.diff(np.pad(u, 1, "reflect"), 2) / 4 - loss * (u - ambient))
        u[0] = ambient + 35 * np.sin(np.pi * 0.05 * (step + 1) / 300) ** 2
    recording = mf.Recording(noisy(np.array(readings), 0.05), times, sensors=mf.Sensors(x))
    result = mf.identify(recording, unknown="uniform", fit="loss,ambient")
    assert values(result)["diffusivity"] == pytest.approx(k, rel=0.1)
