"""The tables of docs/accuracy.md on sensors. The measured files belong to others, so bring your own copies.

python benchmarks/sensors.py others                 a wall, a shock and an unseen species, from finite volumes
python benchmarks/sensors.py placement              eight placed sensors against twenty random sets
python benchmarks/sensors.py scaling                ten times the readings
python benchmarks/sensors.py scratch FILE           positions, times and readings of a scratch assay, in mm and days
python benchmarks/sensors.py cells FILE             the same of red and green cells
python benchmarks/sensors.py column FILE            the same of a tracer in a sand column
python benchmarks/sensors.py rod al_40s.csv         from github.com/yashpincha/nonlinear-heat
python benchmarks/sensors.py membrane FILE          a line scan after a bleach: x, and then a frame every 10 s
python benchmarks/sensors.py flash FILE             the rear face of a rod after a laser flash: t and the temperature
"""

import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from common import identify, row
from scipy.integrate import solve_ivp
from trials import heaters

import mras_fem as mf


def positive(*names):
    return {name: mf.Number(positive=True) for name in names}


def report(title, fit):
    print(title, *(f"{name} {value:.4g} ± {sd:.2g};" for name, (value, sd) in fit.estimates.items()), flush=True)
    print(*getattr(fit, "summary", {}).get("warnings", ()), sep="\n", end="\n")


def others(cells=400, noise=0.005):
    """Five sensors, 60 readings each, and no initial guess."""
    x, places, times = (np.arange(cells) + 0.5) / cells, np.linspace(0.1, 0.9, 5), np.linspace(0, 1.5, 60)
    line = mf.Mesh.interval(0, 1, 0.02)

    def readings(inflow, reaction, start):
        """`inflow` gives what crosses each face leftwards, from the states on its two sides."""

        def rate(t, flat):
            u = np.pad(flat.reshape(-1, cells), ((0, 0), (1, 1)), mode="edge")
            return (np.diff(inflow(u[:, :-1], u[:, 1:])) * cells - reaction(u[:, 1:-1])).ravel()

        states = solve_ivp(rate, times[[0, -1]], np.ravel(start(x)), "BDF", times, rtol=1e-7, atol=1e-9).y.T
        seen = np.array([np.interp(places, x, state[:cells]) for state in states])
        return seen + noise * np.random.default_rng(0).standard_normal(seen.shape)

    def bump(x):
        return np.exp(-((x - 0.35) ** 2) / 0.03)

    z = readings(lambda a, b: 0.2 * (b - a) * cells - 0.7 * a * (np.arange(cells + 1) == cells), lambda u: 0, bump)
    problem = mf.Problem(line, mf.Darcy(), boundary={"left": "zero-flux", "right": "robin:fit"})
    fit = mf.BatchFit(problem, zip(times, z, strict=True), unknown="uniform", sensors=places, initial_state=bump)
    report("Robin (0.2, 0.7):", fit.run())

    z = readings(lambda a, b: 0.01 * (b - a) * cells - (a * a + b * b) / 4, lambda u: 0, bump)
    problem = mf.Problem(
        line, mf.Model(lambda nu: nu, velocity=lambda u: u, unknowns=positive("nu")), boundary="zero-flux"
    )
    report(
        "Burgers (0.01):", mf.BatchFit(problem, zip(times, z, strict=True), sensors=places, initial_state=bump).run()
    )

    def exchange(a, b, on, decay):
        return on * a - 4 * b, 4 * b - on * a + decay * b

    z = readings(
        lambda a, b: [[0.1], [0]] * (b - a) * cells, lambda u: np.array(exchange(*u, 5, 1)), lambda x: [bump(x), 0 * x]
    )
    model = mf.Model(lambda D: (D, 0), exchange, species=("a", "b"), unknowns=positive("D", "on", "decay"))
    frames, problem = (
        [(t, {"a": a}) for t, a in zip(times, z, strict=True)],
        mf.Problem(line, model, boundary="zero-flux"),
    )
    report("unseen (0.1, 5, 1):", mf.BatchFit(problem, frames, sensors=places, initial_state=(bump, 0)).run())


def placement(noise=0.05):
    """The plate of the trial `probes` in four quarters of unknown diffusivity, from a uniform guess. Ten draws each."""

    def plate(h):
        corners, sides = [(0, 0), (1, 0), (1, 1), (0, 1)], int(1 / h)
        points = np.mgrid[0 : sides + 1, 0 : sides + 1].reshape(2, -1).T
        cells = [np.add(corners, point) @ [sides + 1, 1] for point in points if point.max() < sides]
        mesh = mf.Mesh(points / sides, np.reshape(np.array(cells)[:, [0, 1, 2, 0, 2, 3]], (-1, 3)))
        return mf.Problem(mesh, mf.Darcy(), heaters, boundary="zero-flux"), (mesh.centres > 0.5) @ [1, 2]

    (problem, quarters), (fine, fine_quarters) = plate(1 / 8), plate(1 / 16)
    truth, times, generator = np.array([0.6, 1.4, 2.0, 0.9]), np.linspace(0, 0.3, 31), np.random.default_rng(0)
    states = [u for _, u in mf.simulate(fine, truth[fine_quarters], 0, np.linspace(0, 0.3, 6001))][::200]

    def error(points):
        errors = []
        for _ in range(10):
            frames = [
                (t, u(*points.T) + noise * generator.standard_normal(8)) for t, u in zip(times, states, strict=True)
            ]
            fit = mf.BatchFit(problem, frames, 1.0, unknown=quarters, sensors=points, initial_state=0).run()
            errors.append(np.mean((fit.parameter.values / truth[quarters] - 1) ** 2))
        return float(np.sqrt(np.mean(errors)))

    best = mf.place_sensors(problem, 8, 1.0, 0, times, noise, unknown=quarters)
    placed, chance = error(np.array(best.sensors.points)), [error(generator.random((8, 2))) for _ in range(20)]
    row("expected", "placed", "random: best", "median", "worst")
    row(
        float(np.sqrt(np.mean(best.expected["q"].sd.values ** 2))),
        placed,
        *map(float, np.quantile(chance, [0, 0.5, 1])),
    )


def scaling():
    """A thermal wave at five sensors, 80 readings a period."""
    places = np.linspace(0, 1, 5)
    problem = mf.Problem(mf.Mesh.interval(0, 1, 0.05), mf.Darcy())

    def frames(count):
        generator = np.random.default_rng(0)
        for t in np.arange(count) * np.pi / 40:
            yield t, np.exp(-places) * np.cos(t - places) + 0.01 * generator.standard_normal(5)

    row("readings", "batch, s", "online, s", "online, peak kB")
    for count in 100, 1000, 10_000:  # the first warms up
        start = time.perf_counter()
        mf.BatchFit(problem, frames(count), unknown="uniform", sensors=places).run()
        middle = time.perf_counter()
        mf.Estimator(problem, unknown="uniform", sensors=places).run(frames(count))
        end = time.perf_counter()
        tracemalloc.start()
        mf.Estimator(problem, unknown="uniform", sensors=places).run(frames(count))
        row(count, middle - start, end - middle, tracemalloc.get_traced_memory()[1] // 1000)
        tracemalloc.stop()


def scratch(path):
    flags = "--model fisher-kpp --uniform --fit growth --set capacity=1700 --boundary zero-flux --free-run"
    report("constant:", identify(Path(path), flags)[0])
    unknowns = positive("D") | {"m": mf.Number(), "growth": mf.Number()}
    model = mf.Model(
        lambda D, m, u: D * (u / 1700) ** m, lambda growth, u: -growth * u * (1 - u / 1700), unknowns=unknowns
    )
    report("D (u / capacity)^m:", mf.identify(path, model, boundary="zero-flux", free_run=True))


def cells(path):
    def reaction(r, g, kr, kg):
        return kr * r - 2 * kg * g * (1 - r - g), kg * g * (1 - r - g) - kr * r

    model = mf.Model(lambda D: D, reaction, species=("r", "g"), unknowns=positive("D", "kr", "kg"))
    for free_run in True, False:
        report(f"free run {free_run}:", mf.identify(path, model, boundary="zero-flux", free_run=free_run))


def column(path):
    flags = "--domain 0:40 --uniform --fit velocity --boundary right=zero-flux --boundary-values 1 --initial-state 0"
    report("", identify(Path(path), flags)[0])


def rod(path):
    sensors = ",".join(f"thermistor_{n}={3 + 5 * n}" for n in range(7))
    report("", identify(Path(path), f"--sensors {sensors} --uniform --fit offsets --length-unit mm")[0])


def membrane(path):
    x, *frames = np.loadtxt(path).T
    recording = mf.Recording(np.array(frames), 10.0 * np.arange(len(frames)), sensors=x)
    print(mf.identify(recording, unknown="uniform", fit="loss,ambient"))


def flash(path):
    times, readings = np.loadtxt(path, delimiter=",", skiprows=1).T
    length, pulse = 29.334, mf.Flux(lambda power, t: power * (0.36 <= t < 0.76))
    recording = mf.Recording(readings[:, None], times, sensors=[length])
    known = {"domain": (0, length), "boundary": {"left": pulse, "right": "zero-flux"}, "initial_state": "fit"}
    for names in "power", "power,lag":
        print(mf.identify(recording, unknown="uniform", fit=names, **known), end="\n\n")


if __name__ == "__main__":
    measured = scratch, cells, column, rod, membrane, flash
    studies = {study.__name__: study for study in (others, placement, scaling, *measured)}
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    studies[sys.argv[1]](*sys.argv[2:])
