"""What a user has named for a comparison: agents, sweeps, and earlier comparisons' results."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from cvno_baselines.environment import rivals_of
from cvno_baselines.learned.storage import DESCRIPTION
from cvno_baselines.wrappers.stack.effects import notes_on_rewards, require_plain_task
from cvno_gym.inner import ScenarioSource
from cvno_train.agents import AgentSpec, StoredAgent, spec_of
from cvno_train.comparison.results import read_results
from cvno_train.comparison.schema import Results
from cvno_train.pickled import Wrappers


@dataclass
class Entries:
    """The agents and results that a user has named, found and sorted by kind."""

    agents: list[AgentSpec] = field(default_factory=list)
    """The agents that were named one by one. They play at every point."""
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
        for name, source in sources:
            path = Path(os.path.expanduser(source)) if isinstance(source, str | Path) else None
            runs = sorted(path.glob(f"*/{DESCRIPTION}")) if path and path.is_dir() else []
            try:
                if path and path.suffix == ".json" and path.name != DESCRIPTION:
                    entries.earlier[str(source)] = read_results(path)
                elif path and runs and not (path / DESCRIPTION).exists():
                    for run in (description.parent for description in runs):
                        entries._add(entries.swept, spec_of(f"{name.rstrip('/')}/{run.name}", run))
                else:
                    entries._add(
                        entries.agents, spec_of(name, source, trust_pickles, wrappers, env)
                    )
            except ValueError as error:
                errors.append(str(error))
        if errors:
            raise ValueError("; ".join(errors))
        return entries

    def _add(self, specs: list[AgentSpec], spec: AgentSpec) -> None:
        if same := same_run(spec, specs):
            self.ignored.append(f"{spec.name} is the same run as {same.name}, and counts once")
        else:
            specs.append(spec)


def same_run(spec: AgentSpec, others: list[AgentSpec]) -> AgentSpec | None:
    """Return the stored run in `others` whose files have the same content as `spec`'s, if any."""
    if not isinstance(spec.make, StoredAgent):
        return None
    return next((other for other in others if other.make == spec.make), None)
