"""The time and the peak memory of whole commands, at ten times the frames and ten times the pixels.

python benchmarks/memory.py
"""

import numpy as np
from common import FOLDER, identify, row


def movie(frames, pixels):
    """Waves that decay in a closed square, with the diffusivity 1."""
    axis, t = (np.arange(pixels) + 0.5) / pixels, np.linspace(0, 0.05, frames)[:, None, None]
    x, y = np.pi * axis, np.pi * axis[:, None]
    waves = (
        np.cos(a * x) * np.cos(b * y) * np.exp(-(a * a + b * b) * np.pi**2 * t) for a, b in ((1, 0), (0, 2), (2, 1))
    )
    noisy = np.random.default_rng(0).normal(sum(waves), 0.01)
    FOLDER.mkdir(parents=True, exist_ok=True)
    np.savez(path := FOLDER / "waves.npz", frames=noisy, times=t.ravel(), x=axis, y=axis)
    return path


if __name__ == "__main__":
    row("frames", "pixels", "flags", "s", "MB")
    for frames, pixels, flags in [
        (100, 64, ""),
        (1000, 64, ""),
        (100, 202, ""),
        (100, 64, "--uniform"),
        (1000, 64, "--uniform"),
        (40, 1024, "--uniform --hold-out 20"),
    ]:
        _, seconds, megabytes = identify(movie(frames, pixels), f"{flags} --boundary zero-flux --method batch")
        row(frames, f"{pixels} x {pixels}", flags, seconds, round(megabytes))
