"""What keeps an object with compiled working space whole, when it is shared or copied."""

import _thread
import copy
from typing import TypeVar

Owner = TypeVar("Owner")


class Lock(_thread.RLock):  # type: ignore[misc]
    """Makes threads that share a kernel's arrays take turns, since kernels release the GIL.

    Unlike Python's own locks it can be pickled: a copy of its owner gets a new one.
    """

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Lock, ()


def independent_copy(owner: Owner) -> Owner:
    """Copy deeply, as `__copy__`: a shallow copy would share half of an episode."""
    return copy.deepcopy(owner)
