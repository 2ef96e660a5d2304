"""The classes of Numba and llvmlite that annotate the functions which generate code."""

from collections.abc import Callable, Sequence

from llvmlite.ir import IRBuilder, Value
from numba.core.base import BaseContext
from numba.core.typing import Signature

Values = Sequence[Value]
Intrinsic = tuple[Signature, Callable[[BaseContext, IRBuilder, Signature, Values], Value]]
"""What an `@intrinsic` returns: its signature, and the function that generates its code."""
