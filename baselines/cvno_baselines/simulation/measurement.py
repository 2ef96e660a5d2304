"""Long-run averages of one agent, for each seed."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from cvno_baselines.agent import Agent
from cvno_baselines.simulation.effort import RunLength
from cvno_baselines.simulation.limits import JUDGED, Limits
from cvno_baselines.simulation.rollout import Rollout
from cvno_baselines.simulation.tally import Totals, delay_quantile, empty_totals
from cvno_baselines.simulation.units import price_scale
from cvno_gym import Scenario

Samples = dict[str, np.ndarray]
"""For each figure, one row per seed."""

Amount = TypeVar("Amount", float, np.ndarray)

_SLOTS_PER_REPORT = 2000


def score_of(profit: Amount, backlog: Amount, backlog_penalty: float) -> Amount:
    """Return the score that the benchmark ranks by, for a slot or for a mean over slots."""
    return profit - backlog_penalty * backlog


class Measurement:
    """A rollout that has played its burn-in, with the totals of the slots since then."""

    def __init__(
        self,
        agent: Agent,
        scenario: Scenario,
        seeds: Sequence[int],
        burn_in: int,
        progress: Callable[[int], object] | None = None,
        debts: np.ndarray | float = 0.0,
        rivals: Sequence[Agent] = (),
    ) -> None:
        self.slots = 0
        self.scenario, self._limits = scenario, Limits(scenario)
        self._progress = progress
        self._rollout = Rollout(agent, scenario, seeds, rivals)
        self._totals = empty_totals(scenario, len(seeds))
        self.debts[:] = debts
        self._play(burn_in, empty_totals(scenario, len(seeds)))

    @classmethod
    def of_length(
        cls, agent: Agent, scenario: Scenario, length: RunLength, rivals: Sequence[Agent] = ()
    ) -> "Measurement":
        return cls(agent, scenario, length.seeds, length.burn_in, rivals=rivals).extend(
            length.slots
        )

    def extend(self, slots: int) -> "Measurement":
        self._play(slots, self._totals)
        self.slots += slots
        return self

    def samples(self, backlog_penalty: float) -> Samples:
        totals, slots = self._totals, self.slots
        profit, backlog = totals.profit / slots, totals.backlog.sum(1) / slots
        served, blocked = totals.served.sum(1), totals.blocked.sum(1)
        offered = blocked + totals.arrivals.sum(1)
        limits, flows = self._limits, vars(totals)
        ratios = limits.ratios_by_seed(limits.events(flows), limits.occasions(flows, slots))
        samples = {
            "score": score_of(profit, backlog, backlog_penalty),
            "profit": profit,
            "revenue": totals.revenue / slots,
            "sensing_cost": totals.sensing_cost / slots,
            "leasing_cost": totals.leasing_cost / slots,
            "backlog": backlog,
            "delay": totals.waited / np.where(served > 0, served, np.nan),
            "delay_p95": delay_quantile(totals.delays, 0.95),
            "blocked_share": blocked / np.maximum(offered, 1),
            "collision_ratio": totals.collisions / slots / self.scenario.limits,
            **limits.parts(ratios, JUDGED),
        }
        if limits.areas:
            samples["refunds"] = totals.refunds / slots
        if self.scenario.energy_price is not None:
            samples["power_spent"] = totals.power_spent / slots
            samples["energy_cost"] = self.scenario.energy_price * samples["power_spent"]
        if self.scenario.extra_costs:
            samples["extra_costs"] = totals.extra_costs / slots
        return samples

    @property
    def debts(self) -> np.ndarray:
        """The collision debts Z, of shape (seeds, sensing channels), as a writable view."""
        simulator = self._rollout.simulator
        return simulator.state.queues.collision_debt[: simulator.count]

    def admitted(self) -> float:
        """Return the packets admitted per slot."""
        return self._totals.arrivals.sum(1).mean() / self.slots

    def allowed(self) -> np.ndarray:
        """Return the events per slot that each limit has allowed."""
        occasions = self._limits.occasions(vars(self._totals), self.slots)
        return self._limits.shares * (occasions.mean(0) / self.slots)

    def extra_ratios(self) -> np.ndarray:
        """Return the use of each extra limit ÷ that limit, over all seeds."""
        return self._totals.extra_uses.mean(0) / self.slots / self.extra_allowed()

    def extra_allowed(self) -> np.ndarray:
        """Return what each extra limit has allowed per slot."""
        return np.maximum(self.allowed()[self._limits.extras], 1e-18)

    def backlog_growth(self) -> np.ndarray:
        """Return for each seed the backlog's growth per slot: packets that paid and still wait."""
        totals = self._totals
        return (totals.arrivals - totals.served - totals.expired).sum(1) / self.slots

    def unearned(self) -> np.ndarray:
        """Return for each seed an estimate of the most that the backlog's growth paid per slot.

        Tuning subtracts this amount, so as not to reward revenue from packets that are not served.
        """
        return price_scale(self.scenario) * self.backlog_growth()

    def _play(self, slots: int, totals: Totals) -> None:
        for done in range(0, slots, _SLOTS_PER_REPORT):
            count = min(_SLOTS_PER_REPORT, slots - done)
            self._rollout.run(count, totals)
            if self._progress is not None:
                self._progress(count)
