"""What an agent was made for, and how that differs from where it plays."""

from typing import NamedTuple

from cvno_baselines.learned.policy_agent import PolicyAgent
from cvno_baselines.measuring.seeds import practice_scenario
from cvno_baselines.shield import CollisionShield
from cvno_gym import Scenario
from cvno_gym.inner import FIELDS


class MadeFor(NamedTuple):
    """An agent's own scenario and backlog penalty, as far as they are known."""

    scenario: Scenario | None = None
    penalty: float | None = None

    @classmethod
    def of(cls, agent: object) -> "MadeFor":
        while isinstance(agent, CollisionShield):
            agent = agent.agent
        scenario, penalty = (getattr(agent, name, None) for name in ("scenario", "backlog_penalty"))
        scenario = agent._trained_on if isinstance(agent, PolicyAgent) else scenario
        return cls(
            scenario if isinstance(scenario, Scenario) else None,
            penalty if isinstance(penalty, int | float) else None,
        )

    def unlike(self, scenario: Scenario, penalty: float) -> str:
        """Name what differs, as in "max_power (2, here 8)". It is empty if nothing does."""
        own, here = practice_scenario(self.scenario or scenario), practice_scenario(scenario)
        pairs = {name: (getattr(own, name), getattr(here, name)) for name in FIELDS}
        pairs["backlog_penalty"] = penalty if self.penalty is None else self.penalty, penalty
        return ", ".join(
            name + _values(*pair) for name, pair in pairs.items() if pair[0] != pair[1]
        )


def _values(own: object, here: object) -> str:
    numbers = all(isinstance(v, int | float) and not isinstance(v, bool) for v in (own, here))
    return f" ({own:g}, here {here:g})" if numbers else ""
