"""Error against time, of our fit and of one in JAX, on the same cores.

    pip install jax
    python benchmarks/race.py NAME ...      trials by name, or drawn ones by their seeds; also writes results/race.png

Each side runs in a fresh process, and its clock leaves out the imports. The peer's covers compiling and 50 iterations.
It runs once for each weight of its penalty, and keeps its least error and time. We keep the quicker of two runs.
"""

import sys
import time

import numpy as np
from common import row, trial
from matplotlib.figure import Figure
from scaling import fresh
from trials import PIXELS, named

import mras_fem as mf

WEIGHTS, ITERATIONS = (0.001, 0.003, 0.01), 50


def peer(name, weight):
    """(seconds, error) after each iteration."""
    import jax_peer

    data, fine = np.load(trial(name)), (np.arange(8 * PIXELS) + 0.5) / (8 * PIXELS)
    truth = named(name).diffusivity(*np.meshgrid(fine, fine))
    course = jax_peer.fit(data["frames"], data["times"], 1 / PIXELS, weight, ITERATIONS)
    return np.array(
        [(t, np.linalg.norm(k.repeat(8, 0).repeat(8, 1) - truth) / np.linalg.norm(truth)) for t, k in course]
    )


def our_course(name):
    """(seconds, error) after each Gauss-Newton step. The last includes the error bars and the verdict."""
    from mras_fem.workflow.history import History

    record, course, fit, path = History.record, [], mf.identify, trial(name)

    def watched(self, step, when, numbers, fields):
        course.append((time.perf_counter(), fields()["parameter"]))
        record(self, step, when, numbers, fields)

    History.record, start = watched, time.perf_counter()
    last = fit(path).parameter
    course.append((time.perf_counter(), last))
    return np.array([(t - start, mf.Truth(q.mesh, named(name).diffusivity).error(q)) for t, q in course])


def race(name, ax):
    runs = [fresh(peer, name, weight) for weight in WEIGHTS]
    theirs, seconds = min(runs, key=lambda course: course[-1, 1]), min(course[-1, 0] for course in runs)
    ours = min((fresh(our_course, name) for _ in range(2)), key=lambda course: course[-1, 0])
    error = theirs[-1, 1]
    reached = min(ours[ours[:, 1] <= error, 0], default=np.inf)
    row(name, error, ours[-1, 1], ours[-1, 1] / error, seconds, reached / seconds, ours[-1, 0] / seconds)
    ax.plot(*theirs.T, "C1", label="JAX, told the boundary and the best weight")
    ax.plot(*ours.T, "C0.-", drawstyle="steps-post", label="mras-fem, step by step")
    ax.set(title=name, xlabel="seconds", xlim=(0, None), ylim=(0, 3 * error))
    ax.grid(True, alpha=0.3)


if __name__ == "__main__":
    names = sys.argv[1:] or ["patches", "few", "obstacle", "hills"]
    figure = Figure((3 * len(names), 3.4), layout="constrained")
    row("trial", "peer's error", "ours", "ratio", "peer, s", "our time to its error / its", "our whole time / its")
    for name, ax in zip(names, axes := figure.subplots(1, len(names), squeeze=False)[0], strict=True):
        race(name, ax)
    axes[0].set_ylabel("relative error of the map")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig("results/race.png", dpi=90)
