"""Figure 5's experiment: one long path of PMC that starts with empty queues."""

from dataclasses import dataclass

import numpy as np

from cvno_baselines import PMC
from cvno_baselines.simulation.rollout import Rollout
from cvno_baselines.simulation.tally import empty_totals
from cvno_gym import Scenario
from cvno_train.paper.plan import V

_CHECKPOINTS = 120


@dataclass(frozen=True)
class ColdStart:
    """The results of one long run of PMC from empty queues.

    The run is sampled at the checkpoints in `slots`. The `late_` fields are means over batches of
    its second half, which stand in for seeds.
    """

    slots: np.ndarray
    collision_rate: np.ndarray
    """The collisions so far ÷ `slots`, of shape (checkpoints, sensing channels)."""
    debt: np.ndarray
    """The collision debt Z, of shape (checkpoints, sensing channels)."""
    warm_debt: np.ndarray
    """The warm start's offset, which predicts where Z settles."""
    late_profit: np.ndarray
    late_backlog: np.ndarray
    late_collision_ratio: np.ndarray
    """Expected collisions ÷ η, of shape (batches, sensing channels)."""


def cold_start(scenario: Scenario, seed: int, slots: int, batches: int) -> ColdStart:
    """Run PMC from empty queues for about `slots`, and cut the second half into `batches`."""
    batch = slots // (2 * batches)
    edges = batch * np.arange(batches, 2 * batches + 1)
    checkpoints = np.union1d(np.geomspace(100, edges[-1], _CHECKPOINTS).astype(int), edges)
    rollout = Rollout(PMC(scenario, V, warm_start=False), scenario, [seed])
    totals = empty_totals(scenario, 1)
    profit, backlog, collisions, expected, debt = [], [], [], [], []
    for start, stop in zip([0, *checkpoints], checkpoints, strict=False):
        rollout.run(stop - start, totals)
        profit.append(totals.profit.sum())
        backlog.append(totals.backlog.sum())
        collisions.append(totals.collisions[0].copy())
        expected.append(totals.expected_collisions[0].copy())
        debt.append(rollout.simulator.state.queues.collision_debt[0].copy())

    def batch_means(running_sums: list) -> np.ndarray:
        return np.diff(np.array(running_sums)[np.isin(checkpoints, edges)], axis=0) / batch

    return ColdStart(
        slots=checkpoints,
        collision_rate=np.array(collisions) / checkpoints[:, None],
        debt=np.array(debt),
        warm_debt=PMC(scenario, V).debt_offset,
        late_profit=batch_means(profit),
        late_backlog=batch_means(backlog),
        late_collision_ratio=batch_means(expected) / scenario.limits,
    )
