"""Whether a term is linear, in the state or in an unknown."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .terms import Term


class _Linear(NDArrayOperatorsMixin):
    """Stands for a u + b, and allows only the operations that keep this form."""

    def __array_ufunc__(self, operation: np.ufunc, method: str, *operands: Any, **_: Any) -> "_Linear":
        holds_state = [isinstance(one, _Linear) for one in operands]
        is_sum = operation in (np.add, np.subtract, np.negative, np.positive)
        is_multiple = operation is np.multiply and sum(holds_state) == 1
        is_fraction = operation is np.divide and not holds_state[1]
        if method != "__call__" or not (is_sum or is_multiple or is_fraction):
            raise TypeError("not linear")
        return self

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("not linear")


def is_linear(term: Term, states: Collection[str], arguments: Mapping[str, Any]) -> bool:
    """Whether the term is a sum of multiples of the arguments `states`, plus a rest that holds none of them.

    Samples could miss a kink, so we follow what the function does with them.
    """
    try:
        term({**arguments, **dict.fromkeys(states, _Linear())})
    except Exception:  # a user's function may fail in any way on what is not an array
        return False
    return True


@np.errstate(all="ignore")
def is_curved(term: Term, name: str) -> bool:
    """Whether a term is finite where one unknown is zero, but not affine in it, by samples from ±1e-6 to ±1e6."""
    if name not in term.uses:
        return False
    q = np.outer([1, -1], np.logspace(-6, 6, 13)).reshape(-1, 1)
    others = dict.fromkeys(term.arguments, np.array([0.3, 1.7])) | {"t": 0.7}
    a, b, c = (term(others | {name: factor * q}) for factor in (0, 1, 2))
    return bool(np.isfinite(a).all() and not np.all(abs(a - 2 * b + c) <= 1e-10 * (abs(a) + abs(c))))
