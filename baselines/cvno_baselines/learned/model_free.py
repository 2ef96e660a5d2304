"""The model-free agent: the direct policy, with every scale measured in play.

It reads the limits and the layout of the observation and the action from the scenario, and nothing
else.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from gymnasium.spaces import Box

from cvno_baselines.learned.interfaces import DirectInterface, Interface, PlainInterface
from cvno_baselines.learned.model_free_features import Features
from cvno_baselines.learned.transforms import BatchFunction, ThroughInterface, Turn
from cvno_baselines.simulation.limits import LimitMultipliers, Limits
from cvno_baselines.solver.limit_targets import MODEL_FREE_AIM
from cvno_gym import Scenario
from cvno_gym.inner import BACKLOG_LOG_UNIT, BACKLOG_UNIT, DEBT_LOG_UNIT, layout_of

_PREFIX = "scales."
_WIDEST, _LEAST_SPREAD = 8.0, 0.01  # of a summary's entry: in its spreads, and as it is observed
_COLLISION_STEP = 0.15  # in the logarithm of a multiplier, per collision beyond the limit
_DROP_STEP = 0.1  # likewise, for as many drops as a slot admits packets
_LOWEST_SHIFT, _HIGHEST_SHIFT = -0.7, 15.0  # of that logarithm, from its value after training


@dataclass
class Scales:
    """Sums over all slots of training, from which the network's inputs get their scales."""

    summaries: np.ndarray
    """Three rows: the number of summaries seen, their sum, and the sum of their squares."""
    sales: np.ndarray
    """The revenue, and the packets that paid it."""
    sensings: np.ndarray
    """Two rows, with a column per technology: the expected collisions, and the channels sensed."""

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "Scales":
        """Rebuild the scales from an agent's file, which holds what `arrays` returned."""
        return cls(*(arrays[_PREFIX + name].copy() for name in cls.__dataclass_fields__))

    def arrays(self) -> dict[str, np.ndarray]:
        return {_PREFIX + name: sums.copy() for name, sums in vars(self).items()}

    @property
    def price(self) -> float:
        """The mean price paid for a packet, which is the network's unit of money."""
        revenue, packets = self.sales
        return float(revenue / packets) if revenue else 1.0

    @property
    def risks(self) -> np.ndarray:
        """The collisions per sensed channel, for each technology."""
        return self.sensings[0] / np.maximum(self.sensings[1], 1)

    def count(self, summaries: np.ndarray) -> None:
        precise = summaries.astype(float)
        self.summaries[0] += len(precise)
        self.summaries[1:] += precise.sum(0), (precise * precise).sum(0)

    def standardised(self, summaries: np.ndarray) -> np.ndarray:
        mean, square = self.summaries[1:] / np.maximum(self.summaries[0], 1)
        spread = np.sqrt(np.maximum(square - mean**2, _LEAST_SPREAD**2))
        return np.clip((summaries - mean) / spread, -_WIDEST, _WIDEST)


class ModelFreeInterface(DirectInterface):
    """Gives a `ModelFreeNetwork` its features, and takes the direct network's choices.

    The features are the summary, each technology's measured risk, each sensing channel's multiplier
    in prices of a packet, and the channels' features. A longer queue raises the price. A higher
    drop multiplier raises it too, and makes the leasing channels look better.
    """

    label = "model-free"
    obeys_multipliers = False  # It has its own way to follow them, and is never calibrated.

    def _set_up(self) -> None:
        super()._set_up()
        scenario = self.scenario
        self.described = described = Features(scenario)
        self.scales = Scales(
            np.zeros((3, described.summary_size)), np.zeros(2), np.zeros((2, scenario.technologies))
        )
        size = described.summary_size + scenario.technologies + scenario.sensing_channels
        size += described.per_channel * scenario.channels
        self.feature_space = Box(-np.inf, np.inf, (size,), np.float32)

    def features(
        self, observations: np.ndarray, multipliers: LimitMultipliers, counts: bool = False
    ) -> np.ndarray:
        """Return the features. With `counts`, the observations also count towards the scales."""
        count, scales = len(observations), self.scales
        sensing = self.scenario.sensing_channels
        summaries, channels = self.described(self._converted(observations))
        if counts:
            scales.count(summaries)
        if len(self._timed):
            channels[:, 0, sensing:] += 0.2 * self._urgency(multipliers).mean(1, keepdims=True)
        parts = [
            scales.standardised(summaries),
            np.broadcast_to(scales.risks, (count, len(scales.risks))),
            np.broadcast_to(multipliers.collision / scales.price, (count, sensing)),
            channels.reshape(count, -1),
        ]
        return np.concatenate(parts, 1, dtype=np.float32)

    def _posted(
        self, observations: np.ndarray, chosen: np.ndarray, multipliers: LimitMultipliers
    ) -> np.ndarray:
        backlog = self._converted(observations)[:, self._layout.observation["backlog"]]
        posted = chosen + 0.4 * (backlog - 0.8)
        if len(self._timed):
            posted[:, self._timed] += 0.05 * self._urgency(multipliers)
        return np.clip(posted, -1, 1)

    def _urgency(self, multipliers: LimitMultipliers) -> np.ndarray:
        """Return a number for each area with a deadline, which grows with its drop multiplier."""
        return np.log1p(np.atleast_2d(multipliers.drop)[:, self._timed] / self.scales.price) - 1


class ModelFreePlainInterface(PlainInterface):
    """The interface of an ordinary network that has learned on the model-free track."""

    label = "model-free plain"


MODEL_FREE_INTERFACES: dict[str, type[Interface]] = {
    "direct": ModelFreeInterface,
    "plain": ModelFreePlainInterface,
}
"""The interface of each `--policy` that can be model-free."""
MODEL_FREE_POLICIES = {kind.label: policy for policy, kind in MODEL_FREE_INTERFACES.items()}
"""The `--policy` of each model-free style."""


class FollowingDebts(ThroughInterface):
    """Plays a `ModelFreeInterface`, and lets each episode's multipliers go on adjusting.

    The collisions and drops are read from the changes of the debts in the observation. A
    multiplier's logarithm rises with each, and falls by what the limit allows.
    """

    remembers = True

    def play(self, seen: np.ndarray, turn: Turn, policy: BatchFunction) -> np.ndarray:
        scenario = self.interface.scenario
        limits, memory = Limits(scenario), turn.memory
        timed = np.flatnonzero(scenario.area_deadlines)
        shares = np.append(limits.shares[: limits.channels], limits.shares[limits.drops][timed])
        shifts, earlier, traffic = memory.part("debts", 3, len(shares)).swapaxes(0, 1)
        layout, observations = layout_of(scenario), turn.observations.astype(float)
        is_new = ~observations[:, layout.observation["phase"]].any(1) & ~memory.starting

        debts = np.expm1(DEBT_LOG_UNIT * observations[:, layout.debts])
        occasions = np.hstack(
            [np.ones((len(seen), limits.channels)), _admitted(scenario, observations)]
        )
        allowed, growth = shares * occasions, debts - earlier
        events = np.where(debts > 0, growth + allowed, 0)
        events[:, : limits.channels] = (
            growth[:, : limits.channels] + allowed[:, : limits.channels] > 0.5
        )
        earlier[:] = debts
        traffic[:] = np.maximum(0.999 * traffic, occasions)
        steps = np.append(
            np.full(limits.channels, _COLLISION_STEP), np.full(len(timed), _DROP_STEP)
        )
        shifts += is_new[:, None] * steps * (events - MODEL_FREE_AIM * allowed) / traffic.clip(1)
        shifts.clip(_LOWEST_SHIFT, _HIGHEST_SHIFT, out=shifts)

        factors = np.exp(shifts)
        drop = np.tile(turn.multipliers.drop, (len(seen), 1))
        drop[:, timed] *= factors[:, limits.channels :]
        collision = turn.multipliers.collision * factors[:, : limits.channels]
        return super().play(
            seen, turn._replace(multipliers=LimitMultipliers(collision, drop)), policy
        )


def _admitted(scenario: Scenario, observations: np.ndarray) -> np.ndarray:
    """Return the packets that the last slot admitted, in each area with a deadline."""
    deadlines = scenario.area_deadlines[scenario.area_deadlines > 0]
    newest = layout_of(scenario).observation["queued"].start + deadlines.cumsum() - deadlines
    return BACKLOG_UNIT * np.expm1(BACKLOG_LOG_UNIT * observations[:, newest])
