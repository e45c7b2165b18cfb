"""Time one step of the published law, without smoothing, beside NGSolve, on the same meshes and data.

    pip install ngsolve
    python benchmarks/step.py [NAME ...]

The source is a plain function, evaluated inside the timed step. NGSolve gets the better of one and two threads.
The contenders take turns, and each keeps its best round, so a busy moment of the machine favours none.
"""

import sys
import time

import ngsolve
import ngsolve_peer as peer
import numpy as np

import mras_fem as mf
from mras_fem.problems.equations import MODELS

DT, NOISE, ROUNDS = 1e-3, 0.05, 5


def make_case(name):
    """Our problem on the peer's mesh, the peer's initial guess, and a generator of the peer's noisy frames."""
    theirs = peer.make_mesh(*peer.CASES[name][:2])
    mesh = mf.Mesh([v.point for v in theirs.vertices], [[v.nr for v in cell.vertices] for cell in theirs.Elements()])
    scale = abs(mesh.points).max()
    model = mf.FisherKPP(growth=-1) if name == "fisher-kpp" else MODELS[name]()
    problem = mf.Problem(mesh, model, lambda x, y, t: (6 + 2 / scale**2 * x * y) * (1 + t))
    a, b = problem.space.nodes.T / scale

    def frames(steps):
        generator = np.random.default_rng(0)
        for n, t in enumerate(DT * np.arange(steps + 1)):
            z = 2 + 0.4 * np.cos(3 * t) * (a * a * b - 0.5 * b * b + 0.3 * a) + 0.2 * np.sin(2 * t) * (a**3 - b)
            # NGSolve's vertex unknowns are the hat functions, so its noise is piecewise linear.
            yield t, z + problem.field(2 * NOISE * generator.standard_normal(len(mesh.points))).values if n else z

    return problem, lambda x, y: 0.8 + (0.3 * x - 0.2 * y) / scale, frames


def time_ours(case, preconditioner, steps):
    """Seconds a step, leaving out the first two as the peer does, and the coefficient reached."""
    problem, guess, frames = case
    bare = mf.PublishedLaw(smoothing_time=0)
    estimator, seconds = mf.Estimator(problem, guess, bare, preconditioner=preconditioner), []
    for t, z in list(frames(steps)):
        start = time.perf_counter()
        estimator.update(t, z)
        seconds.append(time.perf_counter() - start)
    return np.mean(seconds[3:]), estimator.parameter.values


def time_peer(name, style, steps):
    rounds = []
    for threads in 1, 2:
        ngsolve.SetNumThreads(threads)
        with ngsolve.TaskManager():
            _, q, _, seconds = peer.run(name, peer.CASES[name][1], DT, steps, style, NOISE)
        rounds.append(seconds)
    return min(rounds), q.vec.FV().NumPy().copy()


def compare(name):
    case, rounds = make_case(name), []
    for _ in range(ROUNDS):
        (tuned, their_q), (default, our_q) = time_peer(name, "tuned", 42), time_ours(case, "auto", 42)
        rounds.append((time_peer(name, "published", 12)[0], tuned, time_ours(case, "jacobi", 12)[0], default))
    published, tuned, jacobi, default = 1e3 * np.min(rounds, axis=0)
    print(
        f"| {name} | {case[0].space.size} | {published:.1f} | {jacobi:.1f} | {published / jacobi:.1f} "
        f"| {tuned:.2f} | {default:.2f} | {tuned / default:.1f} | {abs(our_q - their_q).max():.0e} |",
        flush=True,
    )


if __name__ == "__main__":
    print(
        "| | unknowns | NGSolve as published, ms | `jacobi`, ms | ratio | NGSolve tuned, ms | default, ms | ratio |",
        end="",
    )
    print(" difference in q |\n" + "|---" * 9 + "|")
    for name in sys.argv[1:] or peer.CASES:
        compare(name)
