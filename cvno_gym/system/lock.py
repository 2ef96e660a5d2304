"""A lock and a copy method for objects whose arrays are the working space of compiled kernels."""

import _thread
import copy
from typing import TypeVar

Owner = TypeVar("Owner")


class Lock(_thread.RLock):  # type: ignore[misc]
    """A reentrant lock for threads that share a kernel's arrays, since kernels release the GIL.

    Unlike Python's own locks, this lock can be pickled: a copy of its owner gets a new lock.
    """

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Lock, ()


def independent_copy(owner: Owner) -> Owner:
    """Return a deep copy, for use as `__copy__`. A shallow copy would share an episode's arrays."""
    return copy.deepcopy(owner)
