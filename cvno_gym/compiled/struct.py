"""`Struct`: named NumPy arrays that a kernel receives as one pointer.

Numba unpacks a tuple of arrays on every call, which costs more than a whole slot, and a NumPy
record would need a new compilation for each number of channels. A `Struct` keeps the addresses and
shapes of its arrays in a small table instead, which compiled code reads directly.

    class Queues(Struct):
        slot: Int
        backlog: Floats

    queues = Queues.zeros(256, backlog=2)

In Python the fields are arrays, with the rows first: `queues.backlog` has the shape (256, 2). In a
kernel a struct stands for one row: `queues[7].backlog` has the shape (2,), and `queues[7].slot` is
a number. Without an index it is row 0. A struct built from values is shared by all rows.
"""

import functools
import operator
import sys
import typing
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from llvmlite import binding, ir
from numba import from_dtype, types
from numba.core import cgutils, datamodel, imputils
from numba.core.types import Type
from numba.core.typing import templates
from numba.extending import NativeValue, lower_builtin, models, register_model, type_callable, unbox
from numpy.typing import ArrayLike, NDArray

from cvno_gym.compiled.ir_types import BaseContext, IRBuilder, Signature, Value, Values
from cvno_gym.compiled.kernel import COMPILING
from cvno_gym.system.progress import show_progress
from cvno_gym.system.reloading import forbid_reloading


class Kind(NamedTuple):
    """The element type of a field, and its number of axes within one row."""

    dtype: str
    ndim: int


Bool = Annotated[Any, Kind("bool", 0)]
Int = Annotated[Any, Kind("int64", 0)]
Key = Annotated[Any, Kind("uint64", 0)]
Float = Annotated[Any, Kind("float64", 0)]
Bools = Annotated[NDArray[np.bool_], Kind("bool", 1)]
Ints = Annotated[NDArray[np.int64], Kind("int64", 1)]
Keys = Annotated[NDArray[np.uint64], Kind("uint64", 1)]
Singles = Annotated[NDArray[np.float32], Kind("float32", 1)]
Floats = Annotated[NDArray[np.float64], Kind("float64", 1)]
Bools2D = Annotated[NDArray[np.bool_], Kind("bool", 2)]
Indices = Annotated[NDArray[np.uint64], Kind("uint64", 1)]  # Indexing skips the test for < 0.
Ints2D = Annotated[NDArray[np.int64], Kind("int64", 2)]
Floats2D = Annotated[NDArray[np.float64], Kind("float64", 2)]

Self = TypeVar("Self", bound="Struct")


class Struct:
    """A kernel's argument, whose subclasses annotate each field as `Floats`, `Int` or the like.

    A field may also be another `Struct`.
    """

    _kinds: ClassVar[dict[str, "Kind | StructType"]]
    _numba_type_: ClassVar["StructType"]
    _preparations: ClassVar[list[Callable[[Any], None]]]
    """Callbacks that receive an instance before it first enters compiled code. See `separate`."""
    _table: np.ndarray

    def __init_subclass__(cls) -> None:
        forbid_reloading(cls.__module__)
        hints = typing.get_type_hints(cls, include_extras=True)
        cls._kinds = {name: _kind(hint) for name, hint in hints.items() if not name.startswith("_")}
        cls._numba_type_ = StructType(f"{cls.__module__}.{cls.__name__}", cls._kinds)
        cls._preparations = []

    def __init__(self, **values: Any) -> None:
        entries: list[int] = []
        for name, kind in self._kinds.items():
            value = values[name]
            if isinstance(kind, Kind):
                value = np.require(value, kind.dtype, ["C", "W"])
                row_bytes = value.strides[0] if value.ndim > kind.ndim else 0
                entries += [value.ctypes.data, row_bytes, *value.shape[value.ndim - kind.ndim :]]
            else:
                entries.append(value._table.ctypes.data)
            self.__dict__[name] = value
        self.__dict__["_table"] = np.array(entries, np.int64)

    @functools.cached_property
    def _address(self) -> int:
        """The address of the table, which every call of a kernel reads.

        The first read runs the `_preparations` of this struct and of its inner structs.
        """
        with show_progress(COMPILING, is_a_detour=True):
            self._prepare()
        return self._table.ctypes.data

    def _prepare(self) -> None:
        for prepare in self._preparations:
            prepare(self)
        for name, kind in self._kinds.items():
            if not isinstance(kind, Kind):
                getattr(self, name)._prepare()

    @classmethod
    def zeros(cls: type[Self], rows: int, length: Any = None, /, **shapes: Any) -> Self:
        """Return a struct with `rows` rows of zeros.

        `shapes` gives, by field, an array's shape within one row, or an inner struct itself. An
        array that is not in `shapes` has the shape `length`.
        """

        def field(name: str, kind: Kind | StructType) -> object:
            if not isinstance(kind, Kind):
                return shapes[name]
            shape = np.ravel(shapes.get(name, length)) if kind.ndim else ()
            return np.zeros((rows, *shape), kind.dtype)

        return cls(**{name: field(name, kind) for name, kind in cls._kinds.items()})

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self._kinds}

    def __setstate__(self, values: dict[str, object]) -> None:
        """Restore from copies of the arrays, since a pickle may share the original's buffers."""
        arrays = {name: v.copy() for name, v in values.items() if isinstance(v, np.ndarray)}
        Struct.__init__(self, **values | arrays)

    def __setattr__(self, name: str, value: ArrayLike) -> None:
        """Write into the field's array, because the table holds its address."""
        self.__dict__[name][...] = value

    if typing.TYPE_CHECKING:

        def __getitem__(self: Self, row: int) -> Self:
            """Select a row, in kernels only."""


# The rest teaches Numba to read the table.


class StructType(Type):
    """The Numba type of a `Struct` subclass, which knows where each field is in the table."""

    def __init__(self, name: str, kinds: dict[str, "Kind | StructType"]) -> None:
        self.kinds = kinds
        super().__init__(name)

    def field_type(self, name: str) -> Type:
        return _type_of(self.kinds[name])

    def first_entry(self, name: str) -> int:
        earlier = list(self.kinds.values())[: list(self.kinds).index(name)]
        return sum(2 + kind.ndim if isinstance(kind, Kind) else 1 for kind in earlier)


def numba_type(annotation: Any) -> Type:
    """Return the Numba type of a `Struct` subclass, or of a field's annotation such as `Floats`."""
    return _type_of(_kind(annotation))


def _kind(annotation: Any) -> Kind | StructType:
    return annotation.__metadata__[0] if typing.get_origin(annotation) else annotation._numba_type_


def _type_of(kind: Kind | StructType) -> Type:
    if not isinstance(kind, Kind):
        return kind
    element = from_dtype(np.dtype(kind.dtype))
    return types.Array(element, kind.ndim, "C") if kind.ndim else element


@register_model(StructType)
class _TableAndRow(models.StructModel):
    def __init__(self, manager: datamodel.DataModelManager, struct_type: StructType) -> None:
        members = [("table", types.CPointer(types.int64)), ("row", types.int64)]
        super().__init__(manager, struct_type, members)


# Compiled code finds the string "_address" at a symbol. To make it anew would double a call's cost.
_ADDRESS_NAME, _ADDRESS_SYMBOL = sys.intern("_address"), f"{__name__}.address_name"
binding.add_symbol(_ADDRESS_SYMBOL, id(_ADDRESS_NAME))


@unbox(StructType)
def _unbox(struct_type: StructType, instance: Value, c: Any) -> NativeValue:
    name = c.builder.module.globals.get(_ADDRESS_SYMBOL)
    if name is None:
        name = ir.GlobalVariable(c.builder.module, ir.IntType(8), _ADDRESS_SYMBOL)
    address = c.pyapi.object_getattr(instance, c.builder.bitcast(name, c.pyapi.pyobj))
    struct = cgutils.create_struct_proxy(struct_type)(c.context, c.builder)
    failed = cgutils.is_null(c.builder, address)  # For example, Ctrl-C interrupted `_prepare`.
    with c.builder.if_then(c.builder.not_(failed), likely=True):
        struct.table = c.builder.bitcast(c.pyapi.long_as_voidptr(address), struct.table.type)
        c.pyapi.decref(address)
    return NativeValue(struct._getvalue(), is_error=failed)


@templates.infer_getattr
class _FieldTypes(templates.AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct_type: StructType, name: str) -> Type | None:
        return struct_type.field_type(name) if name in struct_type.kinds else None


def _entry(builder: IRBuilder, struct: Value, index: int) -> Value:
    """Load an entry of the table, marked as invariant so that LLVM can vectorise loops."""
    load = builder.load(cgutils.gep(builder, builder.extract_value(struct, 0), index))
    load.set_metadata("invariant.load", builder.module.add_metadata([]))
    return load


def _row_pointer(
    context: BaseContext, builder: IRBuilder, struct: Value, first: int, element: Type
) -> Value:
    start = builder.inttoptr(_entry(builder, struct, first), cgutils.voidptr_t)
    offset = builder.mul(builder.extract_value(struct, 1), _entry(builder, struct, first + 1))
    pointer_type = context.get_data_type(element).as_pointer()
    return builder.bitcast(builder.gep(start, [offset]), pointer_type)


@imputils.lower_getattr_generic(StructType)
def _get_field(
    context: BaseContext, builder: IRBuilder, struct_type: StructType, struct: Value, name: str
) -> Value:
    field, first = struct_type.field_type(name), struct_type.first_entry(name)
    if isinstance(field, StructType):
        table = builder.inttoptr(_entry(builder, struct, first), ir.IntType(64).as_pointer())
        return builder.insert_value(struct, table, 0)
    if not isinstance(field, types.Array):
        pointer = _row_pointer(context, builder, struct, first, field)
        return context.unpack_value(builder, field, pointer)
    shape = [_entry(builder, struct, first + 2 + axis) for axis in range(field.ndim)]
    size = context.get_abi_sizeof(context.get_data_type(field.dtype))
    strides = [context.get_constant(types.intp, size)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(field)(context, builder)
    data = _row_pointer(context, builder, struct, first, field.dtype)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


@imputils.lower_setattr_generic(StructType)
def _set_field(
    context: BaseContext, builder: IRBuilder, call: Signature, args: Values, name: str
) -> None:
    (struct_type, value_type), (struct, value) = call.args, args
    field = struct_type.field_type(name)
    pointer = _row_pointer(context, builder, struct, struct_type.first_entry(name), field)
    context.pack_value(builder, field, context.cast(builder, value, value_type, field), pointer)


@type_callable(operator.getitem)
def _type_row(_: object) -> Callable[[Type, Type], Type | None]:
    return lambda struct, row: struct if isinstance(struct, StructType) else None


@lower_builtin(operator.getitem, StructType, types.Integer)
def _select_row(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
    struct, row = args
    return builder.insert_value(struct, context.cast(builder, row, call.args[1], types.int64), 1)
