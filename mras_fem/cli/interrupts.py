"""Ctrl-C, raised only where it can be heard.

While a kernel is compiled or loaded, LLVM calls back into Python. An exception there is printed and dropped, so the run
would go on. One in a constructor of llvmlite leaves half an object, whose destructor prints a traceback.
"""

import _thread
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

RETRY_SECONDS = 0.01  # too short for a person to notice


@contextmanager
def orderly_interrupts() -> Iterator[None]:
    """Put off a Ctrl-C that arrives inside llvmlite until that has returned. A handler of the caller's own is kept."""
    retries: list[threading.Timer] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        if not _inside_llvmlite(frame):
            raise KeyboardInterrupt
        retries.append(retry := threading.Timer(RETRY_SECONDS, _thread.interrupt_main))
        retry.start()

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        for retry in retries:
            retry.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)


def is_interrupt(error: BaseException | None) -> bool:
    """Compiled code passes Ctrl-C on as the cause of another error."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or is_interrupt(error.__cause__))


def _inside_llvmlite(frame: FrameType | None) -> bool:
    callers = (caller for caller, _ in traceback.walk_stack(frame))
    return any(caller.f_globals.get("__name__", "").startswith("llvmlite.binding") for caller in callers)
