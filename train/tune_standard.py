"""Search anew for the parameters that ship for the standard tasks.

    python train/tune_standard.py [TASK ...]

The field of rivals keeps its parameters, because every stored tournament was played against them.
So does the controller at 0 on the index of collusion, so that indices stay comparable.
"""

import json
import re
import sys
from typing import Any

from cvno_baselines.controllers.registry import COMPETITIVE, FIELD, Baseline, baselines_of
from cvno_baselines.controllers.tuning import standard
from cvno_baselines.controllers.tuning.searches import CAREFUL
from cvno_gym import Scenario

Keywords = dict[str, dict[str, Any]]
"""The keywords of each baseline, by the name that `standard.json` gives it."""


def search(scenario: Scenario) -> Keywords:
    """Return what tuning finds today for each baseline that plays this very scenario."""
    kept = frozenset(rival.__name__ for rival in (*FIELD, COMPETITIVE) if scenario.operators > 1)
    is_quick = not (scenario.hidden or scenario.has_deadlines or scenario.operators > 1)
    effort = CAREFUL if is_quick else 1.0
    found = {}
    for name, baseline in baselines_of(scenario).items():
        is_needed = baseline.role == "adaptive" if scenario.reveal else not baseline.changes
        if is_needed and not isinstance(baseline.tune, Baseline):
            with standard.searching_anew(but_for=kept):
                tuned = baseline.tune(scenario, standard.PENALTY, effort)
            if tuned["caveat"]:
                raise ValueError(f"for {name}, {tuned['caveat']}")
            keywords = {n: value for n, value in tuned["keywords"].items() if n != "warm_start"}
            if keywords:
                found["PMC" if baseline.role == "reference" else name] = keywords
    return found


def main(*tasks: str) -> None:
    found = {task: search(standard.TASKS[task]) for task in tasks or standard.TASKS}
    text = json.dumps(json.loads(standard.FILE.read_bytes()) | found, indent=2)
    in_rows = re.sub(r"\[[^][]*\]", lambda row: json.dumps(json.loads(row[0])), text)
    standard.FILE.write_text(in_rows + "\n", "utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
