"""A run's hold on its folder. It is the operating system's lock, so it is taken in one move and ends with a kill."""

import re
from itertools import count
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from ..errors import InputError
from .files import CHECKPOINT, RESULT, writable_folder


def claim(folder: Path) -> BaseFileLock | None:
    """A lock that holds the folder until it is released, or None if another run holds it."""
    lock = FileLock(folder / ".claim", thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return None
    return lock


def insist_on(folder: Path) -> BaseFileLock:
    """The same, but a folder that another run holds is an error."""
    if (lock := claim(folder)) is None:
        raise InputError(f"{folder} is in use by a run that is still going; wait for it, or give another --out")
    return lock


class NumberedFolder:
    """Stands for results/NAME, results/NAME-2, ... until a run has `chosen` one."""

    def __init__(self, name: str) -> None:
        self._name = re.sub(r"[^\w.-]+", "-", name)
        self.chosen = self._path(1)

    def claim_free(self) -> BaseFileLock:
        """Claim the first that holds no run, finished, interrupted or going on."""
        numbers = count(1)
        while True:
            self.chosen = writable_folder(self._path(next(numbers)))
            if (lock := claim(self.chosen)) and not _holds_a_run(self.chosen):
                return lock
            if lock:
                lock.release()

    def last(self) -> Path:
        """The last that holds a run, or else the first."""
        numbers = [
            int(match[1])
            for path in Path("results").glob("*-*")
            if (match := re.fullmatch(rf"{re.escape(self._name)}-(\d+)", path.name))
        ]
        self.chosen = self._path(
            max((n for n in numbers if _holds_a_run(self._path(n)) and self._path(n - 1).exists()), default=1)
        )
        return self.chosen

    def _path(self, number: int) -> Path:
        return Path("results", f"{self._name}-{number}" if number > 1 else self._name)


def _holds_a_run(folder: Path) -> bool:
    return (folder / RESULT).exists() or (folder / CHECKPOINT).exists()
