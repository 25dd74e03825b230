"""Eight numbers that are held, and worked on, side by side in the processor's vector registers.

A pulsar's matrices are too small for LAPACK to be fast. So the compiled kernels take eight at once, in a `tile` whose
last axis runs through them. Numba would not keep an entry of it in registers by itself, so it gets a type of its own,
with +, −, ×, ÷ and `math.sqrt`.
"""

import math
import operator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = numba.extending.intrinsic
compiled: Any = numba.njit(cache=True, error_model="numpy", fastmath={"contract", "reassoc", "arcp"})
LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    """The type of an entry."""


_ENTRY = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))

for _operation, _name in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}.items():
    type_callable(_operation)(lambda _: lambda a, b: _ENTRY if a == b == _ENTRY else None)
    lower_builtin(_operation, _Lanes, _Lanes)(
        lambda _, builder, __, values, name=_name: getattr(builder, name)(*values, flags=["contract"])
    )
type_callable(math.sqrt)(lambda _: lambda a: _ENTRY if a == _ENTRY else None)


@lower_builtin(math.sqrt, _Lanes)
def _root(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), values)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    tile = context.make_array(signature.args[0])(context, builder, values[0])
    index = [*values[1:3], context.get_constant(types.intp, 0)]
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, signature.args[0], tile, index), _VECTOR.as_pointer()
    )


@intrinsic
def get(_: Any, tile: Any, i: Any, j: Any) -> Any:
    """tile[i, j]."""
    return _ENTRY(tile, types.intp, types.intp), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def put(_: Any, tile: Any, i: Any, j: Any, entry: Any) -> Any:
    """tile[i, j] = entry."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values), align=8)

    return types.void(tile, types.intp, types.intp, entry), code


@intrinsic
def in_all(_: Any, number: Any) -> Any:
    """The entry that has this number in every lane."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _ENTRY(types.float64), code


@compiled
def new_tile(rows: int, columns: int) -> np.ndarray:
    """A tile of zeros, whose entries begin where the lines of the cache do."""
    room = np.zeros((rows * columns + 1) * LANES)
    first = -(np.intp(room.ctypes.data) // 8) % LANES
    return room[first : first + room.size - LANES].reshape(rows, columns, LANES)
