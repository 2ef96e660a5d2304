"""Ctrl-C while a figure is drawn."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from cvno_baselines.simulation import display

INTERRUPTED_IMPORT = """
import signal, sys
from cvno_baselines.simulation import display

module, presses = sys.argv[1], int(sys.argv[2])

class Keyboard:
    def find_spec(self, name, *_):
        if name == module:
            for _ in range(presses):
                signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Keyboard())
try:
    display.encode(display.figure()[0])
except KeyboardInterrupt:
    print("after" if module in sys.modules else "during")
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""


@pytest.mark.parametrize(
    ("module", "presses", "expected"),
    [
        ("matplotlib.ft2font", 1, "after"),
        ("matplotlib.backends.backend_agg", 1, "after"),
        ("matplotlib.ft2font", 2, "during"),
    ],
)
def test_only_a_second_ctrl_c_breaks_off_an_import_of_matplotlib(module, presses, expected):
    command = [sys.executable, "-c", INTERRUPTED_IMPORT, module, str(presses)]
    assert subprocess.check_output(command, text=True).strip() == expected


def test_drawing_leaves_the_handler_of_ctrl_c_as_it_was():
    before = signal.getsignal(signal.SIGINT)
    display.encode(display.figure()[0])
    assert signal.getsignal(signal.SIGINT) is before


def test_a_thread_that_may_not_handle_signals_can_draw():
    with ThreadPoolExecutor(1) as pool:
        drawing = pool.submit(lambda: display.encode(display.figure()[0]))
    assert drawing.result().startswith(b"\x89PNG")
