"""The direct network's start: the decisions of the tuned controller, learned by imitation."""

import numpy as np
import torch

from cvno_baselines.learned.base_policy import BasePolicy
from cvno_baselines.learned.demonstration import demonstrate
from cvno_baselines.learned.interfaces import Interface, budget_choices
from cvno_baselines.learned.networks import FactoredNetwork
from cvno_baselines.learned.tracking import tracker_of
from cvno_baselines.simulation.limits import Limits
from cvno_gym.slot.layout import layout_of
from cvno_gym.system.progress import advance, show_progress

_UPDATES, _BATCH, _LEARNING_RATE = 600, 512, 0.01
_PRICE_NOISE = 0.1  # as a share of the room that the controller leaves under q_max


@show_progress("imitating the controller")
def imitate(
    network: FactoredNetwork, interface: Interface, base_policy: BasePolicy, penalty: float
) -> None:
    """Fit the network to the base policy's decisions, by maximum likelihood.

    The noise on the price is set and not fitted, so that the training that follows still explores.
    """
    scenario = interface.scenario
    seen, actions = demonstrate(
        scenario, base_policy.params, penalty, tracker_of(scenario, base_policy)
    )
    multipliers, parts = (
        Limits(scenario).split_multipliers(base_policy.multipliers),
        layout_of(scenario).action,
    )
    surcharged = interface.actions(seen, interface.neutral_choices(seen), multipliers)
    choices = np.column_stack(
        [
            (actions - surcharged)[:, parts["price"]],
            budget_choices(actions[:, parts["power_budget"]]),
            actions[:, parts["technology"]].argmax(1),
            actions[:, parts["sense"]] > 0,
            actions[:, parts["lease"]] > 0,
        ]
    )
    features, wanted = (
        torch.from_numpy(interface.features(seen, multipliers)),
        torch.tensor(choices).float(),
    )
    room = np.maximum(1 - actions[:, parts["price"]].mean(0), 0.05)
    network.price_log_std.data[: scenario.areas] = torch.from_numpy(np.log(_PRICE_NOISE * room))
    optimizer = torch.optim.Adam([*network.body.parameters(), network.log_risk_aversion])
    for update in range(_UPDATES):
        optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - update / _UPDATES)
        rows = torch.randint(len(features), (_BATCH,))
        optimizer.zero_grad()
        (-network.log_prob(features[rows], wanted[rows]).mean()).backward()
        optimizer.step()
        advance()
    network.zero_grad()
