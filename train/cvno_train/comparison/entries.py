"""What a user has named for a comparison: agents, sweeps, and earlier comparisons' results."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from cvno_baselines.environment import rivals_of
from cvno_baselines.learned.storage import DESCRIPTION
from cvno_baselines.wrappers.stack.effects import notes_on_rewards, require_plain_task
from cvno_baselines.wrappers.to_agent import require_own_statistics
from cvno_gym.presets import ScenarioSource
from cvno_gym.system.folders import expanded
from cvno_train.comparison.agents import AgentSpec, members_of, spec_of
from cvno_train.comparison.results import read_results
from cvno_train.comparison.schema import Results
from cvno_train.loading.makers import StoredAgent
from cvno_train.loading.pickled import Wrappers

_Find = Callable[[str, object], AgentSpec]


@dataclass
class Entries:
    """The agents and results that a user has named, found and sorted by kind."""

    agents: list[AgentSpec] = field(default_factory=list)
    """The agents that were named, alone or in groups. They play at every point."""
    swept: list[AgentSpec] = field(default_factory=list)
    """The runs of sweep folders, each of which plays only its own scenario."""
    earlier: dict[str, Results] = field(default_factory=dict)
    """The stored results of earlier comparisons, by their path."""
    ignored: list[str] = field(default_factory=list)
    """A sentence for each input of the user's that the comparison ignores."""

    @classmethod
    def read(
        cls,
        sources: Iterable[tuple[str, object]],
        trust_pickles: bool,
        wrappers: Wrappers | str | None = None,
        env: ScenarioSource | None = None,
    ) -> "Entries":
        """Load what each source names, or raise one error that lists all the sources that fail."""
        require_plain_task(env)
        entries, errors = cls(ignored=notes_on_rewards(env)), []
        if rivals_of(env):
            entries.ignored.append(
                "the three controllers take the seats of the environment's rivals"
            )
        find = partial(spec_of, trust_pickles=trust_pickles, wrappers=wrappers, env=env)
        for name, source in sources:
            try:
                if (members := members_of(source)) is None:
                    entries._add_one(name, source, find)
                else:
                    require_own_statistics(members, env)
                    entries._add_group(name, members, find)
            except ValueError as error:
                errors.append(str(error))
        if errors:
            raise ValueError("; ".join(errors))
        return entries

    def _add_one(self, name: str, source: object, find: _Find) -> None:
        if results := _results_file(source):
            self.earlier[str(source)] = read_results(results)
        elif runs := _runs_of_a_sweep(source):
            for run in runs:
                self._add(self.swept, spec_of(f"{name.rstrip('/')}/{run.name}", run))
        else:
            self._add(self.agents, find(name, source))

    def _add_group(self, name: str, members: list[object], find: _Find) -> None:
        """Add the training seeds of one learner, which are numbered in their order."""
        if not members:
            raise ValueError(f"{name} is an empty list: give it an agent for each training seed")
        group: list[AgentSpec] = []
        for number, member in enumerate(members, 1):
            if _results_file(member) or _runs_of_a_sweep(member):
                raise ValueError(
                    f"{member} holds several agents, and so cannot be a training seed of {name}: "
                    "give it a name of its own"
                )
            spec = replace(find(f"{name} #{number}", member), label=name)
            if (first := [*map(id, members)].index(id(member)) + 1) < number:
                self._count_once(spec.name, f"{name} #{first}")
            else:
                self._add(group, spec)
        self.agents += group

    def _add(self, specs: list[AgentSpec], spec: AgentSpec) -> None:
        if same := same_run(spec, [other for other in specs if other.label == spec.label]):
            self._count_once(spec.name, same.name)
        else:
            specs.append(spec)

    def _count_once(self, name: str, first: str) -> None:
        self.ignored.append(f"{name} is the same run as {first}, and counts once")


def _results_file(source: object) -> Path | None:
    if not isinstance(source, str | os.PathLike):
        return None
    path = expanded(source)
    return path if path.suffix == ".json" and path.name != DESCRIPTION else None


def _runs_of_a_sweep(source: object) -> list[Path]:
    if not isinstance(source, str | os.PathLike) or not os.path.isdir(path := expanded(source)):
        return []
    if (path / DESCRIPTION).exists():
        return []
    return [description.parent for description in sorted(path.glob(f"*/{DESCRIPTION}"))]


def same_run(spec: AgentSpec, others: list[AgentSpec]) -> AgentSpec | None:
    """Return the stored run in `others` whose files have the same content as `spec`'s, if any.

    A saved model may play behind other statistics, and so is the same run only within a group.
    """
    if isinstance(spec.make, StoredAgent):
        return next((other for other in others if other.make == spec.make), None)
    if spec.label and spec.weights_sha256:
        return next((o for o in others if o.weights_sha256 == spec.weights_sha256), None)
    return None
