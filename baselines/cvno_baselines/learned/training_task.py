"""The task that an agent was made for, and how it differs from the task that the agent plays."""

from collections.abc import Sequence
from typing import NamedTuple

from cvno_baselines.controllers.shield import CollisionShield
from cvno_baselines.learned.policy_agent import PolicyAgent
from cvno_baselines.simulation.seeds import training_scenario
from cvno_gym import Scenario
from cvno_gym.scenario import FIELDS

CALIBRATED_ANEW = (
    "was calibrated anew when it was loaded: its prices for the limits were fitted to a scenario "
    "that it was not trained on, so this is not the agent as it was trained"
)


class TrainingTask(NamedTuple):
    """The scenario and backlog penalty that an agent is made, tuned and calibrated for."""

    scenario: Scenario
    penalty: float

    @classmethod
    def of(cls, agent: object, otherwise: "TrainingTask") -> "TrainingTask":
        """Return the task that `agent` was made for. Unknown parts come from `otherwise`."""
        agent = _unshielded(agent)
        scenario, penalty = (getattr(agent, name, None) for name in ("scenario", "backlog_penalty"))
        if isinstance(agent, PolicyAgent):
            scenario = agent.provenance.scenario
        return cls(
            scenario if isinstance(scenario, Scenario) else otherwise.scenario,
            penalty if isinstance(penalty, int | float) else otherwise.penalty,
        )

    def unlike(self, played: "TrainingTask") -> str:
        """List the differences from the task `played`, such as "max_power (2, here 8)", if any."""
        own, here = training_scenario(self.scenario), training_scenario(played.scenario)
        pairs = {name: (getattr(own, name), getattr(here, name)) for name in FIELDS}
        pairs["backlog_penalty"] = self.penalty, played.penalty
        return ", ".join(
            name + _values(*pair) for name, pair in pairs.items() if pair[0] != pair[1]
        )


def was_calibrated_anew(agent: object) -> bool:
    """Say whether loading has fitted the agent's multipliers to a scenario new to the agent."""
    agent = _unshielded(agent)
    return isinstance(agent, PolicyAgent) and agent.provenance.calibrated_anew


def misplaced_rivals(rivals: Sequence[object], scenario: Scenario) -> list[str]:
    """Return a warning for each rival that was made for a scenario other than `scenario`.

    A rival may be made for any backlog penalty, and for a lone operator, without a warning.
    """
    sentences = []
    for number, rival in enumerate(rivals):
        own = TrainingTask.of(rival, TrainingTask(scenario, 0)).scenario
        if own.operators == 1:
            here = scenario.replace(operators=1, price_spread=own.price_spread)
        else:
            here = scenario
        if unlike := TrainingTask(own, 0).unlike(TrainingTask(here, 0)):
            sentences.append(f"rival {number} was made for another {unlike}")
    return sentences


def _unshielded(agent: object) -> object:
    while isinstance(agent, CollisionShield):
        agent = agent.agent
    return agent


def _values(own: object, here: object) -> str:
    numbers = all(isinstance(v, int | float) and not isinstance(v, bool) for v in (own, here))
    return f" ({own:g}, here {here:g})" if numbers else ""
