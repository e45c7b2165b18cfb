"""What solvers/vectors.py gains: the factor's loops with its product, and with the same product in plain Python.

python benchmarks/vectors.py
"""

import subprocess
import sys
import tempfile
import timeit
from functools import partial

PLAIN = """
from numba import njit

@njit(inline="always", fastmath={"contract"})
def block_product(rows, k, v, transposed):
    def entry(n):
        if transposed:
            return rows[k, n] * v[0] + rows[k + 1, n] * v[1] + rows[k + 2, n] * v[2] + rows[k + 3, n] * v[3]
        return rows[k + n, 0] * v[0] + rows[k + n, 1] * v[1] + rows[k + n, 2] * v[2] + rows[k + n, 3] * v[3]

    return entry(0), entry(1), entry(2), entry(3)
"""


def measure(kind):
    """Milliseconds to factorise, and to substitute in double and in single precision."""
    import numba

    numba.config.CACHE_DIR = (folder := tempfile.TemporaryDirectory()).name  # the two must not share compiled code
    from mras_fem.solvers import vectors

    if kind == "plain":
        exec(PLAIN, vars(vectors))
    from common import row

    import mras_fem as mf
    from mras_fem.solvers.preconditioners import Factor
    from mras_fem.solvers.solver import Solver

    forms = mf.Problem(mf.Mesh.disk((0, 0), 3.14, 0.1), mf.Darcy()).forms
    matrix = Solver(forms.combination(1.0, 1.0))._A
    double, single, b = Factor(matrix), Factor(matrix), matrix.diagonal()
    single.round()
    tasks = partial(Factor, matrix), partial(double, b), partial(single, b)
    row(kind, *(1e3 * min(timeit.repeat(task, number=1, repeat=30)) for task in tasks))
    folder.cleanup()


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(sys.argv[1])
    else:
        print("| product | factorise, ms | substitute, ms | in single precision, ms |", flush=True)
        for kind in "vector", "plain":
            subprocess.run([sys.executable, __file__, kind], check=True)
