"""The `@kernel` decorator: Numba compilation, with this project's options and cache."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
from numba.core.caching import CompileResultCacheImpl

from cvno_gym.compiled.cache import KernelCache
from cvno_gym.compiled.ir_types import Signature
from cvno_gym.compiled.parts import PartCompiler, PartFormat, WholeCompiler
from cvno_gym.compiled.private_parts import private_parts
from cvno_gym.system.progress import show_progress
from cvno_gym.system.reloading import forbid_reloading

Function = TypeVar("Function", bound=Callable[..., object])

COMPILING = "compiling for a first use"


def kernel(function: Function) -> Function:
    """Compile `function` on its first call.

    Kernels run without the GIL and without Numba's reference counting, so they cannot allocate:
    they work on the arrays of the `Struct`s that they are given.
    """
    forbid_reloading(function.__module__)
    whole = _dispatcher(function, WholeCompiler, CompileResultCacheImpl, nogil=True)
    part = _dispatcher(function, PartCompiler, PartFormat, no_cpython_wrapper=True)
    whole.compile = _compiling()(whole.compile)
    whole.get_overload = part.get_overload
    whole.get_call_template = lambda arguments, keywords: part.get_call_template(
        [numba.types.unliteral(kind) for kind in arguments],  # Or each constant gets a copy.
        keywords,
    )
    return whole


def address_of(function: Callable[..., object], signature: Signature) -> tuple[object, int]:
    """Compile a kernel as a C function. Return the object that owns its code, and its address."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": False}
    compiled = _dispatcher(function, WholeCompiler, CompileResultCacheImpl, **options)
    with _compiling():
        compiled.compile(signature)
        return compiled, numba.types.CompileResultWAP(compiled.overloads[signature.args]).address


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Pause garbage collection, show progress and explain failures while Numba compiles.

    Numba makes millions of small objects, and searching them for garbage would add a tenth to the
    time.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with private_parts(), show_progress(COMPILING, is_a_detour=True):
            yield
    finally:
        if was_collecting:
            gc.enable()


def _dispatcher(function: Function, compiler: type, stored_as: type, **options: bool) -> Any:
    usual = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True, "_nrt": False}
    compiled = numba.njit(pipeline_class=compiler, **usual | options)(function)
    compiled._cache = KernelCache(function, stored_as)
    return compiled


def machine_code(compiled: Any, *argument_types: Any) -> Callable[..., Any]:
    """Compile a kernel for `Struct` and `int` arguments, and return its raw entry point.

    Calling the entry point skips Numba's type checks.
    """
    return compiled.compile(
        tuple(numba.int64 if kind is int else kind._numba_type_ for kind in argument_types)
    )
