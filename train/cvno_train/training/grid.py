"""The runs of a sweep: every combination of its varied settings, for every seed."""

import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import tyro

from cvno_gym.inner import FIELDS, hint
from cvno_train.training.settings import Settings

_SETTINGS = [field.name for field in dataclasses.fields(Settings) if field.name != "seed"]
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")


def combinations(
    base: Settings, axes: Sequence[str], seeds: Sequence[int]
) -> Iterator[tuple[str, Settings, list[str]]]:
    """Yield each run's folder name, its settings, and its `--set` changes to the scenario."""
    values = dict(map(_axis, axes))
    if len(values) < len(axes):
        raise ValueError("--vary names a setting twice: give all its values at once")
    for chosen, seed in itertools.product(
        itertools.product(*values.values()), dict.fromkeys(seeds)
    ):
        pairs = list(zip(values, chosen, strict=True))
        settings = {name: _parsed(name, text) for name, text in pairs if name in _SETTINGS}
        words = [f"{name}-{text}" for name, text in [*pairs, ("seed", seed)]]
        yield (
            re.sub(r"[^\w.+-]", "~", "_".join(words)),
            dataclasses.replace(base, seed=seed, **settings),
            [f"{name}={text}" for name, text in pairs if name not in _SETTINGS],
        )


def _axis(text: str) -> tuple[str, list[str]]:
    name, _, values = text.partition("=")
    name, known = name.strip().replace("-", "_"), [*_SETTINGS, *FIELDS]
    if name.partition(".")[0] not in known or not values:  # As in trace.threshold.
        raise ValueError(
            f"--vary takes NAME=A,B for a training setting or a scenario field, not {text!r}"
            + ("" if name in known else hint(name, known))
        )
    return name, list(dict.fromkeys(map(str.strip, _COMMA_OUTSIDE_BRACKETS.split(values))))


def _parsed(name: str, text: str) -> Any:
    """Read a value as the flag of the same name would."""
    words = [f"--{name}", *re.split(r"[\s,]+", text.strip("[] "))]
    try:
        return getattr(tyro.cli(Settings, args=words, console_outputs=False), name)
    except SystemExit:
        raise ValueError(f"--vary: {text!r} is not a value of {name}") from None
