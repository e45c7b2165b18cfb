"""One step of the article's law beside that of another checkout, and one `problem.step` beside a step in a long run.

    git worktree add /tmp/release 36a7525
    python benchmarks/against_release.py /tmp/release

Each checkout runs in a process of its own. They take turns, and each keeps its best round.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import mras_fem as mf

ROUNDS, STEPS, WARM_UP = 12, 200, 3
CASES = {
    "darcy": (lambda: mf.Mesh.rectangle((0, 0), (1, 1), 0.04), mf.Darcy()),
    "fisher-kpp": (lambda: mf.Mesh.rectangle((-1.25, -1.25), (1.25, 1.25), 0.1), mf.FisherKPP(growth=-1)),
    "potential": (lambda: mf.Mesh.disk((0, 0), np.pi, 0.1), mf.NonlinearPotential()),
    "allen-cahn": (lambda: mf.Mesh.rectangle((-2, -1), (2, 1), 0.1), mf.AllenCahn()),
}


def case(name):
    """The article's mesh and model, with the inputs of the golden files."""
    mesh = CASES[name][0]()
    scale = abs(mesh.points).max()
    problem = mf.Problem(mesh, CASES[name][1], lambda x, y, t: (6 + 2 / scale**2 * x * y) * (1 + t))
    a, b = problem.space.nodes.T / scale
    shapes = a * a * b - 0.5 * b * b + 0.3 * a, a**3 - b
    times = 0.001 * np.arange(WARM_UP + STEPS)
    return problem, [(t, 2 + 0.4 * np.cos(3 * t) * shapes[0] + 0.2 * np.sin(2 * t) * shapes[1]) for t in times.tolist()]


def serve(name):
    """For each line on the input, print the seconds of one step with the default settings."""
    problem, frames = case(name)
    for _ in sys.stdin:
        estimator = mf.Estimator(problem, 0.8, "published").run(frames[:WARM_UP])
        start = time.perf_counter()
        for t, z in frames[WARM_UP:]:
            estimator.update(t, z)
        print((time.perf_counter() - start) / STEPS, flush=True)


def side_by_side(name, checkouts):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    workers = [
        subprocess.Popen([sys.executable, __file__, "--serve", name], env=os.environ | {"PYTHONPATH": path}, **pipes)
        for path in checkouts
    ]

    def one_round(worker):
        worker.stdin.write("\n")
        return float(worker.stdout.readline())

    best = np.min([list(map(one_round, workers)) for _ in range(ROUNDS)], axis=0)
    for worker in workers:
        worker.communicate()
    return best


def single_step(name):
    """The time of calling problem.step, over that of a step inside `simulate`."""
    problem, frames = case(name)
    q, u, times = np.full(len(problem.mesh.areas), 0.8), frames[0][1], [t for t, _ in frames]
    run, seconds = mf.simulate(problem, q, u, times), []
    next(run)
    for t in times[:-1]:
        start = time.perf_counter()
        next(run)
        middle = time.perf_counter()
        u = problem.step(q, u, t, 0.001)
        seconds.append([middle - start, time.perf_counter() - middle])
    inside, single = np.sum(seconds[WARM_UP:], axis=0)
    return single / inside


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--serve":
        serve(sys.argv[2])
    else:
        print("| | its step, ms | ours, ms | ratio | `problem.step` over a step in `simulate` |\n" + "|---" * 5 + "|")
        for name in sys.argv[2:] or CASES:
            theirs, ours = 1e3 * side_by_side(name, [sys.argv[1], str(Path(__file__).resolve().parents[1])])
            print(f"| {name} | {theirs:.3f} | {ours:.3f} | {ours / theirs:.2f} | {single_step(name):.2f} |", flush=True)
