"""What kernels in several threads need: atomic access to an int64 array, and arrays by address."""

from numba import types
from numba.core.types import NumberClass, Type
from numba.extending import intrinsic

from cvno_gym.compiled.ir_types import BaseContext, Intrinsic, IRBuilder, Signature, Value, Values


def _pointer(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
    array = context.make_array(call.args[0])(context, builder, args[0])
    return builder.gep(array.data, [args[1]])


@intrinsic
def load(_: object, array: Type, index: Type) -> Intrinsic:
    def generate(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
        return builder.load_atomic(_pointer(context, builder, call, args), "acquire", 8)

    return types.int64(array, types.int64), generate


@intrinsic
def swap_if(_: object, array: Type, index: Type, expected: Type, new: Type) -> Intrinsic:
    """Atomically set `array[index]` to `new` if it is `expected`, and return whether it was."""

    def generate(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
        pointer = _pointer(context, builder, call, args)
        return builder.extract_value(builder.cmpxchg(pointer, *args[2:], "seq_cst"), 1)

    return types.boolean(array, types.int64, types.int64, types.int64), generate


@intrinsic
def row_at(_: object, address: Type, row: Type, length: Type, dtype: NumberClass) -> Intrinsic:
    """Return a row of the 2D array at `address`. The caller must keep that array alive."""
    row_type = types.Array(dtype.instance_type, 1, "C")

    def generate(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
        address, row, length, _ = args
        table = builder.inttoptr(address, context.get_data_type(row_type.dtype).as_pointer())
        size = context.get_constant(types.intp, row_type.dtype.bitwidth // 8)
        array = context.make_array(row_type)(context, builder)
        data = builder.gep(table, [builder.mul(row, length)])
        context.populate_array(
            array, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None
        )
        return array._getvalue()

    return row_type(types.int64, types.int64, types.int64, dtype), generate
