"""The keyword arguments that all environments share."""

import sys
from typing import Any

from cvno_gym.engine.spec import deserialised
from cvno_gym.guards.checks import Range, hint, one_of
from cvno_gym.presets import scenario_of
from cvno_gym.scenario import FIELDS, Scenario
from cvno_gym.slot.reward import REWARD_ARGUMENTS, RewardRule, reward_rule

RENDER_MODES = ["rgb_array", "human", "ansi"]

_OTHERS = ("scenario", "render_mode", "max_episode_steps", "autoreset_mode", "threads")
FIXED_NAMES = frozenset({"scenario", *FIELDS, *REWARD_ARGUMENTS})


class KeepsItsArguments:
    """Refuses to set a scenario field or a reward's argument on an environment that exists."""

    def __setattr__(self, name: str, value: object) -> None:
        require_changeable(name)
        super().__setattr__(name, value)

    def set_wrapper_attr(self, name: str, value: object, *, force: bool = True) -> bool:
        """Set an attribute as Gymnasium does, whose wrappers would else keep a field themselves."""
        require_changeable(name)
        if force or hasattr(self, name):
            setattr(self, name, value)
            return True
        return False


def require_changeable(name: str) -> None:
    if name in FIXED_NAMES:
        raise AttributeError(
            f"{name} is fixed once an environment is made: make a new one, as in "
            f"gym.make(..., {name}=value), and go on training on that"
        )


def read_arguments(
    source: object, steps_per_slot: int | None, render_mode: str | None, keywords: dict[str, Any]
) -> tuple[Scenario, RewardRule]:
    """Return the scenario and the reward rule that an environment's arguments describe.

    The keywords replace fields of the scenario `source`, and the result must suit `steps_per_slot`.
    """
    if unknown := keywords.keys() - {*FIELDS, *REWARD_ARGUMENTS}:
        name = min(unknown)
        if name in _OTHERS:
            raise TypeError(
                f"{name!r} is for the native vector env of gym.make_vec; a sync or async one "
                "takes autoreset_mode in vector_kwargs"
            )
        known = (*FIELDS, *REWARD_ARGUMENTS, *_OTHERS)
        # Keep Python's own wording: some libraries look for it, and retry without their keyword.
        raise TypeError(
            f"__init__() got an unexpected keyword argument {name!r}{hint(name, known)}"
        )
    if render_mode is not None:
        one_of("render_mode", render_mode, RENDER_MODES)
    fields = {name: deserialised(name, value) for name, value in keywords.items() if name in FIELDS}
    if steps_per_slot == 2:
        fields.setdefault("two_stage", True)
    scenario = scenario_of(deserialised("scenario", source)).replace(**fields)
    if steps_per_slot not in (None, 2 if scenario.two_stage else 1):
        raise ValueError(
            "two_stage is true for CVNO-TwoStage-v0 and false for the other ids, because the id "
            "sets the length of an episode; CVNO-TwoStage-v0 takes any scenario"
        )
    rewards = {name: value for name, value in keywords.items() if name in REWARD_ARGUMENTS}
    return scenario, reward_rule(scenario, **rewards)


def require_rivals(scenario: Scenario, rivals: object) -> None:
    if scenario.operators > 1 and rivals is None:
        raise ValueError(
            f"this scenario has {scenario.operators} operators, and a Gymnasium environment has "
            "one agent: use cvno_gym.competition_v0.parallel_env(...) to play them all through "
            "PettingZoo, or cvno_baselines.versus(rivals, ...) to play one against given agents"
        )


def episode_steps(given: int | None) -> int:
    if given in (None, -1):
        return sys.maxsize
    return Range(1).integer("max_episode_steps", given)
