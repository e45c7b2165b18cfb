"""The one way in which a loop becomes machine code."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# A product and a sum may be fused into one instruction, and nothing more. Full fastmath would also
# assume that there is no NaN, and we rely on NaN to reveal a run that has blown up.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}


def kernel(function: Function) -> Function:
    """Compile with numba, cached on disk if any cache folder is writable.

    A kernel may call only kernels of its own file: numba does not notice edits to other files.
    """
    try:
        return cast(Function, numba.njit(cache=True, **OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**OPTIONS)(function))
