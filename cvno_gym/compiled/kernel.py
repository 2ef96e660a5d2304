"""The `@kernel` decorator: Numba compilation, with this project's options and cache."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.caching import CompileResultCacheImpl

from cvno_gym.compiled.cache import KernelCache
from cvno_gym.compiled.parts import PartCompiler, PartFormat, WholeCompiler
from cvno_gym.compiled.private_parts import private_parts

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile `function` on its first call.

    Kernels run without the GIL and without Numba's reference counting, so they cannot allocate:
    they work on the arrays of the `Struct`s that they are given.
    """
    whole = _dispatcher(function, WholeCompiler, CompileResultCacheImpl, nogil=True)
    part = _dispatcher(function, PartCompiler, PartFormat, no_cpython_wrapper=True)
    whole.compile = private_parts()(whole.compile)
    whole.get_overload = part.get_overload
    whole.get_call_template = lambda arguments, keywords: part.get_call_template(
        [numba.types.unliteral(kind) for kind in arguments],  # Or each constant gets a copy.
        keywords,
    )
    return whole


def _dispatcher(function: Function, compiler: type, stored_as: type, **options: bool) -> Any:
    compiled = numba.njit(
        error_model="numpy", no_cfunc_wrapper=True, pipeline_class=compiler, _nrt=False, **options
    )(function)
    with contextlib.suppress(RuntimeError):  # No folder is writable: each process compiles.
        compiled._cache = KernelCache(function, stored_as)
    return compiled


def machine_code(compiled: Any, *argument_types: Any) -> Callable[..., Any]:
    """Return a kernel's code for these `Struct`s and `int`s, which skips Numba's type checks."""
    return compiled.compile(
        tuple(numba.int64 if kind is int else kind._numba_type_ for kind in argument_types)
    )
