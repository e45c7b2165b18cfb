"""A run's hold on its folder. It is the operating system's lock, so it is taken in one move and ends with a kill."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from ..errors import InputError
from .files import CHECKPOINT, RESULT, writable_folder


def claim(folder: Path) -> int | None:
    """A file descriptor that holds the folder until it is closed, or None if another run holds it."""
    if sys.platform == "win32":
        import msvcrt

        handle = os.open(folder / ".claim", os.O_CREAT | os.O_RDWR)
        try:
            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            os.close(handle)
            return None
        return handle
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(handle)
        return None
    except OSError:  # some network file systems cannot lock a folder, and a run is better than none
        pass
    return handle


def insist_on(folder: Path) -> int:
    """The same, but a folder that another run holds is an error."""
    if (handle := claim(folder)) is None:
        raise InputError(f"{folder} is in use by a run that is still going; wait for it, or give another --out")
    return handle


@contextmanager
def holding(folder: Path) -> Iterator[Path]:
    """Hold the folder until the `with` block ends."""
    handle = insist_on(folder)
    try:
        yield folder
    finally:
        os.close(handle)


class NumberedFolder:
    """Stands for results/NAME, results/NAME-2, ... until a run has `chosen` one."""

    def __init__(self, name: str) -> None:
        self._name = re.sub(r"[^\w.-]+", "-", name)
        self.chosen = self._path(1)

    def claim_free(self) -> int:
        """Claim the first that holds no run, finished, interrupted or going on."""
        for number in count(1):
            self.chosen = writable_folder(self._path(number))
            if (handle := claim(self.chosen)) is not None:
                if not _holds_a_run(self.chosen):
                    break
                os.close(handle)
        return handle or 0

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
