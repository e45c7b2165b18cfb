"""The entry point. Exit status: 0 done, 2 bad input, 1 the run failed, 130 interrupted."""

import gc
import os
import sys
from collections.abc import Sequence

from ..errors import InputError, RunError
from .interrupts import orderly_interrupts


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if hasattr(sys.stdout, "reconfigure"):  # a unit such as µm² must not stop a terminal that cannot show it
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with orderly_interrupts():
            _carry_out(arguments)
    except KeyboardInterrupt:
        return _fail("interrupted. To go on, repeat the command; `run` and `identify` need --resume", 130)
    except MemoryError:
        return _fail("out of memory; use a coarser mesh, or crop and bin the frames", 1)
    except (InputError, RunError, OSError) as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    return 0


def _carry_out(arguments: Sequence[str] | None) -> None:
    from .parser import build_parser

    options = vars(build_parser().parse_args(arguments))
    # Idle threads of a BLAS would spin for 25 ms, and take the time of other runs on this computer.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "10")
    is_first = f"{__package__}.commands" not in sys.modules
    gc.disable()  # the imports make many lasting objects, which the collector would search again and again
    from . import commands

    if is_first:  # a second command in one process would freeze the garbage of the first
        gc.freeze()
    gc.enable()
    getattr(commands, options.pop("command"))(options)


def _fail(message: str, status: int) -> int:
    print("mras-fem:", " ".join(message.splitlines()), file=sys.stderr)
    return status
