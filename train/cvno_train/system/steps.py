"""`Steps`: the progress of a command."""

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column

from cvno_gym.system.progress import Wait
from cvno_train.system.console import err

_ONE_LINE = Column(no_wrap=True, ratio=1)
_SECONDS_BETWEEN_FRAMES = 0.2
_ALMOST_DONE = 0.99  # There is always something after the last step, such as saving.


class Steps(Wait):
    """Shows the progress of a known amount of work: as a bar in a terminal, as lines in a log."""

    def __init__(self, total: float) -> None:
        super().__init__()
        text = TextColumn("{task.description}", markup=False, table_column=_ONE_LINE)
        columns = BarColumn(25), TaskProgressColumn(), TimeElapsedColumn(), text
        self._bar = Progress(*columns, console=err, transient=True, expand=True)
        self._task = self._bar.add_task("", total=1)
        self._total, self._done, self._status = total, 0.0, ""

    def __enter__(self) -> "Steps":
        super().__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        super().__exit__(*error)
        if self._bar.live.is_started:
            self._bar.stop()
        elif self.has_spoken and error[0] is None:
            self.say("100%, done")

    def show(self, done: float, status: str) -> None:
        """Set the work done so far. `status` is shown unless `show_progress` names the work."""
        self._done, self._status = done, status
        self.speak_if_due()

    def begin(self, status: str) -> None:
        """Start the next of `total` equal steps."""
        self.show(self._done + 1 if self._status else self._done, status)

    def speak(self) -> float:
        share = min(self._done / self._total, _ALMOST_DONE)
        description = self.description() or self._status
        if not err.is_terminal:
            self.say(f"{share:.0%}, {description}" if share else description)
            return self.seconds_between_lines
        self._bar.update(self._task, completed=share, description=description)
        self._bar.start()
        return _SECONDS_BETWEEN_FRAMES
