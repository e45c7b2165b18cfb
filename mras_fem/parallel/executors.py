"""Where work runs: in local processes, or on a Dask cluster."""

import os
import signal
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from threading import RLock, Thread

from tqdm import tqdm

from ..errors import InputError
from ..extras import require
from ..validation import whole

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


@contextmanager
def local_processes(jobs: int) -> Iterator[Executor]:
    """A pool of fresh processes with one thread each. Libraries read their thread counts when they are imported."""
    import loky

    pool = loky.ProcessPoolExecutor(whole("jobs", jobs, 1), initializer=_follow_parent, env=ONE_THREAD)
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)  # or Ctrl-C would wait for the running fits
        raise
    pool.shutdown()


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it ends, even if it is killed."""
    parent = os.getppid()

    def wait() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tqdm.set_lock(RLock())  # its own lock is a semaphore of the system, which a stopped worker would leave behind
    Thread(target=wait, daemon=True).start()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    """The executor of a running Dask scheduler. Its workers need mras-fem, but no shared disk."""
    distributed = require("distributed", "cluster", "work on a cluster")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}); start one, or use --jobs") from None
    with client:
        yield client.get_executor(pure=False)
