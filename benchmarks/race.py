"""Error against time, of our whole command and of a fit in JAX, on the same cores.

    pip install jax
    python benchmarks/race.py [NAME ...]          prints the table, and writes results/race.png

Each side runs in a fresh process. They take turns, and each keeps its quickest round. Our clock runs from the start of
Python to the saved figure, and the peer's only while it compiles and iterates.
"""

import sys
import time

import numpy as np
from least_squares import identify, row, trial
from matplotlib.figure import Figure
from scaling import fresh
from trials import PIXELS, TRIALS

import mras_fem as mf

WEIGHTS = {"patches": 0.003, "few": 0.001, "obstacle": 0.003, "hills": 0.001}  # the peer's best of 0.0003 to 0.01
ITERATIONS, COUNTED, ROUNDS = 100, 50, 3


def peer(name):
    """(seconds, error) after each iteration."""
    import jax_peer

    data, fine = np.load(trial(name)), (np.arange(8 * PIXELS) + 0.5) / (8 * PIXELS)
    truth = TRIALS[name].diffusivity(*np.meshgrid(fine, fine))
    course = jax_peer.fit(data["frames"], data["times"], 1 / PIXELS, WEIGHTS[name], ITERATIONS)
    return np.array(
        [(t, np.linalg.norm(k.repeat(8, 0).repeat(8, 1) - truth) / np.linalg.norm(truth)) for t, k in course]
    )


def our_course(name):
    """(seconds, error) after each Gauss-Newton step, on the peer's terms: without imports and the figure."""
    from mras_fem.workflow.history import History

    record, course, fit = History.record, [], mf.identify

    def watched(self, step, when, numbers, fields):
        course.append((time.perf_counter(), fields()["parameter"]))
        record(self, step, when, numbers, fields)

    History.record, start = watched, time.perf_counter()
    fit(trial(name))
    return np.array([(t - start, mf.Truth(q.mesh, TRIALS[name].diffusivity).error(q)) for t, q in course])


def race(name, ax):
    theirs, ours, wholes = [], [], []
    for _ in range(ROUNDS):
        theirs.append(fresh(peer, name))
        ours.append(fresh(our_course, name))
        wholes.append(identify(trial(name), "")[1])
    theirs, ours = (min(rounds, key=lambda course: course[-1, 0]) for rounds in (theirs, ours))
    (seconds, error), whole = theirs[COUNTED - 1], min(wholes)
    reached = min(ours[ours[:, 1] <= error, 0], default=np.inf) / seconds
    row(name, error, theirs[:, 1].min(), ours[-1, 1], seconds, whole, whole / seconds, reached)
    ax.plot(*theirs.T, "C1", label="JAX, told the boundary and the best weight")
    ax.plot(seconds, error, "C1s", label=f"its {COUNTED} iterations")
    ax.plot(*ours.T, "C0.-", drawstyle="steps-post", label="mras-fem, step by step")
    ax.plot(whole, ours[-1, 1], "C0*", markersize=11, label="its whole command, with error bars and figure")
    ax.set(title=name, xlabel="seconds", xlim=(0, None), ylim=(0, 3 * error))
    ax.grid(True, alpha=0.3)


if __name__ == "__main__":
    names = sys.argv[1:] or list(WEIGHTS)
    figure = Figure((3 * len(names), 3.4), layout="constrained")
    row("trial", "peer's error", "its least in 100", "ours", "peer, s", "our command, s", "ratio", "time to its error")
    for name, ax in zip(names, axes := figure.subplots(1, len(names), squeeze=False)[0], strict=True):
        race(name, ax)
    axes[0].set_ylabel("relative error of the map")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig("results/race.png", dpi=90)
