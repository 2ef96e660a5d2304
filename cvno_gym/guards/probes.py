"""Probes: fixed test inputs, whose outputs tell one user-defined function from another.

Run folders and results store the outputs, so the inputs must never change. The probes use no
kernel, and the test slots come from SHAKE-256, which is the same on every machine and in every
release.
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
"""The random draws of a slot that a scenario's `process` may set."""

_DISTRIBUTIONS = {
    **dict.fromkeys(("random", "uniform", "normal", "lognormal", "exponential", "rayleigh"), ()),
    **dict.fromkeys(("integers", "choice", "permutation", "poisson", "gamma", "pareto"), (20,)),
    "binomial": (100, 0.4),
    "beta": (2, 3),
    "geometric": (0.1,),
}


class SlotProbe(NamedTuple):
    """Evaluates an extra cost or limit on varied test slots, with a scenario's sizes and ranges."""

    areas: int
    sensing_channels: int
    leasing_channels: int
    technologies: int
    max_price: float
    max_power: float
    buffer_size: int
    max_arrivals: int
    prices_energy: bool = False
    """Whether energy has a price. If it does, a test slot may spend any share of `max_power`."""

    def ask(self, function: Callable[..., object]) -> np.ndarray:
        """Return the function's value on each test slot, or NaN where the function fails."""
        parts = _slots(self)
        with suppress(Exception):
            return np.asarray(function(Slots(**parts)), float).reshape(SLOTS).copy()
        values = np.full(SLOTS, np.nan)
        for row in range(SLOTS):  # The function may fail only on slots that no agent would play.
            one = Slots(**{name: part[row : row + 1] for name, part in parts.items()})
            with suppress(Exception):
                values[row] = np.asarray(function(one), float).item()
        return values


class ProcessProbe(NamedTuple):
    """Runs a scenario's `process` for its first slots, with a generator that has a fixed seed."""

    stream: float
    """A fingerprint of NumPy's draws from the usual distributions, which NumPy may change."""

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
    """Return the `ProcessProbe` with the fingerprint of the installed NumPy."""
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
    """Return each test slot's set of channels, from none to all, and its previous slot's set."""
    now = _uniform(name, SLOTS, channels) < _shares(f"share {name}", 1, 2)
    changed = _uniform(f"{name} before", SLOTS, channels) < _shares(f"change in {name}", 1, 2)
    return now, now ^ changed


def _packets(name: str, areas: int, most: int) -> np.ndarray:
    return most * _shares(name, areas, most.bit_length())


def _shares(name: str, columns: int, octaves: int) -> np.ndarray:
    """Return numbers from 0 to 1 for each test slot, some of which are exactly 0 or 1.

    Each slot's scale is halved a pseudo-random number of times, fewer than `octaves`.
    """
    halvings = (octaves * _uniform(f"scale of {name}", SLOTS, 1)).astype(np.int32)
    shares = np.ldexp(_uniform(name, SLOTS, columns), -halvings)
    end = _uniform(f"end of {name}", SLOTS, columns)
    end[::2] = end[::2, :1]  # In every other slot, all columns reach an end together.
    return np.select([end < 0.05, end > 0.95], [0.0, 1.0], shares)


def _uniform(name: str, *shape: int) -> np.ndarray:
    bits = hashlib.shake_256(name.encode()).digest(4 * math.prod(shape))
    return np.frombuffer(bits, "<u4").reshape(shape) / 2.0**32
