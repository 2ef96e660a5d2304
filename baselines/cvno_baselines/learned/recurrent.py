"""A recurrent network that replaces the Bayes filter, without knowing the hidden dynamics.

The network is told neither the channels' Markov chains nor how often the hidden kinds change.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from cvno_baselines.learned.networks import one_thread
from cvno_gym import Scenario
from cvno_gym.inner import USERS_LOG_UNIT, layout_of, model_of

_LONGEST_MEMORY = 200  # slots, at the start of training


class _Feedback(NamedTuple):
    """The feedback in a run of observations, with axes (slots, batch, channels or areas or 1)."""

    rightly: Tensor  # found idle, and was idle
    wrongly: Tensor  # found idle, and was busy: a collision
    found_busy: Tensor
    false_alarm: Tensor  # the chance, under the technology that was used
    missed: Tensor  # the chance of a missed detection, under that technology
    price: Tensor  # as a share of q_max
    users: Tensor
    pull: Tensor  # the factor on demand in the coming slot, from its market and time of day


class _Recall(nn.Module):
    """A GRU whose weights all channels, or all areas, share. Each keeps its own hidden state."""

    def __init__(self, inputs: int, width: int, outputs: int) -> None:
        super().__init__()
        self.cells, self.read = nn.GRU(inputs, width), nn.Linear(width, outputs)
        keeping = self.cells.get_parameter("bias_hh_l0").data[width : 2 * width]
        keeping[:] = torch.linspace(-1, math.log(_LONGEST_MEMORY), width)

    def forward(self, inputs: list[Tensor], state: Tensor) -> tuple[Tensor, Tensor]:
        _, batch, items = inputs[0].shape
        flat = torch.stack(inputs, -1).flatten(1, 2)
        states, last = self.cells(flat, state.reshape(1, batch * items, self.cells.hidden_size))
        logits = 4 * self.read(states).unflatten(1, (batch, items))
        return logits, last.reshape(batch, -1)


class MemoryNetwork(nn.Module):
    """A `Tracker` that learns by predicting the next slot's feedback.

    Its beliefs are each channel's chance of being idle, and each area's weights on the scenario's
    `demand_kinds`.
    """

    def __init__(self, scenario: Scenario, width: int) -> None:
        super().__init__()
        model, self._scenario = model_of(scenario), scenario
        self._parts = layout_of(scenario).observation
        self._errors = torch.tensor(np.c_[model.false_alarm, model.missed_detection]).float()
        self._markets = torch.tensor(model.market_states).float()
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
        rows = ~observations[:, self._parts["phase"]].any(1)
        if rows.any():
            with one_thread(), torch.inference_mode():
                feedback = self._feedback(torch.from_numpy(observations[rows])[None])
                idle, kinds, state = self(feedback, torch.from_numpy(memory[rows]).float())
                memory[rows] = torch.cat([state, idle[0], kinds[0].flatten(1)], 1).numpy()
        return np.hstack([observations, memory[:, sum(self._sizes) :]], dtype=np.float32)

    def starting(self, observations: np.ndarray) -> np.ndarray:
        """Say which observations are the first of their episode."""
        parts = self._parts
        return observations[:, np.r_[parts["last_technology"], parts["phase"]]].sum(1) == 0

    def forward(self, seen: _Feedback, memory: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the channel and demand beliefs after each slot, and the state after the last."""
        of_channels, of_demand, pull = memory[:, : sum(self._sizes)].split(self._sizes, 1)
        idle, kinds = seen.rightly[..., :0], seen.price[..., None][..., :0]
        if self.channels is not None and self._sizes[0]:
            doubt = seen.found_busy * seen.false_alarm
            inputs = [seen.rightly, seen.wrongly, seen.found_busy, doubt]
            logits, of_channels = self.channels([2 * x for x in inputs], of_channels)
            idle = logits[..., 0].sigmoid()
        if self.demand is not None:
            expected = self._unit * torch.cat([pull[None], seen.pull[:-1]])
            told = (expected > 0).float()
            price = told * 8 * (seen.price - 0.45).clamp(max=0.3)
            crowd = (
                told * 5 * (((seen.users + 0.375) / (expected + 1e-3)).sqrt() - 0.4).clamp(max=1)
            )
            inputs = [price, crowd, price * crowd, told * price**2]
            logits, of_demand = self.demand(inputs, of_demand)
            kinds = logits.softmax(-1)
        return idle, kinds, torch.cat([of_channels, of_demand, seen.pull[-1]], 1)

    def surprise(self, observations: Tensor, memory: Tensor) -> Tensor:
        """Return the mean −log-likelihood of each slot's feedback, given the earlier ones."""
        seen = self._feedback(observations)
        earlier, later = (_Feedback(*(x[t] for x in seen)) for t in (slice(-1), slice(1, None)))
        idle, kinds, _ = self(earlier, memory)
        loss = torch.zeros(())
        if idle.numel():
            found_busy = idle * later.false_alarm + (1 - idle) * (1 - later.missed)
            chances = (
                (later.rightly, idle),
                (later.wrongly, 1 - idle),
                (later.found_busy, found_busy),
            )
            for happened, chance in chances:
                loss = loss - (happened * (chance + 1e-6).log()).mean()
        if kinds.numel():
            curves = self._factors * (self._chokes - later.price[..., None]).relu() ** 2
            rates = self._unit * earlier.pull[..., None] * curves + 1e-6
            fits = later.users[..., None] * rates.log() - rates
            loss = loss - ((kinds + 1e-9).log() + fits).logsumexp(-1).mean()
        return loss

    def _feedback(self, observations: Tensor) -> _Feedback:
        part = {name: observations[..., where] for name, where in self._parts.items()}
        errors = part["last_technology"] @ self._errors
        markets = (part["market"] * (len(self._markets) - 1)).round().long()
        day = 1 + self._scenario.day_amplitude * part["time_of_day"][..., :1].sum(-1, keepdim=True)
        if self._scenario.demand_series:
            day = day * part["demand"] * layout_of(self._scenario).demand_unit
        return _Feedback(
            rightly=part["last_found_idle"] - part["last_collided"],
            wrongly=part["last_collided"],
            found_busy=part["last_sensed"] - part["last_found_idle"],
            false_alarm=errors[..., :1],
            missed=errors[..., 1:],
            price=part["last_price"],
            users=(USERS_LOG_UNIT * part["last_users"]).expm1(),
            pull=day / self._markets[markets.clamp(0, len(self._markets) - 1)],
        )
