"""Nowcasts from six frames, six frames ahead, beside pixel_nowcast.py, and pysteps if that is installed.

    python benchmarks/nowcast.py radar.npz       a file with frames [t, y, x]; from its frames 0, 12 and 24
    python benchmarks/nowcast.py 0:10            drawn storms with these seeds

An error is the root mean square over all but a border of 16 pixels. pysteps' blur is the one that the truth picks.
"""

import contextlib
import io
import sys
import time

import numpy as np
from pixel_nowcast import nowcast
from scipy.ndimage import gaussian_filter
from storms import storm

import mras_fem as mf

INNER = np.s_[..., 16:-16, 16:-16]


def size(values):
    return np.sqrt(np.mean(values[INNER] ** 2, axis=(-2, -1)))


def ours(frames):
    recording = mf.Recording(frames, np.arange(6.0), mf.PixelGrid.regular(frames.shape[1:]))
    return mf.identify_setup("nowcast", recording).forecast([6, 11])


def theirs(frames):
    """Its variational echo tracking, and extrapolation."""
    with contextlib.redirect_stdout(io.StringIO()):
        from pysteps import motion, nowcasts

        start = time.perf_counter()
        wind = motion.get_method("vet")(frames[-3:], verbose=False)
        last = nowcasts.get_method("extrapolation")(frames[-1], wind, 6)[-1]
    return np.nan_to_num(last), time.perf_counter() - start


def row(name, frames):
    start = time.perf_counter()
    value, sd = ours(frames[:6])
    seconds, errors = time.perf_counter() - start, size(value - frames[[6, 11]])
    cells = [size(frames[11] - frames[5]), errors[1], *(size(sd) / errors), seconds]
    start = time.perf_counter()
    cells += [size(nowcast(frames[:6], 6) - frames[11]), seconds / (time.perf_counter() - start)]
    with contextlib.suppress(ImportError):
        last, their_seconds = theirs(frames[:6])
        blurred = min(size(gaussian_filter(last, width) - frames[11]) for width in np.arange(0, 8, 0.5))
        cells += [size(last - frames[11]), blurred, seconds / their_seconds]
    print(f"| {name} |", " | ".join(f"{cell:.2f}" for cell in cells), "|", flush=True)


if __name__ == "__main__":
    ours(storm(0, size=40)[0][:6])  # to compile
    print("| case | nothing changes | ours | sd / error at 1 frame | at 6 | s | the peer | our time / its |", end=" ")
    print("pysteps | blurred | our time / its |")
    if sys.argv[1].endswith(".npz"):
        for first in 0, 12, 24:
            row(f"from frame {first}", np.load(sys.argv[1])["frames"][first : first + 12].astype(float))
    else:
        for seed in range(*map(int, sys.argv[1].split(":"))):
            row(f"storm {seed}", storm(seed)[0])
