"""`Viewer`: an environment's render mode. Only the mode "human" loads Matplotlib."""

from typing import TYPE_CHECKING

import numpy as np

from cvno_gym.engine.simulator import Simulator
from cvno_gym.view.frame import Frame
from cvno_gym.view.picture import HEIGHT, WIDTH, draw
from cvno_gym.view.text import describe, side_by_side

if TYPE_CHECKING:
    from cvno_gym.view.window import Window


class Viewer:
    """Records every step of a simulator, and shows the latest.

    The first `seats` operators are shown side by side. The methods' `fps` caps the window's frames
    per second.
    """

    def __init__(self, simulator: Simulator, mode: str, seats: int = 1) -> None:
        self._simulator, self._mode = simulator, mode
        self._frames = [Frame(simulator, row) for row in range(seats)]
        self._window: Window | None = None

    def after_reset(self, fps: float) -> None:
        self._frames = [Frame(self._simulator, row) for row in range(len(self._frames))]
        if self._mode == "human":
            self._show(fps)

    def after_step(self, fps: float) -> None:
        for frame in self._frames:
            frame.update()
        if self._mode == "human":
            self._show(fps)

    def render(self, fps: float) -> np.ndarray | str | None:
        if self._mode == "ansi":
            return side_by_side([describe(frame) for frame in self._frames])
        if self._mode == "rgb_array":
            return self._picture()
        self._show(fps)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def _picture(self) -> np.ndarray:
        return np.hstack([draw(frame) for frame in self._frames])

    def _show(self, fps: float) -> None:
        """Show the latest slot, unless the user has closed the window, which then stays closed."""
        if self._window is None:
            from cvno_gym.view import window

            self._window = window.Window(WIDTH * len(self._frames), HEIGHT)
        if self._window.is_open:
            self._window.show(self._picture(), fps)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_window": None}  # A copy opens a window of its own.
