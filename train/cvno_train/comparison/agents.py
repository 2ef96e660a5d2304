"""The agents that a user can name: run folders, shipped agents, pickles, code, or live objects."""

import functools
import hashlib
import importlib
import importlib.util
import json
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeGuard

from cvno_baselines.agent import Agent, seated
from cvno_baselines.learned import storage
from cvno_baselines.learned.loading import require_suited
from cvno_baselines.learned.policy_agent import PolicyAgent
from cvno_baselines.learned.storage import DESCRIPTION
from cvno_baselines.learned.training_task import TrainingTask
from cvno_baselines.simulation.rollout import Rollout
from cvno_gym import Scenario
from cvno_gym.files.scenario_file import scenario_to_dict
from cvno_gym.presets import ScenarioSource
from cvno_gym.system.folders import expanded
from cvno_train.loading import pickled
from cvno_train.loading.importing import USER_FAILURES, describe_failure, names_an_object
from cvno_train.loading.makers import StoredAgent, imported_maker, maker_of
from cvno_train.training.rivals import digest_of
from cvno_train.training.run_folder import CHECKPOINT, RESULT


@dataclass(frozen=True)
class AgentSpec:
    """A user's agent or a shipped one: how to make it, and what is known about its training."""

    name: str
    make: Callable[[Scenario], Agent]
    check: Callable[[Scenario], Agent | None]
    """Raises if the agent cannot play a scenario. Returns the agent if the check had to make it."""
    scenario: Scenario | None = None
    """The scenario that the agent was trained on, if it is known."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The training settings in the agent's run folder. Other agents have none."""
    weights_sha256: str | None = None
    label: str | None = None
    """The name of the agent's group, and of its line in a study, if it differs from `name`."""
    shipped: bool = False
    recipe: str | None = None
    """A digest of the run's scenario and training settings, without the seed."""
    finished: bool = True
    notes: tuple[str, ...] = ()
    """Caveats that a report shows with the agent's results."""
    penalty: float | None = None
    """The backlog penalty that the agent was trained for, if it is known."""
    made_for: Scenario | None = None
    """The scenario that a trained agent was made or loaded for, if it is given as an object."""

    @property
    def run_task(self) -> TrainingTask | None:
        """The scenario and penalty that the agent was trained on, if it has a run folder."""
        if self.scenario is None or self.penalty is None:
            return None
        return TrainingTask(self.scenario, self.penalty)


def spec_of(
    name: str,
    source: object,
    trust_pickles: bool = False,
    wrappers: pickled.Wrappers | str | None = None,
    env: ScenarioSource | None = None,
) -> AgentSpec:
    """Find the agent that a user means.

    `source` is an agent, a class or function that makes one, a path, a shipped agent's name or
    `module:object`. It may also be a pair of paths: a Stable-Baselines3 model, and its
    `VecNormalize` file. A live policy plays behind the wrappers of `env`, and a saved model behind
    those that `wrappers` puts on.
    """
    if _is_pair(source):
        model, statistics = map(expanded, source)
        return _pickled_spec(name, model, statistics, wrappers, trust_pickles)
    if not _is_path(source):
        make = maker_of(source, env)
        spec = AgentSpec(name, make, partial(_fitting, make))
        if isinstance(source, PolicyAgent):
            return replace(spec, penalty=source.backlog_penalty, made_for=source.scenario)
        return spec
    text = os.path.expanduser(source)
    if names_an_object(text):
        make = imported_maker(text, env)
        return AgentSpec(name, make, partial(_try, text, make))
    if pickled.is_pickled(Path(text)):
        return _pickled_spec(name, Path(text), None, wrappers, trust_pickles)
    return _stored_spec(name, text if isinstance(source, str) else Path(text))


def name_and_source(text: str) -> tuple[str, str]:
    """Split `NAME=SOURCE` of a command line. Without `NAME=`, the source is also the name."""
    name, _, source = text.partition("=")
    return (text, text) if os.path.exists(text) or not source else (name or source, source)


def paired(sources: Iterable[tuple[str, object]]) -> list[tuple[str, object]]:
    """Return the names and sources, with each `.pkl` joined to the saved model before it."""
    found: list[tuple[str, object]] = []
    for name, source in sources:
        if not _is_path(source) or Path(source).suffix != ".pkl":
            found.append((name, source))
        elif found and _is_saved_model(found[-1][1]):
            found[-1] = found[-1][0], (found[-1][1], source)
        else:
            raise ValueError(f"{source} must follow the .zip file of its model")
    return found


def members_of(source: object) -> list[object] | None:
    """Return the sources in a list or tuple of training seeds, or `None` for any other source."""
    if not isinstance(source, list | tuple) or hasattr(source, "predict") or _is_pair(source):
        return None
    return [member for _, member in paired(("", member) for member in source)]


def _is_pair(source: object) -> TypeGuard[Sequence[str]]:
    """Say whether `source` is the paths of a saved model and of its `VecNormalize` file."""
    if not isinstance(source, list | tuple) or len(source) != 2:
        return False
    model, other = source
    if not _is_saved_model(model) or not _is_path(other) or _is_saved_model(other):
        return False
    return expanded(other).suffix == ".pkl" or expanded(other).is_file()


def _is_saved_model(source: object) -> bool:
    return _is_path(source) and pickled.is_pickled(expanded(source))


def _is_path(source: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(source, str | os.PathLike)


def _stored_spec(name: str, source: str | Path) -> AgentSpec:
    path = storage.find_weights(source)
    description, folder = storage.read_description(path.parent), path.parent
    storage.read_arrays(path)
    if not importlib.util.find_spec("torch"):
        importlib.import_module("cvno_baselines.learned.networks")  # Its error names the extra.
    run = storage.read_json(folder / DESCRIPTION)
    notes = [f"From the training of {name}: {note.rstrip('.')}." for note in run.get("notes", ())]
    if unfinished := (folder / CHECKPOINT).exists() and not (folder / RESULT).exists():
        notes.append(f"{name} has not finished training: this is its checkpoint.")
    stored, settings = StoredAgent.read(path), run["settings"]
    if rivals := run.get("rivals"):  # One name may have stood for other agents in other runs.
        settings = settings | {"rivals": f"{settings['rivals']} {digest_of(rivals)}"}
    return AgentSpec(
        name,
        stored,
        partial(require_suited, source, description),
        description.scenario,
        settings,
        hashlib.sha256(stored.weights).hexdigest(),
        recipe=_recipe(settings, description.scenario),
        finished=not unfinished,
        notes=tuple(notes),
        penalty=description.backlog_penalty,
    )


def _recipe(settings: dict[str, Any], scenario: Scenario) -> str:
    """Return a digest of what a run was told, which a new setting or field leaves as it is."""
    usual = scenario_to_dict(Scenario())
    fields = {n: value for n, value in scenario_to_dict(scenario).items() if value != usual.get(n)}
    chosen = {n: value for n, value in settings.items() if value and n != "seed"}
    return hashlib.sha256(json.dumps([chosen, fields], sort_keys=True).encode()).hexdigest()


def _pickled_spec(
    name: str,
    path: Path,
    statistics: Path | None,
    wrappers: pickled.Wrappers | str | None,
    trusted: bool,
) -> AgentSpec:
    if not trusted:
        raise ValueError(
            f"{path} is a pickle, which can run any code when it is loaded: if you trust it, add "
            "--trust-pickles (in Python, trust_pickles=True)"
        )
    make = functools.cache(partial(pickled.load, path, statistics, wrappers))
    check, scenario = partial(_try, str(path), make), pickled.own_scenario(path)
    digest = hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
    return AgentSpec(name, make, check, scenario, weights_sha256=digest)


def _fitting(make: Callable[[Scenario], Agent], scenario: Scenario) -> Agent:
    agent = make(scenario)
    seated(agent, scenario)
    return agent


def _try(source: str, make: Callable[[Scenario], Agent], scenario: Scenario) -> Agent:
    try:
        agent = make(scenario)
        Rollout(agent, scenario, seeds=(0, 1)).run(2)
    except USER_FAILURES as error:
        raise ValueError(f"{source}: {describe_failure(error)}") from error
    return agent
