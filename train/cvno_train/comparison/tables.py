"""Results as cells of text, as sentences, and as plain records. Names stay text in each."""

import csv
import io
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from cvno_baselines import Estimate
from cvno_baselines.measuring.units import decimals
from cvno_baselines.measuring.verdict import TOLERANCE
from cvno_train.comparison.latex import escaped
from cvno_train.comparison.results import points_of
from cvno_train.comparison.rows import estimates, groups_of, reference_of, why_unranked, worst_drops
from cvno_train.comparison.schema import FORMAT_VERSION, Group, Interval, Record, Results, Row
from cvno_train.spelling import shortened

TEXT_COLUMNS = {"agent", "kind", "limits", "setting"}


class Table(NamedTuple):
    """Cells of text. The first two say which row is which, and "-" in the first means unranked."""

    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]


def _table(rows: list[dict[str, str]]) -> Table:
    return Table(tuple(rows[0]) if rows else (), [tuple(row.values()) for row in rows])


def interval(estimate: Interval, digits: int = 2, sign: str = "") -> str:
    if estimate["mean"] is None:
        return "n/a"
    return f"{estimate['mean']:{sign}.{digits}f} ± {estimate['half_width']:.{digits}f}"


def money_digits(point: Results) -> int:
    """Show as many digits in any unit of money."""
    most = max(row["revenue"]["mean"] for row in point["agents"])
    return decimals(reference_of(point["agents"])["revenue"]["mean"] or most)


def ranking(point: Results) -> Table:
    digits = money_digits(point)

    def cells(row: Row) -> dict[str, str]:
        cells = _who(row) | _scores(row, digits) | {"profit": interval(row["profit"], digits)}
        cells |= {"backlog": interval(row["backlog"], 1), "delay": interval(row["delay"])}
        if timed := "drop_ratio" in row:
            cells["drops ÷ limit"] = interval(worst_drops(row)[1])
        cells["worst ÷ limit" if timed else "worst ÷ η"] = interval(row["worst_ratio"])
        return cells | {"limits": row["limits"] + ", drifting" * row["drifting"]}

    return _table([*map(cells, point["agents"])])


def over_training_seeds(point: Results) -> Table:
    """Return a row for each group of runs that differ only in their seed, if there are any."""

    def cells(group: Group) -> dict[str, str]:
        who = {"runs": str(group["runs"]), "agent": group["agent"]}
        kept = {"kept limits": f"{group['kept_limits']} of {group['runs']}"}
        return who | _scores(group, money_digits(point)) | kept

    return _table([cells(group) for group in groups_of(point["agents"]) if group["runs"] > 1])


def parts(point: Results) -> Table:
    """Return what each profit is made of, and the details that the ranking leaves out."""

    def cells(row: Row) -> dict[str, str]:
        cells, figures = _who(row), estimates(row)
        for name in filter(figures.get, ("revenue", "refunds", "sensing_cost", "leasing_cost")):
            cells[name.replace("_", " ")] = f"{figures[name]:.{money_digits(point)}f}"
        cells["95% delay"] = interval(row["delay_p95"], 1)
        cells["blocked share"] = interval(row["blocked_share"], 3)
        cells["slots behind the verdict"] = f"{row['collision_slots']:,} per seed"
        return cells | {"setting": row["setting"]}

    return _table([*map(cells, point["agents"])])


def _who(row: Row) -> dict[str, str]:
    return {"#": str(row["rank"] or "-"), "agent": row["name"]}


def _scores(row: Row, digits: int) -> dict[str, str]:
    cells = {"kind": row["kind"], "score": interval(row["score"], digits)}
    cells["vs PMC"] = interval(row["versus_pmc"]["score"], digits, "+")
    cells["vs best"] = interval(row["versus_best"]["score"], digits, "+")
    if "place" in row:
        cells["place"] = "{mean:.0%} ± {half_width:.0%}".format_map(row["place"])
    return cells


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
            slots = f"{row['collision_slots']:,} slots"
            yield f"{row['name']} is scored over {slots}, which it took to come within the limits."
    yield from point["notes"]


def _bound_sentence(point: Results) -> str:
    score, profit = point["bounds"]["score"], point["bounds"]["profit"]
    if profit["value"] is None:
        return f"There is no upper bound here: {score['why_not']}."
    bound = profit if score["value"] is None else score
    limit = f"{Estimate(bound['value'], bound['error']):.{money_digits(point)}f}"
    if bound is score:
        return f"No agent within the limits can score above {limit}."
    return f"No agent within the limits can earn a profit above {limit} ({score['why_not']})."


def records(results: Results, grouped: bool) -> list[Record]:
    """Return a record per row or group. A figure has its mean and, as `_ci95`, its half width."""
    first: tuple[str, ...] = ("rank", "name", "kind", "limits", "drifting", "agent", "setting")
    if grouped:
        first = ("agent", "setting", "kind", "runs", "kept_limits", "ranked")
    return [
        {"format_version": FORMAT_VERSION, "backlog_penalty": point["backlog_penalty"]}
        | point["values"]
        | {name: row.get(name) for name in first}
        | _columns(row, "")
        | _columns({"drop_ratio": worst_drops(row)[1]} if "drop_ratio" in row else {}, "")
        | _columns(row["versus_pmc"], "_vs_pmc")
        | _columns(row["versus_best"], "_vs_best")
        | {f"{name}_bound": bound["value"] for name, bound in point["bounds"].items()}
        | {"rough": point["quick"]}
        for point in points_of(results)
        for row in (groups_of(point["agents"]) if grouped else point["agents"])
    ]


def _columns(figures: Mapping[str, object], suffix: str) -> Record:
    columns: Record = {}
    for name, figure in figures.items():
        if isinstance(figure, dict) and "mean" in figure and not isinstance(figure["mean"], list):
            columns |= {name + suffix: figure["mean"], f"{name}{suffix}_ci95": figure["half_width"]}
    return columns


def as_csv(rows: list[Record]) -> str:
    text = io.StringIO()
    columns = dict.fromkeys(name for row in rows for name in row)  # Only some points have places.
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _spreadsheet_cell(cell) for name, cell in row.items()} for row in rows)
    return text.getvalue()


def _spreadsheet_cell(cell: object) -> object:
    """Mark as text what a spreadsheet would run as a formula."""
    runs = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if runs else cell


def as_latex(results: Results) -> str:
    lines = [f"% cvno-gym results, format version {FORMAT_VERSION}."]
    lines.append(r"% Needs \usepackage{booktabs,graphicx}.")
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
