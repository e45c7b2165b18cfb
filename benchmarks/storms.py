"""Drawn storms: a random texture that a curved wind carries, that changes on its way, and grows or decays.

They are made on the pixels, by following the wind backwards, so neither our mesh nor our stepper has a part in them.
"""

import numpy as np
from scipy import ndimage


def storm(seed, frames=12, size=None):
    """Frames [t, y, x] in dBZ, cut off at 0, and the wind (x, y) on the pixels, in pixels a frame."""
    rng = np.random.default_rng(seed)
    size = size or int(rng.choice([80, 96, 128]))
    speed, direction, turning = rng.uniform(0.3, 4), rng.uniform(0, 2 * np.pi), rng.uniform(-0.6, 0.6)
    cells, life, growth = rng.uniform(6, 20), rng.uniform(10, 60), rng.uniform(-0.5, 0.5)
    margin = int(1.6 * speed * frames) + 8
    y, x = np.indices((size + 2 * margin,) * 2, dtype=float)
    across = [np.clip((axis - margin) / size - 0.5, -0.6, 0.6) for axis in (x, y)]
    wind = speed * np.array([np.cos(direction) - turning * across[1], np.sin(direction) + turning * across[0]])
    widths = cells / 2.0 ** np.arange(4)

    def texture(width):
        field = ndimage.gaussian_filter(rng.standard_normal(x.shape), width / 2, mode="wrap")
        return field / field.std()

    layers, inner, film = [texture(width) for width in widths], np.s_[margin:-margin, margin:-margin], []
    for n in range(frames):
        level = sum(np.sqrt(width / cells) * layer for width, layer in zip(widths, layers, strict=True))
        film.append(np.maximum(9 * level + 6 + growth * n, 0)[inner])
        for number, width in enumerate(widths):
            kept = np.exp(-cells / width / life)  # small features live shorter
            moved = ndimage.map_coordinates(layers[number], (y - wind[1], x - wind[0]), mode="reflect")
            layers[number] = kept * moved + np.sqrt(1 - kept**2) * texture(width)
    return np.array(film), wind[(slice(None), *inner)]
