"""The runs of a sweep: every combination of its varied settings, for every seed."""

import dataclasses
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import tyro

from cvno_gym.guards.checks import hint
from cvno_gym.scenario import FIELDS
from cvno_train.commands.flags import READERS
from cvno_train.training.settings import Settings

_SETTINGS = [field.name for field in dataclasses.fields(Settings) if field.name != "seed"]
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|.""", re.DOTALL)


def combinations(
    base: Settings, axes: Sequence[str], seeds: Sequence[int]
) -> Iterator[tuple[str, Settings, list[str]]]:
    """Yield each run's folder name, its settings, and its changes to the scenario's flags."""
    values = read_axes(axes, [*_SETTINGS, *FIELDS, "scenario", "env"])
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


def read_axes(axes: Sequence[str], known: Collection[str]) -> dict[str, list[str]]:
    """Return the distinct values, as text, of each `--vary NAME=A,B`."""
    values: dict[str, list[str]] = {}
    for axis in axes:
        name, _, text = axis.partition("=")
        name = name.strip().replace("-", "_")
        if name.partition(".")[0] not in known:  # As in trace.threshold.
            raise ValueError(f"--vary knows no setting or field {name!r}{hint(name, known)}")
        if name in values:
            raise ValueError(f"--vary names {name} twice: give all its values at once")
        values[name] = list(dict.fromkeys(_split(text)))
        if not all(values[name]):
            raise ValueError(f"--vary takes NAME=A,B with no value left out, not {axis!r}")
    return values


def _split(text: str) -> list[str]:
    """Split at the commas outside brackets and quotes."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _parsed(name: str, text: str) -> Any:
    """Read a value as the flag of the same name would."""
    words = [f"--{name}", *re.split(r"[\s,]+", text.strip("[] "))]
    try:
        return getattr(
            tyro.cli(Settings, args=words, console_outputs=False, registry=READERS), name
        )
    except SystemExit:
        raise ValueError(f"--vary: {text!r} is not a value of {name}") from None
