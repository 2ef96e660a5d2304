"""Training, comparisons and reports. `__all__` and the flags of `cvno` are the public interface."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cvno_train.api import compare, curves, train

__all__ = ["compare", "curves", "train"]


def __getattr__(name: str) -> Any:
    """Import the functions on first use, so that `cvno` can report a broken install."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from cvno_train import api

    return getattr(api, name)
