"""Reading a million rows, and making an environment with as many, each against a yardstick."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from cvno_gym import Scenario, Series, read_series, read_trace
from cvno_train.bench.timing import Timer, calling

ROWS = 1_000_000


def files(timer: Timer) -> Iterator[tuple[str, float]]:
    """Yield what our work on large files costs, as a multiple of the least that it could."""
    import pandas as pd

    def cost(
        yardstick: Callable[[Any], object], ours: Callable[[Any], object], path: Path
    ) -> float:
        return timer.cost(calling(yardstick, [path]), calling(ours, [path]))

    rng, times = np.random.default_rng(0), pd.date_range("2024", periods=ROWS, freq="s")
    read_bare, read_timed = partial(pd.read_csv, header=None), partial(pd.read_csv, parse_dates=[0])
    with tempfile.TemporaryDirectory() as folder:
        table, stored = Path(folder, "table.csv"), Path(folder, "scenario.toml")

        pd.Series(rng.integers(100, size=ROWS)).to_csv(table, index=False, header=False)
        ratio = cost(read_bare, partial(read_series, columns=0), table)
        yield "`read_series` of one column ÷ `pandas.read_csv`", ratio

        pd.DataFrame({"time": times, "load": rng.random(ROWS).round(3)}).to_csv(table, index=False)
        ratio = cost(read_timed, partial(read_series, columns="load"), table)
        yield "`read_series` with times ÷ `pandas.read_csv`", ratio

        flags = {name: rng.integers(2, size=ROWS) for name in "abcd"}
        pd.DataFrame({"time": times, **flags}).to_csv(table, index=False)
        ratio = cost(read_timed, partial(read_trace, one_means="busy"), table)
        yield "`read_trace` with times ÷ `pandas.read_csv`", ratio

        scenario = Scenario(demand_series=Series(rng.random(ROWS)))
        scenario.save(stored)
        yield (
            "`gym.make` with a scenario file ÷ `Scenario.load`",
            cost(Scenario.load, _make, stored),
        )
    plain, with_series = calling(gym.make, ["CVNO-v0"]), calling(_make, [scenario])
    yield "A further `gym.make` with a series ÷ one without", timer.cost(plain, with_series)


def _make(scenario: Scenario | Path) -> gym.Env:
    return gym.make("CVNO-v0", scenario=scenario)
