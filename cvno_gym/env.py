"""`CVNOEnv`: the single Gymnasium environment, as `gym.make` returns it."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from cvno_gym.engine.arguments import (
    RENDER_MODES,
    KeepsItsArguments,
    read_arguments,
    require_rivals,
)
from cvno_gym.engine.simulator import RivalPlay, Simulator, WatcherMaker, checked_action
from cvno_gym.engine.spec import KeepsPlainSpec
from cvno_gym.presets import ScenarioSource
from cvno_gym.scenario import Scenario
from cvno_gym.slot.layout import layout_of
from cvno_gym.slot.outcome import extended_keys, info_keys
from cvno_gym.start import Start, redraw_future
from cvno_gym.system.lock import Lock, independent_copy

if TYPE_CHECKING:
    from cvno_gym.view.viewer import Viewer


class CVNOEnv(KeepsItsArguments, KeepsPlainSpec, gym.Env[np.ndarray, np.ndarray]):
    """A cognitive mobile virtual network operator (Li, Huang and Li, IEEE TMC 13(3), 2014).

    Each slot the operator posts a price per packet, and senses or leases channels to serve its
    queue. Sensing is cheap, but may collide with licensed users. The task is to earn the most in
    the long run, with short queues and each channel's collisions under its limit.

    ## Action and observation

    Both are float32 `Box`es, scaled for a network. The action has the prices, the sensing
    technology, and a flag for each channel. The observation has the markets, the leasing price, the
    gains, the backlogs and the collision debts. Other features of a scenario add to them.
    `encode_action` and `decode_observation` work in physical units, and the manual's page
    "Environments" gives every entry.

    ## Reward

    The reward is the profit (10), less `collision_penalty` per collision and `backlog_penalty` per
    packet queued at the end of the slot. A packet that expires is refunded, and costs
    `drop_penalty` on top. With `reward="drift_plus_penalty"`, the reward is the realised
    drift-plus-penalty (15), negated and divided by `V`.

    ## Start and end

    Queues start empty, or as `reset(options={"backlog": ..., "collision_debt": ...})` sets them.
    With a trace or a series, `options={"row": ...}` chooses the row to start in.
    `options={"observation": seen}` starts in the slot that `seen` shows, with new later draws.
    An episode never terminates; `gym.make` truncates it after 1,000 slots.

    ## Rendering

    A frame shows the slot just played: each channel's use, power and collision budget, and the
    backlog, price and profit. With more than eight areas it shows their mean. With hidden kinds it
    also shows what no agent sees: which channels were truly busy, and the true demand. With
    deadlines, a line counts each area's expired packets against its limit.

    A budget is the collisions so far ÷ (η × slots). A pale band over the limit shows how far chance
    reaches, and a bar turns pink only beyond it. In text, `+` is over within chance and `!` beyond
    it. The test is binomial, and allows for the number of channels: at the limits, at most 1% of
    frames show a breach. It counts from the reset, and misses a small excess.

    Args:
        scenario: A `Scenario`, a preset's name or a TOML path.
        render_mode: "rgb_array", "ansi", or "human" for a window.
        steps_per_slot: 2 for `CVNO-TwoStage-v0`, and otherwise 1. The Gymnasium id sets it.
        **keywords: The reward's arguments, and any fields of the scenario to replace.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012
    _rivals: RivalPlay | None = None

    def __init__(
        self,
        scenario: ScenarioSource = "paper",
        *,
        render_mode: str | None = None,
        steps_per_slot: int | None = None,
        **keywords: object,
    ) -> None:
        source = self._read_once(scenario)
        scenario, rule = read_arguments(source, steps_per_slot, render_mode, keywords)
        require_rivals(scenario, self._rivals)
        self.render_mode = render_mode
        self.observation_space = layout_of(scenario).observation_space()
        self.action_space = layout_of(scenario).action_space()
        self._simulator = Simulator(scenario, 1, rule, self._rivals)
        self._lock = Lock()
        self._started = self._was_reseeded = False
        self._keys = info_keys(scenario)
        self._viewer: Viewer | None = None
        if render_mode is not None:
            from cvno_gym.view import viewer

            self._viewer = viewer.Viewer(self._simulator, render_mode)
        self._bind_views()

    @property
    def scenario(self) -> Scenario:
        """The scenario that the environment plays."""
        return self._simulator.scenario

    @property
    def backlog_penalty(self) -> float:
        """What the reward takes off for each queued packet."""
        return float(self._simulator.state.reward_rule.backlog)

    @property
    def np_random(self) -> np.random.Generator:
        """The generator of the episodes. Setting it also draws the rest of this episode anew."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed, self._was_reseeded = generator, -1, True

    def extend_info(self) -> None:
        """Add `played`, `price` and `expected_arrivals` to `info`.

        `played` is 1 if the step completed a slot, and the other two have an entry for each area.
        Where the scenario has them, this also adds each area's true `demand_kind`, `power_spent`,
        `extra_uses` and `extra_allowed`. With several operators, `rival` is the index of the rival
        that the episode has drawn from the list given to `versus`.
        """
        self._keys = info_keys(self.scenario) + extended_keys(self.scenario)
        self._bind_views()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        start = Start(self._simulator, options)
        with self._lock:
            super().reset(seed=seed)
            start.begin([0], [self.np_random])
            self._started, self._was_reseeded = True, False
            if self._viewer is not None:
                self._viewer.after_reset(self.metadata["render_fps"])
            return self._observation.copy(), self._info()

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if not self._started:
            raise gym.error.ResetNeeded("call reset before step")
        with self._lock:
            self._action[...] = checked_action(action, self._action.shape)
            if self._was_reseeded:
                redraw_future(self._simulator, [self.np_random])
                self._was_reseeded = False
            self._simulator.step()
            if self._viewer is not None:
                self._viewer.after_step(self.metadata["render_fps"])
            return self._observation.copy(), self._reward.item(), False, False, self._info()

    def render(self) -> Any:
        if self._viewer is None:
            gym.logger.warn(
                "You are calling render method without specifying any render mode. "
                'Give one when you make the environment: gym.make(..., render_mode="rgb_array")'
            )
            return None
        if not self._started:
            raise gym.error.ResetNeeded("call reset before render")
        return self._viewer.render(self.metadata["render_fps"])

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()

    def _watch(self, make: WatcherMaker) -> object:
        """Call `Simulator.watch`. A monitor calls this by its name, in whichever process."""
        with self._lock:
            return self._simulator.watch(make)

    def _bind_views(self) -> None:
        """Look up the only row of each array once, instead of on every step."""
        state = self._simulator.state
        self._action, self._observation = state.action[0], state.observation[0]
        self._reward = state.reward[:1]
        self._info = self._simulator.reader(0, self._keys)

    __copy__ = independent_copy

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_info": None}

    def __setstate__(self, attributes: dict[str, object]) -> None:
        self.__dict__.update(attributes)
        self._bind_views()  # Copied views no longer share memory with the copied state.
