"""What a stored result needs to say about where it came from."""

import hashlib
import json
import shlex
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from importlib import metadata
from pathlib import Path

import cvno_gym
from cvno_baselines.simulation.cache import library_versions
from cvno_gym.scenario import NO_CODE, functions_of
from cvno_gym.system.source import source_stamp


def versions() -> dict[str, str]:
    """Return the library versions, a digest of this project's source, and its commit if known."""
    try:
        source = hashlib.sha256("".join(source_stamp()).encode()).hexdigest()[:16]
    except ValueError:
        return library_versions() | {"source": "unknown: it was changed after its import"}
    commit = _commit()
    return library_versions() | {"source": source} | ({"commit": commit} if commit else {})


def _commit() -> str | None:
    """Return this code's commit, from its checkout or from pip's record of an install from git."""
    root = Path(cvno_gym.__file__).resolve().parents[1]
    # Installed packages lie side by side, and a repository around them is the user's own.
    in_source_tree = Path(__file__).resolve().parents[1] == root / "train" / "cvno_train"
    with suppress(OSError, subprocess.SubprocessError, ImportError, KeyError, ValueError):
        if not (in_source_tree and (root / ".git").exists()):
            (installed,) = metadata.distributions(name="cvno-gym", path=[str(root)])
            return json.loads(installed.read_text("direct_url.json") or "{}")["vcs_info"][
                "commit_id"
            ]
        git = partial(subprocess.check_output, cwd=root, text=True, stderr=subprocess.DEVNULL)
        changes = git(
            ["git", "status", "--porcelain", "--", "cvno_gym", "baselines", "train/cvno_train"]
        )
        commit = git(["git", "rev-parse", "HEAD"]).strip()
        return f"{commit} with changes" if changes else commit
    return None


def command_line() -> str:
    return as_typed(["cvno", *sys.argv[1:]])


def as_typed(words: Sequence[str]) -> str:
    """Join a command's words as this system's shell needs them."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def what_differs(scenario: cvno_gym.Scenario, stored: cvno_gym.Scenario) -> str:
    """Name what differs from a stored scenario: a user's function, or else "the scenario"."""
    own, others = functions_of(scenario), functions_of(stored)
    if scenario.replace(**NO_CODE) == stored.replace(**NO_CODE):
        for name in sorted(own.keys() | others.keys()):
            if own.get(name) != others.get(name):
                return f"the function {name!r}"
    return "the scenario"


def unchecked(scenario: cvno_gym.Scenario, stored: cvno_gym.Scenario, place: object) -> list[str]:
    """Return a note for each function that is only assumed to be the one stored in `place`."""
    own, notes = functions_of(scenario), []
    for name, function in functions_of(stored).items():
        if name in own and function.match(own[name]) is None:
            notes.append(
                f"the function {name!r} could not be checked against the one in {place}, "
                f"{function.answers().why_unchecked}"
            )
    return notes
