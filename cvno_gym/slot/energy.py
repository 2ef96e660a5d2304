"""Energy that costs money: the agent sets a budget of power, and pays for what is spent of it."""

from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Floats
from cvno_gym.slot.allocation import Links
from cvno_gym.slot.decision import Decision, share
from cvno_gym.slot.model import Model
from cvno_gym.slot.outcome import Outcome


@separate(Model, lambda model: model.prices_energy)
def read_power_budget(model: Model, action: Floats, decision: Decision) -> None:
    """Lower the slot's power budget to the action's. In two stages, the lower budget holds."""
    wanted = model.max_power * share(action[int(model.action_at.power_budget)])
    decision.power_budget = min(decision.power_budget, wanted)


@separate(Model, lambda model: model.prices_energy)
def pay_for_energy(model: Model, links: Links, outcome: Outcome) -> None:
    spent = 0.0
    for link in range(links.count):
        spent += links.power[link]
    outcome.power_spent, outcome.energy_cost = spent, model.price_of_energy * spent
    outcome.profit -= outcome.energy_cost
