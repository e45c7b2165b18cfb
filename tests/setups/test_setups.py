"""Each setup from its file to its answer, and readings that are no movie."""

from pathlib import Path

import apparatus
import numpy as np
import ordinary
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.special import exp1
from support import command

import mras_fem as mf


def assert_right(summary, truth):
    for name, value in truth.items():
        found = summary["estimates"][name]
        assert abs(found["value"] - value) < 3.5 * found["sd"] < 0.25 * value, name


def write(name, *columns, header=""):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")


@pytest.mark.parametrize("name", apparatus.FAMILIES)
def test_a_drawn_experiment(capsys, name):
    arrays, flags, truth = apparatus.FAMILIES[name](np.random.default_rng(1))
    np.savez("drawn.npz", **arrays)
    summary = command(capsys, "identify", "drawn.npz", *flags.split(), "--json", "--no-suspects")
    assert_right(summary, truth)
    assert not summary["warnings"]


def test_a_file_for_each_sensor_with_its_own_times(capsys):
    arrays, flags, truth = apparatus.pumping(np.random.default_rng(0))
    write("near.dat", arrays["times"][::2], arrays["readings"][::2, 0])
    write("far.csv", arrays["times"][9::2], arrays["readings"][9::2, 1], header="minutes,drawdown")
    places = ",".join(map(str, arrays["positions"]))
    assert_right(
        command(capsys, "identify", "near.dat", "far.csv", "--sensors", places, *flags.split(), "--json"), truth
    )
    assert "2 columns of readings" in command(capsys, "identify", "near.dat", "far.csv", "--sensors", "1", status=2)


def test_replicates_go_to_a_twin_of_the_sensor():
    write("bath.csv", [1, 2, 2, 3], [5, 6, 7, 8], header="Time (h),c")
    recording = mf.read_recording("bath.csv", sensors={"c": 1.0}, start=0)
    assert recording.sensors.names == ["c", "c_2"] and recording.times.tolist() == [0, 1, 2, 3]
    assert np.nan_to_num([z for _, z in recording]).tolist() == [[0, 0], [5, 0], [6, 7], [8, 0]]


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)], ids=["x first", "u first"])
def test_a_profile_and_its_curve(order):
    arrays, flags, truth = apparatus.couple(np.random.default_rng(0))
    write("profile.csv", *[arrays["positions"], arrays["readings"]][order], header="a,b")
    result = mf.identify_setup("couple", "profile.csv", set={"duration": float(flags.split("=")[1])}, out="out")
    assert_right(result.summary, truth)
    u, k, sd = mf.Result.load("out").evidence["curve"]
    assert np.interp(0.4, u, k) == pytest.approx(truth["diffusivity"], abs=3.5 * np.interp(0.4, u, sd))


@pytest.mark.parametrize("count", [100, 1500], ids=["a row for each", "between rows"])
def test_scattered_readings(count):
    x, t = (generator := np.random.default_rng(0)).uniform(0, 1, (2, count))
    write("points.csv", x, t, generator.normal(np.exp(-0.3 * np.pi**2 * t) * np.cos(np.pi * x), 0.002), header="x,t,u")
    known = {"domain": (0, 1), "boundary": "zero-flux", "initial_state": lambda x: np.cos(np.pi * x)}
    result = mf.identify(mf.read_recording("points.csv", start=0), unknown="uniform", **known)
    assert_right(result.summary, {"diffusivity": 0.3})
    assert result.summary["misfit"] < 0.01 and not result.summary["warnings"]


def test_a_tracer_with_an_exchange():
    def transform(s):
        taken = 2 * 0.6 * s + 0.8 * 2 * 0.4 * s / (0.8 + 2 * 0.4 * s)
        return np.exp((1 - np.sqrt(1 + 4 * 0.05 * taken)) / (2 * 0.05)) / s

    t = np.linspace(0.5, 8, 40)
    write("column.csv", t, np.random.default_rng(0).normal(apparatus.inverse_laplace(transform, t, 32), 0.003))
    known = {"diffusivity": 0.05, "velocity": 1, "retardation": 2}
    result = mf.identify_setup("tracer", "column.csv", sensors=[1], set=known, fit="exchange")
    assert_right(result.summary, {"mobile": 0.6, "exchange": 0.8})


def test_a_sphere_is_advised(capsys):
    arrays, truth = ordinary.warmed_sphere(np.random.default_rng(0))
    np.savez("ball.npz", **arrays | {name: arrays[name][::2] for name in ("times", "readings")})
    advice = command(capsys, "identify", "ball.npz", "--uniform", "--json")["advice"]
    assert advice == ["--shape", "sphere"]
    summary = command(capsys, "identify", "ball.npz", "--uniform", "--json", "--out", "out", *advice)
    assert_right(summary, {"diffusivity": truth})
    assert mf.Result.load("out").mesh.shape == "sphere"


def test_derived_numbers_and_the_profile_against_a_fit_by_hand():
    """A cup that cools, u = height · exp(-rate · t)."""
    t = np.linspace(0, 2, 12)
    z = np.random.default_rng(3).normal(3 * np.exp(-t), 0.4)
    model = mf.Model(1.0, lambda rate, u: rate * u, unknowns={"rate": mf.Number(positive=True)})
    options = {"domain": (0, 1), "h": 0.5, "boundary": "zero-flux", "initial_state": "fit", "out": "out"}
    mf.identify(mf.Recording(z[:, None], t, sensors=[0.5]), model, **options)
    result = mf.Result.load("out")
    (rate, sd), (height, _) = result.estimates.values()

    J = np.array([-t * height, 1 + 0 * t]) * np.exp(-rate * t)
    covariance = np.linalg.inv(J @ J.T)
    gradient, variance = np.array([-height / rate**2, 1 / rate]), sd**2 / covariance[0, 0]
    area = result.derived(lambda initial_state, rate: initial_state / rate)
    assert area == pytest.approx([height / rate, np.sqrt(variance * gradient @ covariance @ gradient)], rel=0.1)

    def squares(rate):
        return z @ z - (z @ np.exp(-rate * t)) ** 2 / np.exp(-2 * rate * t).sum()

    level = minimize_scalar(squares, (0.5, 2)).fun + 4 * variance
    ends = [brentq(lambda rate: squares(rate) - level, rate, far) for far in (0.01, 10)]
    assert result.summary["intervals"]["rate"] == pytest.approx(ends, rel=0.03)


def test_a_setup_of_ones_own_and_what_it_needs(capsys):
    Path("mine.py").write_text(
        "import numpy as np\n"
        "def rod(read, length):\n"
        "    known = dict(domain=(0, length), boundary='zero-flux', initial_state=lambda x: np.cos(np.pi * x / 2))\n"
        "    return dict(recording=read(sensors=[length]), unknown='uniform', **known)\n"
    )
    t = np.linspace(0, 3, 30)
    write("end.csv", t, np.random.default_rng(0).normal(-np.exp(-0.5 * (np.pi / 2) ** 2 * t), 0.002))
    words = "identify", "end.csv", "--setup", "mine.py:rod"
    assert "--set length=VALUE" in command(capsys, *words, status=2)
    assert_right(command(capsys, *words, "--set", "length=2", "--json"), {"diffusivity": 0.5})
    (row,) = mf.identify_each(["end.csv"], setup="mine.py:rod", set={"length": 2})
    assert row["diffusivity"] == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(("baseline", "sign"), [(0, 1), (298, 1), (25, -1)])
def test_a_flash_does_not_depend_on_its_baseline_or_its_sign(baseline, sign):
    """Parker's series, with D = 4 and a thickness of 2, read 8 ms late."""
    t, n = np.linspace(-0.05, 1.2, 200), np.arange(1, 200)[:, None]
    rear = (t > 0.01) * (1 + 2 * ((-1.0) ** n * np.exp(-((n * np.pi) ** 2) * abs(t - 0.008))).sum(axis=0))
    readings = np.random.default_rng(0).normal(baseline + 2 * sign * rear, 0.02)
    result = mf.identify_setup(
        "flash", mf.Recording(readings[:, None], t, sensors=[2]), set={"thickness": 2}, fit="lag"
    )
    value, sd = result.estimates["diffusivity"]
    assert abs(value - 4) < 3 * sd < 0.2


def test_a_release_rests_on_the_square_of_its_size():
    t, n = np.linspace(0.01, 0.5, 40), np.arange(1, 100)[:, None] * np.pi
    np.savetxt("bead.csv", np.transpose([t, 1 - 6 * (np.exp(-(n**2) * t) / n**2).sum(axis=0)]), delimiter=",")
    summary = mf.identify_setup("release", "bead.csv", set={"size": 1}, shape="sphere", suspects=False).summary
    assert summary["rests_on"]["length"] == pytest.approx(0.02, rel=0.02)


@pytest.mark.parametrize("cause", ["zero", "delay"])
def test_what_a_well_rests_on_against_a_second_fit(cause):
    t = np.geomspace(1, 500, 40)

    def fit(zero=0.0, delay=0.0):
        drawdown = 0.55 / (1.2 * np.pi) * exp1(900 * 2e-4 / (1.2 * (t - delay)))
        readings = np.random.default_rng(0).normal(drawdown + zero * drawdown.max(), 0.003)
        np.savetxt("well.csv", np.transpose([t, readings]), delimiter=",")
        return mf.identify_setup("pumping", "well.csv", sensors=[30], set={"rate": 0.55}, suspects=False)

    right, wrong = fit(), fit(**{cause: 0.001 if cause == "zero" else (t[1] - t[0]) / 10})
    tenth = right.estimates["storage"].value - wrong.estimates["storage"].value
    assert right.summary["others_rest_on"]["storage"][cause] == pytest.approx(10 * tenth, rel=0.15)
    assert "all come late by" in str(right)
