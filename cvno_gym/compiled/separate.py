"""The `@separate` decorator: a kernel that is compiled by itself, once, and only if it is needed.

An ordinary kernel is optimised again inside every kernel that Python calls it through, whether or
not the scenario ever reaches it. A separate one is called by its address instead, which costs a few
nanoseconds. That suits a large kernel with several callers, and the code of an optional feature.
"""

import ctypes
import inspect
import os
import sys
import typing
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from cvno_gym.compiled.ir_types import BaseContext, Intrinsic, IRBuilder, Signature, Value, Values
from cvno_gym.compiled.kernel import Function, address_of
from cvno_gym.compiled.struct import Struct, numba_type
from cvno_gym.system.reloading import forbid_reloading

Owner = TypeVar("Owner", bound=Struct)

_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean, np.uint64: types.uint64}


def separate(
    owner: type[Owner], needs_it: Callable[[Owner], object] = lambda owner: True
) -> Callable[[Function], Function]:
    """Return a decorator that compiles a kernel by itself, and only for structs that need it.

    The kernel is compiled just before an instance of `owner` for which `needs_it` is true first
    enters compiled code. Only other kernels can call it, and only where `needs_it` holds: any other
    call aborts the process, with the kernel's name. Its annotations give its Numba types.
    """

    def decorate(function: Function) -> Function:
        forbid_reloading(function.__module__)
        routine = _Routine(function)

        def prepare(struct: Owner) -> None:
            if needs_it(struct):
                routine.load()

        owner._preparations.append(prepare)
        return routine.caller()

    return decorate


class _Routine:
    """A separately compiled kernel, which other kernels call through a function pointer.

    Cached machine code cannot hold an address, so callers read the pointer from a named symbol.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        self._function, self._name = function, f"{function.__module__}.{function.__name__}"
        *parameters, result = typing.get_type_hints(function, include_extras=True).values()
        returned = types.none if result is type(None) else _NUMBERS[result]
        self._signature = returned(*(_NUMBERS.get(p) or numba_type(p) for p in parameters))
        self._unloaded, self._is_loaded = ctypes.CFUNCTYPE(None)(self._abort), False
        self._cell = ctypes.cast(self._unloaded, ctypes.c_void_p)
        binding.add_symbol(self._name, ctypes.addressof(self._cell))

    def load(self) -> None:
        if not self._is_loaded:
            self._code, self._cell.value = address_of(self._function, self._signature)
            self._is_loaded = True

    def caller(self) -> Any:
        """Return the Numba intrinsic that kernels call in place of the function."""

        def define(_: object, *arguments: types.Type) -> Intrinsic:
            for given, wanted in zip(arguments, self._signature.args, strict=True):
                if given != wanted and not isinstance(wanted, types.Number | types.Boolean):
                    raise TypeError(f"{self._name} takes {wanted}, not {given}")
            return self._signature, self._generate_call

        own = inspect.signature(self._function).parameters.values()
        first = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        define.__signature__ = inspect.Signature([first, *own])  # type: ignore[attr-defined]
        define.__name__, define.__doc__ = self._function.__name__, self._function.__doc__
        return intrinsic(define)

    def _generate_call(
        self, context: BaseContext, builder: IRBuilder, call: Signature, args: Values
    ) -> Value:
        kind = ir.FunctionType(context.get_value_type(call.return_type), [a.type for a in args])
        cell = builder.module.globals.get(self._name)
        if cell is None:
            cell = ir.GlobalVariable(builder.module, kind.as_pointer(), self._name)
        return builder.call(builder.load(cell), args)

    def _abort(self) -> None:
        print(f"cvno-gym: {self._name} was called against its own condition", file=sys.stderr)
        os.abort()
