"""Random movies for the two gradient laws, by finite volumes and BDF2. They share nothing with our elements.

Each family takes a random generator, and returns a Recording, the keywords of `identify`, and the true coefficient.
Lengths, times and the state have random units, and the state has a random offset.
"""

import numpy as np
from scipy.sparse import diags_array, eye_array, kron
from scipy.sparse.linalg import splu

import mras_fem as mf

PIXELS, REFINE, SUBSTEPS = 41, 2, 4


def random_field(rng):
    """Two ellipses on a background that may undulate. The values are about 1, on the unit square."""
    swell, waves = rng.choice([0, 0.3]), rng.uniform(2, 6, 2)
    centres, radii = rng.uniform(0.25, 0.75, (2, 2)), rng.uniform(0.12, 0.25, (2, 2))
    values = np.exp(rng.choice([-1, 1], 2) * rng.uniform(0.4, 0.9, 2))

    def field(x, y):
        q = np.exp(swell * np.sin(waves[0] * x + 1) * np.sin(waves[1] * y + 2))
        for (a, b), (width, height), value in zip(centres, radii, values, strict=True):
            q = np.where(np.hypot((x - a) / width, (y - b) / height) < 1, value, q)
        return q

    return field


def solve(k, decay, source, edge, start, times):
    """u_t - div(k ∇u) + decay u = source(x, y, t) on the unit square, with u = edge(x, y, t) on its sides."""
    n = REFINE * (PIXELS - 1) + 1
    axis = np.linspace(0, 1, n)
    middles = (axis[1:] + axis[:-1]) / 2
    x, y = (part.ravel() for part in np.meshgrid(axis, axis))
    difference = diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)) * (n - 1)
    operator = diags_array(decay(x, y) + 0 * x)
    for D, faces in (
        (kron(eye_array(n), difference), (middles, axis)),
        (kron(difference, eye_array(n)), (axis, middles)),
    ):
        operator = operator + D.T @ diags_array(k(*np.meshgrid(*faces)).ravel()) @ D
    inner = (x % 1 > 0) & (y % 1 > 0)
    dt = (times[1] - times[0]) / SUBSTEPS
    factor = splu((diags_array(1.0 * inner) @ (operator * dt + 0.5 * eye_array(n * n)) + eye_array(n * n)).tocsc())
    old = u = start(x, y) + 0 * x
    frames = [u]
    for step in range(1, SUBSTEPS * (len(times) - 1) + 1):
        t = times[0] + step * dt
        old, u = u, factor.solve(np.where(inner, 2 * u - old / 2 + dt * source(x, y, t), edge(x, y, t)))
        if step % SUBSTEPS == 0:
            frames.append(u)
    return np.reshape(frames, (-1, n, n))[:, ::REFINE, ::REFINE]


def turning(rng):
    """Boundary values whose gradient keeps changing its direction."""
    rates, phases = rng.uniform(4, 12, 3), rng.uniform(0, 2 * np.pi, 3)

    def edge(x, y, t):
        a, b, c = np.sin(rates * t + phases)
        return 2 * a * (x - 0.5) + 2 * b * (y - 0.5) + c * np.cos(3 * x + 2 * y)

    return edge


def _filmed(rng, frames, times, noise):
    """The Recording in random units, and those units of length, time and state, and the state's offset."""
    length, time, size = 10 ** rng.uniform(-3, 3, 3)
    offset = size * rng.choice([0, 40])
    axis = length * np.linspace(0, 1, PIXELS)
    pictures = offset + size * rng.normal(frames, noise * frames.std())
    return mf.Recording(pictures, time * times, mf.PixelGrid(axis, axis)), length, time, size, offset


def _times(rng):
    return np.linspace(0, rng.uniform(3, 6), rng.choice([300, 500, 800]))


def plate(rng, noise=0.0):
    """A diffusivity, excited through the boundary."""
    field, level, edge, times = random_field(rng), rng.uniform(0.2, 0.8), turning(rng), _times(rng)
    frames = solve(
        lambda x, y: level * field(x, y), lambda x, y: 0, lambda x, y, t: 0, edge, lambda x, y: edge(x, y, 0), times
    )
    recording, length, time, *_ = _filmed(rng, frames, times, noise)
    unit = level * length**2 / time
    return recording, {"h": 0.08 * length}, lambda x, y: unit * field(x / length, y / length)


def heated(rng, noise=0.0):
    """A diffusivity, excited by a heater that circles, between cold sides."""
    field, level, times, rate = random_field(rng), rng.uniform(0.05, 0.3), _times(rng), rng.uniform(4, 9)

    def heater(x, y, t):
        return 30 * np.exp(-((x - 0.5 - 0.3 * np.cos(rate * t)) ** 2 + (y - 0.5 - 0.3 * np.sin(rate * t)) ** 2) / 0.04)

    frames = solve(lambda x, y: level * field(x, y), lambda x, y: 0, heater, lambda x, y, t: 0, lambda x, y: 0, times)
    recording, length, time, size, _ = _filmed(rng, frames, times, noise)
    keywords = {"h": 0.08 * length, "source": lambda x, y, t: size / time * heater(x / length, y / length, t / time)}
    return recording, keywords, lambda x, y: level * length**2 / time * field(x / length, y / length)


def decaying(rng, noise=0.0):
    """A rate of decay, beside a known diffusivity."""
    field, level, edge, times = random_field(rng), rng.uniform(2, 6), turning(rng), _times(rng)
    frames = solve(
        lambda x, y: 0.05 + 0 * x,
        lambda x, y: level * field(x, y),
        lambda x, y, t: 10,
        lambda x, y, t: 3 + edge(x, y, t) / 2,
        lambda x, y: 3 + edge(x, y, 0) / 2,
        times,
    )
    recording, length, time, size, offset = _filmed(rng, frames, times, noise)
    model = mf.Model(0.05 * length**2 / time, lambda q, u: q * (u - offset))
    keywords = {"h": 0.08 * length, "model": model, "source": 10 * size / time}
    return recording, keywords, lambda x, y: level / time * field(x / length, y / length)


FAMILIES = {family.__name__: family for family in (plate, heated, decaying)}
