"""A comparison among competing operators: every agent plays against every agent."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cvno_baselines import CollisionShield, Estimate
from cvno_baselines.agent import Agent
from cvno_baselines.constants.meaning import Manner, rewards_adapting
from cvno_baselines.constants.search import search_tuning
from cvno_baselines.controllers import ControlLaw, Controller, warmed
from cvno_baselines.measuring.verdict import BREAKS, KEEPS, RATIOS
from cvno_gym import Scenario
from cvno_train.agents import Guest, StoredAgent
from cvno_train.comparison.baselines import Contest, Played, Task, caveat_notes, kind_of
from cvno_train.comparison.rows import as_json, json_numbers
from cvno_train.comparison.schema import CARTEL, COMPETITIVE, Match, Row
from cvno_train.importing import USER_FAILURES, describe_failure

FIELD: dict[str, Manner] = {COMPETITIVE: "replying", CARTEL: "blind", "MatchingPMC": "matching"}
_FOURTH = "ProfilingPMC"


class _Player(NamedTuple):
    make: ControlLaw | Callable[[Scenario], Agent]
    allowance: float | None = None

    def agent(self, scenario: Scenario) -> Agent:
        if isinstance(self.make, ControlLaw):
            return Controller(scenario, self.make)
        agent = self.make(scenario)
        return CollisionShield(agent, scenario, self.allowance) if self.allowance else agent


class Tournament:
    """The work at one point. Matches wait for their controllers' tuning, so it comes in rounds."""

    def __init__(self, contest: Contest, guests: list[Guest], shield: float | None) -> None:
        self._contest = contest
        names = [*FIELD, _FOURTH, *(guest.name for guest in guests)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two agents are called {twice[0]}: give each a name, as NAME=SOURCE")
        self.steps = len(FIELD) + 1 + len(names) ** 2
        self._guests = {g.name: _Player(g.make, None if g.shipped else shield) for g in guests}
        manners: dict[str, Manner] = {**FIELD, _FOURTH: "profiling"}
        self._tunings = {name: partial(_tune, contest, name, how) for name, how in manners.items()}
        self._matches: dict[tuple[str, str], Task] = {}

    def waiting(self, done: dict[Task, Played]) -> tuple[dict[Task, str], dict[Task, str]]:
        """Return by name what can start now: tasks to share out, and those with a user's code."""
        tuned = {name: done[task] for name, task in self._tunings.items() if task in done}
        # Two networks at once fight over the GIL. This order spreads them among the compiled tasks.
        players = self._guests | {name: _Player(ControlLaw(*t["law"])) for name, t in tuned.items()}
        shared = {self._tunings[name]: name for name in ([_FOURTH] if tuned else FIELD)}
        own: dict[Task, str] = {}
        for (name, player), (other, rival) in itertools.product(players.items(), repeat=2):
            match = partial(_match, self._contest, player, None if name == other else rival)
            stored = all(isinstance(p.make, ControlLaw | StoredAgent) for p in (player, rival))
            task = self._matches.setdefault((name, other), match)
            (shared if stored else own)[task] = f"{name} against {other}"
        return {t: shared[t] for t in shared if t not in done}, {
            t: own[t] for t in own if t not in done
        }

    def baselines(self, done: dict[Task, Played]) -> Played:
        """Return the four controllers' rows. The best of the field is the reference."""
        rows, notes = [], []
        for name, task in self._tunings.items():
            outcome = self.outcome(name, done)
            if "error" in outcome:
                raise ValueError(outcome["error"])
            row = outcome["rows"][0] | {
                "name": name,
                "agent": name,
                "setting": done[task]["setting"],
            }
            rows.append(row | {"role": "rival" if name in FIELD else "adaptive", "baseline": True})
            notes += done[task]["notes"]
        max(rows[: len(FIELD)], key=lambda row: row["score"]["mean"])["role"] = "reference"
        return {"rows": rows, "notes": notes}

    def outcome(self, name: str, done: dict[Task, Played]) -> Played:
        """Return an agent's row: its mean against the field, with its worst verdict."""
        played = {other: done[task] for (own, other), task in self._matches.items() if own == name}
        for other in (*FIELD, name):
            if "error" in played[other]:
                return played[other]
        matches = {
            other: outcome["rows"][0] for other, outcome in played.items() if "rows" in outcome
        }
        field = [matches[other] for other in FIELD]
        worst = max(FIELD, key=lambda other: _severity(matches[other]))
        samples = dict(matches[worst]["samples"] or {})
        for figure in samples.keys() - RATIOS:
            each = np.array([(row["samples"] or {})[figure] for row in field], float)
            samples[figure] = json_numbers(each.mean(0))
        means = {n: as_json(Estimate.of(np.array(rows, float))) for n, rows in samples.items()}
        row: Row = matches[worst] | means  # type: ignore[assignment]  # They are its figures.
        row |= {
            "samples": samples,
            "drifting": any(match["drifting"] for match in field),
            "late": any(match["late"] for match in field),
            "remedy": f"that is against {worst}",
            "itself": _in_brief(matches[name]),
            "against": {self._row_name(other): _in_brief(row) for other, row in matches.items()},
        }
        return {"rows": [row]}

    def _row_name(self, name: str) -> str:
        return name + " shielded" * bool(name in self._guests and self._guests[name].allowance)


def _tune(contest: Contest, name: str, manner: Manner) -> Played:
    practice = contest.practice
    learns = manner == "profiling" and rewards_adapting(practice)
    tuning, caveat = search_tuning(practice, contest.penalty, contest.effort, learns, manner)
    law = warmed(practice, tuning.law(practice))
    return {"law": law, "setting": str(tuning), "notes": caveat_notes(name, caveat)}


def _match(contest: Contest, player: _Player, rival: _Player | None) -> Played:
    """Play one against the other, or against itself. The row's name is the ending of a guest's."""
    try:
        agent, rivals = (
            player.agent(contest.scenario),
            [rival.agent(contest.scenario)] if rival else [],
        )
        kind = "controller" if isinstance(player.make, ControlLaw) else kind_of(agent)
        ending = " shielded" * bool(player.allowance)
        return {"rows": [contest.row(agent, ending, kind, "guest", rivals=rivals)]}
    except USER_FAILURES as error:
        return {"error": describe_failure(error)}


def _severity(row: Row) -> tuple[bool, bool, float]:
    return row["limits"] == BREAKS, row["limits"] != KEEPS, row["worst_ratio"]["mean"]


def _in_brief(row: Row) -> Match:
    earned = row["limits"] == KEEPS and not row["drifting"] and not row["late"]
    return {"score": row["score"], "by_seed": (row["samples"] or {})["score"], "earned": earned}
