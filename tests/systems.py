"""What some systems lack, for the tests that need it."""

import multiprocessing
import shutil
import sys

import pytest

START_METHOD = "fork" if sys.platform == "linux" else "spawn"
"""How tests start worker processes. A spawned one has to import torch again."""

needs_fork = pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="fork"
)
needs_git = pytest.mark.skipif(not shutil.which("git"), reason="git")
needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="signals, flock or /dev")
