"""The MRAS beside an ensemble Kalman filter and a batch fit, which is 4D-Var, on the article's four benchmarks.

    python benchmarks/kalman.py            writes results/kalman.png
    python benchmarks/kalman.py tune       searches the filter's settings, on another seed

The meshes are coarser and the frames fewer than the article's, since the filter's matrices are dense. All see the same
frames, with 5 % noise. The filter gets its best settings for each benchmark, the assumed noise among them. The others
run with their defaults.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import runpy
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import row
from matplotlib.figure import Figure

import mras_fem as mf
from mras_fem.article.settings import Settings
from mras_fem.article.trial import Setup

Filter = runpy.run_path(Path(__file__).parents[1] / "examples/ensemble_kalman.py")["EnsembleKalmanFilter"]
NOISE, FRAMES = 0.05, 100
CASES = {  # h, dt and the filter
    "darcy": (0.14, 0.01, Filter(noise=0.4, members=30, spread=0.25, reach=0.3, inflation=1.093, least=0.05)),
    "fisher-kpp": (0.35, 0.02, Filter(noise=0.1, members=30, spread=0.25, length=0.4, inflation=1.04, least=0.05)),
    "potential": (0.8, 0.02, Filter(members=30, spread=0.25, length=0.4)),
    "allen-cahn": (0.4, 0.02, Filter(members=30, spread=1.0, length=0.4)),
}
TRIED = dict.fromkeys(("noise", "reach", "length", "spread"), (2.0, 0.5)) | {"inflation": (1.02, 1 / 1.02)}  # factors


def experiment(name, seed):
    """The benchmark on its mesh, and the noisy frames."""
    h, dt, _ = CASES[name]
    settings = Settings.of({"problem": name, "h": h, "dt": dt, "t_end": FRAMES * dt})
    setup = Setup(benchmark := settings.benchmark(), benchmark.domain(h))
    noise, states = mf.Noise(setup.problem, NOISE, seed=seed), benchmark.states(settings.times())
    return setup, [(t, noise(setup.problem.field(u))) for t, u in states]


def online(setup, frames, law):
    """The frames so far, the processor time and the error, (frames, 3). It ends early if the law diverges."""
    estimator, course, spent = mf.Estimator(setup.problem, setup.benchmark.initial_guess, law, substeps=1), [], 0.0
    for count, frame in enumerate(frames, 1):
        start = time.process_time()
        try:
            estimator.update(*frame)
        except mf.DivergenceError:
            return np.array([*course, (count, spent, np.inf)])
        spent += time.process_time() - start
        course.append((count, spent, setup.truth.error(estimator.parameter)))
    return np.array(course)


def in_a_batch(setup, frames):
    """The same for fits of ever more frames, each from the start."""
    course = []
    for count in 6, 25, len(frames):
        start = time.process_time()
        estimate = mf.BatchFit(setup.problem, frames[:count], substeps=1).run().parameter
        course.append((count, time.process_time() - start, setup.truth.error(estimate)))
    return np.array(course)


def tune(name):
    """One setting after another, until no change gains a per cent."""
    (setup, frames), best, before = experiment(name, seed=1), CASES[name][2], None
    least = online(setup, frames, best)[-1, 2]
    while best != before:
        before = best
        for setting, factor in [(setting, factor) for setting, factors in TRIED.items() for factor in factors]:
            law = replace(best, **{setting: factor * getattr(best, setting)})
            if (error := online(setup, frames, law)[-1, 2]) < 0.99 * least:
                best, least = law, error
    row(name, least, best)


def compare(name, by_frames, by_time):
    setup, frames = experiment(name, seed=2)
    laws = {law: law for law in ("published", "robust", "least-squares")} | {"ensemble Kalman": CASES[name][2]}
    for law in laws.values():  # to compile
        online(setup, frames[:4], law)
    courses = {label: online(setup, frames, law) for label, law in laws.items()} | {"batch": in_a_batch(setup, frames)}
    row(name, setup.truth.best_error, *(f"{course[-1, 2]:.3f} in {course[-1, 1]:.2g} s" for course in courses.values()))
    for label, (count, seconds, error) in zip(courses, map(np.transpose, courses.values()), strict=True):
        by_frames.semilogy(count, error, "o:" if label == "batch" else "-", label=label)
        style = {"marker": "o", "linestyle": ":"} if label == "batch" else {"drawstyle": "steps-post"}
        by_time.loglog(np.maximum(seconds, 1e-3), error, **style)
    for ax in by_frames, by_time:
        ax.axhline(setup.truth.best_error, color="grey", linestyle="--", label="best approximation")
        ax.grid(True, alpha=0.3)
        ax.yaxis.set_minor_formatter("{x:.1f}")
        ax.yaxis.set_major_formatter("{x:g}")
    by_frames.set(title=name, xlabel="frames")
    by_time.set(xlabel="processor time (s)")


if __name__ == "__main__":
    if sys.argv[1:2] == ["tune"]:
        sys.exit(list(map(tune, sys.argv[2:] or CASES)) and 0)
    figure = Figure((13, 6.4), layout="constrained")
    axes = figure.subplots(2, len(CASES), sharey="col")
    row("", "best approximation", "published", "robust", "least squares", "ensemble Kalman", "batch")
    for name, column in zip(CASES, axes.T, strict=True):
        compare(name, *column)
    for ax in axes[:, 0]:
        ax.set_ylabel("relative error of q")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/kalman.png", dpi=80)
