"""Competing operators: each plays a slot of its own, with its share of the users.

In a batch of `count` environments, operator i of environment e has the row e + i·`count`.

If spectrum is ample and a packet costs each of n operators m, the equilibrium has a closed form. No
operator gains by leaving the price q that solves 1/(q − m) = (1 − 1/n)/μ + 2/(q_max − q).
"""

import math

from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.separate import separate
from cvno_gym.slot.allocation import Links
from cvno_gym.slot.decision import share
from cvno_gym.slot.step import State, step


@kernel
def step_operators(states: State, links: Links, env: int, count: int) -> None:
    """Step every operator of one environment, after dividing the users if there are several."""
    operators = states.model.operators
    if operators > 1 and not states[env].restarting:
        for area in range(states.model.areas):
            _divide_users(states, env, count, area)
    for operator in range(operators):
        step(states[env + operator * count], links[operator])


@separate(State, lambda states: states.model.operators > 1)
def _divide_users(states: State, env: int, count: int, area: int) -> None:
    """Give each operator its share of the area's users, and show it all operators' prices.

    Operator i gets the share exp(−qᵢ/μ) ÷ Σⱼ exp(−qⱼ/μ).
    """
    model = states.model
    for operator in range(model.operators):
        own, total = states[env + operator * count], 0.0
        for turn in range(model.operators):
            other = states[env + (operator + turn) % model.operators * count]
            lead = (_posted(own, area) - _posted(other, area)) * model.max_price
            total += math.exp(lead / model.price_spread)
            place = model.observation_at.posted_prices + turn * model.areas + area
            own.observation[place] = _posted(other, area)
        own.world.demand[area] /= total


@kernel
def _posted(state: State, area: int) -> float:
    return share(state.action[state.model.action_at.price + area])
