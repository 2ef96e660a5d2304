"""The results of a comparison as tables of text, and as plain records."""

import math
from collections.abc import Mapping

from cvno_baselines import Estimate
from cvno_train.comparison.groups import groups_of
from cvno_train.comparison.results import points_of
from cvno_train.comparison.rows import (
    as_json,
    by_name,
    estimates,
    matches_of,
    money_digits,
    worst_drops,
)
from cvno_train.comparison.schema import (
    FORMAT_VERSION,
    Group,
    Interval,
    Match,
    Results,
    Row,
)
from cvno_train.comparison.showing import remarks
from cvno_train.comparison.showing.causes import OFTEN_BLOCKED
from cvno_train.comparison.standings import flaws
from cvno_train.reports.tables import Record, TextTable, table_of

_NO_FIGURE = as_json(Estimate(math.nan, math.nan))


def interval(estimate: Interval, digits: int = 2, sign: str = "", style: str = "f") -> str:
    mean, half_width = estimate["mean"], estimate["half_width"]
    if mean is None:
        return "n/a"
    spread = "n/a" if half_width is None else f"{half_width:.{digits}{style}}"
    return f"{mean:{sign}.{digits}{style}} ± {spread}"


def figure_cell(estimate: Interval, digits: int = 2, sign: str = "") -> str:
    """Return a mean, with its interval if it has one."""
    return interval(estimate, digits, sign).removesuffix(" ± n/a")


def ranking(point: Results) -> TextTable:
    digits, users = money_digits(point), [row for row in point["agents"] if not row["baseline"]]

    def cells(row: Row) -> dict[str, str]:
        cells = _who(row) | _scores(row, point, {"limits": _verdict(row)})
        cells["profit"] = interval(row["profit"], digits)
        for name, cost in by_name(row, "extra_costs", point).items():
            cells[name] = interval(cost, digits)
        cells |= {"backlog": interval(row["backlog"], 1), "delay": interval(row["delay"])}
        if any(other["blocked_share"]["mean"] > OFTEN_BLOCKED for other in users):
            cells["blocked"] = f"{row['blocked_share']['mean']:.0%}"
        if "power_spent" in row:
            cells["mean power"] = interval(row["power_spent"])
        others = {"drops": worst_drops(row)[1]} if "drop_ratio" in row else {}
        for name, ratio in [*others.items(), *by_name(row, "extra_ratio", point).items()]:
            cells[f"{name} ÷ limit"] = interval(ratio)
        only_channels = not others and "extra_ratio" not in row
        cells["worst ÷ η" if only_channels else "worst ÷ limit"] = interval(row["worst_ratio"])
        return cells

    return table_of([*map(cells, point["agents"])])


def over_training_seeds(point: Results) -> TextTable:
    """Return a row for each group of runs that differ only in their seed, if there are any."""

    def cells(group: Group) -> dict[str, str]:
        who = {"runs": str(group["runs"]), "agent": group["agent"]}
        kept = {"kept limits": f"{group['kept_limits']} of {group['runs']}"}
        averaged = {"averaged": f"{group['averaged']} of {group['runs']}"}
        return who | _scores(group, point, averaged | kept)

    return table_of([cells(group) for group in groups_of(point["agents"]) if group["runs"] > 1])


def matrix(point: Results) -> TextTable:
    digits, names = money_digits(point), [row["name"] for row in point["agents"]]

    def cell(match: Match | None) -> str:
        if match is None:
            return "n/a"
        return interval(match["score"], digits) + ("" if match["earned"] else "*")

    rows = [(*_who(row).values(), *map(cell, matches_of(row, names))) for row in point["agents"]]
    return TextTable(("#", "agent", *names), rows)


def conduct(point: Results) -> TextTable:
    def cells(row: Row) -> dict[str, str]:
        return _who(row) | {
            "against itself": interval(row["itself"]["score"], money_digits(point)),
            "collusion": interval(row["collusion"]),
            "deviation": interval(row["deviation"], money_digits(point), "+"),
            "by": row["deviator"],
        }

    return table_of([*map(cells, point["agents"])])


def further(point: Results) -> dict[str, TextTable]:
    """Return the tables that follow the ranking, keyed by their captions."""
    tables = {remarks.GROUPS_CAPTION: over_training_seeds(point)}
    if point["rivals"]:
        tables[remarks.MATRIX_CAPTION] = matrix(point)
        tables[remarks.conduct_caption(point)] = conduct(point)
    return {caption: table for caption, table in tables.items() if table.rows}


def overview(results: Results) -> dict[str, TextTable]:
    """Return the table of a study's scores at all points, keyed by its caption.

    A single comparison has no such table.
    """
    if "points" not in results:
        return {}
    points = results["points"]
    columns = [{group["agent"]: group for group in groups_of(point["agents"])} for point in points]

    def cell(group: Group | None, point: Results) -> str:
        if group is None or group["score"]["mean"] is None:
            return "n/a"
        text = f"{group['score']['mean']:.{money_digits(point)}f}"
        if group["ranked"]:
            return text
        worst = group["worst_ratio"]["mean"]
        return f"{text}*" if group["kept_limits"] else f"{text}* ({worst:.2f}×)"

    rows = [
        (
            "",
            agent,
            *(cell(groups.get(agent), p) for groups, p in zip(columns, points, strict=True)),
        )
        for agent in dict.fromkeys(agent for groups in columns for agent in groups)
    ]
    values = (", ".join(map(str, point["values"].values())) for point in points)
    return {remarks.study_caption(points[0]): TextTable(("", "agent", *values), rows)}


def parts(point: Results) -> TextTable:
    """Return what each profit is made of, and the details that the ranking leaves out."""

    def cells(row: Row) -> dict[str, str]:
        cells, figures = _who(row), estimates(row)
        amounts = "revenue", "refunds", "sensing_cost", "leasing_cost", "energy_cost"
        for name in filter(figures.get, amounts):
            cells[name.replace("_", " ")] = f"{figures[name]:.{money_digits(point)}f}"
        cells["95% delay"] = interval(row["delay_p95"], 1)
        cells["blocked share"] = interval(row["blocked_share"], 3)
        cells["slots behind the verdict"] = f"{row['collision_slots']:,} per seed"
        return cells | {"setting": row["setting"]}

    return table_of([*map(cells, point["agents"])])


def _who(row: Row) -> dict[str, str]:
    return {"#": str(row["rank"] or "-"), "agent": row["name"]}


def _verdict(row: Row) -> str:
    return ", ".join([row["limits"], *flaws(row)])


def _scores(row: Row, point: Results, verdict: dict[str, str]) -> dict[str, str]:
    digits, reference = money_digits(point), point["reference"] if point["rivals"] else "PMC"
    cells = {"score": interval(row["score"], digits), **verdict}
    cells[f"vs {reference}"] = interval(row["versus_pmc"]["score"], digits, "+")
    cells["vs best"] = interval(row["versus_best"]["score"], digits, "+")
    if any("strangers" in other for other in point["agents"]):
        cells["strangers"] = interval(row.get("strangers", _NO_FIGURE), digits)
        cells["vs best there"] = interval(row.get("strangers_vs_best", _NO_FIGURE), digits, "+")
    if "place" in row:
        cells["place"] = interval(row["place"], 0, style="%")
    return cells | {"type": row["kind"]}


def title(point: Results) -> str:
    return ", ".join(f"{name} = {value}" for name, value in point["values"].items())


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
        | _columns(by_name(row, "extra_costs", point), "")
        | _columns(by_name(row, "extra_ratio", point), "_ratio")
        | _columns(row["versus_pmc"], "_vs_field" if point["rivals"] else "_vs_pmc")
        | _columns(
            {f"against_{n}": match["score"] for n, match in row.get("against", {}).items()}, ""
        )
        | _columns(row["versus_best"], "_vs_best")
        | {f"{name}_bound": bound["value"] for name, bound in point["bounds"].items()}
        | {"rough": point["quick"]}
        | ({"frozen": True} if "frozen" in point else {})
        | ({"averaged": row.get("averaged")} if grouped else {"verdict": _verdict(row)})
        | {"notes": " ".join([remarks.on_the_best_baseline(point), *point["notes"]])}
        for point in points_of(results)
        for row in (groups_of(point["agents"]) if grouped else point["agents"])
    ]


def _columns(figures: Mapping[str, object], suffix: str) -> Record:
    columns: Record = {}
    for name, figure in figures.items():
        if isinstance(figure, dict) and "mean" in figure and not isinstance(figure["mean"], list):
            columns |= {name + suffix: figure["mean"], f"{name}{suffix}_ci95": figure["half_width"]}
    return columns
