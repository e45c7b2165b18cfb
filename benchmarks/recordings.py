"""The real-data table of docs/accuracy.md. The files belong to others, so bring your own copies.

python benchmarks/recordings.py spot spot_diffusion.mat     from github.com/lu6007/opt-pde
python benchmarks/recordings.py bilayer FOLDER              the JPEGs of github.com/Dimarfin/FRAP_matlab
"""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import mras_fem as mf


def spot(path):
    """It was simulated with P1 elements and one backward Euler step a second, so it is fitted with the same."""
    stored, start = loadmat(path), time.perf_counter()
    mesh = mf.Mesh(stored["p"].T, stored["tri"][:3].T - 1)
    recording = mf.Recording(stored["u"].T, np.arange(21), mesh=mesh)
    result = mf.identify(recording, boundary="zero-flux", order=1, substeps=1, initial_guess=10)
    error = mf.Truth(mesh, np.where(stored["tri"][3] == 1, 29, 5)).error(result.parameter)
    print(f"error {error:.3f} in {time.perf_counter() - start:.0f} s")


def bilayer(folder):
    options = {"times": "names", "crop": (223, 703, 453, 933), "binning": 4, "pixel_size": 0.556, "normalise": True}
    recording = mf.read_recording(folder, flat_field=next(Path(folder).glob("*reference*")), **options)
    for guess in 0.1, 10, None:
        summary = mf.identify(recording, unknown="uniform", initial_guess=guess).summary
        print(f"from {guess}: {summary['estimates']['diffusivity']} µm²/s", *summary["warnings"])
    summary = mf.identify(recording, length_unit="µm", time_unit="s", out="results/bilayer", overwrite=True).summary
    print({key: summary[key] for key in ("parameter_median", "parameter_range", "determined", "explained")})


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    {"spot": spot, "bilayer": bilayer}[sys.argv[1]](sys.argv[2])
