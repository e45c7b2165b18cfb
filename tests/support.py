"""Meshes, recordings and commands that several test files use."""

import itertools
import json
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.spatial import Delaunay

import mras_fem as mf
from mras_fem.cli.main import main
from mras_fem.cli.parser import build_parser
from mras_fem.inverse.replay import joined, replay
from mras_fem.workflow import following
from mras_fem.workflow.output import Output

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "mras_fem"]


def square(h=0.2):
    return mf.Mesh.rectangle((0, 0), (1, 1), h)


def shuffled(mesh, seed):
    """The same triangles in the same order, with the vertices renumbered and the corners in any order."""
    generator = np.random.default_rng(seed)
    order = generator.permutation(len(mesh.points))
    return mf.Mesh(mesh.points[order], generator.permuted(np.argsort(order)[mesh.triangles], axis=1))


@st.composite
def meshes(draw):
    """A jittered grid on the rectangle [0, width] x [0, 1], numbered at random."""
    columns, rows, seed = draw(st.integers(2, 5)), draw(st.integers(2, 5)), draw(st.integers(0, 10**6))
    points = np.mgrid[0 : 1 : columns * 1j, 0 : 1 : rows * 1j].reshape(2, -1).T
    points += (points % 1 > 0) * np.random.default_rng(seed).uniform(-0.08, 0.08, points.shape)
    return shuffled(mf.Mesh(points * [draw(st.floats(0.3, 3)), 1], Delaunay(points).simplices), seed)


@st.composite
def lines(draw):
    """Uneven pieces of the interval from 0 to a length, numbered at random."""
    points = np.cumsum([0, *draw(st.lists(st.floats(0.15, 1), min_size=2, max_size=6))])
    return shuffled(mf.Mesh(points[:, None], np.arange(len(points) - 1)[:, None] + [0, 1]), draw(st.integers(0, 10**6)))


def two_materials(x, y):
    return np.where(x < 0.5, 1.0, 0.4) + 0 * y


def waves(x, y, t):
    """Boundary values that keep turning, so that the gradient takes every direction."""
    return 2 + (x - 0.5) * np.cos(7 * t) + (y - 0.5) * np.sin(7 * t)


def heated(model=None, h=0.15, **options):
    return mf.Problem(square(h), model or mf.Darcy(), 3.0, boundary_values=waves, **options)


def frames_of(problem, coefficient, count=201, dt=0.01, noise=0.0, seed=0):
    """Frames simulated on the problem's own mesh, whose triangle means are then the exact answer."""
    means, add_noise = mf.Truth(problem.mesh, coefficient).means, mf.Noise(problem, noise, seed=seed)
    states = mf.simulate(problem, means, lambda x, y: waves(x, y, 0), dt * np.arange(count))
    return [(t, add_noise(u.values)) for t, u in states], means


def replayed(problem, q, frames, **keywords):
    """The residual of a free run with backward Euler steps."""
    experiment = mf.Experiment(problem, **keywords)
    values = dict.fromkeys(experiment.unknowns, q)
    return joined(replay(experiment, mf.LeastSquaresLaw("none"), values, frames, 1, (0, frames[0][0])), len(frames))[0]


def distance(estimate, truth):
    return np.linalg.norm(getattr(estimate, "values", estimate) - truth) / np.linalg.norm(
        truth + 0 * getattr(estimate, "values", estimate)
    )


@cache
def spot(times=(0, 1, 2.5, 4, 7, 12), diffusivity=1.5, shape=(32, 40), pixel=1.0):
    """A dark Gaussian spot that spreads, from the heat kernel: the contents of a .npz recording."""
    y, x = pixel * (np.indices(shape) - np.array(shape)[:, None, None] / 2)
    variance = 9 + 2 * diffusivity * np.array(times)[:, None, None]
    return {
        "frames": 1 - 6 / variance * np.exp(-(x**2 + y**2) / 2 / variance),
        "times": np.array(times),
        "pixel_size": pixel,
    }


@cache
def finite_volumes(k=1.0, loss=0.0, growth=0.0, capacity=np.inf, velocity=(0, 0), count=12, t_end=0.012, cells=32):
    """Pictures of a spot and a ripple in a closed unit square, by explicit finite volumes. k is a number or k(x, y)."""
    axis = (np.arange(cells) + 0.5) / cells
    x, y = np.meshgrid(*2 * [(np.arange(2 * cells) + 0.5) / (2 * cells)])
    k = k(x, y) if callable(k) else k + 0 * x
    u, h = (
        np.exp(-((x - 0.45) ** 2 + (y - 0.5) ** 2) / 0.03) + 0.2 * (1 + np.cos(2 * np.pi * x) * np.cos(3 * np.pi * y)),
        0.5 / cells,
    )
    steps, frames = int(t_end / (count - 1) * 12 * k.max() / h**2) + 20, []
    for _ in range(count):
        frames.append(u.reshape(cells, 2, cells, 2).mean((1, 3)))
        for _ in range(steps):
            rate = growth * u * (1 - u / capacity) - loss * u
            for turn, speed in zip((np.transpose, np.asarray), velocity, strict=True):
                a, v = turn(k), turn(u)
                flux = 2 / (1 / a[1:] + 1 / a[:-1]) * np.diff(v, axis=0) / h
                rate += turn(np.diff(np.pad(flux, ((1, 1), (0, 0))), axis=0) / h - speed * np.gradient(v, h, axis=0))
            u = u + t_end / (count - 1) / steps * rate
    return {"frames": np.array(frames), "times": np.linspace(0, t_end, count), "x": axis, "y": axis}


def pictures(noise=0.005, seed=0, change=lambda frames: frames, **terms):
    """A recording of `finite_volumes`, with white noise."""
    data = finite_volumes(**terms)
    frames = change(data["frames"] + noise * np.random.default_rng(seed).standard_normal(data["frames"].shape))
    return mf.Recording(frames, data["times"], mf.PixelGrid(data["x"], data["y"]))


def method_of_lines(reaction, diffusivities, start, times, places, transfer=0.0, ambient=0.0, cells=200):
    """Readings (times, places, species) on the unit interval by finite volumes. Only the right end may leak."""
    x, faces = (np.arange(cells) + 0.5) / cells, np.arange(cells + 1) / cells
    k = np.array([one(faces) if callable(one) else one + 0 * faces for one in diffusivities])

    def rate(t, flat):
        u = flat.reshape(-1, cells)
        flux = k * np.pad(np.diff(u), ((0, 0), (1, 1))) * cells
        flux[:, -1] = -transfer * (u[:, -1] - ambient) / (1 + transfer / cells / 2 / k[:, -1])
        return (np.diff(flux) * cells - reaction(u)).ravel()

    states = solve_ivp(rate, times[[0, -1]], np.ravel(start(x)), "BDF", times, rtol=1e-7, atol=1e-9).y.T
    return np.array([[np.interp(places, x, u) for u in state.reshape(-1, cells)] for state in states]).transpose(
        0, 2, 1
    )


def command(capsys, *words, status=0):
    """Run the command line here. Return what it printed: an object with --json, and the error line on failure."""
    capsys.readouterr()
    assert main([str(word) for word in words]) == status, capsys.readouterr().err
    out, error = capsys.readouterr()
    if status:
        assert error.startswith("mras-fem: ") and error.count("\n") == 1
        return error
    return json.loads(out) if "--json" in words else out


def recording_of(words):
    """What the command line reads from a file and its flags."""
    options = vars(build_parser().parse_args(["inspect", *words.split()]))
    return mf.read_recording(options.pop("data"), **{name: one for name, one in options.items() if name != "command"})


def python(*words, **options):
    done = subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def interrupt_at(number):
    """Save a checkpoint at every step, and press Ctrl-C after so many."""
    save, counter = Output.save_checkpoint, itertools.count(1)

    def save_and_count(*arguments):
        save(*arguments)
        if next(counter) == number:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Output, "save_checkpoint", save_and_count)
        patch.setattr(following, "CHECKPOINT_SECONDS", 0)
        patch.setattr(following, "CHECKPOINT_COST", np.inf)
        yield
