"""Where an episode starts: the options of `reset`, and a new future from the present slot."""

from collections.abc import Mapping, Sequence

import numpy as np

from cvno_gym.codec import Observation, checked_observation, decode_observation
from cvno_gym.engine.simulator import Simulator
from cvno_gym.guards.checks import Range, hint, number_array, one_of
from cvno_gym.scenario import RECORDING_FIELDS, Scenario, has_slot_functions, recordings_of
from cvno_gym.slot.layout import DEBT_CAP, layout_of
from cvno_gym.slot.model import SMALLEST_GAIN
from cvno_gym.slot.step import State


class Start:
    """The options of one `reset`, which are validated before any environment changes."""

    def __init__(self, simulator: Simulator, options: Mapping[str, object] | None) -> None:
        self._simulator, scenario, options = simulator, simulator.scenario, options or {}
        if not isinstance(options, Mapping):
            raise TypeError(f"the options of reset must be a dict, not {options!r}")
        caps = {"backlog": scenario.buffer_size, "collision_debt": DEBT_CAP}
        if scenario.has_deadlines:
            caps["drop_debt"] = DEBT_CAP
        known = [*caps, "observation"]
        if recordings_of(scenario):
            known.append("row")
        if unknown := options.keys() - known:
            name = min(unknown, key=str)
            listed = ", ".join(map(repr, known))
            raise ValueError(f"reset takes the options {listed}, not {name!r}{hint(name, known)}")

        rows = {name: getattr(simulator.state.queues, name)[: simulator.count] for name in caps}
        self._values = {
            name: number_array(name, options[name], rows[name].shape, Range(0, cap))
            for name, cap in caps.items()
            if name in options
        }
        if "drop_debt" in options:  # An elastic area owes nothing.
            self._values["drop_debt"] = self._values["drop_debt"] * (scenario.area_deadlines > 0)
        if "row" in options:
            self._values["chosen_row"] = _chosen_rows(scenario, options["row"], simulator.count)
        self._observations = None
        if "observation" in options:
            if len(options) > 1:
                raise ValueError("an observation sets the whole start: give reset no other option")
            self._observations = _whole_states(scenario, options["observation"], simulator.count)

    def begin(self, envs: list[int], generators: Sequence[np.random.Generator]) -> None:
        """Start an episode in each of these environments."""
        simulator = self._simulator
        simulator.reset(envs, generators, self._values)
        if self._observations is not None and envs:
            scenario, state = simulator.scenario, simulator.state
            state.observation[envs] = self._observations[envs]
            seen = decode_observation(scenario, self._observations[envs])
            _restore(scenario, seen, state, envs)
            noise = [generators[env].random(scenario.sensing_channels) for env in envs]
            state.world.idle[envs] = noise < _idle_chances(state)[envs]


def redraw_future(simulator: Simulator, generators: Sequence[np.random.Generator]) -> None:
    """Draw anew all that the running episodes have not shown yet, but for any hidden kinds."""
    scenario, world = simulator.scenario, simulator.state.world
    if scenario.process or recordings_of(scenario):
        raise ValueError(
            "np_random was set in mid-episode, but measured data and a process cannot be given "
            "another future: call reset first"
        )
    chances = _idle_chances(simulator.state)
    for row in range(len(world.key)):  # Each operator has a row.
        env = row % simulator.count
        generator = generators[env]
        world.key[row] = generator.bit_generator.random_raw()
        world.users_key[row] = world.key[env]
        world.idle[row] = generator.random(scenario.sensing_channels) < chances[row]
        world.sensing_noise[row] = generator.random(scenario.sensing_channels)
        world.arrival_noise[row] = generator.random(scenario.areas)
        world.file_key[row] = generator.bit_generator.random_raw(scenario.areas)


def _chosen_rows(scenario: Scenario, given: object, count: int) -> np.ndarray:
    """Return each environment's first row in each recording, or −1 where the seed decides."""
    recordings, chosen = recordings_of(scenario), np.full((count, len(RECORDING_FIELDS)), -1)
    by_name = given if isinstance(given, Mapping) else dict.fromkeys(recordings, given)
    for name, row in by_name.items():
        last = len(recordings[one_of("a name in row", name, recordings)].replayed) - 1
        rows = number_array(f"the row of {name}, in its part,", row, (count,), Range(0, last))
        if (rows % 1).any():
            raise ValueError(f"the row of {name} must be a whole number, not {row!r}")
        chosen[:, RECORDING_FIELDS.index(name)] = rows
    return chosen


def _whole_states(scenario: Scenario, given: object, count: int) -> np.ndarray:
    """Return one observation per environment, or raise if it cannot determine the whole state."""
    unobserved = {
        "the hidden kinds, which reveal=True shows": scenario.hidden and not scenario.reveal,
        **{f"the place in the {name}": True for name in recordings_of(scenario)},
        "the rivals' queues and channels": scenario.operators > 1,
        "the memory of the process": scenario.process,
        "the last decision, which extra costs and limits may read, and which "
        "observe_last_decision=True shows": has_slot_functions(scenario)
        and not scenario.observe_last_decision,
    }
    if missing := [name for name, absent in unobserved.items() if absent]:
        raise ValueError(f"reset cannot start from an observation that lacks {'; '.join(missing)}")

    low, high = layout_of(scenario).observation_bounds
    array = checked_observation(scenario, np.asarray(given))
    array = number_array("observation", array, (count, len(low)), Range(-1)).astype(np.float32)
    outside = np.argwhere((array < low) | (array > high))
    if len(outside):
        _, entry = outside[0]
        raise ValueError(
            f"entry {entry} of the observation lies outside the observation space: "
            "give the one that the environment returned, and not a wrapper's"
        )
    return array


def _restore(scenario: Scenario, seen: Observation, state: State, envs: list[int]) -> None:
    """Write the observed values into newly reset episodes, which keep their other draws."""
    backlog = seen.backlog.clip(0, scenario.buffer_size)
    if seen.queued is not None:
        backlog = np.where(scenario.area_deadlines > 0, seen.queued.sum(-1), backlog)
    world, queues, decision = state.world, state.queues, state.decision
    pairs = [
        (world.market, seen.market_index),
        (world.leasing_price, seen.leasing_price),
        (world.offered, seen.offered),
        (world.gain, np.maximum(seen.gain, SMALLEST_GAIN)),
        (world.was_idle, seen.was_idle),
        (world.channel_kind, seen.channel_kind),
        (world.demand_kind, seen.demand_kind),
        (world.time_of_day, seen.time_of_day),
        (world.slot, seen.frame_slot),
        (queues.backlog, backlog),
        (state.outcome.backlog, backlog),
        (queues.collision_debt, seen.collision_debt),
        (queues.drop_debt, seen.drop_debt),
        (queues.ages.admitted, seen.queued),
        (queues.ages.paid, seen.paid),
        (queues.ages.due, seen.due),
        (state.played.sensed, seen.sensed_before),
        (state.played.leased, seen.leased_before),
        (decision.pending, seen.phase),
        (decision.price, seen.price),
        (decision.technology, seen.technology),
        (decision.sense, seen.sense),
        (decision.lease, seen.lease),
        (decision.found_idle, seen.found_idle),
        (decision.power_budget, scenario.max_power),
        (decision.power_budget, seen.power_budget),
    ]
    for array, values in pairs:
        if values is not None:
            array[envs] = values


def _idle_chances(state: State) -> np.ndarray:
    """Return P(idle), given the previous states and, in mid-slot, what the sensing reported."""
    model, world, decision = state.model, state.world, state.decision
    before = world.was_idle.astype(int)
    if model.channels_have_kinds:
        chances = model.kind_chances[before, world.channel_kind]
    else:
        chances = model.idle_chances[before, np.arange(before.shape[1])]
    false_alarm = model.false_alarm[decision.technology, None]
    missed = model.missed_detection[decision.technology, None]
    if_idle = chances * np.where(decision.found_idle, 1 - false_alarm, false_alarm)
    if_busy = (1 - chances) * np.where(decision.found_idle, missed, 1 - missed)
    reported = decision.sense & decision.pending[:, None]
    return np.where(reported, if_idle / np.maximum(if_idle + if_busy, 1e-300), chances)
