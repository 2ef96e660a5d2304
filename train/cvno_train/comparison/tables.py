"""The ranking as a terminal table, as CSV and as LaTeX. Names stay text in each."""

import csv
import io
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from cvno_train.comparison.latex import escaped
from cvno_train.comparison.results import Results
from cvno_train.spelling import shortened

HEADINGS = (
    "#",
    "agent",
    "kind",
    "score",
    "vs PMC",
    "profit",
    "backlog",
    "delay",
    "worst ÷ η",
    "limits",
)
_TEXT_COLUMNS = {"agent", "kind", "limits"}


def interval(estimate: dict[str, Any], digits: int = 2, sign: str = "") -> str:
    if estimate["mean"] is None:
        return "n/a"
    return f"{estimate['mean']:{sign}.{digits}f} ± {estimate['half_width']:.{digits}f}"


def cells(results: Results) -> list[tuple[str, ...]]:
    """Return one row under `HEADINGS` per agent."""
    return [
        (
            str(row["rank"] or "-"),
            row["name"],
            row["kind"],
            interval(row["score"]),
            interval(row["versus_pmc"]["score"], sign="+"),
            interval(row["profit"]),
            interval(row["backlog"], 1),
            interval(row["delay"]),
            interval(row["worst_ratio"]),
            row["limits"] + ", drifting" * row["drifting"],
        )
        for row in results["agents"]
    ]


def caption(results: Results) -> str:
    return (
        f"Score = profit − {results['backlog_penalty']:g} × backlog per slot, over "
        f"{len(results['seeds'])} seeds × {results['slots']:,} slots after a burn-in of "
        f"{results['burn_in']:,}, with 95% intervals. Only agents that keep the collision limits, "
        "with a settled backlog, are ranked."
    )


def bound_sentence(results: Results) -> str:
    score, profit = results["bounds"]["score"], results["bounds"]["profit"]
    if score["value"] is not None:
        limit = f"{score['value']:.2f} ± {score['error']:.2f}"
        return f"No agent within the limits can score above {limit}."
    if profit["value"] is None:
        return f"There is no upper bound here: {score['why_not']}."
    return (
        f"No agent within the limits can earn a profit above {profit['value']:.2f} ± "
        f"{profit['error']:.2f} ({score['why_not']})."
    )


def terminal_table(results: Results) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for heading in HEADINGS:
        table.add_column(heading, justify="left" if heading in _TEXT_COLUMNS else "right")
    for row in cells(results):
        table.add_row(*map(Text, row), style="dim" if row[0] == "-" else None)
    return table


def csv_table(results: Results) -> str:
    """One row per agent; each figure has its mean and, as `_ci95`, its interval's half width."""
    rows = []
    for agent in results["agents"]:
        row = {
            "format_version": results["format_version"],
            "backlog_penalty": results["backlog_penalty"],
        }
        row |= {name: agent[name] for name in ("rank", "name", "kind", "limits", "drifting")}
        row["name"] = spreadsheet_text(agent["name"])
        row |= _columns(agent, "") | _columns(agent["versus_pmc"], "_vs_pmc")
        rows.append(row)
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def spreadsheet_text(text: str) -> str:
    """Mark as text what a spreadsheet would run as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _columns(figures: dict[str, Any], suffix: str) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, figure in figures.items():
        if isinstance(figure, dict) and "mean" in figure and not isinstance(figure["mean"], list):
            columns |= {name + suffix: figure["mean"], f"{name}{suffix}_ci95": figure["half_width"]}
    return columns


def latex_table(results: Results) -> str:
    def line(row: tuple[str, ...]) -> str:
        return "  " + " & ".join(escaped(shortened(cell, 100)) for cell in row) + r" \\"

    columns = "".join("l" if heading in _TEXT_COLUMNS else "r" for heading in HEADINGS)
    return "\n".join(
        [
            f"% cvno-gym results, format version {results['format_version']}.",
            r"% Needs \usepackage{booktabs,graphicx}.",
            r"\begin{table*}",
            rf"\caption{{{escaped(caption(results))} {escaped(bound_sentence(results))}}}",
            r"\smallskip",
            rf"\resizebox{{\linewidth}}{{!}}{{\begin{{tabular}}{{{columns}}}",
            r"  \toprule",
            line(HEADINGS),
            r"  \midrule",
            *map(line, cells(results)),
            r"  \bottomrule",
            r"\end{tabular}}",
            r"\end{table*}",
            "",
        ]
    )
