"""A line on the terminal that says what is being done. Its clock goes on while one long step is taken."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread
from typing import Any

from tqdm import tqdm


@contextmanager
def ticking(description: str, is_shown: bool, **options: Any) -> Iterator[Any]:
    """A progress bar with tqdm's `options`, or without them only the time so far. Nothing is written into a pipe."""
    options = options or {"bar_format": "{desc} [{elapsed}]"}
    with tqdm(desc=description, leave=False, disable=None if is_shown else True, **options) as bar:
        done = Event()

        def tick() -> None:
            while not done.wait(1.0):
                bar.refresh()

        thread = Thread(target=tick, daemon=True)
        if not bar.disable:
            thread.start()
        try:
            yield bar
        finally:
            done.set()
            if thread.is_alive():
                thread.join()
