"""Where the time of a step goes, and what the robust law costs beside the published one.

python benchmarks/breakdown.py
"""

import cProfile
import pstats
from collections import Counter

import mras_fem as mf
from mras_fem.article.benchmarks import BENCHMARKS
from mras_fem.article.settings import Settings
from mras_fem.article.trial import Setup, Trial

PARTS = {
    "substitution": ("substitute",),
    "products with A": ("symmetric_product",),
    "element kernels": ("operator_vectors", "mass_load", "gather", "scatter", "scatter_scaled", "gathered_dots"),
    "factorisation": ("factorise",),
}


def shares(name):
    """Of the published law's update, under the profiler."""
    benchmark, profile = BENCHMARKS[name](), cProfile.Profile()
    problem = benchmark.problem(benchmark.domain(benchmark.h))
    frames = [(t, problem.field(u).values) for t, u in benchmark.states(0.001 * n for n in range(120))]
    profile.runcall(mf.Estimator(problem, benchmark.initial_guess, "published").run(frames[:20]).run, frames[20:])
    stats, spent = pstats.Stats(profile), Counter()
    for (_, _, function), (_, _, own, *_) in stats.stats.items():
        spent[function] += own / stats.total_tt
    found = {part: sum(spent[function] for function in functions) for part, functions in PARTS.items()}
    return found | {"source, model and the rest": 1 - sum(found.values())}


def cost(name):
    """Milliseconds a frame over a whole run. The laws take turns frame by frame, so they meet the same machine."""
    cells = [Settings(name, law, noise=0.05) for law in (mf.PublishedLaw(smoothing_time=0), "published", "robust")]
    benchmark = cells[0].benchmark()
    setup = Setup(benchmark, benchmark.domain(benchmark.h))
    trials = [Trial(cell, setup) for cell in cells]
    for t, state in benchmark.states(cells[0].times()):
        clean = setup.problem.field(state).values
        for trial in trials:
            trial.take(t, clean)
    return [trial.summary()["ms_per_step"] for trial in trials]


if __name__ == "__main__":
    found = {name: shares(name) for name in BENCHMARKS}
    print("| |", " | ".join(found["darcy"]), "|\n" + "|---" * 6 + "|")
    for name, parts in found.items():
        print(f"| {name} |", " | ".join(f"{100 * share:.0f} %" for share in parts.values()), "|")
    print("\n| | published, ms | with smoothing, ms | robust, ms | robust / published |\n" + "|---" * 5 + "|")
    for name in BENCHMARKS:
        bare, smoothed, robust = cost(name)
        print(f"| {name} | {bare:.2f} | {smoothed:.2f} | {robust:.2f} | {robust / bare:.1f} |", flush=True)
