"""A streambed's log, fitted by us and by the script that a practised user of SciPy would write.

    python benchmarks/table.py [ROWS ...]

Both are warm, share one process and take turns. Our time is that of `identify`, with its error bars and its verdict,
from no initial guess. The peer is given a fair guess, needs even times, and has no error bars.
"""

import sys
import time

import numpy as np
from scipy import optimize, signal

import mras_fem as mf

DEPTHS, TRUTH = np.array([0, 0.05, 0.1, 0.2, 0.3]), (0.002, 0.004)  # m; the diffusivity in m²/h, and the flow in m/h
WAVES = {24: 3.0, 12: 0.7, 130: 2.0}  # the amplitude of each period
CELLS, SETTLING = 30, 48  # the peer's grid, and the rows that it leaves out since it must guess the initial condition


def log(rows, seed=0):
    """A row every quarter of an hour, from the closed form of waves in a half-space."""
    random, times, (D, v) = np.random.default_rng(seed), np.arange(rows) / 4, TRUTH
    readings = random.normal(12, 0.03, (rows, len(DEPTHS)))
    for period, amplitude in WAVES.items():
        omega = 2 * np.pi / period
        number = min(np.roots([D, -v, -1j * omega]), key=np.real)
        readings += amplitude * np.exp(1j * (omega * times[:, None] + random.uniform(0, 6)) + number * DEPTHS).real
    return {"readings": readings, "times": times, "positions": DEPTHS}


def peer(readings, times, positions):
    """Central differences between the outer probes, stepped exactly by lsim, inside least_squares."""
    nodes, h = np.linspace(positions[0], positions[-1], CELLS + 1, retstep=True)
    rows = np.eye(CELLS + 1)
    second, first = np.diff(rows, 2, axis=0) / h**2, (rows[2:] - rows[:-2]) / (2 * h)
    C = rows[np.searchsorted(nodes + h / 2, positions[1:-1]), 1:-1]
    start = np.interp(nodes[1:-1], positions, readings[0])

    def misses(unknowns):
        rates = unknowns[0] * second - unknowns[1] * first
        system = rates[:, 1:-1], rates[:, [0, -1]], C, np.zeros((len(C), 2))
        modelled = signal.lsim(system, readings[:, [0, -1]], times, start)[1]
        return np.ravel(modelled[SETTLING:] - readings[SETTLING:, 1:-1])

    return optimize.least_squares(misses, [1e-3, 1e-3], x_scale=1e-3).x


def ours(readings, times, positions):
    result = mf.identify(mf.Recording(readings, times, sensors=positions), unknown="uniform", fit="velocity")
    return [value for value, _ in result.estimates.values()]


def timed(fit, arrays):
    start = time.perf_counter()
    errors = np.divide(fit(**arrays), TRUTH) - 1
    return time.perf_counter() - start, *errors


if __name__ == "__main__":
    for fit in ours, peer:
        fit(**log(200))
    print("| rows | SciPy, s | ours, s | ratio | its errors of D and v | ours |\n" + "|---" * 6 + "|")
    for count in map(int, sys.argv[1:] or (400, 5000, 50_000)):
        arrays = log(count)
        rounds = [[timed(fit, arrays) for fit in (peer, ours)] for _ in range(9 if count < 10_000 else 1)]
        theirs, own = (min(one) for one in zip(*rounds, strict=True))
        errors = " | ".join(f"{D:+.2%}, {v:+.2%}" for _, D, v in (theirs, own))
        print(f"| {count:,} | {theirs[0]:.3f} | {own[0]:.3f} | {own[0] / theirs[0]:.1f} | {errors} |", flush=True)
