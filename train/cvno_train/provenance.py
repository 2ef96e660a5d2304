"""What a stored result needs to say about where it came from."""

import platform
import shlex
import sys
from contextlib import suppress
from importlib import metadata

import cvno_gym

_PACKAGES = ("gymnasium", "numpy", "numba", "scipy", "torch", "stable-baselines3")


def versions() -> dict[str, str]:
    found = {"cvno-gym": cvno_gym.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def command_line() -> str:
    return shlex.join(["cvno", *sys.argv[1:]])
