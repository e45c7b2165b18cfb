"""The tables of docs/accuracy.md on the least-squares law. The trials are written to results/trials when first needed.

python benchmarks/least_squares.py maps         the whole command on each trial, repeated and in one causal pass
python benchmarks/least_squares.py meshes       the mesh that adapts beside an even one of as many triangles
python benchmarks/least_squares.py numbers      numbers, and the verdict when their terms are left out
python benchmarks/least_squares.py coverage     the error bars over 50 draws of the noise
python benchmarks/least_squares.py filmed       the trial `patches` as it is, and filmed with a gamma and fading
python benchmarks/least_squares.py layers       a map on a mesh of 12,800 triangles
python benchmarks/least_squares.py large        the trial `patches` on even meshes of 1500 and 15,000 triangles
"""

import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay
from trials import TRIALS, named

import mras_fem as mf

FOLDER = Path("results/trials")
MAPS = "patches few hills noisy obstacle early cooling-patches front".split()
SHAPES = "specks crack ramp ripples uniform".split()
DARK = 0.3  # what is added to a state, which may be negative, to make it a light
FLAGS = {
    "cooling-patches": "--fit loss",
    "front": "--model fisher-kpp --fit growth,capacity --boundary zero-flux",
    "cooling-spot": "--uniform --fit loss",
    "drift": "--uniform --fit velocity",
}


def trial(name):
    """The file of a trial."""
    if not (path := FOLDER / f"{name}.npz").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        np.savez(path, **named(name).arrays())
    return path


def identify(path, flags):
    """Run the command. Return its result, its seconds, and its peak memory in MB."""
    words = ["identify", path, *flags.split(), "--json", "--out", FOLDER / path.stem, "--overwrite"]
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "mras_fem", *words], stdout=subprocess.PIPE)
    summary, usage = json.load(process.stdout), os.wait4(process.pid, 0)[2]
    return mf.Result.load(summary["result"]), time.perf_counter() - start, usage.ru_maxrss / 1024


def scores(result, diffusivity):
    """The error, the best possible, the share of triangles within two standard deviations, and the median one."""
    truth, (value, sd) = mf.Truth(result.mesh, diffusivity), result.estimates["diffusivity"]
    return (
        truth.error(value),
        truth.best_error,
        np.mean(abs(value.values - truth.means) < 2 * sd.values),
        result.mesh.quantile(sd.values),
    )


def row(*cells):
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def maps(*names):
    row("trial", "method", "error", "best possible", "covered", "median sd", "warnings", "s", "MB")
    for name in names or MAPS:
        for method in "batch", "online":
            result, seconds, memory = identify(trial(name), f"{FLAGS.get(name, '')} --method {method}")
            row(
                name,
                method,
                *scores(result, TRIALS[name].diffusivity),
                len(result.summary["warnings"]),
                seconds,
                memory,
            )


def meshes():
    row("trial", "triangles", "error", "covered", "on an even mesh: triangles", "error", "covered")
    for name in ("patches", "hills", "obstacle", *SHAPES):
        adapted = identify(trial(name), "")[0]
        even = identify(trial(name), f"--h {1 / np.sqrt(0.43 * len(adapted.mesh.areas))}")[0]
        cells = [(len(one.mesh.areas), *scores(one, TRIALS[name].diffusivity)[::2]) for one in (adapted, even)]
        row(name, *cells[0], *cells[1])


def filmed():
    row("camera", "flags", "error", "covered", "warnings", "s")
    patches, plain = TRIALS["patches"], trial("patches")
    light = (patches.clean() + DARK) * 0.998 ** np.arange(patches.frames)[:, None, None]
    # The factor gives the pictures their old contrast, so that the same noise does the same harm.
    shown = light ** (1 / 2.2) * np.std(light) / np.std(light ** (1 / 2.2))
    np.savez(path := FOLDER / "filmed.npz", **patches.arrays(shown))
    for name, file, flags in ("perfect", plain, ""), ("gamma and fading", path, "--fit response,fading"):
        result, seconds, _ = identify(file, flags)
        row(name, flags, *scores(result, patches.diffusivity)[::2], len(result.summary["warnings"]), seconds)


def numbers():
    row("trial", "unknown", "truth", "estimate")
    for name in "cooling-spot", "drift", "cooling-patches", "front":
        result = identify(trial(name), FLAGS[name])[0]
        for unknown, (value, sd) in result.estimates.items():
            if isinstance(value, float):
                row(name, unknown, TRIALS[name].numbers.get(unknown, 1), f"{value:.4g} ± {sd:.2g}")
        print(*result.summary["warnings"], sep="\n", end="")
    for name, flags in (
        ("cooling-spot", "--uniform"),
        ("cooling-spot", ""),
        ("cooling-patches", ""),
        ("drift", "--uniform"),
    ):
        print(name, flags, identify(trial(name), flags)[0].summary["warnings"])


def coverage():
    spot, found = replace(TRIALS["cooling-spot"], noise=0.05), []
    clean = spot.clean()
    for seed in range(50):
        data = replace(spot, seed=seed).arrays(clean)
        recording = mf.Recording(data["frames"], data["times"], mf.PixelGrid(data["x"], data["y"]))
        result = mf.identify(recording, unknown="uniform", fit="loss")
        found.append(list(result.estimates.values()))
        print(*result.summary["warnings"], sep="\n", end="")
    row("unknown", "covered", "mean error", "real spread", "median claimed")
    for name, truth, (values, sds) in zip(
        ("diffusivity", "loss"), (1, 60), np.transpose(found, (1, 2, 0)), strict=True
    ):
        row(name, np.mean(abs(values - truth) < 2 * sds), values.mean() - truth, values.std(ddof=1), np.median(sds))


def layers(cells=80):
    """Four layers on a jittered grid that follows them, in 21 clean frames of P1 elements and backward Euler."""
    points = np.mgrid[0 : cells + 1, 0 : cells + 1].reshape(2, -1).T
    movable = points % [cells // 4, cells] > 0
    points = 100 / cells * (points + movable * np.random.default_rng(0).uniform(-0.25, 0.25, points.shape))
    mesh = mf.Mesh(points, Delaunay(points).simplices)
    truth = np.array([5.0, 20, 30, 1])[(mesh.centres[:, 0] // 25).astype(int)]
    problem = mf.Problem(mesh, mf.Darcy(), boundary="zero-flux", order=1)
    starts = {
        "a pattern": lambda x, y: 1 + 0.5 * np.cos(0.09 * x) * np.cos(0.07 * y) + 0.4 * np.sin(0.05 * (x + y)),
        "a bleached half": lambda x, y: 1 / (1 + np.exp((y - 0.3 * x - 35) / 2)),
    }
    row("first state", "triangles", "error", "covered", "settled", "s", "MB")
    for name, start in starts.items():
        values = [u.values for _, u in mf.simulate(problem, truth, start, np.arange(21))]
        FOLDER.mkdir(parents=True, exist_ok=True)
        np.savez(
            path := FOLDER / "layers.npz", points=points, triangles=mesh.triangles, values=values, times=np.arange(21)
        )
        result, *cost = identify(path, "--boundary zero-flux --order 1 --substeps 1 --initial-guess 10")
        row(name, len(truth), *scores(result, truth)[::2], result.summary["converged"], *cost)


def large():
    """Beside the even mesh of the usual size."""
    row("triangles", "error", "best possible", "covered", "median sd", "settled", "s", "MB")
    for h in 0.039, 0.0123:
        result, *cost = identify(trial("patches"), f"--h {h}")
        row(len(result.mesh.areas), *scores(result, TRIALS["patches"].diffusivity), result.summary["converged"], *cost)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (maps, meshes, filmed, numbers, coverage, layers, large)}
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    studies[sys.argv[1]](*sys.argv[2:])
