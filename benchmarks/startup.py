"""How long the command takes to start, with a cold and a warm numba cache.

python benchmarks/startup.py
"""

import os
import subprocess
import sys
import tempfile
import time

SMALL_RUN = "run darcy --h 0.2 --t-end 0.05 --overwrite"


def seconds(words, folder):
    start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run(
        [sys.executable, "-m", "mras_fem", *words.split()], cwd=folder, env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - start


with tempfile.TemporaryDirectory() as folder:
    print("| command | cache | s |\n|---|---|---|")
    print(f"| `mras-fem {SMALL_RUN}` | cold | {seconds(SMALL_RUN, folder):.1f} |")
    for words in SMALL_RUN, "--help":
        print(f"| `mras-fem {words}` | warm | {min(seconds(words, folder) for _ in range(5)):.2f} |")
