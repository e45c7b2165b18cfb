"""Fits in three dimensions, to closed forms and to finite volumes."""

from pathlib import Path

import bodies
import meshio
import numpy as np
import pytest
import tifffile
from scipy.special import erf
from support import command

import mras_fem as mf
from mras_fem.solvers.solver import SolverOptions

TIMES = np.linspace(0, 0.05, 8)


def wave(x, y, z, t):
    """It solves the heat equation with the diffusivity 0.7 in the closed box [0, 1] x [0, 1] x [0, 2]."""
    return 2 + np.cos(np.pi * x) * np.cos(np.pi * z / 2) * np.exp(-0.7 * 1.25 * np.pi**2 * t) + 0 * y


def voxels():
    x, y, z = bodies.centres((1, 1, 2), (10, 8, 12))
    frames = np.random.default_rng(0).normal([wave(x, y, z, t) for t in TIMES], 0.003)
    return {"frames": frames, "times": TIMES, "x": x[0, 0], "y": y[0, :, 0], "z": z[:, 0, 0]}


def test_a_volume_needs_no_flag_and_goes_to_paraview(capsys):
    np.savez("cube.npz", **voxels())
    summary = command(capsys, *"identify cube.npz --uniform --boundary zero-flux --json".split())
    found = summary["estimates"]["diffusivity"]
    assert abs(found["value"] - 0.7) < 3 * found["sd"] < 0.02 and not summary["warnings"]
    result = mf.Result.load(summary["result"])
    assert result.state(0.2, 0.5, 0.3) == pytest.approx(wave(0.2, 0.5, 0.3, TIMES[-1]), abs=0.005)
    command(capsys, "plot", summary["result"], "--paraview")
    grid = meshio.read(next(Path().rglob("*.vtu")))
    assert all("tetra" in block.type.lower() for block in grid.cells) and np.ptp(grid.points, axis=0)[2] == 2


def test_voxels_as_large_as_the_spot_get_a_finer_grid():
    """They hold the means of the heat kernel with the diffusivity 0.8."""
    edges, times = 1.5 * np.arange(-4, 5), 0.25 * np.arange(8)
    lines = np.diff(erf(edges / np.sqrt(2 * (3 + 1.6 * times[:, None]))))
    frames = np.random.default_rng(0).normal(np.einsum("ti,tj,tk->tijk", lines, lines, lines), 5e-4)
    axis = edges[:-1] + 0.75
    result = mf.identify(
        mf.Recording(frames, times, mf.PixelGrid(axis, axis, z=axis)), unknown="uniform", suspects=False
    )
    assert result.estimates["q"].value == pytest.approx(0.8, rel=0.015)


def test_a_stack_of_slices_is_one_frame_with_volume():
    frames = voxels()["frames"].astype("f4")
    said = {"axes": "TZYX", "spacing": 0.5, "unit": "um", "finterval": 2}
    tifffile.imwrite("stack.tif", frames, imagej=True, resolution=(4, 4), metadata=said)
    with pytest.raises(mf.InputError, match="--slice.*--volume"):
        mf.read_recording("stack.tif")
    recording = mf.read_recording("stack.tif", volume=True)
    assert np.diff(recording.grid.z) == pytest.approx(0.5) and np.diff(recording.grid.x) == pytest.approx(0.25)
    assert np.array_equal([frame for _, frame in recording], frames)


def test_a_volume_past_the_limit_is_refused_before_it_is_read():
    np.lib.format.open_memmap("huge.npy", "w+", "u1", (2, 300, 256, 256))
    with pytest.raises(mf.InputError, match="the limit is 256 x 256 x 256"):
        mf.read_recording("huge.npy", axes="tzyx", volume=True)


def test_sensors_lie_anywhere_in_a_body():
    random, times = np.random.default_rng(1), np.linspace(0, 0.2, 12)
    places = random.uniform(0, (1, 1, 2), (5, 3))
    recording = mf.Recording(random.normal([wave(*places.T, t) for t in times], 0.003), times, sensors=places)
    stated = {"boundary": "zero-flux", "initial_state": lambda x, y, z: wave(x, y, z, 0), "unknown": "uniform"}
    value, sd = mf.identify(recording, domain=((0, 1), (0, 1), (0, 2)), h=0.4, **stated).estimates["q"]
    assert abs(value - 0.7) < 3 * sd < 0.02


def test_pictures_may_show_one_face():
    result = bodies.of_a_face(lambda *_: 1.2, unknown="uniform")
    assert result.estimates["q"].value == pytest.approx(1.2, rel=0.005) and not result.summary["warnings"]


@pytest.mark.parametrize("law", ["published", "robust", "least-squares"])
def test_every_law_works_on_tetrahedra(law):
    """The state is a cubic, so that only the law errs."""

    def state(x, y, z, t):
        return (2 + np.sin(5 * t)) * (x * x + y * y * z + z * z) * 3

    source = mf.manufactured_source(mf.Darcy(), lambda x, y, z: 1.5 + 0 * x, state)
    problem = mf.Problem(mf.Mesh.box((0, 0, 0), (1, 1, 1), 0.5), mf.Darcy(), source)
    frames = [(t, state(*problem.space.nodes.T, t)) for t in np.linspace(0, 1, 60 if law == "least-squares" else 400)]
    estimator = mf.Estimator(problem, 0.5, law, unknown="uniform").run(frames)
    assert estimator.parameter.values == pytest.approx(1.5, rel=0.02)


def test_large_bodies_are_not_factorised():
    assert SolverOptions().settled(50_000, 2).uses_factor and not SolverOptions().settled(50_000, 3).uses_factor
