"""Walls that are not where the mesh ends, and boundary values between frames."""

import numpy as np
import pytest
from scipy.fft import dctn, idctn
from support import command, square

import mras_fem as mf
from mras_fem.instruments.curve import curve_matrix

pytestmark = pytest.mark.usefixtures("no_figures")

PIXEL, SHAPE = 0.4, (24, 30)


def in_a_closed_box(times, first_centre=0.0, noise=0.005):
    """Two spots that spread with the diffusivity 0.5, by a cosine series. The walls are at the pixels' outer edges."""
    y, x = PIXEL * (np.indices(SHAPE) + 0.5)
    start = np.exp(-((x - 3) ** 2 + (y - 3) ** 2) / 4.5) + np.exp(-((x - 10) ** 2 + (y - 7) ** 2) / 2)
    rates = sum((np.pi * k / n / PIXEL) ** 2 for k, n in zip(np.indices(SHAPE), SHAPE, strict=True))
    modes = dctn(start + 0.3 * np.cos(np.pi * x / 4))
    frames = np.array([idctn(modes * np.exp(-0.5 * rates * t)) for t in times])
    frames += noise * np.random.default_rng(0).standard_normal(frames.shape)
    return {"frames": frames, "times": times, "x": x[0] - 0.2 + first_centre, "y": y[:, 0] - 0.2 + first_centre}


def fit(capsys, data, *flags):
    np.savez("box.npz", **data)
    return command(capsys, "identify", "box.npz", *flags, "--overwrite", "--out", "out", "--json")


@pytest.mark.parametrize("flags", [["--uniform"], []], ids=["number", "map"])
def test_walls_beyond_the_outer_pixels_are_found_or_given(capsys, flags):
    data, flags = in_a_closed_box(0.2 * np.arange(16)), [*flags, "--boundary", "zero-flux"]
    summary = fit(capsys, data, *flags)
    assert summary["parameter_median"] == pytest.approx(0.5, rel=0.01) and not summary["warnings"]
    assert mf.Result.load("out").mesh.bounds[0] == pytest.approx([-0.2, -0.2], abs=0.05)
    summary = fit(capsys, data, *flags, "--domain", "-0.2:11.8,-0.2:9.4")
    assert summary["parameter_median"] == pytest.approx(0.5, rel=0.01)
    assert not summary["warnings"] and not summary["remarks"]


def test_walls_that_the_mesh_passes_are_named(capsys):
    flags = "--uniform", "--boundary", "zero-flux", "--domain", "-0.39:11.99,-0.39:9.59"
    assert "further in" in " ".join(fit(capsys, in_a_closed_box(0.2 * np.arange(16)), *flags)["warnings"])


def test_a_wall_that_is_a_hair_off_is_no_missing_term(capsys):
    data = in_a_closed_box(0.2 * np.arange(16), noise=1e-4)
    summary = fit(capsys, data, "--boundary", "zero-flux", "--domain", "-0.185:11.785,-0.185:9.385")
    assert summary["parameter_median"] == pytest.approx(0.5, rel=0.01)
    assert summary["missing_term"] is None and not summary["warnings"]


@pytest.mark.parametrize(("domain", "cause"), [("0:11", "LEFT:RIGHT,BOTTOM:TOP"), ("0:20,0:9", "reaches beyond")])
def test_a_domain_must_suit_the_pictures(capsys, domain, cause):
    np.savez("box.npz", **in_a_closed_box(np.arange(3.0)))
    assert cause in command(capsys, "identify", "box.npz", "--domain", domain, status=2)


def test_the_second_derivative_across_a_wall_is_exact_for_a_cubic():
    plain, turn = square(0.4), np.array([[0.8, 0.6], [-0.6, 0.8]])
    problem = mf.Problem(mf.Mesh(plain.points @ turn, plain.triangles), mf.Darcy(), boundary="zero-flux")
    a, b = (problem.space.nodes @ turn.T).T
    found = problem.closed.curvature(problem.space.gather(a**3 + a * b * b))
    a, b = np.tensordot(turn, problem.closed.points, 1)
    assert found == pytest.approx(np.where(abs(a - 0.5) > 0.5 - 1e-9, 6 * a, 2 * a), abs=1e-9)


def test_few_frames_supply_the_boundary_without_a_bias(capsys):
    summary = fit(capsys, in_a_closed_box(2.0 * np.arange(5)), "--uniform")
    value, sd = summary["estimates"]["diffusivity"].values()
    assert abs(value - 0.5) < 2 * sd < 0.012 and not summary["warnings"] and not summary["remarks"]


def test_the_curve_is_exact_for_a_parabola_and_straight_beside_a_gap():
    times, at = np.array([0, 1, 2.5, 3.5, 5, 15]), np.array([0.3, 1.7, 3.0, 4.9, 10])
    assert curve_matrix(times, at) @ times**2 == pytest.approx([*at[:-1] ** 2, 125])


def test_a_loss_does_not_hide_misplaced_walls(capsys):
    data = in_a_closed_box(0.5 * np.arange(16))
    data["frames"] = (data["frames"] + 3) * np.exp(-0.3 * data["times"])[:, None, None]
    summary = fit(capsys, data, "--uniform", "--fit", "loss", "--boundary", "zero-flux", "--domain", "0:11.6,0:9.2")
    assert summary["missing_term"] == "wall" and "further out" in summary["warnings"][0]


@pytest.mark.parametrize(
    "flags",
    [
        "--uniform --domain -0.2:11.8,1.4:7.8",
        "--uniform --domain -0.2:11.8,1.4:7.8 --boundary left=zero-flux,right=zero-flux",
        "--domain 1:11,2:7",
    ],
    ids=["beyond", "mixed", "inside"],
)
def test_dirichlet_sides_may_lie_off_the_outermost_pixels(capsys, flags):
    data = in_a_closed_box(0.2 * np.arange(16))
    data |= {"frames": data["frames"][:, 4:-4], "y": data["y"][4:-4]}
    summary = fit(capsys, data, *flags.split())
    assert summary["parameter_median"] == pytest.approx(0.5, rel=0.015) and not summary["warnings"]


def test_rows_that_fill_no_bin_do_not_move_a_wall():
    np.savez("box.npz", **in_a_closed_box(np.arange(3.0), first_centre=0.2))
    result = mf.identify(mf.read_recording("box.npz", binning=7), unknown="uniform", boundary="zero-flux")
    assert result.mesh.points.max(axis=0) == pytest.approx([12, 9.6])


@pytest.mark.parametrize(("times", "is_warned"), [([0, 5, 6, 7, 8, 9, 10], True), (np.arange(21) / 2, False)])
def test_a_gap_in_the_boundary_values_is_named(capsys, times, is_warned):
    axis = np.linspace(-4, 4, 32)
    t, y, x = np.meshgrid(times, axis, axis, indexing="ij")
    frames = np.exp(-((x - 1) ** 2 + y**2) / (2 + 3.2 * t)) / (1 + 1.6 * t)
    frames += 0.002 * np.random.default_rng(0).standard_normal(frames.shape)
    warnings = fit(capsys, {"frames": frames, "times": times, "x": axis, "y": axis}, "--uniform")["warnings"]
    assert ["from t = 0 to 5 " in text for text in warnings] == [True] * is_warned
