"""The product of a 4 x 4 block and four numbers, in vector instructions. You need not read past its definition.

numba uses vector instructions only for long loops, so this one product is spelt out in the compiler's own language. It
makes a substitution with a factor in single precision twice as fast.
"""

from collections.abc import Callable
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
        data = context.make_array(rows)(context, code, values[0]).data
        sixteen = ir.VectorType(context.get_value_type(rows.dtype), 16)
        start = code.gep(data, [code.mul(values[1], values[1].type(4))])
        block, total = code.load(code.bitcast(start, sixteen.as_pointer()), align=4), None
        for n in range(4):  # total += (column n of the matrix) · v[n]
            places = range(4 * n, 4 * n + 4) if transposed.literal_value else range(n, 16, 4)
            column = code.fpext(code.shuffle_vector(block, block, lanes(list(places))), four)
            factor = code.insert_element(four(None), code.extract_value(values[2], n), index(0))
            term = code.fmul(column, code.shuffle_vector(factor, factor, lanes(None)), flags=["contract"])
            total = term if total is None else code.fadd(total, term, flags=["contract"])
        return context.make_tuple(code, result, [code.extract_element(total, index(n)) for n in range(4)])

    return result(rows, k, v, transposed), write
