"""Who plays at each point of a comparison, under which label, and with which notes."""

import dataclasses
import warnings
from collections.abc import Sequence

from cvno_baselines import shipped_agents
from cvno_baselines.agent import Agent
from cvno_baselines.learned.storage import SHIPPED, read_description
from cvno_baselines.learned.training_task import TrainingTask
from cvno_gym.scenario import FIELDS
from cvno_train.comparison.agents import AgentSpec, spec_of
from cvno_train.comparison.entries import Entries, same_run
from cvno_train.comparison.plan import StudyPoint, as_value, differences
from cvno_train.system.provenance import unchecked


def assign_agents(entries: Entries, points: Sequence[StudyPoint], with_shipped: bool) -> None:
    """Give each point its agents, or raise one error with all those that cannot play there."""
    labels, errors = _labels(entries.agents, entries.swept), []
    for point in points:
        task = point.training_task
        swept = [run for run in entries.swept if run.run_task == (point.scenario, point.penalty)]
        for spec in (*entries.agents, *swept):
            try:
                agent = spec.check(task.scenario)
            except ValueError as error:
                errors.append(str(error))
                continue
            notes = [*spec.notes, *_notes_on_its_task(spec, agent, task)]
            label = spec.label or labels.get(id(spec))
            point.agents.append(dataclasses.replace(spec, label=label, notes=tuple(notes)))
        if with_shipped:
            point.agents += _shipped(point)
    if errors:
        raise ValueError("; ".join(dict.fromkeys(errors)))


def _notes_on_its_task(spec: AgentSpec, agent: Agent | None, task: TrainingTask) -> list[str]:
    """Return notes on how an agent's training task differs, or may differ, from `task`."""
    own = spec.run_task or TrainingTask.of(agent, task)
    if spec.scenario is None:
        unlike = own.unlike(task)
        return [f"{spec.name} was made for another {unlike}."] if unlike else []
    unlike = TrainingTask(spec.scenario, own.penalty).unlike(task)
    notes = [f"{spec.name} was trained with another {unlike}."] if unlike else []
    doubts = unchecked(task.scenario, spec.scenario, spec.name)
    return notes + [f"Note: {doubt}." for doubt in doubts]


def _labels(named: list[AgentSpec], swept: list[AgentSpec]) -> dict[int, str]:
    """Return a shared label for runs that differ only in their seed, or in a sweep also in task.

    The keys are the runs' `id`s. A run outside a sweep gets no label unless another run shares it.
    Nor does a run that the user has put in a group.
    """
    families: dict[tuple[str, str, bool], list[AgentSpec]] = {}
    for run in (*(spec for spec in named if spec.settings and not spec.label), *swept):
        kind = run.settings["policy"], run.settings["algo"].upper()
        families.setdefault((*kind, any(run is other for other in swept)), []).append(run)
    labels = {}
    for (policy, algo, in_sweep), family in families.items():
        recipes = [
            run.settings | {name: getattr(run.scenario, name) for name in FIELDS} for run in family
        ]
        unlabelled = {"seed", *(("backlog_penalty", *FIELDS) if in_sweep else ())}
        changes = [
            [
                f"{name}={as_value(name, value)}"
                for name, value in own.items()
                if name not in unlabelled
            ]
            for own in differences(recipes)
        ]
        texts = [" ".join([policy, algo, *words]) for words in changes]
        for run, text in zip(family, texts, strict=True):
            alike = [other for other, same in zip(family, texts, strict=True) if same == text]
            starts = {(other.settings["seed"], other.run_task) for other in alike}
            if len(starts) == len(alike) and (in_sweep or len(alike) > 1):
                labels[id(run)] = f"{text} (named)" if swept and not in_sweep else text
    return labels


def _shipped(point: StudyPoint) -> list[AgentSpec]:
    """Return the shipped agents that were trained for a point's task, and do not play there yet."""
    scenario, penalty = point.training_task
    specs, task = [], (scenario.replace(two_stage=False), penalty)
    for name in shipped_agents():
        own = read_description(SHIPPED / name)
        named = any(spec.name == name for spec in point.agents)
        if (own.scenario, own.backlog_penalty) == task and not named:
            try:
                spec = spec_of(name, SHIPPED / name)
            except ModuleNotFoundError as error:
                warnings.warn(f"comparing the controllers only. {error}", stacklevel=1)
                break
            label = f"shipped {name.rpartition('-')[0]}"
            if not same_run(spec, point.agents):
                specs.append(dataclasses.replace(spec, label=label, shipped=True))
    return specs
