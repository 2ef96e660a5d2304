"""The tuned parameters that ship for the standard tasks, so that all users meet the same baselines.

A search depends on the last digits of its linear algebra, and so on the processor. `standard.json`
has what one search has found, and `python train/tune_standard.py` writes that file anew.
"""

import contextlib
import functools
import json
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from cvno_gym import Scenario, scenario_of

PENALTY = 0.1
TASKS = {
    **{name: scenario_of(name) for name in ("paper", "multi", "markov", "hidden")},
    "hidden, revealed": scenario_of("hidden").replace(reveal=True),
    **{name: scenario_of(name) for name in ("deadline", "duopoly")},
}
"""The scenarios of the six tasks, and the one that the hidden task's informed baseline plays."""
FILE = Path(__file__).with_name("standard.json")

_only_for: ContextVar[frozenset[str] | None] = ContextVar("only_for", default=None)


def shipped_keywords(name: str, scenario: Scenario, penalty: float) -> dict[str, Any] | None:
    """Return the keywords of the baseline of that name, if this is one of the standard tasks."""
    only_for = _only_for.get()
    if penalty != PENALTY or (only_for is not None and name not in only_for):
        return None
    task = next((task for task, standard in TASKS.items() if standard == scenario), None)
    return _read().get(task, {}).get(name)


@contextlib.contextmanager
def searching_anew(but_for: frozenset[str] = frozenset()) -> Iterator[None]:
    """Let tuning search on the standard tasks too, for all baselines but those named."""
    token = _only_for.set(but_for)
    try:
        yield
    finally:
        _only_for.reset(token)


@functools.cache
def _read() -> dict[str | None, dict[str, dict[str, Any]]]:
    return json.loads(FILE.read_bytes())
