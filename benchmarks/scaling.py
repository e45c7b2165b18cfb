"""Time and peak memory as the mesh grows, and as a recording grows. Each case runs in a fresh process, on Linux.

python benchmarks/scaling.py
"""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import mras_fem as mf

FACTORS = 1, 10, 100


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def on_mesh(factor, law="published", steps=100):
    """The darcy benchmark's mesh with `factor` times the triangles: unknowns, set-up in s, a step in ms, memory."""
    start = time.perf_counter()
    mesh = mf.Mesh.rectangle((0, 0), (1, 1), 0.04 / np.sqrt(factor))
    problem = mf.Problem(mesh, mf.Darcy(), lambda x, y, t: x * y * (1 + t))
    estimator, (x, y), seconds = mf.Estimator(problem, 0.5, law), problem.space.nodes.T, []
    set_up = time.perf_counter() - start
    for t in 0.001 * np.arange(steps + 4):
        z = np.sin(3 * x + t) * np.cos(2 * y - t)
        start = time.perf_counter()
        estimator.update(t, z)
        seconds.append(time.perf_counter() - start)
    return problem.space.size, set_up + sum(seconds[:4]), 1e3 * np.mean(seconds[4:]), peak_megabytes()


def write_recording(path, count):
    y, x = np.indices((96, 96)) / 96
    frames = np.lib.format.open_memmap(path, "w+", "f4", (count, 96, 96))
    for n in range(count):
        frames[n] = np.exp(-3 * x) * np.cos(0.05 * n - 3 * x) + np.exp(-3 * y) * np.sin(0.05 * n - 3 * y)


def on_recording(path):
    start = time.perf_counter()
    mf.identify(mf.read_recording(path, dt=1, axes="tyx"), law="robust", h=6)
    return time.perf_counter() - start, peak_megabytes()


def warmed(function, warm_up, *arguments):
    """Load the kernels on a small case first."""
    function(warm_up)
    return function(*arguments)


def fresh(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


if __name__ == "__main__":
    print("| mesh | unknowns | set-up, s | ratio | step, ms | ratio | peak memory, MB |\n" + "|---" * 7 + "|")
    before = None
    rounds = [[fresh(warmed, on_mesh, 0.2, factor) for factor in FACTORS] for _ in range(3)]
    for factor, (size, *times, memory) in zip(FACTORS, np.min(rounds, axis=0), strict=True):
        ratios = [f"{ratio:.1f}" for ratio in np.divide(times, before)] if before else ["", ""]
        cells = " | ".join(f"{seconds:.2f} | {ratio}" for seconds, ratio in zip(times, ratios, strict=True))
        print(f"| {factor} x | {size:.0f} | {cells} | {memory:.0f} |", flush=True)
        before = times
    print("\n| frames | `identify`, s | peak memory, MB |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        paths = {count: Path(folder, f"{count}.npy") for count in (120, 800, 8000)}
        for count, path in paths.items():
            fresh(write_recording, path, count)
        for count in 800, 8000:
            print("| {} | {:.1f} | {:.0f} |".format(count, *fresh(warmed, on_recording, paths[120], paths[count])))
