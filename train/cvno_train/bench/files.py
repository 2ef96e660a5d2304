"""Reading a million rows, and making an environment with as many, each against a yardstick."""

from collections.abc import Callable
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

from cvno_gym import Scenario, read_series, read_trace
from cvno_train.bench.timing import Pair, Work

ROWS = 1_000_000


def file_pairs(folder: Path) -> dict[str, Pair]:
    """Write files into `folder`, and return pairs of a yardstick and of our work on them."""
    rng, times = np.random.default_rng(0), pd.date_range("2024", periods=ROWS, freq="s")
    bare, timed, scan, stored = (folder / name for name in ("a.csv", "b.csv", "c.csv", "d.toml"))
    pd.Series(rng.integers(100, size=ROWS)).to_csv(bare, index=False, header=False)
    pd.DataFrame({"time": times, "load": rng.random(ROWS).round(3)}).to_csv(timed, index=False)
    flags = {name: rng.integers(2, size=ROWS) for name in "abcd"}
    pd.DataFrame({"time": times, **flags}).to_csv(scan, index=False)
    scenario = Scenario(demand_series=rng.random(ROWS))  # type: ignore[arg-type]
    scenario.save(stored)
    return {
        "`read_series` of one column ÷ `pandas.read_csv`": (
            _once(lambda: pd.read_csv(bare, header=None)),
            _once(lambda: read_series(bare, 0)),
        ),
        "`read_series` with times ÷ `pandas.read_csv`": (
            _once(lambda: pd.read_csv(timed, parse_dates=["time"])),
            _once(lambda: read_series(timed, "load")),
        ),
        "`read_trace` with times ÷ `pandas.read_csv`": (
            _once(lambda: pd.read_csv(scan, parse_dates=["time"])),
            _once(lambda: read_trace(scan, one_means="busy")),
        ),
        "`gym.make` with a scenario file ÷ `Scenario.load`": (
            _once(lambda: Scenario.load(stored)),
            _once(lambda: gym.make("CVNO-v0", scenario=stored)),
        ),
        "A further `gym.make` with a series ÷ one without": (
            _once(lambda: gym.make("CVNO-v0")),
            _once(lambda: gym.make("CVNO-v0", scenario=scenario)),
        ),
    }


def _once(call: Callable[[], object]) -> Work:
    def work() -> int:
        call()
        return 1

    return work
