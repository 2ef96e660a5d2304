"""The agents that a user has chosen to train against, and how a run folder records them.

A folder holds no code. It can make a controller again from its keywords, and a stored agent from a
copy of its files. Any other rival must be given again, and is known by how it plays a short match.
"""

import hashlib
import inspect
import os
from collections.abc import Sequence
from typing import Any, TypedDict, get_args

import numpy as np

import cvno_baselines
from cvno_baselines import RandomAgent, load_agent
from cvno_baselines.agent import Agent, BatchAgent, as_rival
from cvno_baselines.learned.policy_agent import PolicyAgent
from cvno_baselines.learned.storage import Arrays, find_weights
from cvno_baselines.simulation import seeds
from cvno_baselines.simulation.rollout import Rollout
from cvno_baselines.simulation.seeds import training_scenario
from cvno_baselines.wrappers.learning_log import described
from cvno_gym import Scenario
from cvno_gym.guards.checks import hint
from cvno_train.loading.importing import USER_FAILURES, describe_failure, names_an_object
from cvno_train.loading.makers import StoredAgent, imported_maker
from cvno_train.training.settings import RivalChoice

CONTROLLERS: dict[str, Any] = {
    name: kind
    for name, kind in vars(cvno_baselines).items()
    if isinstance(kind, type) and issubclass(kind, BatchAgent)
}
"""The classes that are made from a scenario and some keywords, by their public names."""

_MATCH_SEEDS, _MATCH_SLOTS = range(seeds.CALIBRATION, seeds.CALIBRATION + 4), 100
_ROUNDING = 1e-5  # What another machine's arithmetic may change of that match's figures.


class RivalRecord(TypedDict, total=False):
    """What `run.json` says of one rival."""

    name: str
    play: list[float] | None
    """Its figures in a short match, or null if the seeds do not decide those."""
    keywords: dict[str, Any]
    """The keywords of the controller `name`, if they make this rival again."""


def named_rivals(source: str | None, scenario: Scenario, penalty: float) -> list[Agent]:
    """Return the agent that the setting `rivals` names, or none for one of its standard choices."""
    if source is None or source in get_args(RivalChoice):
        return []
    if kind := CONTROLLERS.get(source):
        is_tuned = "backlog_penalty" in inspect.signature(kind).parameters
        return [kind(scenario, backlog_penalty=penalty) if is_tuned else kind(scenario)]
    if names_an_object(source := os.path.expanduser(source)):
        try:
            return [imported_maker(source, None)(scenario)]
        except USER_FAILURES as error:
            raise ValueError(f"{source}: {describe_failure(error)}") from error
    try:
        find_weights(source)
    except ValueError as error:
        raise ValueError(
            f"rivals must be {', '.join(get_args(RivalChoice))}, a controller's class, "
            f"MODULE:OBJECT or a stored agent{hint(source, [*get_args(RivalChoice), *CONTROLLERS])}"
            f": {error}"
        ) from None
    return [load_agent(source, scenario)]


def rival_flags(source: str | None) -> list[str]:
    """Return the flags that resuming needs, to import a rival in a user's code again."""
    return [f"--rivals={source}"] if source and names_an_object(source) else []


def recorded(rivals: Sequence[Agent], scenario: Scenario) -> tuple[list[RivalRecord], Arrays]:
    """Return the rivals' records, and as arrays of bytes the files of those that are stored."""
    records: list[RivalRecord] = []
    files: Arrays = {}
    for number, rival in enumerate(rivals):
        record = RivalRecord(name=type(rival).__name__, play=_play_of(rival, scenario))
        if not _plays_as(record, rival, scenario):
            record["play"] = None
        keywords, own = described(rival, scenario).get("keywords"), _files_of(rival, number)
        full: RivalRecord = record if keywords is None else record | {"keywords": keywords}
        again = _made_again(full, own, number, scenario)
        if again is not None and _plays_as(record, again, scenario):  # It may have been altered.
            record, files = full, files | own
        records.append(record)
    return records, files


def restored(records: Sequence[RivalRecord], files: Arrays, scenario: Scenario) -> list[Agent]:
    """Make a run's rivals again, or raise a `ValueError` if one must be given by the user."""
    rivals = []
    for number, record in enumerate(records):
        if (rival := _made_again(record, files, number, scenario)) is None:
            raise ValueError(
                f"a run folder cannot hold its rival {record['name']}: give the same --rivals, or "
                "in Python the same environment from versus"
            )
        rivals.append(rival)
    return rivals


def are_the_same(records: Sequence[RivalRecord], rivals: Sequence[Agent], s: Scenario) -> bool:
    """Say whether `rivals` play as the recorded ones did. One that plays by chance has a name."""
    return len(records) == len(rivals) and all(
        _plays_as(record, rival, s) if record["play"] else record["name"] == type(rival).__name__
        for record, rival in zip(records, rivals, strict=True)
    )


def digest_of(records: Sequence[RivalRecord]) -> str:
    """Return a few characters that tell these rivals from others."""
    figures = [f"{figure:.4g}" for record in records for figure in record["play"] or ()]
    return hashlib.sha256(" ".join(figures).encode()).hexdigest()[:6]


def controller_of(scenario: Scenario, name: str, keywords: dict[str, Any]) -> Agent:
    """Make a controller again, as a learning log or a run folder describes it."""
    if name not in CONTROLLERS:
        raise ValueError(f"the rival {name!r} is no controller of this release")
    return CONTROLLERS[name](scenario, **keywords)


def _made_again(
    record: RivalRecord, files: Arrays, number: int, scenario: Scenario
) -> Agent | None:
    if "keywords" in record:
        return controller_of(scenario, record["name"], record["keywords"])
    if f"{number}.weights" in files:
        parts = (files[f"{number}.{part}"].tobytes() for part in ("description", "weights"))
        return StoredAgent(*parts)(scenario)
    return None


def _files_of(rival: Agent, number: int) -> Arrays:
    path = rival.provenance.file if isinstance(rival, PolicyAgent) else None
    if path is None or not path.is_file():
        return {}
    parts = vars(StoredAgent.read(path)).items()
    return {f"{number}.{part}": np.frombuffer(content, np.uint8) for part, content in parts}


def _plays_as(record: RivalRecord, rival: Agent, scenario: Scenario) -> bool:
    if record["play"] is None:
        return False
    return np.allclose(_play_of(rival, scenario), record["play"], rtol=_ROUNDING, atol=0)


def _play_of(rival: Agent, scenario: Scenario) -> list[float]:
    """Return an agent's revenue, profit and backlog, summed over a short match with random play."""
    match = Rollout(
        as_rival(rival), training_scenario(scenario), _MATCH_SEEDS, [RandomAgent(scenario)]
    )
    totals = match.run(_MATCH_SLOTS)
    return [float(part.sum()) for part in (totals.revenue, totals.profit, totals.backlog)]
