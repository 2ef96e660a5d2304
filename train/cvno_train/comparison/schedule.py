"""Who plays whom at one point of a comparison, and the rows of results that come of it.

Every agent plays a match in which it controls all the operators. With one operator, that match
gives its score. With several, every agent also plays every other, and its score is its mean against
the field, the three fixed rivals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from cvno_baselines.controllers.held_out import STRANGERS
from cvno_baselines.controllers.registry import COMPETITIVE, Baseline, Tuned, best_controller
from cvno_baselines.learned.training_task import CALIBRATED_ANEW
from cvno_train.comparison import playing
from cvno_train.comparison.agents import AgentSpec
from cvno_train.comparison.config import EvaluationConfig
from cvno_train.comparison.playing import BaselinePlayer, HeldOutRival, UserPlayer
from cvno_train.comparison.rows import breaks_a_collision_limit, printable
from cvno_train.comparison.schema import Results, Row
from cvno_train.comparison.tasks import Task
from cvno_train.comparison.tournament import among_strangers, in_brief, mean_row
from cvno_train.loading.makers import StoredAgent

_RESCUE_ALLOWANCE = 10.0


@dataclass(eq=False)
class _Entrant:
    """An agent of the comparison: a baseline, or with a `spec` a user's or a shipped agent."""

    player: BaselinePlayer | UserPlayer
    names: Row
    """The fields of the entrant's row that do not depend on how it plays, such as its name."""
    spec: AgentSpec | None = None
    matches: dict["_Rival", Task] = field(default_factory=dict)

    @property
    def has_users_code(self) -> bool:
        return self.spec is not None and not isinstance(self.spec.make, StoredAgent)


_Rival = _Entrant | str
"""Whom an entrant meets in a match: itself, another entrant, or a held-out rival by its name."""


class Schedule:
    """The tasks of one point. They come in three rounds: `tuning`, `matches` and `rescues`.

    Args:
        for_baselines: The config of the baselines, which are cheap and may get more slots for a
            verdict on the limits.
        chosen: The names of the baselines that play besides PMC or the field, or `None` for all.
        shield: The allowance of a shield around each of the user's agents. With `None`, an agent
            gets a second, shielded row only if it, or another of its group, breaks a collision
            limit.
        stored_field: The parameters of rivals that come from earlier results, and are not tuned.
    """

    def __init__(
        self,
        config: EvaluationConfig,
        for_baselines: EvaluationConfig,
        chosen: Sequence[str] | None,
        specs: list[AgentSpec],
        shield: float | None,
        stored_field: dict[str, Tuned],
    ) -> None:
        self._config, self._for_baselines = config, for_baselines
        self._specs, self._shield, self._stored_field = specs, shield, stored_field
        self._baselines = {
            name: baseline
            for name, baseline in config.baselines.items()
            if chosen is None or name in chosen or baseline.role in ("reference", "rival")
        }
        self._field = [name for name, entry in self._baselines.items() if entry.role == "rival"]
        names = [*self._baselines, *(spec.name for spec in specs)]
        if self._field and (twice := [name for name in names if names.count(name) > 1]):
            raise ValueError(f"two agents are called {twice[0]}: give each a name, as NAME=SOURCE")

    def tuning(self) -> list[Task]:
        """Return the tasks that tune the baselines and find the bounds."""
        self._bounds = Task("finding the bounds", partial(playing.find_bounds, self._for_baselines))
        self._tunings = {
            name: Task(f"tuning {name}", partial(playing.tune, self._for_baselines, name))
            for name, baseline in self._baselines.items()
            if not isinstance(baseline.tune, Baseline) and name not in self._stored_field
        }
        return [*self._tunings.values(), self._bounds]

    def matches(self) -> list[Task]:
        """Return the matches of the tuned baselines and the other agents, and PMC's curve."""
        self._by_name = {name: self._baseline_entrant(name) for name in self._baselines}
        self._entrants = list(self._by_name.values())
        for spec in self._specs:
            self._entrants.append(self._user_entrant(spec, None if spec.shipped else self._shield))
        self._curve: list[Task] = []
        if pmc := self._traced_pmc():
            for V in playing.values_of_V(self._config, self._tuned(pmc)["keywords"]["V"]):
                work = partial(playing.play_pmc, self._for_baselines, V)
                self._curve.append(Task(f"tracing the curve of {pmc}", work))
        return [*self._new_matches(), *self._curve]

    def rescues(self) -> list[Task]:
        """Return the matches behind a shield of the user's agents that break a collision limit.

        All of such an agent's group play them, so that its shielded mean is of the same runs.
        """
        bare = {}
        for entrant in self._entrants:
            if self._shield is None and entrant.spec and not entrant.spec.shipped:
                rows = [entrant.matches[rival].result for rival in self._scored_against(entrant)]
                if not any(isinstance(row, str) or row["change"] for row in rows):
                    bare[entrant] = any(map(breaks_a_collision_limit, rows))
        groups = {entrant.names["agent"] for entrant, breaks in bare.items() if breaks}
        for entrant in bare:
            if entrant.spec and entrant.names["agent"] in groups:
                entrant.names["remedy"] = "see its shielded row"
                shielded = self._user_entrant(entrant.spec, _RESCUE_ALLOWANCE)
                self._entrants.insert(self._entrants.index(entrant) + 1, shielded)
        return [*self._new_matches()]

    def results(self) -> Results:
        """Return the point's results, once all tasks have ended. The rows are not yet ranked."""
        rows, failures = [], []
        for entrant in self._entrants:
            needed: list[_Rival] = [*self._scored_against(entrant), entrant]
            if self._field:
                needed += STRANGERS
            outcomes = [entrant.matches[rival].result for rival in needed]
            if errors := [outcome for outcome in outcomes if isinstance(outcome, str)]:
                failures.append({"name": entrant.names["name"], "error": errors[0]})
            else:
                rows.append(_with_its_notes(self._row(entrant), entrant))
        if rivals := [row for row in rows if row["role"] == "rival"]:
            max(rivals, key=lambda row: row["score"]["mean"])["role"] = "reference"
        curve = [task.result for task in self._curve]
        if (pmc := self._traced_pmc()) and self._config.worlds_differ:
            row, V = self._row(self._by_name[pmc]), self._tuned(pmc)["keywords"]["V"]
            curve.append(playing.point_of(row, V))
        caveats = {name: task.result["caveat"] for name, task in self._tunings.items()}
        return {
            "agents": rows,
            "rivals": self._field,
            "best_controller": best_controller(self._config.scenario).__name__,
            "left_out": [name for name in self._config.baselines if name not in self._baselines],
            **self._zero_of_collusion(),
            "failures": failures,
            "notes": [f"For {name}, {caveat}." for name, caveat in caveats.items() if caveat],
            **self._bounds.result,
            "pmc_curve": sorted(curve, key=lambda point: point["V"]),
        }

    def _new_matches(self) -> Iterator[Task]:
        """Give each entrant the matches that it lacks, and yield them."""
        for entrant in self._entrants:
            rivals: list[_Rival] = [*self._entrants, *STRANGERS] if self._field else [entrant]
            for rival in rivals:
                if rival not in entrant.matches:
                    entrant.matches[rival] = self._match(entrant, rival)
                    yield entrant.matches[rival]

    def _match(self, entrant: _Entrant, rival: _Rival) -> Task:
        config, name = self._config if entrant.spec else self._for_baselines, entrant.names["name"]
        if isinstance(rival, str):
            original = STRANGERS[rival].of
            stranger = HeldOutRival(rival, original, self._tuned(original)["keywords"])
            work = partial(playing.play_match, config.for_held_out(), entrant.player, stranger)
            return Task(f"playing {name} against {rival}", work, entrant.has_users_code)
        if rival is entrant:
            work = partial(playing.play_match, config, entrant.player, None)
            return Task(f"evaluating {name}", work, entrant.has_users_code)
        work = partial(playing.play_match, config, entrant.player, rival.player)
        has_users_code = entrant.has_users_code or rival.has_users_code
        return Task(f"playing {name} against {rival.names['name']}", work, has_users_code)

    def _scored_against(self, entrant: _Entrant) -> list[_Entrant]:
        return [self._by_name[name] for name in self._field] or [entrant]

    def _row(self, entrant: _Entrant) -> Row:
        played = {rival: task.result for rival, task in entrant.matches.items()}
        if not self._field:
            return played[entrant] | entrant.names
        row = mean_row({name: played[self._by_name[name]] for name in self._field}, entrant.names)
        met = [rival for rival in self._entrants if not isinstance(played[rival], str)]
        against = {rival.names["name"]: in_brief(played[rival]) for rival in met}
        row |= among_strangers({name: played[name] for name in STRANGERS})
        return row | {"itself": in_brief(played[entrant]), "against": against}

    def _baseline_entrant(self, name: str) -> _Entrant:
        tuned = self._tuned(name)
        title = self._baselines[name].title.format(name=name, setting=tuned["setting"])
        names: Row = {"name": title, "agent": name, "setting": tuned["setting"]}
        return _Entrant(BaselinePlayer(name, tuned["keywords"]), names)

    def _user_entrant(self, spec: AgentSpec, allowance: float | None) -> _Entrant:
        name, ending = printable(spec.name), "" if allowance is None else " shielded"
        group = printable(spec.label or name)
        if group in self._baselines:  # It must not be averaged with that baseline.
            group += " (named)"
        names: Row = {
            "name": name + ending,
            "agent": group + ending,
            "weights_sha256": spec.weights_sha256,
            "finished": spec.finished,
            "recipe": spec.recipe,
            "training_seed": spec.settings.get("seed"),
            "notes": [printable(note) for note in spec.notes],
        }
        return _Entrant(UserPlayer(spec.make, allowance), names, spec)

    def _tuned(self, name: str) -> Tuned:
        if isinstance(shared := self._baselines[name].tune, Baseline):
            name = shared.name
        return self._stored_field.get(name) or self._tunings[name].result

    def _traced_pmc(self) -> str | None:
        """Return the name of the baseline whose profit and delay are traced over V, if any."""
        names = (name for name, entry in self._baselines.items() if entry.role == "reference")
        return None if self._config.frozen else next(names, None)

    def _zero_of_collusion(self) -> Results:
        """Name the controller at 0 on the index of collusion, and any reason to have no index."""
        if not self._field:
            return {}
        name = COMPETITIVE.__name__
        if name not in self._baselines:
            return {"competitive": name, "no_index": f"{name} was left out"}
        if self._config.frozen:
            return {"competitive": name, "no_index": "neither of its ends is tuned for this value"}
        if self._tuned(name)["caveat"]:
            return {"competitive": name, "no_index": f"tuning {name} has found no equilibrium"}
        return {"competitive": name, "no_index": None}


def _with_its_notes(row: Row, entrant: _Entrant) -> Row:
    if entrant.spec is None or not row["calibrated_anew"]:
        return row
    return row | {"notes": [*row["notes"], printable(f"{entrant.spec.name} {CALIBRATED_ANEW}.")]}
