"""What the model-free network sees. It is made from the observation and its layout alone.

Stored agents depend on these numbers: a change here needs a new `FORMAT_VERSION` in `storage.py`.
"""

import numpy as np

from cvno_gym import Scenario
from cvno_gym.slot.layout import BACKLOG_LOG_UNIT, USERS_LOG_UNIT, layout_of

_RATES = np.array([0.1, 0.02, 0.005])  # of the running means of demand and of rivals' prices
_COPIED = "market", "leasing_price", "paid", "demand_kind", "time_of_day", "frame_slot", "demand"
_FLAGS = {"was_idle": 0, "sensed_before": 0, "channel_kind": 0, "offered": 1, "leased_before": 1}
"""The parts of the observation with an entry per channel: 0 for sensing, and 1 for leasing."""
_OF_FINDINGS = 6  # the features of a sensing channel that come from what it was found to be


class RunningMeans:
    """A `Tracker` that appends running means of the feedback, where an observation has any.

    For each sensing channel there are `_OF_FINDINGS` numbers. After them come means at three rates
    of each area's price, users and market, and of how the rivals' prices lie against the own.
    """

    def __init__(self, scenario: Scenario) -> None:
        layout = layout_of(scenario)
        self._parts, self._areas = layout.observation, scenario.areas
        self.channels = scenario.sensing_channels if layout.observes("last_sensed") else 0
        """The number of channels whose findings are followed."""
        self._of_demand = 4 * self._areas if layout.observes("last_users") else 0
        self._of_rivals = 4 * self._areas if layout.observes("posted_prices") else 0
        means = len(_RATES) * (self._of_demand + self._of_rivals)
        self._ends = np.cumsum([1, 2 * self._areas, 5 * self.channels, means])
        self.size = _OF_FINDINGS * self.channels + means
        """The number of entries that are appended."""
        self.memory_size = int(self._ends[-1])

    def extend(self, observations: np.ndarray, memory: np.ndarray) -> np.ndarray:
        """Update each observation's row of `memory`, and return the observations with the means."""
        if not self.size:
            return observations
        count = len(observations)
        slots, before, findings, means = np.split(memory, self._ends[:-1], 1)
        findings = findings.reshape(count, 5, self.channels)
        means = means.reshape(count, len(_RATES), -1)
        is_new = ~observations[:, self._parts["phase"]].any(1, keepdims=True)  # not a second stage
        counts = is_new & (slots > 0)  # An episode's first observation has no feedback.
        rates = counts * np.maximum(_RATES, 1 / np.maximum(slots, 1))
        means += rates[:, :, None] * (self._signals(observations, before)[:, None] - means)
        slots += is_new
        of_channels = self._findings(observations, findings, counts)
        appended = [observations, of_channels.reshape(count, -1), means.reshape(count, -1)]
        return np.concatenate(appended, 1, dtype=np.float32)

    def _signals(self, observations: np.ndarray, before: np.ndarray) -> np.ndarray:
        """Return what the running means follow. `before` keeps the last markets and own prices."""
        part = {name: observations[:, where] for name, where in self._parts.items()}
        market, own_before = np.split(before, 2, 1)
        signals = []
        if self._of_demand:
            price, users = part["last_price"], part["last_users"]
            signals += [price, users, np.expm1(USERS_LOG_UNIT * users), market.copy()]
        if self._of_rivals:
            posted = part["posted_prices"].reshape(len(observations), -1, self._areas)
            own, rival = posted[:, 0], posted[:, 1:].min(1)
            signals += [own, rival, abs(rival - own_before), np.maximum(rival - own_before, 0)]
            own_before[:] = own
        market[:] = part["market"]
        return np.concatenate(signals, 1)

    def _findings(
        self, observations: np.ndarray, kept: np.ndarray, counts: np.ndarray
    ) -> np.ndarray:
        """Follow the findings, as +1 for idle and −1 for busy, and return their features."""
        if not self.channels:
            return kept
        sensed = counts * observations[:, self._parts["last_sensed"]]
        idle = observations[:, self._parts["last_found_idle"]]
        found = 2 * (idle - observations[:, self._parts["last_collided"]]) - 1
        last, freshness, recent, usual, steadiness = kept.swapaxes(0, 1)
        freshness *= 1 - 0.15 * counts
        steadiness += 0.08 * sensed * (found * last - steadiness)
        recent += (0.02 * counts + 0.3 * sensed) * (sensed * found - recent)
        usual += (0.002 * counts + 0.04 * sensed) * (sensed * found - usual)
        last += sensed * (found - last)
        freshness += sensed * (1 - freshness)
        fresh = last * freshness
        return np.stack(
            [fresh, recent, usual, steadiness * fresh, steadiness * recent, freshness], 1
        )


class Features:
    """Describes a batch of observations, each followed by its `RunningMeans`.

    A channel's features are the logarithm of its gain, where each area's is weighted by its backlog
    and the largest counts; with several areas, that of each area; and then its flags and findings.
    The summary has the markets, prices and queues, and the means of each band's channel features.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.tracker, layout = RunningMeans(scenario), layout_of(scenario)
        self._parts, self._areas = layout.observation, scenario.areas
        observed = layout.observation_size
        indices = np.arange(observed + self.tracker.size)
        at = {name: indices[part] for name, part in self._parts.items()}
        findings, means = np.split(indices[observed:], [_OF_FINDINGS * self.tracker.channels])
        self._queues = np.append(at["backlog"], at["queued"])
        self._copied = np.concatenate([*(at[name] for name in _COPIED), at["posted_prices"], means])
        leased = np.arange(scenario.channels) >= scenario.sensing_channels
        bands = np.array([~leased, leased], np.float32)
        self._to_means = bands.T / np.maximum(bands.sum(1), 1)

        rows = [(at[name], band) for name, band in _FLAGS.items() if len(at[name])]
        rows += [(row, 0) for row in findings.reshape(_OF_FINDINGS, -1) if len(row)]
        self._sources = np.zeros((len(rows), scenario.channels), int)
        self._has = bands[[band for _, band in rows]]
        self._sources[self._has > 0] = [index for row, _ in rows for index in row]
        self._centres = np.float32(0.5) * (self._sources < observed)
        summaries, channels = self(np.zeros((1, len(indices)), np.float32))
        self.summary_size, self.per_channel = summaries.shape[1], channels.shape[1]

    def __call__(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the summaries, and the channels' features as (batch, feature, channel)."""
        count, parts = len(observations), self._parts
        gain = observations[:, parts["gain"]].reshape(count, self._areas, -1)
        queues = observations.take(self._queues, 1)
        packets = np.exp(BACKLOG_LOG_UNIT * queues)
        if self._areas > 1:
            backlog = packets[:, : self._areas, None]
            best = (gain * (backlog / backlog.max(1, keepdims=True))).max(1, keepdims=True)
            gain = np.concatenate([best, gain], 1)
        flags = self._has * (observations.take(self._sources, 1) - self._centres)
        by_band = np.concatenate([gain, gain * gain, flags * gain[:, :1]], 1) @ self._to_means
        price = observations[:, parts["leasing_price"]]
        summary = [observations.take(self._copied, 1), np.log(price + 0.05), queues]
        summary += [np.sqrt(packets), by_band.reshape(count, -1)]
        return np.concatenate(summary, 1), np.concatenate([np.log(2 * gain + 0.05), flags], 1)
