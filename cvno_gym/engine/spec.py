"""An environment's keywords as plain data, so that its `EnvSpec` can be stored as JSON."""

import dataclasses
import pkgutil
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from cvno_gym.files.recording_entry import recording_from_entry
from cvno_gym.files.scenario_file import (
    plain_value,
    scenario_from_dict,
    scenario_to_dict,
    with_each,
)
from cvno_gym.guards.checks import is_list
from cvno_gym.guards.user_function import UserFunction
from cvno_gym.presets import PRESETS, ScenarioSource, scenario_of
from cvno_gym.scenario import CODE_FIELDS, NO_CODE, RECORDING_FIELDS, SERIES_FIELDS, Scenario


class KeepsPlainSpec:
    """Gives an environment a `spec` that libraries such as Minari can store."""

    scenario: Any
    _spec: EnvSpec | None = None
    _read: Mapping[object, Scenario] = {}

    @property
    def spec(self) -> EnvSpec | None:
        """How the environment was made, with its keywords in a form that JSON can hold."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(spec, kwargs=self._plain_keywords(spec.kwargs))

    def _read_once(self, source: ScenarioSource) -> ScenarioSource:
        """Replace a path by the scenario in its file, which the spec then embeds as it was read."""
        if not isinstance(source, str | PathLike):
            return source
        if source not in self._read:
            self._read = {source: scenario_of(source)}
        return self._read[source]

    def _plain_keywords(self, keywords: Mapping[str, Any]) -> dict[str, object]:
        """Return an environment's keywords as values that suit JSON.

        A scenario file is embedded, and a function becomes "module:name" if that name imports it.
        """
        plain, source = dict(keywords), keywords.get("scenario", "paper")
        if not isinstance(source, Mapping) and not (isinstance(source, str) and source in PRESETS):
            scenario = scenario_of(self._read_once(source))
            plain["scenario"] = scenario_to_dict(scenario.replace(**NO_CODE))
            plain = {n: getattr(scenario, n) for n in CODE_FIELDS if getattr(scenario, n)} | plain
        for name in SERIES_FIELDS:
            if is_list(plain.get(name)):  # As a list, a long series is slow to convert and to copy.
                plain[name] = getattr(self.scenario, name)
        for name in plain.keys() & CODE_FIELDS:
            plain[name] = with_each(plain[name], callable, _by_name)
        if isinstance(plain.get("autoreset_mode"), AutoresetMode):
            plain["autoreset_mode"] = plain["autoreset_mode"].value
        return {name: plain_value(value) for name, value in plain.items()}


def _by_name(function: Any) -> object:
    source: Any = UserFunction(function).source
    with suppress(AttributeError, ImportError, ValueError):
        name = f"{source.__module__}:{source.__qualname__}"
        if pkgutil.resolve_name(name) is source:
            return name
    return function


def deserialised(name: str, value: object) -> Any:
    """Return the object that one keyword's plain value stands for, undoing `_plain_keywords`."""
    if name == "scenario" and isinstance(value, Mapping):
        return scenario_from_dict(value)
    if name in RECORDING_FIELDS and isinstance(value, Mapping):
        return recording_from_entry(name, value, None, Path())
    if name in CODE_FIELDS:
        return with_each(value, lambda v: isinstance(v, str) and ":" in v, pkgutil.resolve_name)
    return value
