"""The fixed questions that tell one function of a user's from another.

Run folders and results hold the answers, so the questions must never change. They use no kernel,
and the slots come from SHAKE-256, which is the same on every machine and in every release.
"""

import functools
import hashlib
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cvno_gym.extras import Slots

SLOTS = 1024
PROCESS_SLOTS = 256
DRAWS = ("gain", "idle", "leasing_price", "market", "offered")
"""What a process may set."""

_DISTRIBUTIONS = {
    **dict.fromkeys(("random", "uniform", "normal", "lognormal", "exponential", "rayleigh"), ()),
    **dict.fromkeys(("integers", "choice", "permutation", "poisson", "gamma", "pareto"), (20,)),
    "binomial": (100, 0.4),
    "beta": (2, 3),
    "geometric": (0.1,),
}


class SlotProbe(NamedTuple):
    """Asks a cost or a limit about varied slots, in the sizes and ranges of a scenario."""

    areas: int
    sensing_channels: int
    leasing_channels: int
    technologies: int
    max_price: float
    max_power: float
    buffer_size: int
    max_arrivals: int
    prices_energy: bool = False
    """If so, the slots spend any share of the power."""

    def ask(self, function: Callable[..., object]) -> np.ndarray:
        """Return a number for each slot, or NaN where the function fails."""
        parts = _slots(self)
        with suppress(Exception):
            return np.asarray(function(Slots(**parts)), float).reshape(SLOTS).copy()
        values = np.full(SLOTS, np.nan)
        for row in range(SLOTS):  # It may refuse only a few, which no agent would ever play.
            one = Slots(**{name: part[row : row + 1] for name, part in parts.items()})
            with suppress(Exception):
                values[row] = np.asarray(function(one), float).item()
        return values


class ProcessProbe(NamedTuple):
    """Asks a process for its first draws, with a generator of its own."""

    stream: float
    """Stands for how NumPy draws from the usual distributions, which NumPy is free to change."""

    def ask(self, process: Callable[..., object]) -> np.ndarray:
        """Return a weighted mean of each draw of each slot, or NaN where there is none."""
        values, rng, draws = np.full((PROCESS_SLOTS, len(DRAWS)), np.nan), _generator(), None
        with suppress(Exception):
            for slot, row in enumerate(values):
                draws = process(slot, draws, rng)
                if isinstance(draws, Mapping):
                    row[:] = [_weighted_mean(draws.get(name, np.nan)) for name in DRAWS]
        return values.ravel()


Probe = SlotProbe | ProcessProbe


@functools.cache
def process_probe() -> ProcessProbe:
    """Return the one that the installed NumPy can put."""
    rng = _generator()
    draws = [getattr(rng, name)(*given) for name, given in [*_DISTRIBUTIONS.items()] * 50]
    return ProcessProbe(round(_weighted_mean(np.hstack(draws)), 8))


def _generator() -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(0))


def _weighted_mean(draw: object) -> float:
    entries = np.asarray(draw, float).ravel()
    return float(entries @ _weights(len(entries)))


@functools.lru_cache(maxsize=16)
def _weights(count: int) -> np.ndarray:
    weights = 1 + _uniform("weights", count)
    return weights / weights.sum()


@functools.lru_cache(maxsize=4)
def _slots(probe: SlotProbe) -> dict[str, np.ndarray]:
    sensed, sensed_before = _flags("sensed", probe.sensing_channels)
    leased, leased_before = _flags("leased", probe.leasing_channels)
    used = np.hstack([sensed & (_uniform("idle", *sensed.shape) < 0.7), leased])
    shares = np.where(used, _uniform("power", *used.shape), 0.0)
    budget = probe.max_power * (_shares("budget", 1, 6) if probe.prices_energy else 1)
    arrivals = min(probe.max_arrivals, probe.buffer_size)
    parts = {
        "price": probe.max_price * _shares("price", probe.areas, 4),
        "technology": (probe.technologies * _uniform("technology", SLOTS)).astype(np.int64),
        "sensed": sensed,
        "leased": leased,
        "sensed_before": sensed_before,
        "leased_before": leased_before,
        "power": budget * shares / shares.sum(1, keepdims=True).clip(1e-300),
        "arrivals": np.floor(_packets("arrivals", probe.areas, arrivals)),
        "served": _packets("served", probe.areas, probe.buffer_size),
        "backlog": _packets("backlog", probe.areas, probe.buffer_size),
        "leasing_price": probe.max_price * _shares("leasing price", 1, 4)[:, 0],
        "rate": _packets("rate", probe.areas, probe.buffer_size),
    }
    for part in parts.values():
        part.flags.writeable = False
    return parts


def _flags(name: str, channels: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a choice of channels for each slot, from none to all, and that of the slot before."""
    now = _uniform(name, SLOTS, channels) < _shares(f"share {name}", 1, 2)
    changed = _uniform(f"{name} before", SLOTS, channels) < _shares(f"change in {name}", 1, 2)
    return now, now ^ changed


def _packets(name: str, areas: int, most: int) -> np.ndarray:
    return most * _shares(name, areas, most.bit_length())


def _shares(name: str, columns: int, octaves: int) -> np.ndarray:
    """Return numbers from 0 to 1, on scales that halve from slot to slot. Some are at each end."""
    halvings = (octaves * _uniform(f"scale of {name}", SLOTS, 1)).astype(np.int32)
    shares = np.ldexp(_uniform(name, SLOTS, columns), -halvings)
    end = _uniform(f"end of {name}", SLOTS, columns)
    end[::2] = end[::2, :1]  # In every other slot, all columns reach an end together.
    return np.select([end < 0.05, end > 0.95], [0.0, 1.0], shares)


def _uniform(name: str, *shape: int) -> np.ndarray:
    bits = hashlib.shake_256(name.encode()).digest(4 * math.prod(shape))
    return np.frombuffer(bits, "<u4").reshape(shape) / 2.0**32
