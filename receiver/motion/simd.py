"""The inner loops that numba does not vectorise well by itself, in LLVM's portable vector form.

numba widens bytes to 64 bits before any arithmetic. These keep them narrow, which makes them many
times faster on any processor that LLVM knows. Arrays must be contiguous, offsets count elements,
and nothing is bounds-checked.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WINDOW = 16
RUN = 32  # pixels that `six_tap` filters at once

_I8, _I16, _I32, _F32 = ir.IntType(8), ir.IntType(16), ir.IntType(32), ir.FloatType()


class _Lanes:
    """Writes vector code for one intrinsic, whose arguments it knows by position."""

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.b, self.args = builder, args
        self._data = lambda n: context.make_array(signature.args[n])(context, builder, args[n]).data

    def pointer(self, array: int, at: Any, kind: Any) -> Any:
        return self.b.bitcast(self.b.gep(self._data(array), [at]), kind.as_pointer())

    def load(self, array: int, at: Any, element: Any = _I8, count: int = WINDOW) -> Any:
        return self.b.load(self.pointer(array, at, ir.VectorType(element, count)), align=1)

    def store(self, value: Any, array: int, at: Any) -> None:
        self.b.store(value, self.pointer(array, at, value.type), align=1)

    def stepped(self, start: int, step: int, times: int) -> Any:
        return self.b.add(
            self.args[start], self.b.mul(self.args[step], self.args[step].type(times))
        )

    def widened(self, value: Any, element: Any = _I16) -> Any:
        return self.b.zext(value, ir.VectorType(element, value.type.count))

    def call(self, name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        return self.b.call(cgutils.get_or_insert_function(self.b.module, kind, name), values)


def _all(like: Any, value: float) -> Any:
    return like.type([value] * like.type.count)


def _generator(write: Callable[[_Lanes], Any]) -> Callable[..., Any]:
    return lambda *how: write(_Lanes(*how))


def _window_difference(
    _typing: Any, a: Any, a1: Any, a2: Any, b: Any, b1: Any, b2: Any, stride: Any
) -> Any:
    """The sum of absolute differences between two 16x16 windows of bytes. Each is the rounded mean
    of the two that start at the given offsets."""

    def write(lanes: _Lanes) -> Any:
        builder = lanes.b

        def mean(array: int, y: int) -> Any:
            first, second = (
                lanes.widened(lanes.load(array, lanes.stepped(array + n, 6, y))) for n in (1, 2)
            )
            total = builder.add(builder.add(first, second), _all(first, 1))
            half = builder.trunc(builder.lshr(total, _all(total, 1)), ir.VectorType(_I8, WINDOW))
            return lanes.widened(half, _I32)

        sums = []
        for y in range(WINDOW):  # a sum a row is the shape that becomes one instruction
            difference = builder.sub(mean(0, y), mean(3, y))
            size = lanes.call("llvm.abs.v16i32", difference.type, difference, cgutils.false_bit)
            sums.append(lanes.call("llvm.vector.reduce.add.v16i32", _I32, size))
        return reduce(builder.add, sums)

    index = types.int64
    return types.int32(a, index, index, b, index, index, index), _generator(write)


def _six_tap(_typing: Any, source: Any, at: Any, step: Any, target: Any, to: Any) -> Any:
    """H.264's half-pixel filter over RUN bytes, with its taps `step` apart."""

    def write(lanes: _Lanes) -> None:
        builder = lanes.b
        taps = [lanes.widened(lanes.load(0, lanes.stepped(1, 2, n), _I8, RUN)) for n in range(6)]
        terms = [
            builder.mul(t, _all(t, w)) for t, w in zip(taps, (1, -5, 20, 20, -5, 1), strict=True)
        ]
        value = builder.ashr(reduce(builder.add, terms, _all(taps[0], 16)), _all(taps[0], 5))
        value = lanes.call(f"llvm.smax.v{RUN}i16", value.type, value, _all(value, 0))
        value = lanes.call(f"llvm.smin.v{RUN}i16", value.type, value, _all(value, 255))
        lanes.store(builder.trunc(value, ir.VectorType(_I8, RUN)), 3, lanes.args[4])

    index = types.int64
    return types.void(source, index, index, target, index), _generator(write)


def _accumulate(
    _typing: Any,
    a: Any,
    a1: Any,
    a2: Any,
    b: Any,
    b1: Any,
    b2: Any,
    shares: Any,
    row: Any,
    sums: Any,
    total_at: Any,
    weight_at: Any,
) -> Any:
    """Add 16 of `shares`, from `row` on, to `sums` at `weight_at`. At `total_at`, add them times
    the sum of four runs of bytes."""

    def write(lanes: _Lanes) -> None:
        builder, args = lanes.b, lanes.args
        runs = [
            lanes.widened(lanes.load(array, args[array + n])) for array in (0, 3) for n in (1, 2)
        ]
        share = lanes.load(6, args[7], _F32)
        four = builder.sitofp(lanes.widened(reduce(builder.add, runs), _I32), share.type)
        for at, value in ((args[9], builder.fmul(share, four)), (args[10], share)):
            lanes.store(builder.fadd(lanes.load(8, at, _F32), value), 8, at)

    index = types.int64
    signature = types.void(a, index, index, b, index, index, shares, index, sums, index, index)
    return signature, _generator(write)


window_difference: Any = intrinsic(_window_difference)
six_tap: Any = intrinsic(_six_tap)
accumulate: Any = intrinsic(_accumulate)
