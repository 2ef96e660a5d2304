"""The second step of a two-stage slot, played as the one-step environments would play it."""

import numpy as np

from cvno_baselines.solver.perception import (
    Seen,
    awaits_allocation,
    empty_seen,
    perceive,
    read_flags,
)
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Singles, Struct
from cvno_gym.slot.allocation import Links, allocate, empty_links, list_links
from cvno_gym.slot.deadlines import rescue
from cvno_gym.slot.decision import Decision, empty_decision
from cvno_gym.slot.model import Model


class Allocator(Struct):
    """Working space for dividing the channels and the power in a slot's second step."""

    model: Model
    seen: Seen
    decision: Decision
    links: Links


def new_allocator(model: Model) -> Allocator:
    return Allocator(
        model=model,
        seen=empty_seen(model),
        decision=empty_decision(model, 1),
        links=empty_links(model),
    )


@separate(Allocator, lambda allocator: allocator.model.two_stage)
def fill_second_stage(allocator: Allocator, observation: Singles, action: Singles) -> None:
    """Write the power shares and areas of (25) or (44), if the observation asks for them."""
    model, seen = allocator.model, allocator.seen
    decision, links = allocator.decision, allocator.links
    shares, scores = action[model.action_at.power :], action[model.action_at.area :]
    for channel in range(model.channels):
        shares[channel] = -1.0
    if model.areas > 1:
        for entry in range(model.channels * model.areas):
            scores[entry] = -1.0
    if not awaits_allocation(model, observation):
        return
    at = model.observation_at
    perceive(model, observation, seen)
    read_flags(observation[at.found_idle :], decision.found_idle)
    read_flags(observation[at.lease :], decision.lease)
    for technology in range(len(model.sensing_costs)):
        if observation[at.technology + technology] > 0.5:
            decision.technology = technology
    decision.power_budget = model.max_power
    if model.prices_energy:  # Keep the power budget that the first step chose.
        decision.power_budget *= observation[at.power_budget]
        action[model.action_at.power_budget] = 1.0
    list_links(model, decision, seen.was_idle, links)
    allocate(model, seen.gain, seen.backlog, links)
    if model.has_deadlines:
        rescue(model, seen.gain, seen.due, links)
    for link in range(links.count):
        channel = links.channel[link]
        shares[channel] = 2 * links.power[link] / max(links.budget, 1e-300) - 1
        if model.areas > 1:
            scores[channel * model.areas + links.area[link]] = 1.0


@kernel
def only_allocates(allocator: Allocator, observation: Singles, action: Singles) -> bool:
    """Write an action's second-stage part, and say whether the step needs no other part.

    In a two-stage scenario, the entries of the first stage are reset to −1.
    """
    model = allocator.model
    if model.two_stage:
        for entry in range(model.action_at.price, model.action_at.lease + model.leasing_channels):
            action[entry] = -1.0
        fill_second_stage(allocator, observation, action)
    return awaits_allocation(model, observation)


@kernel
def fill_second_stages(allocator: Allocator, observations: np.ndarray, actions: np.ndarray) -> None:
    for row in range(len(observations)):
        fill_second_stage(allocator, observations[row], actions[row])
