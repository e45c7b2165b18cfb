"""The product of a 4 x 4 block and four numbers, in vector instructions. You need not read past its definition.

numba uses vector instructions only for long loops, so this one product is spelt out in the language of its compiler,
LLVM. benchmarks/vectors.py measures what that gains over plain loops.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from ..arrays import Array

Four = tuple[float, float, float, float]


def block_product(rows: Array, k: int, v: Four, transposed: bool) -> Four:
    """B v, or Bᵀ v, for the block B = rows[k : k + 4] of an array (n, 4) in C order."""
    block = rows[k : k + 4]
    return tuple((block.T if transposed else block) @ v)


@overload(block_product, prefer_literal=True)
def _compiled(rows: Any, k: Any, v: Any, transposed: Any) -> Callable[..., Four]:
    def product(rows: Any, k: Any, v: Any, transposed: Any) -> Four:
        return _instructions(rows, k, v, transposed)  # type: ignore[call-arg]

    return product


@intrinsic(prefer_literal=True)
def _instructions(_: Any, rows: Any, k: Any, v: Any, transposed: Any) -> Any:
    result, index = types.UniTuple(types.float64, 4), ir.IntType(32)
    four, lanes = ir.VectorType(ir.DoubleType(), 4), ir.VectorType(index, 4)

    def write(context: Any, code: Any, _: Any, values: Any) -> Any:
        def pick(a: Any, b: Any, places: list[int]) -> Any:
            return code.shuffle_vector(a, b, lanes(places))

        add, multiply = partial(code.fadd, flags=["contract"]), partial(code.fmul, flags=["contract"])
        data = context.make_array(rows)(context, code, values[0]).data
        data = code.bitcast(data, ir.VectorType(context.get_value_type(rows.dtype), 4).as_pointer())
        B = [code.load(code.gep(data, [code.add(values[1], values[1].type(n))]), align=4) for n in range(4)]
        B, x = [code.fpext(row, four) for row in B], four(None)
        for n in range(4):
            x = code.insert_element(x, code.extract_value(values[2], n), index(n))
        if transposed.literal_value:  # Σ_n (row n) · v[n]
            total = reduce(add, (multiply(row, pick(x, x, [n] * 4)) for n, row in enumerate(B)))
        else:  # multiply each row by v, add its entries in pairs, and then add the pairs
            terms = [multiply(row, x) for row in B]
            a, b = (add(pick(s, t, [0, 1, 6, 7]), pick(s, t, [2, 3, 4, 5])) for s, t in (terms[::2], terms[1::2]))
            total = add(pick(a, b, [0, 4, 2, 6]), pick(a, b, [1, 5, 3, 7]))
        return context.make_tuple(code, result, [code.extract_element(total, index(n)) for n in range(4)])

    return result(rows, k, v, transposed), write
