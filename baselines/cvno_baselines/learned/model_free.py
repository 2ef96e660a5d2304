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
from cvno_gym.slot.layout import BACKLOG_LOG_UNIT, BACKLOG_UNIT, DEBT_LOG_UNIT, layout_of

_PREFIX = "scales."
_WIDEST, _LEAST_SPREAD = 8.0, 0.01  # of a summary's entry: in its spreads, and as it is observed
_AUTHORITY = 0.3  # the change in a channel's log gain, as a multiplier's logarithm rises by 1
_COLLISION_STEP = 0.08  # in the logarithm of a multiplier, per collision beyond the limit
_OWN_SHARE = 0.25  # of a collision, which counts against its own channel alone
_RISK_STEP, _LONGEST_MOVE = 0.003, 0.5  # in that logarithm: per slot at twice the limit, at most
_DROP_STEP = 0.03  # in that logarithm, for as many drops as an area admits packets in a mean slot
_LOWEST_SHIFT, _HIGHEST_SHIFT = -0.7, 15.0  # of that logarithm, from its value after training


@dataclass
class Scales:
    """What training has measured, from which the network's inputs get their scales."""

    summaries: np.ndarray
    """Three rows: the number of summaries seen, their sum, and the sum of their squares."""
    sales: np.ndarray
    """The revenue, and the packets that paid it."""
    sensings: np.ndarray
    """Two rows, with a column per technology: the expected collisions, and the channels sensed."""
    anchors: np.ndarray
    """The collision multipliers at which the network stopped learning. Empty until it has."""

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

    def standardised(self, summaries: np.ndarray) -> np.ndarray:
        mean, square = self.summaries[1:] / np.maximum(self.summaries[0], 1)
        spread = np.sqrt(np.maximum(square - mean**2, _LEAST_SPREAD**2))
        return ((summaries - mean) / spread).clip(-_WIDEST, _WIDEST)


class Pooling:
    """Replaces all but the share `own` of a channel's value by the mean of all with its limit."""

    def __init__(self, limits: Limits, own: float) -> None:
        shares = limits.shares[: limits.channels]
        self._own, self._alike = own, 1.0 * (shares == np.unique(shares)[:, None])
        self._to_means = (1 - own) * self._alike.T / self._alike.sum(1)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self._own * values + values @ self._to_means @ self._alike


class ModelFreeInterface(DirectInterface):
    """Gives a `ModelFreeNetwork` its features, and takes the direct network's choices.

    The features are the summary, each technology's measured risk, each sensing channel's multiplier
    in prices of a packet, and the channels' features. A longer queue raises the price. A higher
    drop multiplier raises it too, and makes every channel look better.

    With an accurate technology, the network may hardly respond to a collision multiplier. So once
    it has stopped learning, a multiplier that rises also makes its channel look worse.
    """

    label = "model-free"
    obeys_multipliers = False  # It has its own way to follow them, and is never calibrated.

    def _set_up(self) -> None:
        super()._set_up()
        scenario = self.scenario
        self.described = described = Features(scenario)
        self.scales = Scales(
            np.zeros((3, described.summary_size)),
            np.zeros(2),
            np.zeros((2, scenario.technologies)),
            np.zeros(0),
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
            scales.summaries += [(summaries.astype(float) ** power).sum(0) for power in range(3)]
        if len(scales.anchors):
            anchors = scales.anchors if len(scales.anchors) == sensing else scales.anchors.mean()
            rise = np.log((scales.price + multipliers.collision) / (scales.price + anchors))
            channels[:, 0, :sensing] -= _AUTHORITY * rise
        if len(self._timed):
            channels[:, 0] += _AUTHORITY * self._urgency(multipliers).mean(1, keepdims=True)
        parts = [
            scales.standardised(summaries),
            np.full((count, self.scenario.technologies), scales.risks),
            np.full((count, sensing), multipliers.collision / scales.price),
            channels.reshape(count, -1),
        ]
        return np.concatenate(parts, 1, dtype=np.float32)

    def sensing_of(self, choices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the technology of each row of choices, and its flags for the sensing channels."""
        flags = choices[:, -self.scenario.channels :]
        technology = choices[:, -self.scenario.channels - 1].astype(int)
        return technology, flags[:, : self.scenario.sensing_channels]

    def _posted(
        self, observations: np.ndarray, chosen: np.ndarray, multipliers: LimitMultipliers
    ) -> np.ndarray:
        backlog = self._converted(observations)[:, self._layout.observation["backlog"]]
        posted = chosen + 0.4 * (backlog - 0.8)
        if len(self._timed):
            posted[:, self._timed] += 0.15 * self._urgency(multipliers)
        return posted.clip(-1, 1)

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
    multiplier's logarithm rises with each, and falls by what the limit allows. Collisions are rare,
    so the channels with the same limit share most of each, unless hidden kinds set them apart.

    That is too slow among rivals, each of which leaves the agent another load. There a multiplier
    follows the measured risk of each slot's sensing, and the collisions only correct that risk.
    """

    interface: ModelFreeInterface
    remembers = True

    def __init__(self, interface: ModelFreeInterface) -> None:
        super().__init__(interface)
        scenario = interface.scenario
        limits, layout = Limits(scenario), layout_of(scenario)
        self._timed = np.flatnonzero(scenario.area_deadlines)
        self._pooled = Pooling(limits, 1 if interface.described.tracker.channels else _OWN_SHARE)
        self._collision_limits = limits.shares[: limits.channels]
        self._drop_limits = limits.shares[limits.drops][self._timed]
        self._parts, deadlines = layout.observation, scenario.area_deadlines[self._timed]
        self._newest = layout.observation["queued"].start + deadlines.cumsum() - deadlines

    def play(self, seen: np.ndarray, turn: Turn, policy: BatchFunction) -> np.ndarray:
        is_second_stage = turn.observations[:, self._parts["phase"]].any(1, keepdims=True)
        has_played = ~(is_second_stage | turn.memory.starting[:, None])
        factors = self._collision_factors(turn, has_played)
        collision = turn.multipliers.collision * factors
        if has_rivals := self.interface.scenario.operators > 1:
            shifts = turn.memory.part("collision risks", len(self._collision_limits))
            collision = turn.multipliers.collision * np.exp(shifts)
        drop = turn.multipliers.drop
        if len(self._timed):
            drop = np.tile(drop, (len(seen), 1))
            drop[:, self._timed] *= self._drop_factors(turn, has_played)
        multipliers = LimitMultipliers(collision, drop)
        choices = policy(self.shown(seen, multipliers))
        actions = self.interface.actions(seen, choices, multipliers)
        if has_rivals:
            technology, sensed = self.interface.sensing_of(choices)
            risks = factors * sensed * self.interface.scales.risks[technology, None]
            moves = _RISK_STEP * (risks / self._collision_limits - MODEL_FREE_AIM)
            _moved(shifts, ~is_second_stage * np.minimum(moves, _LONGEST_MOVE))
        return actions

    def _collision_factors(self, turn: Turn, has_played: np.ndarray) -> np.ndarray:
        limits = self._collision_limits
        shifts, earlier = turn.memory.part("collision debts", 2, len(limits)).swapaxes(0, 1)
        debts = self._debts(turn, "collision_debt")
        collided = debts - np.maximum(earlier - limits, 0) > 0.5
        earlier[:] = debts
        excess = self._pooled(collided) - MODEL_FREE_AIM * limits
        return _moved(shifts, has_played * _COLLISION_STEP * excess)

    def _drop_factors(self, turn: Turn, has_played: np.ndarray) -> np.ndarray:
        limits = self._drop_limits
        shifts, earlier = turn.memory.part("drop debts", 2, len(limits)).swapaxes(0, 1)
        admitted = BACKLOG_UNIT * np.expm1(BACKLOG_LOG_UNIT * turn.observations[:, self._newest])
        debts, allowed = self._debts(turn, "drop_debt"), limits * admitted
        drops = np.where(debts > 0, debts - earlier + allowed, 0)
        earlier[:], scales = debts, self.interface.scales
        traffic = scales.sales[1] / max(scales.summaries[0, 0], 1) / self.interface.scenario.areas
        excess = (drops - MODEL_FREE_AIM * allowed) / max(traffic, 1)
        return _moved(shifts, has_played * _DROP_STEP * excess)

    def _debts(self, turn: Turn, part: str) -> np.ndarray:
        return np.expm1(DEBT_LOG_UNIT * turn.observations[:, self._parts[part]], dtype=float)


def _moved(shifts: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Add `moves` to the logarithms `shifts`, in place, and return the factors that they give."""
    return np.exp((shifts + moves).clip(_LOWEST_SHIFT, _HIGHEST_SHIFT, out=shifts))
