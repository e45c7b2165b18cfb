"""The one way in which a loop becomes machine code."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, liberties: tuple[str, ...] = ("contract",)) -> Function:
    """Compile with numba, cached on disk if any cache folder is writable.

    A product and a sum may be fused into one instruction. Full fastmath would also assume that there is no NaN, and we
    rely on NaN to reveal a run that has blown up.

    Write np.int64(i), never int(i). From Python 3.14 on, numba leaves int(i) unsigned if i is, and a variable that is
    unsigned in one place and signed in another becomes a float, which is no index.

    numba does not notice an edit to another file whose code a kernel calls. After one, delete __pycache__.
    """
    options: dict[str, Any] = {"fastmath": set(liberties), "error_model": "numpy", "nogil": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def summing_kernel(function: Function) -> Function:
    """A kernel whose sum may be taken in any order, so that it can use vector instructions."""
    return kernel(function, ("contract", "reassoc"))
