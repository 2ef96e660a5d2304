"""Ctrl-C while a figure is drawn."""

import subprocess
import sys

import pytest

from systems import needs_posix

INTERRUPTED_IMPORT = """
import signal, sys, threading
from cvno_baselines.simulation import display

class Keyboard:
    def find_spec(self, name, *_):
        if name == sys.argv[1]:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Keyboard())
try:
    display.encode(display.figure()[0])
except KeyboardInterrupt:
    print("after" if sys.argv[1] in sys.modules else "during")
"""


@needs_posix
@pytest.mark.parametrize("module", ["matplotlib.ft2font", "matplotlib.backends.backend_agg"])
def test_ctrl_c_does_not_break_off_an_import_of_matplotlib(module):
    command = [sys.executable, "-c", INTERRUPTED_IMPORT, module]
    assert subprocess.check_output(command, text=True).strip() == "after"
