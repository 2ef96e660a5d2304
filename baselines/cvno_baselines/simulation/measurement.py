"""Long-run averages of one agent, for each seed."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from cvno_baselines.agent import Agent
from cvno_baselines.simulation.control_variates import ControlVariates, Flows, block_length
from cvno_baselines.simulation.lengths import Lengths
from cvno_baselines.simulation.limits import JUDGED, Limits
from cvno_baselines.simulation.rollout import Rollout
from cvno_baselines.simulation.shared_noise import SharedNoise
from cvno_baselines.simulation.tally import Totals, delay_quantile, empty_totals
from cvno_gym import Scenario

Samples = dict[str, np.ndarray]
"""For each figure, one row per seed."""

Amount = TypeVar("Amount", float, np.ndarray)

_SLOTS_PER_REPORT = 2000
_STRETCHES = 6  # in each part of a run, to see shared noise by


def score_of(profit: Amount, backlog: Amount, backlog_penalty: float) -> Amount:
    """Return the score that the benchmark ranks by, for a slot or for a mean over slots."""
    return profit - backlog_penalty * backlog


class Measurement:
    """A rollout that has played its burn-in, with the totals of the slots since then.

    Where `lengths` asks for control variates, and the run is long enough, they take the luck out of
    its figures. Given a `shared_noise`, it puts that into the spread of its seeds. `prepare` may
    change how the episodes start.
    """

    def __init__(
        self,
        agent: Agent,
        scenario: Scenario,
        lengths: Lengths,
        rivals: Sequence[Agent] = (),
        progress: Callable[[int], object] | None = None,
        shared_noise: SharedNoise | None = None,
        prepare: Callable[[Rollout], None] | None = None,
    ) -> None:
        self.slots, seeds = 0, len(lengths.seeds)
        self.scenario, self._limits = scenario, Limits(scenario)
        self._progress, self._shared_noise = progress, shared_noise
        self._rollout = Rollout(agent, scenario, lengths.seeds, rivals)
        if prepare is not None:
            prepare(self._rollout)
        self._totals, unscored = empty_totals(scenario, seeds), empty_totals(scenario, seeds)
        for count in _parts(lengths.burn_in, _SLOTS_PER_REPORT):
            self._play(count, unscored)
        self._block = self._variates = None
        if lengths.control_variates and (block := block_length(scenario, seeds, lengths.slots)):
            self._block, self._variates = block, ControlVariates(scenario, seeds)
            self._rollout.draws = self._variates.draws

    @classmethod
    def of_length(
        cls, agent: Agent, scenario: Scenario, lengths: Lengths, rivals: Sequence[Agent] = ()
    ) -> "Measurement":
        """Play a whole run."""
        return cls(agent, scenario, lengths, rivals).extend(lengths.slots)

    def extend(self, slots: int) -> "Measurement":
        longest = self._block or _SLOTS_PER_REPORT
        if self._shared_noise and not self._block:
            longest = min(math.ceil(slots / _STRETCHES), longest)
        for count in _parts(slots, max(longest, 1)):
            self._play(count, self._totals)
            self.slots += count
            if self._variates:
                self._variates.add_block(self.slots, self._totals)
            if self._shared_noise:
                controls = self._variates.controls if self._variates else np.zeros(0)
                self._shared_noise.add(self.slots, self._totals, controls)
        vars(self).pop("_flows", None)
        return self

    @property
    def has_control_variates(self) -> bool:
        return self._variates is not None

    @cached_property
    def _flows(self) -> Flows:
        """The totals that all figures are made of."""
        flows = vars(self._totals)
        if self._variates:
            flows = self._variates.corrected(self.slots, self._totals)
        if self._shared_noise:
            slopes = self._variates.slopes(self._totals) if self._variates else {}
            flows = self._shared_noise.widened(flows, slopes) or flows
        return flows

    def samples(self, backlog_penalty: float) -> Samples:
        totals, flows, slots, limits = self._totals, self._flows, self.slots, self._limits
        profit, backlog = flows["profit"] / slots, flows["backlog"].sum(1) / slots
        blocked, arrivals = flows["blocked"].sum(1), totals.arrivals.sum(1)
        ratios = limits.ratios_by_seed(limits.events(flows), limits.occasions(flows, slots))
        samples = {
            "score": score_of(profit, backlog, backlog_penalty),
            "profit": profit,
            "revenue": flows["revenue"] / slots,
            "sensing_cost": flows["sensing_cost"] / slots,
            "leasing_cost": flows["leasing_cost"] / slots,
            "backlog": backlog,
            "delay": self._delays(),
            "delay_p95": delay_quantile(totals.delays, 0.95),
            "blocked_share": blocked / np.maximum(totals.blocked.sum(1) + arrivals, 1),
            "collision_ratio": flows["collisions"] / slots / self.scenario.limits,
            **limits.parts(ratios, JUDGED),
        }
        if limits.areas:
            samples["refunds"] = flows["refunds"] / slots
        if self.scenario.energy_price is not None:
            samples["power_spent"] = flows["power_spent"] / slots
            samples["energy_cost"] = self.scenario.energy_price * samples["power_spent"]
        if self.scenario.extra_costs:
            samples["extra_costs"] = flows["extra_costs"] / slots
        return samples

    def score_slopes(self, backlog_penalty: float) -> np.ndarray | None:
        """Return what a unit of each control adds to the score, if the run has control variates."""
        if self._variates is None:
            return None
        slopes = self._variates.slopes(self._totals)
        return score_of(slopes["profit"].sum(1), slopes["backlog"].sum(1), backlog_penalty)

    def _delays(self) -> np.ndarray:
        """Return a mean delay for each seed, or NaN if no packet was served."""
        waited, served = self._flows["waited"], self._flows["served"].sum(1)
        if waited is self._totals.waited:  # Nothing has corrected it.
            return waited / np.where(served > 0, served, np.nan)
        # One seed's corrected totals may lie near 0, so the ratio is linearised at their means.
        usual = served.mean() if served.mean() > 0 else np.nan
        delay = waited.mean() / usual
        return delay + (waited - delay * served) / usual

    def admitted(self) -> float:
        """Return the packets admitted per slot."""
        return self._flows["arrivals"].sum(1).mean() / self.slots

    def allowed(self) -> np.ndarray:
        """Return the events per slot that each limit has allowed."""
        occasions = self._limits.occasions(self._flows, self.slots)
        return self._limits.shares * (occasions.mean(0) / self.slots)

    def extra_ratios(self) -> np.ndarray:
        """Return the use of each extra limit ÷ that limit, over all seeds."""
        limits, flows = self._limits, self._flows
        events, occasions = limits.events(flows), limits.occasions(flows, self.slots)
        return limits.ratios(events.mean(0), occasions.mean(0))[limits.extras]

    def extra_allowed(self) -> np.ndarray:
        """Return what each extra limit has allowed per slot, as a positive number."""
        allowed = self.allowed()[self._limits.extras]
        return np.where(allowed > 0, allowed, 1e-18)

    def backlog_growth(self) -> np.ndarray:
        """Return for each seed the backlog's growth per slot: packets that paid and still wait."""
        totals = self._totals
        return (totals.arrivals - totals.served - totals.expired).sum(1) / self.slots

    def _play(self, slots: int, totals: Totals) -> None:
        self._rollout.run(slots, totals)
        if self._progress is not None:
            self._progress(slots)


def _parts(slots: int, longest: int) -> Iterator[int]:
    return (min(longest, slots - done) for done in range(0, slots, longest))
