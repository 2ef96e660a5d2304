"""Lagrange multipliers of the limits, such as (12), found by letting them follow violations."""

from collections.abc import Callable, Sequence

import numpy as np

from cvno_baselines.agent import Agent
from cvno_baselines.simulation.effort import calibration_seeds
from cvno_baselines.simulation.lengths import relative_cost
from cvno_baselines.simulation.limits import Limits
from cvno_baselines.simulation.rollout import CompiledAgent, Rollout
from cvno_baselines.simulation.seeds import part_of
from cvno_baselines.simulation.units import packet_unit, price_scale
from cvno_baselines.solver.levels import TOP_LEVEL, levels_of, multipliers_at
from cvno_baselines.solver.limit_targets import CLOSE_DROP_AIM, DROP_AIM
from cvno_gym import Scenario
from cvno_gym.system.progress import show_progress

_ROUNDS = 160
_LONGEST_MOVE = 0.5  # The most that a multiplier's level may move in one round.
_CLOSE_EFFORT = 4  # The factor on the effort of a calibration that aims closely at drop limits.


class MultiplierLevels:
    """A multiplier for each limit, which rises while the limit is exceeded, and else falls.

    Steps are taken in the multiplier's logarithm, its *level*, so no scale has to be guessed.
    Channels that the scenario does not tell apart pool their measurements and share a multiplier.
    `pooled=False` turns that off, for a policy that may treat them differently. `occasions` are
    each limit's occasions per slot, which set the scale of an extra limit's multiplier.
    """

    def __init__(
        self, scenario: Scenario, pooled: bool = True, occasions: float | np.ndarray = 1.0
    ) -> None:
        limits = Limits(scenario)
        allowed = limits.shares * np.where(occasions, occasions, 1.0)
        self.levels = np.zeros(len(limits))
        self._unit = np.full(len(limits), level_unit(scenario))
        self._unit[limits.extras] *= packet_unit(scenario) / allowed[limits.extras]
        groups = channel_groups(scenario) if pooled else np.arange(limits.channels)
        self._group = np.append(
            groups, groups.max(initial=-1) + 1 + np.arange(len(limits) - limits.channels)
        )

    @property
    def multipliers(self) -> np.ndarray:
        return multipliers_at(self.levels, self._unit)

    @multipliers.setter
    def multipliers(self, multipliers: np.ndarray) -> None:
        self.levels = levels_of(self._pooled(multipliers), self._unit)

    def update(
        self, ratios: np.ndarray, step: float | np.ndarray, longest: float = _LONGEST_MOVE
    ) -> np.ndarray:
        """Move each level by `step` × (ratio − 1), at most by `longest`. Return each ratio − 1."""
        excess = self._pooled(ratios) - 1
        self.levels = np.clip(self.levels + np.clip(step * excess, -longest, longest), 0, TOP_LEVEL)
        return excess

    def _pooled(self, values: np.ndarray) -> np.ndarray:
        return (np.bincount(self._group, values) / np.bincount(self._group))[self._group]


def level_unit(scenario: Scenario) -> float:
    """Return the unit of the multipliers: at the level x, a multiplier is unit × (eˣ − 1)."""
    return 0.2 * price_scale(scenario)


def channel_groups(scenario: Scenario) -> np.ndarray:
    """Number the sensing channels, giving the same number to those that are interchangeable."""
    count, trace = scenario.sensing_channels, scenario.trace
    if count == 0 or scenario.process is not None or (trace is not None and trace.channels > 1):
        return np.arange(count)
    traits = np.vstack(
        [
            scenario.limits,
            scenario.idle_chances,
            scenario.idle_shares,
            scenario.gain_scales[:, :count],
        ]
    )
    return np.unique(traits, axis=1, return_inverse=True)[1].ravel()


@show_progress("calibrating the limits' prices")
def calibrated_multipliers(
    agent_at: Callable[[np.ndarray], Agent],
    scenario: Scenario,
    start: np.ndarray,
    effort: float = 1.0,
    skip: int = 0,
    aim: float = 1.0,
    closely: bool = False,
    rivals: Sequence[Agent] = (),
) -> np.ndarray:
    """Return the constant multipliers at which `agent_at(multipliers)` just keeps its limits.

    `start` holds the first guess, and ends after the channels if the agent has no drop multipliers.
    The multipliers of extra limits stay as they start. So do the first `skip` multipliers, for an
    agent that moves them by itself. `aim` is the share of each collision limit to use. `closely`
    runs longer, to use nearly all of each drop limit too.

    The method is stochastic approximation. A multiplier can matter a hundred times more on one
    limit than on another, so in the first half of the rounds each step grows while its error keeps
    its sign, and shrinks otherwise. The second half keeps the steps fixed, and the result is the
    mean level over most of that half.
    """
    limits, multipliers = Limits(scenario), start.copy()
    count = min(len(start), limits.obeyed)
    if count == skip:
        return multipliers
    drop_aim = DROP_AIM
    if closely and count > limits.channels:
        drop_aim, effort = CLOSE_DROP_AIM, _CLOSE_EFFORT * effort
    agent = agent_at(multipliers)
    seeds = calibration_seeds(scenario, isinstance(agent, CompiledAgent))
    budget = int(effort * _affordable_slots(scenario, count > limits.channels))
    slots = max(budget // (_ROUNDS * len(seeds)), 1)
    rollout = Rollout(agent, part_of(scenario, "train"), seeds, rivals)
    search, levels = MultiplierLevels(scenario), []
    search.multipliers = np.pad(multipliers, (0, len(limits) - len(multipliers)))
    steps, excess = np.full(len(limits), 0.3), np.zeros(len(limits))
    queues, drops = rollout.simulator.state.queues, limits.drops
    owed = np.zeros(limits.areas)
    for turn in range(_ROUNDS):
        multipliers[skip:count] = search.multipliers[skip:count]
        rollout.agent = agent_at(multipliers)
        flows = vars(rollout.run(slots))
        occasions = limits.occasions(flows, slots).mean(0)
        ratios = limits.ratios(limits.events(flows).mean(0), occasions)
        queues.collision_debt[:] = 0  # The multipliers alone must keep the limits.
        ratios[: limits.channels] /= aim
        owed += ratios[drops] / drop_aim  # Drops too many for one move count in later rounds.
        owed[occasions[drops] == 0] = 0  # But a multiplier that stops all admissions is enough.
        ratios[drops] = np.minimum(owed, 1 + _LONGEST_MOVE / steps[drops])
        owed -= ratios[drops]
        earlier, excess = excess, search.update(ratios, steps)
        if turn < _ROUNDS // 2:
            queues.drop_debt[:] = 0  # Later the debt stays, since it settles under the limit.
            steady = (earlier * excess > 0) & (search.levels > 0)
            steps = np.clip(steps * np.where(steady, 1.3, 0.7), 0.05, 2)
            steps[drops] = 0.3 if turn < _ROUNDS // 3 else 0.1  # Most rounds have no drops at all.
        levels.append(search.levels)
    search.levels = np.mean(levels[_ROUNDS * 5 // 8 :], 0)
    multipliers[skip:count] = search.multipliers[skip:count]
    return multipliers


def _affordable_slots(scenario: Scenario, with_drops: bool) -> int:
    """Return enough slots for a few thousand events under the tightest limit, within a budget."""
    fewest = np.bincount(channel_groups(scenario), scenario.limits).min(initial=1)
    if with_drops:
        fewest = min(fewest, np.min(scenario.drop_limits))
    return int(min(max(300_000, 1500 / fewest), 1_500_000 / relative_cost(scenario)))
