"""Who plays whom at one point of a comparison, and the rows of results that come of it.

Every agent plays a match in which it controls all the operators. With one operator, that match
gives its score. With several, every agent also plays every other, and its score is its mean against
the field, the three fixed rivals.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

from cvno_baselines.controllers.held_out import STRANGERS
from cvno_baselines.controllers.registry import COMPETITIVE, Baseline, Tuned, best_controller
from cvno_baselines.learned.training_task import CALIBRATED_ANEW
from cvno_train.comparison import pmc_curve
from cvno_train.comparison.agents import AgentSpec
from cvno_train.comparison.config import EvaluationConfig, TaskResult
from cvno_train.comparison.matches import among_strangers, in_brief, mean_row
from cvno_train.comparison.playing import (
    BaselinePlayer,
    HeldOutRival,
    Player,
    UserPlayer,
    find_bounds,
    play_match,
    tune,
)
from cvno_train.comparison.rows import breaks_a_collision_limit, printable
from cvno_train.comparison.schema import Results, Row
from cvno_train.comparison.tasks import Code, Task
from cvno_train.loading.makers import StoredAgent

_RESCUE_ALLOWANCE = 10.0
_RESCUE_REMEDY = "see its shielded row"


class _Entrant(NamedTuple):
    """An agent of the comparison: a baseline, or with a `spec` a user's or a shipped agent."""

    player: Player
    names: Row
    """The fields of the entrant's row that do not depend on how it plays, such as its name."""
    spec: AgentSpec | None = None

    @property
    def code(self) -> Code:
        if self.spec is None:
            return Code.COMPILED
        return Code.NETWORK if isinstance(self.spec.make, StoredAgent) else Code.USERS

    @property
    def may_be_shielded(self) -> bool:
        """Whether the entrant is a user's agent that has no shield yet."""
        is_bare = isinstance(self.player, UserPlayer) and self.player.allowance is None
        return is_bare and self.spec is not None and not self.spec.shipped


class Schedule:
    """The tasks of one point, each of which `advance` gives out once its inputs are ready.

    Args:
        for_baselines: The config of the baselines, which are cheap and may get more slots for a
            verdict on the limits.
        shield: The allowance of a shield around each of the user's agents. With `None`, an agent
            gets a second, shielded row only if it, or another of its group, breaks a collision
            limit.
        stored_field: The parameters of rivals that come from earlier results, and are not tuned.
    """

    def __init__(
        self,
        config: EvaluationConfig,
        for_baselines: EvaluationConfig,
        specs: list[AgentSpec],
        shield: float | None,
        stored_field: dict[str, Tuned],
    ) -> None:
        self._baselines, self._stored_field = config.baselines, stored_field
        # The choice of baselines changes no task's result, and so stays out of the cache's keys.
        self._config = config._replace(chosen=None)
        self._for_baselines = for_baselines._replace(chosen=None)
        self._field = [name for name, entry in self._baselines.items() if entry.role == "rival"]
        self._user_agents = [
            self._user_entrant(spec, None if spec.shipped else shield) for spec in specs
        ]
        names = [*self._baselines, *(spec.name for spec in specs)]
        if self._field and (twice := [name for name in names if names.count(name) > 1]):
            raise ValueError(f"two agents are called {twice[0]}: give each a name, as NAME=SOURCE")
        self._tasks: dict[tuple[object, ...], Task] = {}
        self._done: dict[Task, TaskResult] = {}

        references = (entry for entry in self._baselines.values() if entry.role == "reference")
        self._pmc = None if config.frozen else next(references, None)
        """The baseline whose profit and delay are traced over V, if any."""

    def most_effort(self) -> int:
        """Return the summed `effort` of the tasks, if every agent that may get a shield does."""
        shielded = [entrant for entrant in self._user_agents if entrant.may_be_shielded]
        efforts = [Code.COMPILED.effort] * len(self._baselines)
        efforts += [entrant.code.effort for entrant in (*self._user_agents, *shielded)]
        matches = sum(efforts)
        if self._field:
            matches = len(STRANGERS) * matches + sum(map(max, product(efforts, efforts)))
        curve = len(pmc_curve.rungs_of(self._config)) + 1 if self._pmc else 0
        return len(self._to_tune()) + 1 + curve + matches

    def advance(self, done: dict[Task, TaskResult]) -> list[Task]:
        """Return the tasks that can start now, and have not been given out before."""
        self._done = done
        new = {key: task for key, task in self._possible_tasks() if key not in self._tasks}
        self._tasks |= new
        return list(new.values())

    def results(self) -> Results:
        """Return the point's results, once all tasks have ended. The rows are not yet ranked."""
        entrants, rows, failures = self._entrants(), [], []
        for key, entrant in entrants.items():
            if errors := self._errors_of(key):
                failures.append({"name": entrant.names["name"], "error": errors[0]})
            else:
                rows.append(_with_its_notes(self._row(key, entrants), entrant))
        if field := [row for row in rows if row["role"] == "rival"]:
            max(field, key=lambda row: row["score"]["mean"])["role"] = "reference"
        caveats = {name: self._outcome("tuning", name).get("tuned") for name in self._baselines}
        return {
            "agents": rows,
            "rivals": self._field,
            "best_controller": best_controller(self._config.scenario).__name__,
            "left_out": [name for name in self._config.baselines if name not in self._baselines],
            **self._zero_of_collusion(),
            "failures": failures,
            "notes": [f"For {n}, {t['caveat']}." for n, t in caveats.items() if t and t["caveat"]],
            "bounds": self._outcome("bounds")["bounds"],
            "idle_score": self._outcome("bounds").get("idle_score"),
            "pmc_curve": self._curve(),
        }

    def _zero_of_collusion(self) -> Results:
        """Name the controller at 0 on the index of collusion, and any reason to have no index."""
        if not self._field:
            return {}
        name = COMPETITIVE.__name__
        if name not in self._baselines:
            return {"competitive": name, "no_index": f"{name} was left out"}
        if self._config.frozen:
            return {"competitive": name, "no_index": "neither of its ends is tuned for this value"}
        if self._outcome("tuning", name)["tuned"]["caveat"]:
            return {"competitive": name, "no_index": f"tuning {name} has found no equilibrium"}
        return {"competitive": name, "no_index": None}

    def _to_tune(self) -> list[str]:
        own = (
            name for name, each in self._baselines.items() if not isinstance(each.tune, Baseline)
        )
        return [name for name in own if name not in self._stored_field]

    def _possible_tasks(self) -> Iterator[tuple[tuple[object, ...], Task]]:
        cheap = self._for_baselines
        for name in self._to_tune():
            yield ("tuning", name), Task(f"tuning {name}", partial(tune, cheap, name))
        yield ("bounds",), Task("finding the bounds", partial(find_bounds, cheap))
        entrants = self._entrants()
        for key, entrant in entrants.items():
            config = cheap if entrant.spec is None else self._config
            alone = partial(play_match, config, entrant.player, None)
            yield (
                ("match", key, key),
                Task(f"evaluating {entrant.names['name']}", alone, entrant.code),
            )
            for other, rival in entrants.items():
                if self._field and other != key:
                    name = f"playing {entrant.names['name']} against {rival.names['name']}"
                    match = partial(play_match, config, entrant.player, rival.player)
                    yield ("match", key, other), Task(name, match, max(entrant.code, rival.code))
            for held_out in self._held_out_rivals():
                name = f"playing {entrant.names['name']} against {held_out.name}"
                match = partial(play_match, config.for_held_out(), entrant.player, held_out)
                yield ("match", key, held_out.name), Task(name, match, entrant.code)
        yield from self._curve_tasks()

    def _held_out_rivals(self) -> Iterator[HeldOutRival]:
        """Yield each held-out rival whose unperturbed baseline has been tuned by now."""
        for name, variation in STRANGERS.items():
            if self._field and (tuned := self._tuned(self._baselines[variation.of])):
                yield HeldOutRival(name, BaselinePlayer(variation.of, tuned["keywords"]))

    def _curve_tasks(self) -> Iterator[tuple[tuple[object, ...], Task]]:
        if self._pmc and (tuned := self._tuned(self._pmc)):
            for V in pmc_curve.values_to_play(self._config, tuned["keywords"]["V"]):
                work = partial(pmc_curve.play_point, self._for_baselines, V)
                yield ("curve", V), Task(f"tracing the curve of {self._pmc.name}", work)

    def _curve(self) -> list[dict[str, float]]:
        points = [self._outcome(*key)["point"] for key, _ in self._curve_tasks()]
        if self._pmc and self._config.worlds_differ:
            name = self._pmc.name
            V = self._outcome("tuning", name)["tuned"]["keywords"]["V"]
            points.append(pmc_curve.point_of(self._outcome("match", name, name)["row"], V))
        return sorted(points, key=lambda point: point["V"])

    def _entrants(self) -> dict[object, _Entrant]:
        """Return the entrants that can play by now: the tuned baselines and all other agents.

        A baseline's key is its name. Other agents may share a name, so their keys are numbers.
        """
        entrants: dict[object, _Entrant] = {}
        for name, baseline in self._baselines.items():
            if tuned := self._tuned(baseline):
                entrants[name] = _baseline_entrant(baseline, tuned)
        to_shield = self._groups_to_shield()
        for number, entrant in enumerate(self._user_agents):
            entrants[number] = entrant
            if entrant.spec and entrant.names["agent"] in to_shield and self._rows_of(number):
                entrants[number] = entrant._replace(
                    names=entrant.names | {"remedy": _RESCUE_REMEDY}
                )
                entrants[number, "shielded"] = self._user_entrant(entrant.spec, _RESCUE_ALLOWANCE)
        return entrants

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

    def _groups_to_shield(self) -> set[str]:
        """Return the user's groups, and lone agents, in which an agent breaks a collision limit.

        All of such a group get a shielded row, so that its shielded mean is of the same runs.
        """
        groups = set()
        for number, entrant in enumerate(self._user_agents):
            if entrant.may_be_shielded and any(
                map(breaks_a_collision_limit, self._rows_of(number))
            ):
                groups.add(entrant.names["agent"])
        return groups

    def _rows_of(self, key: object) -> list[Row]:
        """Return the matches that give an entrant's score, or none if a shield could not rank it.

        That is so until they have all ended, and if the agent has failed or changed in any.
        """
        rivals = self._field if self._field else (key,)
        outcomes = [self._outcome("match", key, rival) for rival in rivals]
        if any("row" not in outcome or outcome["row"]["change"] for outcome in outcomes):
            return []
        return [outcome["row"] for outcome in outcomes]

    def _errors_of(self, key: object) -> list[str]:
        """Return the errors of the matches that an entrant's row cannot do without."""
        outcomes = (self._outcome("match", key, rival) for rival in (*self._field, *STRANGERS, key))
        return [outcome["error"] for outcome in outcomes if "error" in outcome]

    def _row(self, key: object, entrants: dict[object, _Entrant]) -> Row:
        outcomes = {other: self._outcome("match", key, other) for other in entrants}
        matches = {other: outcome["row"] for other, outcome in outcomes.items() if "row" in outcome}
        if not self._field:
            return matches[key] | entrants[key].names
        row = mean_row({rival: matches[rival] for rival in self._field}, entrants[key].names)
        against = {entrants[other].names["name"]: in_brief(matches[other]) for other in matches}
        row |= among_strangers({n: self._outcome("match", key, n)["row"] for n in STRANGERS})
        return row | {"itself": in_brief(matches[key]), "against": against}

    def _tuned(self, baseline: Baseline) -> Tuned | None:
        source = baseline.tune if isinstance(baseline.tune, Baseline) else baseline
        if source.name in self._stored_field:
            return self._stored_field[source.name]
        return self._outcome("tuning", source.name).get("tuned")

    def _outcome(self, *key: object) -> TaskResult:
        """Return a task's result, which is empty if there is no such task or it has not ended."""
        return self._done.get(self._tasks[key], {}) if key in self._tasks else {}


def _with_its_notes(row: Row, entrant: _Entrant) -> Row:
    if entrant.spec is None or not row["calibrated_anew"]:
        return row
    return row | {"notes": [*row["notes"], printable(f"{entrant.spec.name} {CALIBRATED_ANEW}.")]}


def _baseline_entrant(baseline: Baseline, tuned: Tuned) -> _Entrant:
    title = baseline.title.format(name=baseline.name, setting=tuned["setting"])
    names: Row = {"name": title, "agent": baseline.name, "setting": tuned["setting"]}
    return _Entrant(BaselinePlayer(baseline.name, tuned["keywords"]), names)
