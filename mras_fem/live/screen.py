"""Where the live view appears: under a notebook's cell, or in a window. One painter serves all runs of a program."""

import atexit
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any

from .panels import Scene

REST = 6.0  # times as long as a picture took: the painter's pause after it, which leaves the processor to the run
NICENESS = 7  # where the painter and the run share a core, the run comes first
PATIENCE = 20.0  # seconds to wait for the last picture of a run


class Painter:
    """A process that runs painter.py, and a thread that talks to it, so that the run never waits for either.

    Attributes
    ----------
    ended : whether it draws no more
    failure : why, unless the user has closed the window
    """

    def __init__(self, medium: str) -> None:
        self.ended, self.failure, self._rested = False, "", 0.0
        self._orders: SimpleQueue[tuple[Scene, Callable[[bytes], None], Event]] = SimpleQueue()
        self._done = Event()
        self._done.set()
        self._process = subprocess.Popen(
            [sys.executable, "-m", f"{__package__}.painter", medium],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=Path(__file__).parents[2],  # so that it finds this very package
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | ({"MPLBACKEND": "agg"} if medium == "png" else {}),
        )
        with suppress(AttributeError, OSError):  # Windows has no such call
            os.setpriority(os.PRIO_PROCESS, self._process.pid, NICENESS)
        Thread(target=self._talk, daemon=True).start()

    def is_alive(self) -> bool:
        """Whether another run can use it."""
        return not self.ended and self._process.poll() is None

    def is_free(self) -> bool:
        """Whether it has drawn the last scene, and rested."""
        return self._done.is_set() and time.monotonic() >= self._rested

    def order(self, scene: Scene, deliver: Callable[[bytes], None]) -> None:
        """Have a scene drawn. `deliver` gets the PNG file."""
        self._done = Event()
        self._orders.put((scene, deliver, self._done))

    def wait(self) -> None:
        """Until all that was ordered is drawn."""
        self._done.wait(PATIENCE)

    def _talk(self) -> None:
        assert self._process.stdin and self._process.stdout
        while True:
            scene, deliver, done = self._orders.get()
            with suppress(OSError):  # a painter that has left may still have said why
                self._process.stdin.write(pickle.dumps(scene))
                self._process.stdin.flush()
            try:
                answer = pickle.load(self._process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                answer = "the drawing process has failed" if self._process.wait() > 0 else ""
            if isinstance(answer, str):
                self.failure, self.ended = self.failure or answer, True
            else:
                self._rested = time.monotonic() + REST * answer[0]
                deliver(answer[1])
            done.set()


_painters: dict[str, Painter] = {}


class Screen:
    """The place of one run's view. `painter` is None if there is no display."""

    def __init__(self) -> None:
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        self._notebook: Any = shell if hasattr(shell, "kernel") else None
        self._output: Any = None
        self._finish: Callable[[], None] | None = None
        self.painter: Painter | None = None
        medium = "png" if self._notebook else "window"
        if self._notebook or sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
            if medium not in _painters or not _painters[medium].is_alive():
                _painters[medium] = Painter(medium)
            self.painter = _painters[medium]

    def show(self, scene: Scene) -> None:
        """Order a picture, and return at once."""
        assert self.painter
        if self._notebook and not self._output:
            self._output = sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)
        self.painter.order(scene, self._deliver)

    def at_the_end(self, finish: Callable[[], None]) -> None:
        """Call `finish` when the cell or the program ends. A loop over `update` has no other end that we could see."""
        if not self._notebook:
            _last_words[:] = [finish]
        elif not self._finish:
            self._finish = finish
            self._notebook.events.register("post_run_cell", self._after_cell)

    def _after_cell(self, *_: object) -> None:
        self._notebook.events.unregister("post_run_cell", self._after_cell)
        finish, self._finish = self._finish, None
        assert finish
        finish()

    def _deliver(self, png: bytes) -> None:
        if self._output:
            self._output.update(sys.modules["IPython.display"].Image(png))


_last_words: list[Callable[[], None]] = []  # of the run that has the window


@atexit.register
def _finish_the_window() -> None:
    for finish in _last_words:
        finish()
