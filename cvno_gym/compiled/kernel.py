"""The `@kernel` decorator: Numba compilation, with this project's options and cache."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba

from cvno_gym.compiled.cache import KernelCache
from cvno_gym.compiled.private_parts import private_parts
from cvno_gym.compiled.short_loops import ShortLoopCompiler

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on its first call.

    Kernels run without the GIL and without Numba's reference counting, so they cannot allocate:
    they work on the arrays of the `Struct`s that they are given.
    """
    compiled = numba.njit(
        nogil=True,
        error_model="numpy",
        no_cfunc_wrapper=True,
        pipeline_class=ShortLoopCompiler,
        _nrt=False,
    )(function)
    compiled.compile = private_parts()(compiled.compile)
    with contextlib.suppress(RuntimeError):  # No folder is writable: each process compiles.
        compiled._cache = KernelCache(function)
    return compiled


def machine_code(compiled: Any, *argument_types: Any) -> Callable[..., Any]:
    """Return a kernel's code for these `Struct`s and `int`s, which skips Numba's type checks."""
    return compiled.compile(
        tuple(numba.int64 if kind is int else kind._numba_type_ for kind in argument_types)
    )
