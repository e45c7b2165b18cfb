"""NumPy's and SciPy's wheels each bring a BLAS with threads of its own, which spin for a while after their work.

A fit turns from one to the other all the time, so that the idle threads of one would crowd out the busy ones of the
other. Our large dense products are SciPy's. So NumPy's BLAS keeps to one thread while a fit runs.
"""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before we look)
from threadpoolctl import ThreadpoolController


def one_pool() -> AbstractContextManager[Any]:
    """Within it, only SciPy's BLAS has threads. A BLAS that both share is left as it is."""
    return _of_numpy().limit(limits=1)


@cache
def _of_numpy() -> ThreadpoolController:
    loaded = ThreadpoolController().select(user_api="blas")
    paths = [library["filepath"] for library in loaded.info()]
    return loaded.select(filepath=[path for path in paths if len(paths) > 1 and "numpy" in path])
