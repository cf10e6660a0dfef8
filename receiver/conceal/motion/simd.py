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
    """Compute the sum of absolute differences between two 16x16 windows of bytes. Each is the
    rounded mean of the two that start at the given offsets."""

    def write(lanes: _Lanes) -> Any:
        builder = lanes.b

        def mean(array: int, y: int) -> Any:
            first, second = (
                lanes.widened(lanes.load(array, lanes.stepped(array + n, 6, y))) for n in (1, 2)
            )
            total = builder.add(builder.add(first, second), _all(first, 1))
            return builder.trunc(builder.lshr(total, _all(total, 1)), ir.VectorType(_I8, WINDOW))

        def distance(y: int) -> Any:
            pair = mean(0, y), mean(3, y)
            high, low = (
                lanes.call(f"llvm.u{n}.v16i8", pair[0].type, *pair) for n in ("max", "min")
            )
            return lanes.widened(builder.sub(high, low))

        total = reduce(builder.add, map(distance, range(WINDOW)))  # 256 x 255 fits 16 bits
        return builder.zext(lanes.call("llvm.vector.reduce.add.v16i16", _I16, total), _I32)

    index = types.int64
    return types.int32(a, index, index, b, index, index, index), _generator(write)


def _six_tap(_typing: Any, source: Any, at: Any, step: Any, target: Any, to: Any) -> Any:
    """Run H.264's half-pixel filter over RUN bytes, with its taps `step` apart."""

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


def _cell_mixer(side: int, *, alike: bool) -> Any:
    def mix(
        _typing: Any,
        a: Any,
        b: Any,
        stride: Any,
        places: Any,
        trusts: Any,
        tapers: Any,
        made: Any,
        at: Any,
        made_stride: Any,
    ) -> Any:
        """Write a cell, each pixel a weighted mean of four predictions, or the first if `alike`.

        A prediction is the mean of two blocks in `a` and two in `b`, which start at its four
        `places`. Its weights are its entry in `trusts` times its part of each row of `tapers`.
        """

        def write(lanes: _Lanes) -> None:
            builder, args = lanes.b, lanes.args
            number, floats = args[2].type, ir.VectorType(_F32, side)
            places = [builder.load(lanes.pointer(3, number(n), number)) for n in range(16)]
            trusts = [lanes.load(4, number(n), _F32, 1) for n in range(4)]
            first_lane = ir.VectorType(_I32, side)(None)

            def four(n: int, down: Any) -> Any:
                starts = (builder.add(place, down) for place in places[4 * n : 4 * n + 4])
                runs = (lanes.load(k // 2, start, _I8, side) for k, start in enumerate(starts))
                return reduce(builder.add, map(lanes.widened, runs))

            def weighted(y: Any, down: Any) -> Any:
                parts, shares = [], []
                for n, trust in enumerate(trusts):
                    start = builder.add(builder.mul(y, number(4 * side)), number(n * side))
                    trust = builder.shuffle_vector(trust, trust, first_lane)
                    shares.append(builder.fmul(lanes.load(5, start, _F32, side), trust))
                    value = builder.sitofp(lanes.widened(four(n, down), _I32), floats)
                    parts.append(builder.fmul(shares[-1], value))
                mean = builder.fdiv(reduce(builder.fadd, parts), reduce(builder.fadd, shares))
                return builder.fptosi(mean, ir.VectorType(_I32, side))

            with cgutils.for_range(builder, number(side)) as loop:
                down = builder.mul(loop.index, args[2])
                total = four(0, down) if alike else weighted(loop.index, down)
                rounded = builder.lshr(builder.add(total, _all(total, 2)), _all(total, 2))
                to = builder.add(args[7], builder.mul(loop.index, args[8]))
                lanes.store(builder.trunc(rounded, ir.VectorType(_I8, side)), 6, to)

        index = types.int64
        signature = types.void(a, b, index, places, trusts, tapers, made, index, index)
        return signature, _generator(write)

    return intrinsic(mix)


window_difference: Any = intrinsic(_window_difference)
six_tap: Any = intrinsic(_six_tap)
mix_8, mix_16 = _cell_mixer(8, alike=False), _cell_mixer(16, alike=False)
mean_8, mean_16 = _cell_mixer(8, alike=True), _cell_mixer(16, alike=True)
