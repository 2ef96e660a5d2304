"""The collision debts that shielded agents have in the long run, for an evaluation to start from.

A shield's allowance helps for as long as the debts Z take to spread out under it, which can be
millions of slots. So a short run measures how often each channel collides at each debt. A debt
drains at the rate η and jumps by 1 at a collision, so those rates give its stationary law. The run
goes on from debts that are drawn from that law, until the law is about the one that was played.

The fractional part of a debt is its *phase*, which no collision changes. Channels that fall into
debt together, and stay there, are let through by the shield together for ever. So the drawn debts
keep the phases that a plain run has given the channels.
"""

from collections.abc import Callable, Sequence

import numpy as np

from cvno_baselines.agent import Agent
from cvno_baselines.controllers.shield import is_guaranteed
from cvno_baselines.simulation import seeds
from cvno_baselines.simulation.lengths import Lengths
from cvno_baselines.simulation.rollout import Rollout
from cvno_baselines.simulation.tally import empty_totals
from cvno_gym import Scenario

_CELLS = 16  # per unit of debt
_HIGHEST_DEBT = 10_000
_LONG_RUN = 10**7  # slots
_MOST_ROUNDS = 12
_LEAST_SLOTS, _MOST_SLOTS = 500, 3000  # of a round
_FEWEST_SEEDS = 32
_RISKS_PER_RATE, _MOST_RATES = 100, 32


class _Seat:
    """One shielded agent's debts, as the first operator or a rival, in one rival's episodes."""

    def __init__(self, scenario: Scenario, allowance: float, is_rival: bool, rival: int) -> None:
        self.allowance, self._is_rival, self._rival = allowance, is_rival, rival
        self._limits = scenario.limits
        self._last_allowed = int((min(allowance, _HIGHEST_DEBT) - 1) * _CELLS)
        shape = scenario.sensing_channels, self._last_allowed + 2  # The last cell is for the rest.
        self._slots, self._collisions = np.zeros(shape), np.zeros(shape)
        self._risks = np.zeros(shape[0], int)  # the slots in which a busy channel was sensed
        self.law = np.ones((shape[0], 1))
        """For each channel, the chance of each cell of debt. Cell j ends at the debt j/16."""
        self.plain_debts = np.zeros((1, shape[0]))
        """The debts of some episodes of a plain run, which give the channels' phases."""

    def rows(self, rollout: Rollout, rivals: int) -> np.ndarray:
        simulator = rollout.simulator
        kinds = simulator.state.world.users_key % rivals
        is_rival = np.arange(len(kinds)) >= simulator.count
        return np.flatnonzero((kinds == self._rival) & (is_rival == self._is_rival))

    def count(self, debts: np.ndarray, collisions: np.ndarray) -> None:
        """Take in a slot's expected collisions, and the debts before it."""
        cells = np.minimum(np.ceil(debts * _CELLS), self._last_allowed + 1).astype(int)
        at = np.arange(len(self._limits)), cells
        np.add.at(self._slots, at, 1.0)
        np.add.at(self._collisions, at, collisions)
        self._risks += np.count_nonzero(collisions, 0)

    def find_law(self) -> None:
        """Balance the flows across each level of debt, up to four times the highest so far."""
        highest = np.flatnonzero(self._slots.any(0)).max(initial=0)
        allowed = min(4 * (highest + _CELLS), self._last_allowed) + 1
        rates = np.full((len(self._limits), allowed + _CELLS), -np.inf)  # All are logarithms.
        rates[:, :allowed] = [self._log_rates(channel, allowed) for channel in range(len(rates))]
        law, draining = np.zeros_like(rates), np.log(_CELLS * self._limits)
        for cell in range(1, law.shape[1]):
            below = slice(max(cell - _CELLS, 0), cell)
            law[:, cell] = np.logaddexp.reduce(law[:, below] + rates[:, below], 1) - draining
        self.law = np.exp(law - np.logaddexp.reduce(law, 1)[:, None])

    def fits(self, mean_debts: np.ndarray) -> bool:
        """Say whether each channel's law has about this mean."""
        debts = np.arange(self.law.shape[1]) / _CELLS
        means = self.law @ debts
        spreads = np.sqrt(np.maximum(self.law @ debts**2 - means**2, 0))
        return bool((abs(means - mean_debts) <= 0.5 + 0.3 * spreads).all())

    @property
    def ever_acts(self) -> bool:
        return bool((self.law[:, self._last_allowed + 1 :].sum(1) > 1e-3).any())

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Return debts for so many episodes, each at a random time of a long run."""
        plain = generator.choice(self.plain_debts, count)
        drained = self._limits * generator.uniform(0, _LONG_RUN, (count, 1))
        phases = np.where(plain > 0, (plain - drained) % 1, generator.random(plain.shape))
        debts = np.zeros_like(phases)
        for channel, law in enumerate(self.law):
            by_unit = np.pad(law[1:], (0, -len(law[1:]) % _CELLS)).reshape(-1, _CELLS)
            cells = np.minimum(phases[:, channel] * _CELLS, _CELLS - 1).astype(int)
            below = by_unit[:, cells].cumsum(0)
            units = (below < generator.random(count) * below[-1]).sum(0)
            is_in_debt = generator.random(count) >= law[0]
            debts[:, channel] = is_in_debt * (units + phases[:, channel])
        return debts

    def _log_rates(self, channel: int, cells: int) -> np.ndarray:
        """Return a channel's collision rate in each cell, from groups of equally many slots."""
        slots, collisions = self._slots[channel, :-1], self._collisions[channel, :-1]
        least = 1e-6 * self._limits[channel]
        if not slots.any():
            return np.full(cells, np.log(least))
        count = np.clip(self._risks[channel] // _RISKS_PER_RATE, 1, _MOST_RATES)
        groups = (count * (slots.cumsum() - slots / 2) / slots.sum()).astype(int)
        sizes = np.bincount(groups, slots)
        middles, rates = (
            np.bincount(groups, sums)[sizes > 0] / sizes[sizes > 0]
            for sums in (slots * np.arange(len(slots)), collisions)
        )
        return np.interp(np.arange(cells), middles, np.log(np.maximum(rates, least)))


def settled_debts(
    agent: Agent, scenario: Scenario, rivals: Sequence[Agent], lengths: Lengths
) -> Callable[[Rollout], None] | None:
    """Return the function that gives each shielded operator of a rollout its long-run debts.

    Return `None` if no debts are needed: nobody has a shield, or none that will ever act.
    """
    others = rivals or [agent]
    seats = []
    for number, rival in enumerate(others):
        if is_guaranteed(agent):
            seats.append(_Seat(scenario, agent.allowance, False, number))
        if is_guaranteed(rival) and scenario.operators > 1:
            seats.append(_Seat(scenario, rival.allowance, True, number))
    if not seats or not scenario.sensing_channels:
        return None
    generator = np.random.default_rng([seeds.CALIBRATION, lengths.seeds[0]])

    def give_debts(rollout: Rollout) -> None:
        for seat in seats:
            rows = seat.rows(rollout, len(others))
            rollout.simulator.state.queues.collision_debt[rows] = seat.draw(len(rows), generator)

    worlds = seeds.CALIBRATION + generator.choice(10**9, max(len(lengths.seeds), _FEWEST_SEEDS))
    rollout = Rollout(agent, scenario, worlds.tolist(), rivals)
    rollout.run(max(lengths.burn_in, _LEAST_SLOTS))
    for seat in seats:
        if len(rows := seat.rows(rollout, len(others))):
            seat.plain_debts = rollout.simulator.state.queues.collision_debt[rows]
    slots = int(np.clip(lengths.slots, _LEAST_SLOTS, _MOST_SLOTS))
    for turn in range(_MOST_ROUNDS):
        if _play_a_round(rollout, seats, len(others), slots):
            if turn == 0 and not any(seat.ever_acts for seat in seats):
                return None
            break
        give_debts(rollout)
    for seat in seats:
        if seat.allowance > _HIGHEST_DEBT and seat.ever_acts:
            raise ValueError(
                f"the agent's debts rise past {_HIGHEST_DEBT:,} before its shield acts, so its "
                "long run cannot be measured: give the shield a smaller allowance"
            )
    return give_debts


def _play_a_round(rollout: Rollout, seats: list[_Seat], rivals: int, slots: int) -> bool:
    """Measure each seat, and find its law anew. Say whether the debts fit those laws already."""
    simulator, state = rollout.simulator, rollout.simulator.state
    totals = empty_totals(simulator.scenario, simulator.count)
    rows, sums = [seat.rows(rollout, rivals) for seat in seats], 0 * state.queues.collision_debt
    for _ in range(slots):
        debts = state.queues.collision_debt.copy()
        rollout.run(1, totals)
        sums += debts
        for seat, own in zip(seats, rows, strict=True):
            seat.count(debts[own], state.outcome.expected_collisions[own])
    is_settled = True
    for seat, own in zip(seats, rows, strict=True):
        seat.find_law()
        played = sums[own].sum(0) / (slots * max(len(own), 1))
        is_settled &= seat.fits(played)
    return is_settled
