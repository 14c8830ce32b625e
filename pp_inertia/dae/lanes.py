"""One row of the memory as a vector of the processor, for numba, which does not find that by itself in short loops."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
"""The runs that step together. Eight doubles are one line of the cache. More would idle when there are few runs."""

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_LANES = _Lanes("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A number stands for the vector that has it in each lane."""
    if kind == _LANES:
        return value
    first = builder.insert_element(_VECTOR(None), context.cast(builder, value, kind, types.float64), _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


def _load(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, row), generate


def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _spread(context, builder, arguments[2], value)
        builder.store(vector, _address(context, builder, signature, arguments), align=8)

    return types.void(array, row, value), generate


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [_spread(context, builder, *each) for each in zip(arguments, signature.args, strict=True)]
        return emit(builder, *vectors)

    return generate


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: (_LANES(a), _generator(emit)))


def _ternary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b, c: (_LANES(a, b, c), _generator(emit)))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), vectors)

    return emit


def _overload(symbol: Callable[..., Any], emit: Callable[..., Any]) -> None:
    operation = intrinsic(lambda _, a, b: (_LANES(a, b), _generator(emit)))
    overload(symbol)(lambda a, b: (lambda a, b: operation(a, b)) if _LANES in (a, b) else None)


load: Any = intrinsic(_load)
"""load(array, row), from a contiguous array with LANES columns. The row is not checked."""
store: Any = intrinsic(_store)
"""store(array, row, value), likewise."""
spread = _unary(lambda builder, a: a)
root = _unary(_llvm("sqrt"))
nearest = _unary(_llvm("rint"))
multiply_add = _ternary(_llvm("fmuladd"))
if_positive = _ternary(lambda builder, a, b, c: builder.select(builder.fcmp_ordered(">", a, _VECTOR(None)), b, c))
"""if_positive(a, b, c) is b where a > 0, and c elsewhere."""

_overload(operator.add, ir.IRBuilder.fadd)
_overload(operator.sub, ir.IRBuilder.fsub)
_overload(operator.mul, ir.IRBuilder.fmul)
_overload(operator.truediv, ir.IRBuilder.fdiv)
