"""Refusing to reload the modules that compiled code depends on, as `%autoreload` would.

Machine code keeps the layout of each struct, and the address of each separate kernel. A mixture of
old and new ones would crash the process.
"""

import sys
from types import ModuleType

from cvno_gym.system.source import is_our_module

_FOLDERS = ("cvno_gym.compiled.", "cvno_gym.slot.")
_modules = {__name__}


def forbid_reloading(module: str) -> None:
    if is_our_module(module):
        _modules.add(module)


class _Guard:
    """A finder that finds nothing. Only a reload gives it a `target`, before any code is run."""

    def find_spec(self, name: str, path: object = None, target: ModuleType | None = None) -> None:
        if target is not None and (name in _modules or name.startswith(_FOLDERS)):
            raise ImportError(
                f"{name} is compiled, and cannot be reloaded: restart Python to use its new source"
            )


sys.meta_path.insert(0, _Guard())
