"""The files that `cvno reproduce` leaves."""

import dataclasses
import json
from pathlib import Path

from cvno_gym import Scenario
from cvno_gym.files.scenario_file import scenario_to_dict
from cvno_train.paper import figures
from cvno_train.paper.claims.verdict import Claim
from cvno_train.paper.experiments import PaperResults
from cvno_train.paper.plan import Plan
from cvno_train.reports import plotting
from cvno_train.system import outputs, provenance

FORMAT_VERSION = 1
CLAIMS = "claims.json"
UNIT_NOTE = "Money is counted in units of {:g}, so that V means what it does in the paper."
FILES = (CLAIMS, *(f"figure-{n}.{kind}" for n in (5, 6, 7, 8) for kind in ("csv", "png", "pdf")))


def write_figures(folder: Path, results: PaperResults, money_unit: float) -> None:
    drawn = {
        5: figures.collisions(results.cold, results.one_area.scenario.limits),
        6: figures.backlog_and_profit(results.one_area),
        7: figures.technologies(results.idle),
        8: figures.areas(results.several_areas),
    }
    for number, (picture, table) in drawn.items():
        if money_unit != 1:
            picture.supxlabel(UNIT_NOTE.format(money_unit), fontsize="small")
            table["money_unit"] = money_unit
        text = table.to_csv(index=False, lineterminator="\n")
        outputs.write(folder / f"figure-{number}.csv", text)
        plotting.save(picture, folder / f"figure-{number}.png")
        plotting.save(picture, folder / f"figure-{number}.pdf")


def write_claims(
    folder: Path,
    claims: list[Claim],
    scenario: Scenario,
    plan: Plan,
    command: str,
    money_unit: float,
) -> None:
    settings = dataclasses.asdict(plan)
    record = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "scenario": scenario_to_dict(scenario),
        "money_unit": money_unit,
        "seeds": settings.pop("seeds"),
        "cold_seed": plan.cold_seed,
        "plan": settings,
        "versions": provenance.versions(),
        "claims": [dataclasses.asdict(claim) for claim in claims],
    }
    outputs.write(folder / CLAIMS, json.dumps(record, indent=2, ensure_ascii=False) + "\n")
