"""The interfaces between a network and the environment, one for each `--policy`."""

import abc
import itertools

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import ArrayLike

from cvno_baselines.agent import default_actions, for_kernels
from cvno_baselines.controllers.law import control_of, improved_law
from cvno_baselines.learned.base_policy import BasePolicy
from cvno_baselines.learned.conversion import Conversion
from cvno_baselines.learned.features import (
    PER_CHANNEL,
    direct_amounts,
    fill_features,
    new_describer,
    summary_size,
)
from cvno_baselines.learned.guidance import choice_parts, guide
from cvno_baselines.learned.least_gains import fill_by_thresholds
from cvno_baselines.simulation.limits import LimitMultipliers
from cvno_baselines.simulation.units import drop_debt_price, price_scale
from cvno_baselines.solver.rivalry import BEST_REPLY
from cvno_baselines.solver.second_stage import fill_second_stages, new_allocator
from cvno_baselines.solver.urgency import EXPIRY_RISK
from cvno_gym import Scenario
from cvno_gym.engine.simulator import checked_action, require_finite
from cvno_gym.slot.layout import DEBT_LOG_UNIT, layout_of
from cvno_gym.slot.model import model_of

_UNBOUNDED = 1e9
_BUDGET_SPAN = 4.0  # A choice x allows the share exp(4x) of P_max, and all of it from x = 0 on.
_SPAN = 0.25  # The largest move of a base policy's shadow price, as a share of `price_scale`.


def budget_choices(entries: np.ndarray) -> np.ndarray:
    """Convert entries of an action's `power_budget` to a network's choices, which are logarithms.

    A budget of 0 has no logarithm, and is replaced by the median of the positive budgets. It only
    occurs when no channel is used, where any budget does as well.
    """
    shares = (entries + 1) / 2
    usual = np.median(shares[shares > 0]) if shares.any() else 1.0
    return np.log(np.where(shares > 0, shares, usual)) / _BUDGET_SPAN


class Interface(abc.ABC):
    """Defines what a network sees of an observation, and how its choices become an action.

    A "choice" is the network's output. An interface works on float32 batches. Every interface but
    `PlainInterface` uses the beliefs that follow the observation, if there are any.

    `trained_on` is the scenario that the network was trained on, if that is not `scenario`. The
    network counts backlogs in multiples of `packet_unit`. Without a `base_policy`, features and
    choices are centred for the paper's scenario.
    """

    label: str
    """The name of this type of agent in results, such as "guided"."""
    feature_space: Box
    choice_space: Box | Discrete
    obeys_multipliers: bool

    def __init__(
        self,
        scenario: Scenario,
        packet_unit: float = 1.0,
        trained_on: Scenario | None = None,
        base_policy: BasePolicy | None = None,
    ) -> None:
        self.scenario, self.packet_unit, self.base_policy = scenario, packet_unit, base_policy
        self._layout = layout_of(scenario)
        self.trained_on = trained_on or scenario
        self._converted = Conversion(scenario, self.trained_on, packet_unit)
        self._set_up()
        self.choice_shape = self.choice_space.shape or ()

    @abc.abstractmethod
    def _set_up(self) -> None:
        """Set `feature_space` and `choice_space`."""

    @abc.abstractmethod
    def features(self, observations: np.ndarray, multipliers: LimitMultipliers) -> np.ndarray: ...

    def actions(
        self, observations: np.ndarray, choices: ArrayLike, multipliers: LimitMultipliers
    ) -> np.ndarray:
        choices = checked_action(choices, (len(observations), *self.choice_shape))
        if choices.dtype.kind == "f":
            require_finite(choices.reshape(len(choices), -1))
        return self._actions(for_kernels(observations), choices, multipliers)

    @abc.abstractmethod
    def _actions(
        self, observations: np.ndarray, choices: np.ndarray, multipliers: LimitMultipliers
    ) -> np.ndarray: ...

    def neutral_choices(self, features: np.ndarray) -> np.ndarray:
        """Return a batch of zero choices, which leave a guided controller's shadow prices alone."""
        return np.zeros((len(features), *self.choice_shape))


class PlainInterface(Interface):
    """Gives the network the environment's own observation and action."""

    label, obeys_multipliers = "plain", False

    def _set_up(self) -> None:
        self.feature_space = self._layout.observation_space()
        self.choice_space = self._layout.action_space()

    def features(self, observations: np.ndarray, multipliers: LimitMultipliers) -> np.ndarray:
        return self._converted(observations)

    def _actions(
        self, observations: np.ndarray, choices: np.ndarray, multipliers: LimitMultipliers
    ) -> np.ndarray:
        return choices.clip(-1, 1)


class _SummaryInterface(Interface):
    """The base of the interfaces that summarize the slot and act on the limits' multipliers.

    A subclass decides the first stage. In the two-stage task, the second stage is water-filling.
    """

    obeys_multipliers = True
    _describes_channels = False

    def _set_up(self) -> None:
        scenario = self.scenario
        self._describer = new_describer(scenario, self.base_policy, self._describes_channels)
        self._allocator = new_allocator(model_of(scenario))
        self._summary_size = summary_size(scenario)
        self._timed = np.flatnonzero(scenario.area_deadlines)
        self._drop_debt_price = drop_debt_price(scenario)
        self.feature_space = Box(-100, 100, (self._summary_size,), np.float32)

    def features(self, observations: np.ndarray, multipliers: LimitMultipliers) -> np.ndarray:
        out = np.empty((len(observations), len(self.feature_space.low)), np.float32)
        converted = for_kernels(self._converted(observations))
        fill_features(self._describer, multipliers.collision, converted, out)
        return out

    def _actions(
        self, observations: np.ndarray, choices: np.ndarray, multipliers: LimitMultipliers
    ) -> np.ndarray:
        actions = self._first_stage(observations, choices, multipliers)
        if self.scenario.two_stage:
            fill_second_stages(self._allocator, observations, actions)
        return actions

    @abc.abstractmethod
    def _first_stage(
        self, observations: np.ndarray, choices: np.ndarray, multipliers: LimitMultipliers
    ) -> np.ndarray:
        """Return actions with the prices, the technology and the channels filled in."""

    def _drop_prices(self, observations: np.ndarray, multipliers: LimitMultipliers) -> np.ndarray:
        """Return a drop's shadow price per observation and area: μ, plus a term for the debt Y."""
        each = np.zeros((len(observations), self.scenario.areas))
        if len(self._timed):
            debts = np.expm1(observations[:, self._layout.observation["drop_debt"]] * DEBT_LOG_UNIT)
            each[:, self._timed] = multipliers.drop[self._timed] + self._drop_debt_price * debts
        return each

    def _posted(
        self, observations: np.ndarray, chosen: np.ndarray, multipliers: LimitMultipliers
    ) -> np.ndarray:
        """Return the price entries of the action: the `chosen` ones, raised for the risk of a drop.

        Users pay two thirds of a packet's expected drop cost, as they would under (20).
        """
        if len(self._timed):
            surcharge = 2 / 3 * EXPIRY_RISK * self._drop_prices(observations, multipliers)
            chosen = chosen + 2 * surcharge / self.scenario.max_price
        return chosen.clip(-1, 1)

    def _set_budgets(self, actions: np.ndarray, chosen: np.ndarray) -> None:
        """Write the `chosen` power budget into the actions of a scenario with a price on energy."""
        shares = np.exp(_BUDGET_SPAN * np.minimum(chosen, 0))
        actions[:, self._layout.action["power_budget"]] = 2 * shares - 1


class GuidedInterface(_SummaryInterface):
    """Lets the network move a controller's shadow prices. `ChoiceParts` names its outputs."""

    label = "guided"

    def _set_up(self) -> None:
        super()._set_up()
        scenario = self.scenario
        self._parts = choice_parts(scenario, with_surcharges=self.trained_on.has_extras)
        self.choice_space = Box(-1, 1, (int(self._parts.size),), np.float32)
        if self.base_policy is None:
            plain = improved_law(250 * self.packet_unit / scenario.max_price)
            softness = BEST_REPLY if scenario.operators > 1 else ()
            law = plain._replace(due_margin=2**0.25, exploration=0.5, softness=softness)
            self._span = 0.5 * scenario.max_price
        else:
            law, self._span = self.base_policy.params.law(scenario), _SPAN * price_scale(scenario)
        self._control = control_of(scenario, law, adapts=False)

    def _first_stage(
        self, observations: np.ndarray, choices: np.ndarray, multipliers: LimitMultipliers
    ) -> np.ndarray:
        return self._guided(observations, np.array(choices, np.float64, order="C"), multipliers)

    def _guided(
        self, observations: np.ndarray, choices: np.ndarray, multipliers: LimitMultipliers
    ) -> np.ndarray:
        collision, drop = multipliers.collision, self._drop_prices(observations, multipliers)
        out = default_actions(self.scenario, len(observations))
        guide(self._control, self._parts, self._span, collision, drop, observations, choices, out)
        return out


class DiscreteInterface(GuidedInterface):
    """Lets the network pick from a list of guided choices, each of which moves all areas alike."""

    _ADMISSION = (0.0, -0.45, -0.3, -0.15, 0.15, 0.3, 0.45)
    _SERVICE_ABOVE_THAT = (0.0, -0.2, -0.1, 0.1)

    def _set_up(self) -> None:
        super()._set_up()
        pairs = list(itertools.product(self._ADMISSION, self._SERVICE_ABOVE_THAT))
        self._menu = np.zeros((len(pairs), self._parts.size))
        for choice, (admission, more) in zip(self._menu, pairs, strict=True):
            choice[self._parts.admission] = admission
            choice[self._parts.service] = admission + more
        self.choice_space, self._picks = Discrete(len(pairs)), frozenset(range(len(pairs)))

    def _first_stage(
        self, observations: np.ndarray, choices: np.ndarray, multipliers: LimitMultipliers
    ) -> np.ndarray:
        if not self._picks.issuperset(choices.tolist()):
            raise ValueError(f"an action must be a whole number from 0 to {len(self._menu) - 1}")
        return self._guided(observations, self._menu.take(choices.astype(int), 0), multipliers)


class ThresholdInterface(_SummaryInterface):
    """Lets the network choose prices, a technology, and the least gains to sense and to lease.

    A threshold runs from 0 to 3σ. A sensing channel's gain is first discounted for its expected
    collision cost, as in (31), with q_max/3 standing in for Q/V. With a price on energy, the power
    budget is the last choice.
    """

    label = "threshold"

    def _set_up(self) -> None:
        super()._set_up()
        choices = self.scenario.areas + self.scenario.technologies + 2 + self.scenario.prices_energy
        self.choice_space = Box(-1, 1, (choices,), np.float32)
        self._gain_scale = self._converted.gain / (0.75 * self._layout.gain_unit)

    def _first_stage(
        self, observations: np.ndarray, choices: np.ndarray, multipliers: LimitMultipliers
    ) -> np.ndarray:
        clipped, seen = np.array(choices, np.float64, order="C"), self._describer.seen
        out = default_actions(self.scenario, len(observations))
        collision = multipliers.collision
        fill_by_thresholds(seen, self._gain_scale, collision, observations, clipped, out)
        if len(self._timed):
            prices = self._layout.action["price"]
            out[:, prices] = self._posted(observations, clipped[:, prices], multipliers)
        if self.scenario.prices_energy:
            self._set_budgets(out, choices[:, -1:].clip(-1, 1))
        return out


class DirectInterface(_SummaryInterface):
    """Lets the network choose the prices, a technology's index and a flag per channel.

    The network sees the summary and the features of every channel. With a price on energy, the
    power budget follows the prices among the choices.
    """

    label = "direct"
    _describes_channels = True

    def _set_up(self) -> None:
        super()._set_up()
        scenario = self.scenario
        choices = direct_amounts(scenario) + 1 + scenario.channels
        size = self._summary_size + PER_CHANNEL * scenario.channels
        self.feature_space = Box(-_UNBOUNDED, _UNBOUNDED, (size,), np.float32)
        lowest = np.full(choices, -1, np.float32)
        if scenario.prices_energy:
            lowest[scenario.areas] = -4  # P_max may be far more than is needed.
        self.choice_space = Box(lowest, scenario.technologies, (choices,), np.float32)

    def _first_stage(
        self, observations: np.ndarray, choices: np.ndarray, multipliers: LimitMultipliers
    ) -> np.ndarray:
        scenario, parts = self.scenario, self._layout.action
        amounts, out = direct_amounts(scenario), default_actions(scenario, len(choices))
        posted, technology = choices[:, : scenario.areas], choices[:, amounts, None]
        out[:, parts["price"]] = self._posted(observations, posted, multipliers)
        out[:, parts["technology"]] = technology == np.arange(scenario.technologies)
        out[:, parts["sense"].start : parts["lease"].stop] = 2 * choices[:, amounts + 1 :] - 1
        if scenario.prices_energy:
            self._set_budgets(out, choices[:, scenario.areas : amounts])
        return out


class ChannelInterface(DirectInterface):
    """Gives `DirectInterface`'s features to a policy that takes the environment's own action.

    In the two-stage task, the phase and the result of the first stage follow the features.
    """

    def _set_up(self) -> None:
        super()._set_up()
        self._staged = slice(self._layout.observation["phase"].start, self._layout.observation_size)
        size = self.feature_space.shape[0] + self._staged.stop - self._staged.start
        self.feature_space = Box(-_UNBOUNDED, _UNBOUNDED, (size,), np.float32)

    def features(self, observations: np.ndarray, multipliers: LimitMultipliers) -> np.ndarray:
        out = super().features(observations, multipliers)
        if self.scenario.two_stage:
            out[:, self._staged.start - self._staged.stop :] = observations[:, self._staged]
        return out


class RecurrentInterface(DirectInterface):
    """A `DirectInterface` whose beliefs come from a recurrent network, not the Bayes filter."""

    label = "recurrent"


INTERFACES: dict[str, type[Interface]] = {
    kind.label: kind
    for kind in (
        GuidedInterface,
        DirectInterface,
        RecurrentInterface,
        ThresholdInterface,
        PlainInterface,
    )
}
