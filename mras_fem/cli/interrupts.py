"""Ctrl-C, wherever it arrives.

Python prints and drops an exception in a callback, as when LLVM loads a kernel or a module's lock is freed. And a
library that is being imported, or compiled code, may turn it into another error.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

RETRY_SECONDS = 0.01  # too short for a person to notice


@contextmanager
def orderly_interrupts() -> Iterator[None]:
    """After a Ctrl-C, any error counts as that, and a dropped one is raised again. A caller's handler is kept."""
    heard, retries, earlier = threading.Event(), list[threading.Timer](), sys.unraisablehook

    def interrupt(*_: Any) -> None:
        heard.set()
        raise KeyboardInterrupt

    def dropped(event: Any) -> None:
        if event.exc_type is KeyboardInterrupt:
            retries.append(threading.Timer(RETRY_SECONDS, _thread.interrupt_main))
            retries[-1].start()
        elif not heard.is_set():
            earlier(event)

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = dropped
    try:
        yield
    except Exception as error:
        if heard.is_set():
            raise KeyboardInterrupt from error
        raise
    finally:
        for retry in retries:
            retry.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if not heard.is_set():  # or half-made objects would yet complain
            sys.unraisablehook = earlier
