"""What the live view adds to a run, in a window and in a notebook. Each run is the first of a fresh process.

python benchmarks/live.py          needs a display, or xvfb-run
"""

import subprocess
import sys

import nbclient
import nbformat
from common import row, trial

ROUNDS = 3
RUNS = {
    "`identify` on patches": f"mf.identify({str(trial('patches'))!r}, live={{}})",
    "the darcy benchmark": "mf.run_benchmark('darcy', t_end=2, live={})",
}


def timed(run):
    return f"import time, mras_fem as mf\nstart = time.perf_counter()\n{run}\nprint(time.perf_counter() - start)"


def in_a_script(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    if done.stderr:
        sys.exit(done.stderr)
    return float(done.stdout)


def in_a_notebook(code):
    notebook = nbclient.execute(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]))
    return float(next(output.text for output in notebook.cells[0].outputs if output.get("name") == "stdout"))


if __name__ == "__main__":
    row("run", "where", "plain, s", "live, s", "ratio")
    for name, run in RUNS.items():
        for where, seconds in ("window", in_a_script), ("notebook", in_a_notebook):
            rounds = [[seconds(timed(run.format(live))) for live in (False, True)] for _ in range(ROUNDS)]
            plain, live = map(min, zip(*rounds, strict=True))
            row(name, where, plain, live, live / plain)
