"""What keeps an object with compiled working space whole, when it is shared or copied."""

import _thread
import copy
from typing import Any, TypeVar

Owner = TypeVar("Owner")


class Lock(_thread.RLock):  # type: ignore[misc]
    """Kernels release the GIL, so threads that share one's arrays must take turns.

    Unlike Python's own locks it can be pickled: a copy of its owner gets a new one.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return Lock, ()


def independent_copy(owner: Owner) -> Owner:
    """Serves as `__copy__`. A shallow copy would share half of an episode with its original."""
    return copy.deepcopy(owner)
