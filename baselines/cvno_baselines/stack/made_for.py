"""What an agent was made for, and how that differs from where it plays."""

from collections.abc import Sequence
from typing import NamedTuple

from cvno_baselines.learned.policy_agent import PolicyAgent
from cvno_baselines.measuring.seeds import practice_scenario
from cvno_baselines.shield import CollisionShield
from cvno_gym import Scenario
from cvno_gym.inner import FIELDS

CALIBRATED_ANEW = (
    "was calibrated anew when it was loaded: its prices for the limits were fitted to a scenario "
    "that it was not trained on, so this is not the agent as it was trained"
)


class MadeFor(NamedTuple):
    """An agent's own scenario and backlog penalty, as far as they are known."""

    scenario: Scenario | None = None
    penalty: float | None = None

    @classmethod
    def of(cls, agent: object) -> "MadeFor":
        agent = _unshielded(agent)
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


def was_calibrated_anew(agent: object) -> bool:
    """Say whether loading has fitted an agent's prices to a scenario that it was not trained on."""
    agent = _unshielded(agent)
    return isinstance(agent, PolicyAgent) and agent._calibrated_anew


def misplaced_rivals(rivals: Sequence[object], scenario: Scenario) -> list[str]:
    """Return a sentence for each rival that was made for another network than this one.

    A rival may be made for any penalty, and for a lone operator.
    """
    sentences = []
    for number, rival in enumerate(rivals):
        own = MadeFor.of(rival).scenario or scenario
        if own.operators == 1:
            here = scenario.replace(operators=1, price_spread=own.price_spread)
        else:
            here = scenario
        if unlike := MadeFor(own).unlike(here, 0):
            sentences.append(f"rival {number} was made for another {unlike}")
    return sentences


def _unshielded(agent: object) -> object:
    while isinstance(agent, CollisionShield):
        agent = agent.agent
    return agent


def _values(own: object, here: object) -> str:
    numbers = all(isinstance(v, int | float) and not isinstance(v, bool) for v in (own, here))
    return f" ({own:g}, here {here:g})" if numbers else ""
