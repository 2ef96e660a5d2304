"""The flags with which every command chooses its scenario."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated

import tyro

from cvno_gym import Scenario, scenario_of
from cvno_gym.engine.registration import IDS
from cvno_gym.files.scenario_file import with_settings
from cvno_gym.guards.checks import one_of
from cvno_train.loading.importing import USER_FAILURES, describe_failure, imported, names_an_object


@dataclass(frozen=True, kw_only=True)
class ScenarioFlags:
    """Which network to use."""

    env: Annotated[str | None, tyro.conf.arg(metavar="ID")] = None
    """CVNO-v0 (the default), CVNO-Multi-v0, CVNO-Markov-v0, CVNO-TwoStage-v0, CVNO-Hidden-v0 or
    CVNO-Deadline-v0."""
    scenario: Annotated[str | None, tyro.conf.arg(metavar="NAME|FILE|MODULE:OBJECT")] = None
    """A TOML file, a Scenario in your Python code, or a preset (paper, multi, markov, daily,
    correlated, frames, small, large, hidden, deadline, duopoly), in place of --env's."""
    set: Annotated[list[str], tyro.conf.UseAppendAction, tyro.conf.arg(metavar="FIELD=VALUE")] = (
        field(default_factory=list)
    )
    """Change one field of the scenario, as in --set max_power=4."""

    def resolved(self, default: Scenario | None = None) -> Scenario:
        """Return the scenario that the flags describe.

        `default` stands in for the paper's scenario if neither --env nor --scenario is given.
        """
        preset, steps_per_slot = IDS[one_of("--env", self.env or "CVNO-v0", IDS)]
        base = self.scenario or (default if default and not self.env else preset)
        if isinstance(base, str) and names_an_object(base) and not base.endswith(".toml"):
            base = _from_code(base)
        scenario = with_settings(scenario_of(base), self.set)
        return scenario.replace(two_stage=True) if steps_per_slot == 2 else scenario

    def changed(self, changes: Iterable[str]) -> "ScenarioFlags":
        """Apply each NAME=VALUE of a --vary: the scenario, the env, or a field."""
        chosen, settings = {"env": self.env, "scenario": self.scenario}, list(self.set)
        for change in changes:
            name, _, value = change.partition("=")
            if name in chosen:
                chosen[name] = value
            else:
                settings.append(change)
        return ScenarioFlags(**chosen, set=settings)

    def words(self) -> list[str]:
        """Return the flags as they would be typed."""
        words = ["--env", self.env] if self.env else []
        words += ["--scenario", self.scenario] if self.scenario else []
        return words + [word for setting in self.set for word in ("--set", setting)]


def _from_code(source: str) -> Scenario:
    try:
        found = imported(source)
    except USER_FAILURES as error:
        raise ValueError(f"{source}: {describe_failure(error)}") from error
    if not isinstance(found, Scenario):
        raise ValueError(f"{source} must be a Scenario, not a {type(found).__name__}")
    return found
