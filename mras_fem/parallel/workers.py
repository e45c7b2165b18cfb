"""Fit one recording in a worker, and keep the workers fed though some of them die."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from inspect import signature
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any

from ..errors import InputError, RunError
from ..io.reading import read_recording
from ..io.results.plain import plain
from ..io.results.result import Result
from ..setups.catalogue import identify_setup
from ..workflow.identify import identify
from ..workflow.output import write_files
from .executors import dask_cluster, local_processes
from .request import Request

READING = frozenset(signature(read_recording).parameters)
MOST_SENT = 512, 2**30  # requests that a cluster holds at once, and bytes in them
DIED = "the process that fitted it died, perhaps for lack of memory or in the library that reads such a file"

# Readers catch warnings and log messages, which belong to the whole process. So a worker's threads take turns.
_one_at_a_time = Lock()


@dataclass(frozen=True)
class Outcome:
    """What a fit found, or why it failed. A worker writes nothing that lasts, so the `files` travel as bytes."""

    summary: dict[str, Any] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    error: str | None = None
    files: dict[str, bytes] = field(default_factory=dict)


Outcomes = Iterator[tuple[Request, Outcome]]


def fit(request: Request, with_files: bool = True, said: Mapping[str, list[Any]] | None = None, **more: Any) -> Outcome:
    """Read and fit one recording, with `more` settings. Whatever goes wrong becomes the outcome's error.

    What is `said` comes first in the summary's lists.
    """
    # Whatever a user's model prints must not spoil the JSON.
    with _one_at_a_time, redirect_stdout(sys.stderr), request.opened() as (arguments, names):
        try:
            result = _identified(dict(arguments) | more)
            for key, entries in (said or {}).items():
                result.summary[key] = entries + [one for one in result.summary[key] if one not in entries]
            result.settings, result.summary = (_renamed(plain(x), names) for x in (result.settings, result.summary))
            files = {}
            if with_files:
                with TemporaryDirectory() as folder:
                    write_files(result, Path(folder))
                    files = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
        except Exception as error:
            kind = "" if isinstance(error, InputError | RunError) else f"{type(error).__name__}: "
            return Outcome(error=kind + " ".join(_renamed(str(error), names).splitlines()))
    return Outcome(result.summary, result.settings["units"]["estimates"], None, files)


def _identified(arguments: dict[str, Any]) -> Result:
    arguments.pop("shared", None)  # which is only for the record
    if "setup" in arguments:
        if arguments["model"] == "darcy":  # the default must not replace the setup's own
            del arguments["model"]
        return identify_setup(data=arguments.pop("path"), **arguments)
    recording = read_recording(**{name: value for name, value in arguments.items() if name in READING})
    return identify(recording, **{name: value for name, value in arguments.items() if name not in READING})


def on_processes(work: Callable[[Request], Outcome], requests: Iterable[Request], jobs: int) -> Outcomes:
    """In the order in which they finish. A death breaks the whole pool, so those that were running try again alone."""
    waiting = deque(requests)
    while waiting:
        running: dict[Future[Outcome], Request] = {}
        try:
            with local_processes(min(jobs, len(waiting))) as pool:
                while waiting or running:
                    while waiting and len(running) < jobs:
                        future = pool.submit(work, waiting[0])
                        running[future] = waiting.popleft()
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        outcome = future.result()
                        yield running.pop(future), outcome
        except BrokenExecutor:
            for request in running.values():
                yield from on_processes(work, [request], 1) if len(running) > 1 else [(request, Outcome(error=DIED))]


def on_cluster(work: Callable[[Request], Outcome], requests: Iterable[Request], address: str) -> Outcomes:
    """In the order in which they finish. The files are sent along only once a worker has failed to find them."""
    waiting = deque((request, False) for request in requests)
    running = dict[Future[Any], tuple[Request, int]]()
    with dask_cluster(address) as cluster:
        while waiting or running:
            while waiting and len(running) < MOST_SENT[0] and sum(size for _, size in running.values()) < MOST_SENT[1]:
                request, with_contents = waiting.popleft()
                sent = request.packed() if with_contents else request
                running[cluster.submit(_if_at_hand, work, sent)] = request, sum(map(len, sent.contents.values()))
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                request = running.pop(future)[0]
                try:
                    outcome = future.result()
                except Exception as error:
                    if type(error).__name__ != "KilledWorker":  # which Dask says once a task has killed several
                        raise RunError(f"the cluster failed ({error!r}); repeat the command to go on") from error
                    outcome = Outcome(error=DIED)
                if outcome:
                    yield request, outcome
                else:
                    waiting.appendleft((request, True))


def _if_at_hand(work: Callable[[Request], Outcome], request: Request) -> Outcome | None:
    return work(request) if request.is_at_hand() else None


def _renamed(value: Any, names: dict[str, str]) -> Any:
    """A plain value with the worker's names of files replaced by the user's."""
    if isinstance(value, dict):
        return {key: _renamed(entry, names) for key, entry in value.items()}
    if isinstance(value, list):
        return [_renamed(entry, names) for entry in value]
    for here in sorted(names, key=len, reverse=True) if isinstance(value, str) else ():
        value = value.replace(here, names[here])
    return value
