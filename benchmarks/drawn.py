"""Experiments that are drawn at random, so that no default can be tuned to one of them.

Each function takes a random generator, and returns the arrays of a recording, the flags of `identify`, and the truth.
All but one are solved without our elements and our stepper.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import Delaunay
from scipy.stats import invgauss, loguniform
from trials import Trial, colony, pattern, spot

import mras_fem as mf

PULSE = 0.2137, 0.2391  # when the heater of `pulsed` is on


def draw(generator, low, high):
    return float(loguniform.rvs(low, high, random_state=generator))


def inverse_laplace(transform, times, terms=24):
    """f(t) from F(s), along Talbot's contour. `transform` takes s (times, terms, 1) and adds an axis of sensors."""
    angle = np.pi * np.arange(1, terms) / terms
    cotangent = 1 / np.tan(angle)
    path = np.r_[1, angle * (cotangent + 1j)]
    slope = np.r_[0.5, 1 + 1j * (angle * (1 + cotangent**2) - cotangent)]
    radius = 0.4 * terms / times[:, None, None]
    s = radius * path[:, None]
    return (radius / terms * np.exp(s * times[:, None, None]) * slope[:, None] * transform(s)).real.sum(axis=1)


class Units:
    """The cases are solved without dimensions, and then told in a length, a time and a signal of any size."""

    def __init__(self, generator):
        self.length, self.time, self.signal = (draw(generator, 10.0**-n, 10.0**n) for n in (4, 3, 2))
        self.rate, self.speed, self.diffusivity = (self.length**n / self.time for n in range(3))
        self._generator = generator

    def noisy(self, u):
        return self.signal * self._generator.normal(u, np.ptp(u) * draw(self._generator, 0.003, 0.03))

    def table(self, x, t, u):
        return {"positions": self.length * np.array(x, float), "times": self.time * t, "readings": self.noisy(u)}

    def fed_from_the_left(self, length):
        inlet = f"--boundary-values {self.signal} --initial-state 0"
        return f"--domain 0:{length * self.length} --boundary right=zero-flux {inlet}"


def tracer(generator, peclets=(5, 500)):
    """A column with one probe. The time that a particle needs to get there has an inverse Gaussian distribution."""
    units, peclet = Units(generator), draw(generator, *peclets)
    arrival = invgauss(2 / peclet, scale=peclet / 2)
    t = np.r_[0, np.sort(generator.uniform(*arrival.ppf([0.001, 0.999]), generator.integers(25, 80)))]
    truth = {"diffusivity": units.diffusivity / peclet, "velocity_x": units.speed}
    return units.table([1], t, arrival.cdf(t)[:, None]), f"--fit velocity {units.fed_from_the_left(3)}", truth


def streambed(generator, rows=(100, 400)):
    """Three waves of heat in ground through which water seeps. The outer probes supply the boundary values."""
    units, D = Units(generator), draw(generator, 0.2, 3)
    v = D * generator.uniform(-2, 2)
    x = np.linspace(0, 1, generator.integers(4, 7))
    t = np.linspace(0, 4, generator.integers(*rows))
    frequencies = 2 * np.pi * np.array([0.27, 1, 2])
    heights = np.array([0.6, 1, 0.2]) * np.exp(2j * np.pi * generator.random(3))
    decays = [min(np.roots([D, -v, -1j * frequency]), key=np.real) for frequency in frequencies]
    u = 5 + ((heights * np.exp(1j * np.outer(t, frequencies))) @ np.exp(np.outer(decays, x))).real
    return units.table(x, t, u), "--fit velocity", {"diffusivity": D * units.diffusivity, "velocity_x": v * units.speed}


def fin(generator):
    """A long rod that cools along its length, and whose end is suddenly hot."""
    units, D, loss = Units(generator), draw(generator, 0.3, 3), draw(generator, 0.5, 5)
    x, t = np.sort(generator.uniform(0.1, 0.9, 3)), np.linspace(0, 1, generator.integers(30, 200))
    u = inverse_laplace(lambda s: np.exp(-x * np.sqrt((s + loss) / D)) / s, t[1:])
    truth = {"diffusivity": D * units.diffusivity, "loss": loss * units.rate}
    return units.table(x, t, np.vstack([0 * x, u])), f"--fit loss {units.fed_from_the_left(7)}", truth


def _quenched(s, x, D, biot):
    """The transform of a slab that starts at 1, is closed at x = 0, and cools through x = 1."""
    q = np.sqrt(s / D)
    back = np.exp(-2 * q)
    return (1 - biot * (np.exp(q * (x - 1)) + np.exp(-q * (x + 1))) / (q * (1 - back) + biot * (1 + back))) / s


def quench(generator):
    """A slab that cools through one face, whose transfer is unknown."""
    units, D, biot = Units(generator), draw(generator, 0.5, 2), draw(generator, 0.5, 10)
    x, t = np.array([0, 1.0]), np.linspace(0, 1, generator.integers(40, 200))
    u = np.vstack([1 + 0 * x, inverse_laplace(lambda s: _quenched(s, x, D, biot), t[1:])])
    flags = f"--domain 0:{units.length} --boundary left=zero-flux,right=robin:fit --initial-state {units.signal}"
    return units.table(x, t, u), flags, {"diffusivity": D * units.diffusivity, "transfer": biot * D * units.speed}


def front(generator):
    """Profiles of the one wave of the Fisher-KPP equation that has a closed form, as it travels the length 1."""
    units, growth = Units(generator), draw(generator, 3, 8)
    width = 1.2 / growth  # it is √(6 D / growth), and the speed is 5 growth · width / 6
    x = np.linspace(-2.7, 2.8, generator.integers(60, 120))
    t = np.linspace(0, 1, generator.integers(6, 20))
    u = (1 + np.exp((x - t[:, None]) / width)) ** -2
    truth = {"diffusivity": growth * width**2 / 6 * units.diffusivity, "growth": growth * units.rate}
    return units.table(x, t, u), "--model fisher-kpp --fit growth,capacity --boundary zero-flux", truth


def plume(generator):
    """Pictures of a puff that drifts, spreads and decays."""
    units, D, loss = Units(generator), draw(generator, 0.0007, 0.006), generator.random()
    velocity, pixels = generator.uniform(-0.25, 0.25, 2), generator.integers(32, 64)
    t = np.linspace(0, 1, generator.integers(5, 40))
    age = (t + 0.0018 / D)[:, None]
    across, down = (
        np.exp(-((np.linspace(-0.5, 0.5, pixels) - v * (t[:, None] - 0.5)) ** 2) / (4 * D * age)) for v in velocity
    )
    u = np.einsum("ty,tx->tyx", down * np.exp(-loss * t[:, None]) * age[0] / age, across)
    arrays = {"frames": units.noisy(u), "times": units.time * t, "pixel_size": units.length / (pixels - 1)}
    truth = {"diffusivity": D * units.diffusivity, "velocity_x": velocity[0] * units.speed, "loss": loss * units.rate}
    return arrays, "--fit velocity,loss", truth


FAMILIES = {family.__name__: family for family in (tracer, streambed, fin, quench, front, plume)}


def narrow(generator):
    """A tracer that passes in a short time."""
    return tracer(generator, peclets=(350, 500))


def sparse(generator):
    """The streambed, read some ten times a period."""
    return streambed(generator, rows=(36, 44))


def _closed_rod(generator, amplitudes):
    """Five probes, 73 readings each, of Σ amplitudes(t, λ_n) cos nπx. λ_n = D n² π² is how fast a cosine decays."""
    D, n = draw(generator, 0.1, 0.5), np.arange(200)
    x, t = np.linspace(0.1, 0.9, 5), np.linspace(0, 1, 73)
    u = amplitudes(t[:, None], D * (n * np.pi) ** 2) @ np.cos(np.pi * np.outer(n, x))
    return {"positions": x, "times": t, "readings": generator.normal(u, 0.002 * np.ptp(u))}, D


def cooling(generator):
    """A closed rod that tends towards an ambient level, or away from it."""
    loss, ambient = generator.choice([-1, 1]) * draw(generator, 0.3, 2), generator.choice([0, 20, 293])
    first = np.r_[generator.uniform(-10, 10), 10, generator.uniform(-5, 5, 2), np.zeros(196)]
    arrays, D = _closed_rod(generator, lambda t, rates: first * np.exp(-(rates + loss) * t))
    arrays["readings"] += ambient
    return arrays, "--domain 0:1 --boundary zero-flux --fit loss,ambient", {"diffusivity": D, "loss": loss}


def heater(power, x, t):
    return power * (1 + np.cos(np.pi * x)) * (PULSE[0] < t <= PULSE[1])


def pulsed(generator):
    """A closed rod with a heater of unknown power, which is on for less than two readings."""
    power = draw(generator, 1, 100)

    def amplitudes(t, rates):
        heated = np.clip(t, *PULSE) - PULSE[0]
        level = np.where(rates, -np.expm1(-rates * heated) / np.maximum(rates, 1e-9), heated)
        return power * (np.arange(len(rates)) < 2) * level * np.exp(-rates * np.maximum(t - PULSE[1], 0))

    arrays, D = _closed_rod(generator, amplitudes)
    flags = f"--domain 0:1 --boundary zero-flux --initial-state 0 --source {__file__}:heater --fit power"
    return arrays, flags, {"diffusivity": D, "power": power}


def smeared(generator):
    """Pictures of a spot, with noise that neighbouring pixels share."""
    arrays = Trial(lambda x, y: 1 + 0 * x, spot, 0.01, 20, 0).arrays()
    noise = gaussian_filter(generator.standard_normal(arrays["frames"].shape), (0, 3, 3), mode="wrap")
    return arrays | {"frames": arrays["frames"] + 0.01 * noise / noise.std()}, "--h 0.1", {"diffusivity": 1}


def textured(generator):
    """Pictures of a spot, with a texture that stays put. The model lacks it."""
    arrays = Trial(lambda x, y: 1 + 0 * x, spot, 0.01, 20, 0.005).arrays()
    texture = gaussian_filter(generator.standard_normal(arrays["frames"].shape[1:]), 2)
    return arrays | {"frames": arrays["frames"] + 0.02 * texture / texture.std()}, "--h 0.1", {"diffusivity": 1}


def dish(generator):
    """Pictures of a colony that grows into empty space, where the equation amplifies the noise."""
    D, growth = draw(generator, 0.0005, 0.001), generator.uniform(1.2, 1.6)
    trial = Trial(lambda x, y: D + 0 * x, colony, 7, 20, 0.05, {"growth": growth}, seed=generator.integers(10**6))
    flags = "--model fisher-kpp --fit growth --boundary zero-flux --h 0.09"
    return trial.arrays(), flags, {"diffusivity": D, "growth": growth}


def _filmed(generator, diffusivity, **changes):
    trial = Trial(diffusivity, pattern, 0.03, 30, 0.01, seed=generator.integers(10**6))
    return replace(trial, **changes).arrays(), "", diffusivity


def inclusions(generator, **changes):
    """A map: an insulating disk and a conducting one."""
    centres, radii = generator.uniform(0.25, 0.75, (2, 2)), generator.uniform(0.1, 0.2, 2)
    low, high = draw(generator, 0.02, 0.3), draw(generator, 1.5, 3)

    def diffusivity(x, y):
        first, second = (np.hypot(x - a, y - b) < radius for (a, b), radius in zip(centres, radii, strict=True))
        return np.where(first, low, np.where(second, high, 1.0))

    return _filmed(generator, diffusivity, **changes)


def slopes(generator):
    """A smooth map."""
    waves, phases = generator.uniform(-5, 5, (3, 2)), generator.uniform(0, 2 * np.pi, 3)

    def diffusivity(x, y):
        return np.exp(0.3 * sum(np.sin(a * x + b * y + c) for (a, b), c in zip(waves, phases, strict=True)))

    return _filmed(generator, diffusivity)


def layered(generator, points_a_side=33, noise=0.0):
    """Clean frames of four layers, on a mesh that follows them. These alone come from our own elements and steps."""
    points = np.mgrid[0 : 1 : points_a_side * 1j, 0 : 1 : points_a_side * 1j].reshape(2, -1).T
    mesh = mf.Mesh(points, Delaunay(points).simplices)
    truth = np.array([draw(generator, 0.1, 3) for _ in range(4)])[(4 * mesh.centres[:, 0]).astype(int)]
    problem, times = mf.Problem(mesh, mf.Darcy(), boundary="zero-flux", order=1), np.linspace(0, 0.02, 11)
    values = generator.normal([u.values for _, u in mf.simulate(problem, truth, pattern, times)], noise)
    arrays = {"points": points, "triangles": mesh.triangles, "values": values, "times": times}
    return arrays, "--boundary zero-flux --substeps 1", truth


def layered_noisily(generator):
    """The same with noise, on a large mesh."""
    return layered(generator, 65, 0.001)


def grainy(generator):
    """The map of `inclusions` in many frames, which are very noisy and supply the boundary values."""
    return inclusions(generator, noise=0.1, frames=150)


def halved(generator):
    """A colony that grows across two materials."""
    border, low, high = generator.uniform(0.45, 0.55), draw(generator, 4e-4, 8e-4), draw(generator, 1e-3, 2e-3)

    def diffusivity(x, y):
        return np.where(x < border, low, high)

    arrays = _filmed(generator, diffusivity, start=colony, t_end=5, frames=70, noise=0.03, numbers={"growth": 1.2})[0]
    return arrays, "--model fisher-kpp --fit growth --boundary zero-flux", diffusivity


def corner(generator):
    """The map of `inclusions`, where only the middle of the pictures ever changes."""
    return inclusions(generator, start=spot, t_end=0.003)
