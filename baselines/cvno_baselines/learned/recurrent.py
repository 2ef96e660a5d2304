"""A recurrent network that replaces the Bayes filter, without knowing the hidden dynamics.

The network is told neither the channels' Markov chains nor how often the hidden kinds change.
"""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, from_numpy, nn

from cvno_baselines.learned.networks import one_thread
from cvno_gym import Scenario
from cvno_gym.slot.layout import USERS_LOG_UNIT, layout_of
from cvno_gym.slot.model import model_of

_LONGEST_MEMORY = 200  # slots, at the start of training


class _Feedback(NamedTuple):
    """The feedback in a run of observations, with axes (slots, batch, channels or areas or 1)."""

    rightly: np.ndarray  # found idle, and was idle
    wrongly: np.ndarray  # found idle, and was busy: a collision
    found_busy: np.ndarray
    false_alarm: np.ndarray  # the chance, under the technology that was used
    missed: np.ndarray  # the chance of a missed detection, under that technology
    price: np.ndarray  # as a share of q_max
    users: np.ndarray
    pull: np.ndarray  # the factor on demand in the coming slot, from its market and time of day


class _Recall(nn.Module):
    """A GRU whose weights all channels, or all areas, share. Each keeps its own hidden state."""

    def __init__(self, inputs: int, width: int, outputs: int) -> None:
        super().__init__()
        self.cells, self.read = nn.GRU(inputs, width), nn.Linear(width, outputs)
        keeping = self.cells.get_parameter("bias_hh_l0").data[width : 2 * width]
        keeping[:] = torch.linspace(-1, math.log(_LONGEST_MEMORY), width)

    def forward(self, inputs: np.ndarray, state: np.ndarray) -> tuple[Tensor, Tensor]:
        """Return the logits, for `inputs` of shape (input, slot, batch, item), and the state."""
        cells, (count, slots, batch, items) = self.cells, inputs.shape
        flat = inputs.reshape(count, slots, -1).transpose(1, 2, 0).copy()
        first = state.reshape(batch * items, cells.hidden_size)
        if slots == 1:  # As in play, where one cell takes a fraction of the time of a layer.
            weights: Any = (
                cells.weight_ih_l0,
                cells.weight_hh_l0,
                cells.bias_ih_l0,
                cells.bias_hh_l0,
            )
            states = last = torch.gru_cell(from_numpy(flat[0]), from_numpy(first), *weights)
        else:
            states, last = cells(from_numpy(flat), from_numpy(first[None]))
        return 4 * self.read.forward(states).view(slots, batch, items, -1), last


class MemoryNetwork(nn.Module):
    """A `Tracker` that learns by predicting the next slot's feedback.

    Its beliefs are each channel's chance of being idle, and each area's weights on the scenario's
    `demand_kinds`.
    """

    def __init__(self, scenario: Scenario, width: int) -> None:
        super().__init__()
        model, self._scenario = model_of(scenario), scenario
        self._parts = parts = layout_of(scenario).observation
        self._begun = np.r_[parts["last_technology"], parts["phase"]]
        self._errors = np.c_[model.false_alarm, model.missed_detection].astype(np.float32)
        self._markets = model.market_states.astype(np.float32)
        self._chokes = torch.tensor(model.choke_prices / scenario.max_price).float()
        self._factors = torch.tensor(model.demand_factors).float()
        self._unit = scenario.demand_scale * scenario.max_price**2
        channels = scenario.sensing_channels if scenario.channel_kinds else 0
        areas = scenario.areas if scenario.demand_kinds else 0
        self.channels = _Recall(4, width, 1) if scenario.channel_kinds else None
        self.demand = _Recall(4, 3 * width, len(self._chokes)) if areas else None
        self._sizes = [channels * width, areas * 3 * width, scenario.areas]
        self._beliefs = channels + areas * len(self._chokes)
        self.memory_size = sum(self._sizes) + self._beliefs

    def extend(self, observations: np.ndarray, memory: np.ndarray) -> np.ndarray:
        """Update `memory` from the feedback, and return the observations with beliefs appended.

        The memory ends with the beliefs, so that a two-stage slot's second step can reuse them.
        """
        memory[self.starting(observations)] = 0
        rows: Any = slice(None)
        if self._scenario.two_stage:
            rows = ~observations[:, self._parts["phase"]].any(1)
        fresh = observations[rows]
        if len(fresh):
            seen = self._feedback(fresh[None])
            with one_thread(), torch.inference_mode():
                beliefs, states = self.forward(seen, memory[rows].astype(np.float32))
            parts = [*map(Tensor.numpy, states), seen.pull[0], *map(Tensor.numpy, beliefs.values())]
            memory[rows] = np.concatenate([part.reshape(len(fresh), -1) for part in parts], 1)
        return np.concatenate((observations, memory[:, sum(self._sizes) :]), 1, dtype=np.float32)

    def starting(self, observations: np.ndarray) -> np.ndarray:
        """Say which observations are the first of their episode."""
        return observations.take(self._begun, 1).sum(1) == 0

    def forward(
        self, seen: _Feedback, memory: np.ndarray
    ) -> tuple[dict[str, Tensor], list[Tensor]]:
        """Return the beliefs after each slot, and the states after the last."""
        of_channels, of_demand, areas = self._sizes
        beliefs, states = {}, []
        if of_channels and (channels := self.channels):
            doubt = seen.found_busy * seen.false_alarm
            inputs = 2 * np.array([seen.rightly, seen.wrongly, seen.found_busy, doubt])
            logits, state = channels.forward(inputs, memory[:, :of_channels])
            beliefs["idle"] = logits.squeeze(-1).sigmoid()
            states.append(state)
        if demand := self.demand:
            memory = memory[:, of_channels:]
            pull = memory[None, :, of_demand : of_demand + areas]
            expected = self._unit * np.concatenate([pull, seen.pull[:-1]])
            price = 8 * np.minimum(seen.price - 0.45, 0.3)
            crowd = 5 * np.minimum(np.sqrt((seen.users + 0.375) / (expected + 1e-3)) - 0.4, 1)
            inputs = (expected > 0) * np.array([price, crowd, price * crowd, price * price])
            logits, state = demand.forward(inputs, memory[:, :of_demand])
            beliefs["kinds"] = logits.softmax(-1)
            states.append(state)
        return beliefs, states

    def surprise(self, observations: Tensor, memory: Tensor) -> Tensor:
        """Return the mean −log-likelihood of each slot's feedback, given the earlier ones."""
        seen = self._feedback(observations.numpy())
        beliefs, _ = self(_Feedback(*(x[:-1] for x in seen)), memory.numpy())
        later = SimpleNamespace(**{name: from_numpy(x[1:]) for name, x in seen._asdict().items()})
        loss = torch.zeros(())
        if (idle := beliefs.get("idle")) is not None:
            found_busy = idle * later.false_alarm + (1 - idle) * (1 - later.missed)
            chances = (
                (later.rightly, idle),
                (later.wrongly, 1 - idle),
                (later.found_busy, found_busy),
            )
            for happened, chance in chances:
                loss = loss - (happened * (chance + 1e-6).log()).mean()
        if (kinds := beliefs.get("kinds")) is not None:
            curves = self._factors * (self._chokes - later.price[..., None]).relu() ** 2
            rates = self._unit * from_numpy(seen.pull[:-1, ..., None]) * curves + 1e-6
            fits = later.users[..., None] * rates.log() - rates
            loss = loss - ((kinds + 1e-9).log() + fits).logsumexp(-1).mean()
        return loss

    def _feedback(self, observations: np.ndarray) -> _Feedback:
        def part(name: str) -> np.ndarray:
            return observations[..., self._parts[name]]

        scenario, errors = self._scenario, part("last_technology") @ self._errors
        markets = np.rint(part("market") * (len(self._markets) - 1)).astype(int)
        day: float | np.ndarray = 1.0
        if scenario.day_amplitude:
            day = 1 + scenario.day_amplitude * part("time_of_day")[..., :1]
        if scenario.demand_series:
            day = day * part("demand") * layout_of(scenario).demand_unit
        found_idle, collided = part("last_found_idle"), part("last_collided")
        return _Feedback(
            rightly=found_idle - collided,
            wrongly=collided,
            found_busy=part("last_sensed") - found_idle,
            false_alarm=errors[..., :1],
            missed=errors[..., 1:],
            price=part("last_price"),
            users=np.expm1(USERS_LOG_UNIT * part("last_users")),
            pull=day / self._markets.take(markets, mode="clip"),
        )
