"""What a stored result needs to say about where it came from."""

import platform
import shlex
import sys
from contextlib import suppress
from importlib import metadata

import cvno_gym
from cvno_gym.inner import functions_of

_PACKAGES = ("gymnasium", "numpy", "numba", "scipy", "torch", "stable-baselines3")


def versions() -> dict[str, str]:
    found = {"cvno-gym": cvno_gym.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def command_line() -> str:
    return shlex.join(["cvno", *sys.argv[1:]])


def what_differs(scenario: cvno_gym.Scenario, stored: cvno_gym.Scenario) -> str:
    """Name the function in which a scenario differs from a stored one, if it is in a function."""
    own, others = functions_of(scenario), functions_of(stored)
    for name in sorted(own.keys() | others.keys()):
        if own.get(name) != others.get(name):
            return (
                f"the function {name!r} (its code, a value that it uses, or the version of Python)"
            )
    return "the scenario"
