"""Finding an object in a user's code, from `module:object`."""

import importlib
import os
import runpy
import sys
import traceback
from pathlib import Path

USER_FAILURES = (Exception, SystemExit)
"""What a user's code may raise. Ctrl-C is not among them."""


def names_an_object(text: str) -> bool:
    return ":" in text and not os.path.exists(text)


def imported(source: str) -> object:
    """Return the object that `module:object` names. The module may be the path of a `.py` file."""
    module, _, name = source.rpartition(":")
    if "" not in sys.path:
        sys.path.insert(0, "")  # As `python script.py` would, find modules in this folder.
    names = (
        runpy.run_path(module) if module.endswith(".py") else vars(importlib.import_module(module))
    )
    if name not in names:
        raise ValueError(f"{module} has no {name!r}")
    return names[name]


def describe_failure(error: BaseException) -> str:
    """Put an error in a user's code in one line, with the place in their file."""
    libraries = ("cvno_", "site-packages", "importlib", "runpy")
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not any(part in frame.filename for part in libraries)]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"
