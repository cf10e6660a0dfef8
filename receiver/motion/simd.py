"""The one inner loop that numba does not vectorise by itself, in LLVM's portable vector form.

It makes block matching some twenty times faster, on any processor that LLVM knows.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WINDOW = 16


def _window_difference(
    _typing: Any, a: Any, a1: Any, a2: Any, b: Any, b1: Any, b2: Any, stride: Any
) -> Any:
    """The sum of absolute differences between two 16x16 windows.

    `a` and `b` are contiguous arrays of bytes. Each window is the rounded mean of the two that
    start at the given offsets. Nothing is bounds-checked.
    """
    row_of_bytes, row_of_words, row_of_ints = (
        ir.VectorType(ir.IntType(bits), WINDOW) for bits in (8, 16, 32)
    )

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def row(array: int, offset: int, y: int) -> Any:
            data = context.make_array(signature.args[array])(context, builder, args[array]).data
            at = builder.add(args[offset], builder.mul(args[6], args[6].type(y)))
            pointer = builder.bitcast(builder.gep(data, [at]), row_of_bytes.as_pointer())
            return builder.zext(builder.load(pointer, align=1), row_of_words)

        def mean(array: int, y: int) -> Any:
            one = row_of_words([1] * WINDOW)
            total = builder.add(
                builder.add(row(array, array + 1, y), row(array, array + 2, y)), one
            )
            return builder.zext(builder.trunc(builder.lshr(total, one), row_of_bytes), row_of_ints)

        def call(name: str, result: Any, *values: Any) -> Any:
            kind = ir.FunctionType(result, [value.type for value in values])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

        total = row_of_ints([0] * WINDOW)
        for y in range(WINDOW):
            difference = builder.sub(mean(0, y), mean(3, y))
            size = call("llvm.abs.v16i32", row_of_ints, difference, cgutils.false_bit)
            total = builder.add(total, size)
        return call("llvm.vector.reduce.add.v16i32", ir.IntType(32), total)

    index = types.int64
    return types.int32(a, index, index, b, index, index, index), generate


window_difference: Any = intrinsic(_window_difference)
