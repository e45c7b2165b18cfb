"""The one way in which a loop becomes machine code."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, liberties: tuple[str, ...] = ("contract",)) -> Function:
    """Compile with numba, cached on disk if any cache folder is writable.

    A product and a sum may be fused into one instruction. Full fastmath would also assume that there is no NaN, and we
    rely on NaN to reveal a run that has blown up.

    Write np.int64(i), never int(i). From Python 3.14 on, numba leaves int(i) unsigned if i is, and a variable that is
    unsigned in one place and signed in another becomes a float, which is no index.
    """
    # numba watches only the kernel's own file. But it names the cache after the function, so we put the rest there.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    options: dict[str, Any] = {"fastmath": set(liberties), "error_model": "numpy", "nogil": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def summing_kernel(function: Function) -> Function:
    """A kernel whose sum may be taken in any order, so that it can use vector instructions."""
    return kernel(function, ("contract", "reassoc"))


@cache
def _digest(name: str) -> str:
    """Of a module's source, of its numbers, and of the modules of the same package whose functions it has imported."""
    module = sys.modules.get(name)
    if not (path := getattr(module, "__file__", None)):
        return ""
    digest = hashlib.sha256(Path(path).read_bytes())
    for value in list(vars(module).values()):
        if isinstance(value, int | float):
            digest.update(repr(value).encode())
        function = getattr(value, "py_func", value)
        home = (
            function.__module__ if inspect.isfunction(function) else value.__name__ if inspect.ismodule(value) else ""
        )
        if home != name and home.split(".")[0] == name.split(".")[0]:
            digest.update(_digest(home).encode())
    return digest.hexdigest()[:12]
