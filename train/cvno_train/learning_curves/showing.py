"""The tables and the records of learning curves."""

from typing import Final

from cvno_baselines.simulation.units import decimals
from cvno_train.comparison.showing.tables import figure_cell
from cvno_train.learning_curves.regret import (
    FORMAT_VERSION,
    LATE_SHARE,
    CurveResults,
    LearnerFigures,
)
from cvno_train.reports import latex
from cvno_train.reports.tables import Record, TextTable, table_of

_WITH_INTERVALS: Final = ("score", "late_score", "regret", "worst_ratio", "validation_score")
_PRINTED = ("runs", "slots", "late score", "regret", "worst ÷ limit", "slots to PMC")


def caption(results: CurveResults) -> str:
    sentences = [
        f"Score = profit − {results['backlog_penalty']:g} × backlog per slot, as played while "
        f"learning. The late score is of the last {LATE_SHARE:.0%} of the slots."
    ]
    if reference := results["reference"]:
        best, digits = reference["controller"], decimals(reference["score"])
        sentences.append(
            f"In the long run {best} scores {reference['score']:.{digits}f}, and PMC "
            f"{reference['pmc_score']:.{digits}f}. Regret is the loss per slot against {best} over "
            "the whole run, with any excess over a limit charged at that controller's multiplier, "
            "and without what unserved packets have paid. PMC is reached at the slot from which "
            "on the learner gains on it, after those charges."
        )
    if any(learner["runs"] > 1 for learner in results["learners"]):
        sentences.append("The 95% intervals are over the runs.")
    return " ".join(sentences)


def table(results: CurveResults) -> TextTable:
    digits = decimals(results["reference"]["score"]) if results["reference"] else 2
    any_validated = any(learner["validations"] for learner in results["learners"])

    def cells(learner: LearnerFigures) -> dict[str, str]:
        reached = learner["slots_to_pmc"]
        never = "never" if learner["regret"]["mean"] is not None else "n/a"
        row = {
            "runs": str(learner["runs"]),
            "agent": learner["name"],
            "late score": figure_cell(learner["late_score"], digits),
            "regret": figure_cell(learner["regret"], digits),
            "worst ÷ limit": figure_cell(learner["worst_ratio"], 2),
            "slots to PMC": never if reached is None else f"{reached:,}",
            "slots": f"{learner['slots']:,}",
            "start": "tuned controller" if learner["tuned_start"] else "untuned",
        }
        if any_validated:
            row["last validation"] = figure_cell(learner["validation_score"], digits)
        return row

    return table_of([*map(cells, results["learners"])])


def records(results: CurveResults) -> list[Record]:
    reference = results["reference"]

    def record(learner: LearnerFigures) -> Record:
        fields = dict(learner)
        row: Record = {
            "format_version": FORMAT_VERSION,
            "backlog_penalty": results["backlog_penalty"],
        }
        row |= {n: fields[n] for n in ("name", "runs", "slots", "tuned_start", "slots_to_pmc")}
        for name in _WITH_INTERVALS:
            row |= {name: learner[name]["mean"], f"{name}_ci95": learner[name]["half_width"]}
        row["controller_score"] = reference["score"] if reference else None
        row["pmc_score"] = reference["pmc_score"] if reference else None
        return row

    return [*map(record, results["learners"])]


def as_latex(results: CurveResults) -> str:
    """Return the columns of the table that a paper prints, with the notes as comments."""
    whole, rows = table(results), []
    for cells, learner in zip(whole.rows, results["learners"], strict=True):
        row = dict(zip(whole.headings, cells, strict=True))
        printed = {name[0].upper() + name[1:]: row[name] for name in _PRINTED}
        rows.append({"Agent": name_with_start(learner)} | printed)
    label = latex.label_of("curves", [results["scenario"], results["backlog_penalty"]])
    return latex.document(results["notes"], [latex.table(rows, caption(results), label)])


def name_with_start(learner: LearnerFigures) -> str:
    return learner["name"] + (" (tuned start)" if learner["tuned_start"] else "")
