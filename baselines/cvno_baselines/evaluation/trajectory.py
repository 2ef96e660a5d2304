"""`play` steps an agent through one episode, and `record` makes a table of it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cvno_baselines.agent import Agent, AgentLike, seated
from cvno_baselines.environment import rivals_of
from cvno_baselines.simulation.rollout import steps_per_slot
from cvno_baselines.simulation.seeds import part_of
from cvno_baselines.wrappers.to_agent import meeting
from cvno_baselines.wrappers.versus import plain_env
from cvno_gym import CVNOEnv, decode_observation, scenario_of
from cvno_gym.guards.checks import Range
from cvno_gym.presets import ScenarioSource
from cvno_gym.slot.layout import layout_of
from cvno_gym.system.progress import advance, show_progress

_MOST_NUMBERS = 250_000_000  # in all observations and actions. The table then takes up to 5 GB.
_INNER = ("played", "extra_uses", "extra_allowed")
_PER_CHANNEL = (
    "collision_debt",
    "sensed",
    "leased",
    "collisions",
    "expected_collisions",
    "found_idle",
    "was_idle",
    "channel_kind",
)


class Step(NamedTuple):
    """One step of an episode. A slot of the two-stage task has the stages 0 and 1."""

    slot: int
    stage: int
    observation: np.ndarray
    action: np.ndarray
    next_observation: np.ndarray
    info: dict[str, Any]


def play(agent: Agent, env: CVNOEnv, slots: int, seed: int) -> Iterator[Step]:
    """Reset `env`, let the agent play `slots` with its memory, and yield each step once played."""
    observation, _ = env.reset(seed=seed)
    state = None
    for slot in range(slots):
        for stage in range(steps_per_slot(env.scenario)):
            starts = np.array([slot == 0 and stage == 0])
            actions, state = agent.predict(
                observation[None], state=state, episode_start=starts, deterministic=True
            )
            next_observation, *_, info = env.step(actions[0])
            yield Step(slot, stage, observation, actions[0], next_observation, info)
            observation = next_observation


@show_progress("recording")
def record(
    agent: AgentLike, env: ScenarioSource, slots: int = 1000, seed: int = 0
) -> dict[str, np.ndarray]:
    """Play one episode of `slots`, and return columns that `pandas.DataFrame` takes as they are.

    A row has what the agent saw before a slot, what it decided, and the slot's `info`. A channel's
    columns end in its number, as in `sensed_3`, and so do an area's if there are several. As in
    `evaluate`, only the scenario of `env` is used, and measured data replay their evaluation part.
    Hidden kinds add `found_idle`, `users` and the true `demand_kind`; `reveal` adds `was_idle`
    and `channel_kind`. Deadlines add the packets that are `due`, and the `drop_debt`. A series of
    demand adds `demand`. A price on energy adds `power_spent`.
    Rivals add their prices, as `rival_1_price` and so on.

    The agent saw `backlog_before`, and `backlog` is what the slot left. The gains are `gain_0` and
    so on, or with several areas `gain_1_0` for area 1 and channel 0.

    Args:
        agent: Anything with `predict`, or a function of one observation.
        slots: The length of the episode, and so the number of rows. An episode may have 250
            million numbers of observations and actions: about two million slots of the paper's
            scenario.
        seed: The seed of the episode, as in `env.reset`.
    """
    scenario = part_of(scenario_of(env), "evaluation")
    agent = meeting(agent, env)
    agent = seated(agent, scenario)
    plain = plain_env(scenario, rivals_of(env) or [agent])
    plain.extend_info()
    layout = layout_of(scenario)
    most = _MOST_NUMBERS // (layout.observation_size + layout.action_size)
    slots = Range(1, most).integer("slots", slots)
    observations = np.empty((slots + 1, layout.observation_size), np.float32)
    actions = np.empty((slots, layout.action_size))
    infos: dict[str, np.ndarray] = {}
    for step in play(agent, plain, slots, seed):
        if step.stage == 0:
            observations[step.slot], actions[step.slot] = step.observation, step.action
        if not infos:
            first = {key: np.asarray(step.info[key]) for key in step.info if key not in _INNER}
            infos = {key: np.empty((slots, *v.shape), v.dtype) for key, v in first.items()}
        for key, column in infos.items():
            column[step.slot] = step.info[key]
        advance(int(step.info["played"]))
    observations[-1] = step.next_observation

    seen, parts = decode_observation(scenario, observations[:-1]), layout.action
    table = {
        "slot": np.arange(slots),
        **{name: getattr(seen, name) for name in ("market", "leasing_price", "collision_debt")},
        "backlog_before": seen.backlog,
        "technology": actions[:, parts["technology"]].clip(-1, 1).argmax(1),
        "sensed": actions[:, parts["sense"]] > 0,
        "leased": (actions[:, parts["lease"]] > 0) & seen.offered,
        **infos,
    }
    after = decode_observation(scenario, observations[1:])
    for area in range(scenario.areas):
        gains = "gain" if scenario.areas == 1 else f"gain_{area}"
        for channel, column in enumerate(seen.gain[:, area].T):
            table.setdefault(f"{gains}_{channel}", column)  # An extra cost may have this name.
    if scenario.hidden:
        table |= {"found_idle": after.last_found_idle, "users": after.last_users}
    for rival in range(1, scenario.operators):
        table[f"rival_{rival}_price"] = np.asarray(after.posted_prices)[:, rival]
    if scenario.has_deadlines:
        table |= {"due": seen.due, "drop_debt": seen.drop_debt}
    if seen.demand is not None:
        table["demand"] = seen.demand
    if scenario.reveal:
        shown = {name: getattr(seen, name) for name in ("was_idle", "channel_kind")}
        table |= {name: values for name, values in shown.items() if values is not None}
    columns = {}
    for name, values in table.items():
        if values.ndim == 1 or (scenario.areas == 1 and name not in _PER_CHANNEL):
            columns[name] = values.ravel()
        else:
            columns |= {f"{name}_{index}": column for index, column in enumerate(values.T)}
    return columns
