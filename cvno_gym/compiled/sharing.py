"""What kernels in several threads need: atomic access to an int64 array, and arrays by address."""

from typing import Any

from numba import types
from numba.extending import intrinsic


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_pointer(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, types.int64), generate


@intrinsic
def swap_if(_: Any, array: Any, index: Any, expected: Any, new: Any) -> Any:
    """Replace `array[index]` with `new` if it is `expected`, and say whether it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        return builder.extract_value(builder.cmpxchg(pointer, *arguments[2:], "seq_cst"), 1)

    return types.boolean(array, types.int64, types.int64, types.int64), generate


@intrinsic
def row_at(_: Any, address: Any, row: Any, length: Any, dtype: Any) -> Any:
    """Return a row of the table whose `ctypes.data` is `address`. Its owner must keep it alive."""
    row_type = types.Array(dtype.instance_type, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, row, length, _ = arguments
        table = builder.inttoptr(address, context.get_data_type(row_type.dtype).as_pointer())
        size = context.get_constant(types.intp, row_type.dtype.bitwidth // 8)
        array = context.make_array(row_type)(context, builder)
        data = builder.gep(table, [builder.mul(row, length)])
        context.populate_array(
            array, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None
        )
        return array._getvalue()

    return row_type(types.int64, types.int64, types.int64, dtype), generate
