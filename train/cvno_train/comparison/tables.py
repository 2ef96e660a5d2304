"""Results as cells of text, as sentences, and as plain records. Names stay text in each."""

import csv
import io
from collections.abc import Iterator
from typing import Any, NamedTuple

from cvno_baselines.measuring.units import decimals
from cvno_baselines.measuring.verdict import TOLERANCE
from cvno_train.comparison.latex import escaped
from cvno_train.comparison.results import FORMAT_VERSION, Results, points_of
from cvno_train.comparison.rows import Row, groups_of, why_unranked, worst_drops
from cvno_train.spelling import shortened

TEXT_COLUMNS = {"agent", "kind", "limits", "setting"}


class Table(NamedTuple):
    """Its first two columns say which row is which, and a first cell of "-" means unranked."""

    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]


def interval(estimate: dict[str, Any], digits: int = 2, sign: str = "") -> str:
    if estimate["mean"] is None:
        return "n/a"
    return f"{estimate['mean']:{sign}.{digits}f} ± {estimate['half_width']:.{digits}f}"


def money_digits(point: Results) -> int:
    """Show as many digits in any unit of money."""
    pmc = next(row for row in point["agents"] if row["name"] == point["reference"])
    return decimals(
        pmc["revenue"]["mean"] or max(row["revenue"]["mean"] for row in point["agents"])
    )


def ranking(point: Results) -> Table:
    headings = ("#", "agent", *_score_headings(point), "profit", "backlog", "delay")
    digits, timed = money_digits(point), _has_deadlines(point)
    return Table(
        (*headings, *(("drops ÷ limit", "worst ÷ limit") if timed else ("worst ÷ η",)), "limits"),
        [
            (
                str(row["rank"] or "-"),
                row["name"],
                *_scores(row, digits),
                interval(row["profit"], digits),
                interval(row["backlog"], 1),
                interval(row["delay"]),
                *([interval(worst_drops(row)[1])] if timed else []),
                interval(row["worst_ratio"]),
                row["limits"] + ", drifting" * row["drifting"],
            )
            for row in point["agents"]
        ],
    )


def over_training_seeds(point: Results) -> Table:
    """It has no rows unless some runs differ only in their seed."""
    return Table(
        ("runs", "agent", *_score_headings(point), "kept limits"),
        [
            (
                str(group["runs"]),
                group["agent"],
                *_scores(group, money_digits(point)),
                f"{group['kept_limits']} of {group['runs']}",
            )
            for group in groups_of(point["agents"])
            if group["runs"] > 1
        ],
    )


def parts(point: Results) -> Table:
    costs = ("revenue", *["refunds"] * _has_deadlines(point), "sensing_cost", "leasing_cost")
    others = ("95% delay", "blocked share", "slots behind the verdict", "setting")
    return Table(
        ("#", "agent", *(name.replace("_", " ") for name in costs), *others),
        [
            (
                str(row["rank"] or "-"),
                row["name"],
                *(interval(row[name], money_digits(point)) for name in costs),
                interval(row["delay_p95"], 1),
                interval(row["blocked_share"], 3),
                f"{row['collision_slots']:,} per seed",
                row["setting"],
            )
            for row in point["agents"]
        ],
    )


def _has_deadlines(point: Results) -> bool:
    return "drop_ratio" in point["agents"][0]


def _score_headings(point: Results) -> tuple[str, ...]:
    return "kind", "score", "vs PMC", "vs best", *["place"] * ("place" in point["agents"][0])


def _scores(row: Row, digits: int) -> tuple[str, ...]:
    rivals = (interval(row[rival]["score"], digits, "+") for rival in ("versus_pmc", "versus_best"))
    places = ["{mean:.0%} ± {half_width:.0%}".format_map(row["place"])] if "place" in row else []
    return row["kind"], interval(row["score"], digits), *rivals, *places


def title(point: Results) -> str:
    return ", ".join(f"{name} = {value}" for name, value in point["values"].items())


def caption(point: Results) -> str:
    return (
        "ROUGH: short runs, and baselines that are only roughly tuned. "
        * point["quick"]
        + f"Score = profit − {point['backlog_penalty']:g} × backlog per slot, over "
        f"{len(point['seeds'])} seeds × {point['slots']:,} slots after a burn-in of "
        f"{point['burn_in']:,}, with 95% intervals. Only agents that keep the limits, "
        f"with a settled backlog, are ranked. The best baseline is {point['best_baseline']}. "
        + _bound_sentence(point)
    )


SEEDS_CAPTION = "Runs that differ only in their training seed, with 95% intervals over those seeds."


def remarks(point: Results) -> Iterator[str]:
    """Yield what a reader must know beyond the table, a line at a time."""
    for row in point["agents"]:
        if not row["rank"]:
            yield f"{row['name']} is not ranked: {why_unranked(row)}."
        elif row["worst_ratio"]["mean"] > TOLERANCE:
            yield f"{row['name']} keeps the limits by its shield's guarantee: the excess is noise."
        if row["rescored"]:
            yield (
                f"{row['name']} is scored over {row['collision_slots']:,} slots, which it took to "
                "come within the limits."
            )
    yield from point["notes"]


def _bound_sentence(point: Results) -> str:
    score, profit = point["bounds"]["score"], point["bounds"]["profit"]
    if profit["value"] is None:
        return f"There is no upper bound here: {score['why_not']}."
    bound = profit if score["value"] is None else score
    limit = interval({"mean": bound["value"], "half_width": bound["error"]}, money_digits(point))
    if bound is score:
        return f"No agent within the limits can score above {limit}."
    return f"No agent within the limits can earn a profit above {limit} ({score['why_not']})."


def records(results: Results, grouped: bool) -> list[dict[str, Any]]:
    """Each figure has its mean and, as `_ci95`, its interval's half width."""
    first: tuple[str, ...] = ("rank", "name", "kind", "limits", "drifting", "agent", "setting")
    if grouped:
        first = ("agent", "setting", "kind", "runs", "kept_limits", "ranked")
    return [
        {"format_version": FORMAT_VERSION, "backlog_penalty": point["backlog_penalty"]}
        | point["values"]
        | {name: row[name] for name in first}
        | _columns(row, "")
        | _columns({"drop_ratio": worst_drops(row)[1]} if "drop_ratio" in row else {}, "")
        | _columns(row["versus_pmc"], "_vs_pmc")
        | _columns(row["versus_best"], "_vs_best")
        | {f"{name}_bound": bound["value"] for name, bound in point["bounds"].items()}
        | {"rough": point["quick"]}
        for point in points_of(results)
        for row in (groups_of(point["agents"]) if grouped else point["agents"])
    ]


def _columns(figures: dict[str, Any], suffix: str) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, figure in figures.items():
        if isinstance(figure, dict) and "mean" in figure and not isinstance(figure["mean"], list):
            columns |= {name + suffix: figure["mean"], f"{name}{suffix}_ci95": figure["half_width"]}
    return columns


def as_csv(rows: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    columns = dict.fromkeys(name for row in rows for name in row)  # Only some points have places.
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _spreadsheet_cell(cell) for name, cell in row.items()} for row in rows)
    return text.getvalue()


def _spreadsheet_cell(cell: Any) -> Any:
    """Mark as text what a spreadsheet would run as a formula."""
    runs = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + cell if runs else cell


def as_latex(results: Results) -> str:
    lines = [
        f"% cvno-gym results, format version {FORMAT_VERSION}.",
        r"% Needs \usepackage{booktabs,graphicx}.",
    ]
    for point in points_of(results):
        where = f"{title(point)}. " if point["values"] else ""
        lines += _latex_table(ranking(point), where + " ".join([caption(point), *point["notes"]]))
        if (groups := over_training_seeds(point)).rows:
            lines += _latex_table(groups, where + SEEDS_CAPTION)
    return "\n".join(lines) + "\n"


def _latex_table(table: Table, text: str) -> list[str]:
    def line(row: tuple[str, ...]) -> str:
        return "  " + " & ".join(escaped(shortened(cell, 100)) for cell in row) + r" \\"

    columns = "".join("l" if heading in TEXT_COLUMNS else "r" for heading in table.headings)
    return [
        r"\begin{table*}",
        rf"\caption{{{escaped(text)}}}",
        r"\smallskip",
        rf"\resizebox{{\linewidth}}{{!}}{{\begin{{tabular}}{{{columns}}}",
        r"  \toprule",
        line(table.headings),
        r"  \midrule",
        *map(line, table.rows),
        r"  \bottomrule",
        r"\end{tabular}}",
        r"\end{table*}",
    ]
