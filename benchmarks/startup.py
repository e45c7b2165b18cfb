"""How long the command takes to start, with a cold and a warm numba cache.

python benchmarks/startup.py
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from table import log

COMMANDS = "identify log.npz --uniform --fit velocity --overwrite", "run darcy --h 0.2 --t-end 0.05 --overwrite"


def seconds(words, folder):
    start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run(
        [sys.executable, "-m", "mras_fem", *words.split()], cwd=folder, env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - start


print("| command | cold, s | warm, s |\n|---|---|---|")
for words in *COMMANDS, "--help":
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/log.npz", **log(400))
        cold, *warm = (seconds(words, folder) for _ in range(6))
        print(f"| `mras-fem {words}` | {cold:.2f} | {min(warm):.2f} |")
