"""The flags with which every command chooses its scenario."""

from dataclasses import dataclass, field
from typing import Annotated

import tyro

from cvno_gym.checks import one_of
from cvno_gym.files.scenario_file import with_settings
from cvno_gym.presets import scenario_of
from cvno_gym.registration import IDS
from cvno_gym.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class ScenarioFlags:
    """Which network to use."""

    env: Annotated[str, tyro.conf.arg(metavar="ID")] = "CVNO-v0"
    """CVNO-v0, CVNO-Multi-v0, CVNO-Markov-v0 or CVNO-TwoStage-v0."""
    scenario: Annotated[str | None, tyro.conf.arg(metavar="NAME|FILE")] = None
    """A TOML file, or a preset (paper, multi, markov, daily, correlated, frames, small, large),
    in place of the id's."""
    set: Annotated[list[str], tyro.conf.UseAppendAction, tyro.conf.arg(metavar="FIELD=VALUE")] = (
        field(default_factory=list)
    )
    """Change one field of the scenario, as in --set max_power=4."""

    def resolved(self) -> Scenario:
        preset, steps_per_slot = IDS[one_of("--env", self.env, IDS)]
        scenario = with_settings(scenario_of(self.scenario or preset), self.set)
        return scenario.replace(two_stage=True) if steps_per_slot == 2 else scenario

    def words(self) -> list[str]:
        """Return the flags as they would be typed."""
        words = ["--env", self.env] * (self.env != ScenarioFlags.env)
        words += ["--scenario", self.scenario] if self.scenario else []
        return words + [word for setting in self.set for word in ("--set", setting)]
