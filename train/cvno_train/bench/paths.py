"""The table of the code paths whose speed matters: what users call, step by step."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from cvno_baselines import (
    BestReplyPMC,
    DiscreteAction,
    GuidedAction,
    LagrangianReward,
    ThresholdAction,
    VectorGuidedAction,
    VectorLagrangianReward,
    versus,
)
from cvno_gym import Scenario, Slots, scenario_of
from cvno_train.bench import workloads as work
from cvno_train.bench.timing import Timer, Work

CARTPOLE = "CartPole-v1, a step"
THREADED = "256 envs on two threads, per env"


class Path(NamedTuple):
    """A row of the table: the name of some work, and how to set it up for a scenario."""

    name: str
    make: Callable[[Scenario], Work]
    task: str | None = None
    """The one preset that the path is timed on. Otherwise it takes any scenario."""
    has_rivals: bool = False


def _step(*wrappers: Callable[[gym.Env], gym.Env], **keywords: Any) -> Callable[[Scenario], Work]:
    return lambda scenario: work.stepping(work.single_env(scenario, wrappers, **keywords))


def _vector_step(count: int, *wrappers: Any, **keywords: Any) -> Callable[[Scenario], Work]:
    return lambda s: work.stepping_batches(work.vector_env(s, count, wrappers, **keywords))


def _switching(slots: Slots) -> np.ndarray:
    return 0.1 * (slots.leased != slots.leased_before).sum(1)


def _own_draws(slot: int, previous: object, rng: np.random.Generator) -> dict[str, np.ndarray]:
    return {"gain": rng.rayleigh(4, 32), "idle": rng.random(20) < 0.6}


def _with_demand_table(rows: int, scenario: Scenario) -> Work:
    prices = np.linspace(0, scenario.max_price, rows)
    table = np.column_stack([prices, (scenario.max_price - prices) ** 2])
    return work.predicting_pmc(scenario.replace(demand_table=table))


_STACK, _STACK_NAME = (GuidedAction, LagrangianReward), "`LagrangianReward(GuidedAction(env))`"

PATHS = [
    Path("A step, with full `info`", _step()),
    Path("A step with an extra cost", _step(extra_costs={"switching": _switching}), "paper"),
    Path("A step with a `process`", _step(process=_own_draws), "paper"),
    Path("A step with a `render_mode`, when nothing is drawn", _step(render_mode="rgb_array")),
    Path("8 envs, per env", _vector_step(8)),
    Path("256 envs, per env", _vector_step(256)),
    Path(THREADED, _vector_step(256, threads=2)),
    Path("256 envs in `SB3VecEnv`, per env", work.stepping_for_sb3),
    Path("`decode_observation`", work.decoding),
    Path("`encode_action`", work.encoding),
    Path("A step of `LagrangianReward`", _step(LagrangianReward)),
    Path("A step of `DiscreteAction`", _step(DiscreteAction)),
    Path("A step of `ThresholdAction`", _step(ThresholdAction)),
    Path(f"A step of {_STACK_NAME}", _step(*_STACK)),
    *(
        Path(f"The same on `{task}`", _step(*_STACK), task)
        for task in ("multi", "markov", "hidden", "deadline")
    ),
    Path(
        "256 envs with both wrappers, per env",
        _vector_step(256, VectorGuidedAction, VectorLagrangianReward),
    ),
    Path("`Solver.decide`", work.deciding),
    Path("PMC and the env in `evaluate`, per slot", work.evaluating),
    Path("PMC's `predict` and `step` in a loop", work.looping),
    *(
        Path(
            f"PMC's `predict` with a `demand_table` of {rows:,} rows",
            partial(_with_demand_table, rows),
            "paper",
        )
        for rows in (1000, 10_000)
    ),
    *(
        Path(f"`predict` of `{name}`", partial(work.predicting_shipped, name), task)
        for name, task in [
            ("guided-0.1", "paper"),
            ("direct-0.1", "paper"),
            ("recurrent-hidden-0.1", "hidden"),
        ]
    ),
    Path("A PettingZoo step of all operators", work.stepping_operators, has_rivals=True),
    Path(
        "A step of `versus`, against `BestReplyPMC`",
        lambda s: work.stepping(versus(BestReplyPMC(s), s)),
        has_rivals=True,
    ),
    Path(
        "The same with 256 envs, per env",
        lambda s: work.stepping_batches(versus(BestReplyPMC(s), s, num_envs=256)),
        has_rivals=True,
    ),
]


def speed(scenario: Scenario, timer: Timer) -> Iterator[tuple[str, float | str, float | str]]:
    """Yield each path that suits a scenario, with its cost in CartPole's steps and in µs.

    For the default scenario those are all paths, and some are timed on other presets.
    """
    works = {CARTPOLE: work.stepping(gym.make("CartPole-v1"))}
    for path in PATHS:
        try:
            if scenario == scenario_of("paper"):
                preset = "duopoly" if path.has_rivals else path.task
                works[path.name] = path.make(scenario_of(preset or "paper"))
            elif not path.task and path.has_rivals == (scenario.operators > 1):
                works[path.name] = path.make(scenario)
        except ModuleNotFoundError as error:
            yield path.name, f"needs {error.name or 'an extra'}", ""
    rates = timer.rates(works, slow_to_start=THREADED)  # An idle core is slow at first.
    for name, rate in rates.items():
        yield name, rates[CARTPOLE] / rate, 1e6 / rate
