"""`Window`: pictures on the screen, through Matplotlib."""

import time

import matplotlib.pyplot as plt
import numpy as np

_DPI = 100


class Window:
    """A Matplotlib window of `width` by `height` pixels, which shows one picture at a time.

    The window is closed from the start if Matplotlib has no screen to draw on.
    """

    def __init__(self, width: int, height: int) -> None:
        users_figure = plt.gcf() if plt.get_fignums() else None
        with plt.ioff(), plt.rc_context({"toolbar": "none"}):
            self._figure = plt.figure(figsize=(width / _DPI, height / _DPI), dpi=_DPI)
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow(np.full((height, width, 3), 255, np.uint8))
        self._shown_at = -np.inf

        self.is_open = True
        self._canvas = self._figure.canvas
        self._canvas.mpl_connect("close_event", self._on_close)
        manager = self._canvas.manager
        if manager is None or self._canvas.required_interactive_framework is None:
            self.close()
        else:
            manager.set_window_title("cvno-gym")
            manager.show()
        if users_figure is not None:
            plt.figure(users_figure)

    def show(self, picture: np.ndarray, fps: float) -> None:
        """Show the picture, no sooner than 1/`fps` seconds after the previous one."""
        time.sleep(max(self._shown_at + 1 / fps - time.perf_counter(), 0))
        self._shown_at = time.perf_counter()
        self._image.set_data(picture)
        self._canvas.draw_idle()
        self._canvas.flush_events()

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            plt.close(self._figure)
            self._canvas.flush_events()  # Some toolkits only remove a window from their event loop.

    def _on_close(self, _: object) -> None:
        self.is_open = False
