"""`results.tex`: the few columns of a comparison or a study that a paper prints."""

from cvno_train.comparison.results import points_of
from cvno_train.comparison.rows import money_digits
from cvno_train.comparison.schema import FORMAT_VERSION, Group, Results
from cvno_train.comparison.showing import remarks
from cvno_train.comparison.showing.legend import entries_of
from cvno_train.comparison.showing.quantities import in_words
from cvno_train.comparison.showing.tables import figure_cell
from cvno_train.reports import latex

_VALUES_PER_TABLE = 4
_UNRANKED = "†"


def as_latex(results: Results) -> str:
    """Return the tables. What their author should know stands above them, as comments."""
    points = points_of(results)
    notes = [f"cvno-gym results, format version {FORMAT_VERSION}."]
    for point in points:
        notes += [remarks.on_the_best_baseline(point), *remarks.on_rows(point), *point["notes"]]
    if "points" not in results:
        return latex.document(notes, [_ranking(results)])
    starts = range(0, len(points), _VALUES_PER_TABLE)
    return latex.document(notes, [_study(points[n : n + _VALUES_PER_TABLE]) for n in starts])


def _ranking(point: Results) -> str:
    digits, entries = money_digits(point), entries_of(point["agents"])

    def cells(entry: Group) -> dict[str, str]:
        row = {"Agent": entry["name"] + _mark(entry), "Type": entry["kind"]}
        row["Score"] = figure_cell(entry["score"], digits)
        if point["best_baseline"]:
            row["Lead"] = figure_cell(entry["versus_best"]["score"], digits, "+")
        if not point["rivals"]:
            row["Profit"] = figure_cell(entry["profit"], digits)
            row["Delay (slots)"] = figure_cell(entry["delay"])
        if "strangers" in entry:
            row["Held-out score"] = figure_cell(entry["strangers"], digits)
        if "collusion" in entry and not point["no_index"]:
            row["Collusion index"] = figure_cell(entry["collusion"])
        return row | {"Worst use ÷ limit": f"{entry['worst_ratio']['mean']:.2f}"}

    caption = [_score(point)]
    if point["best_baseline"]:
        caption.append(f"The lead is over {point['best_baseline']}, paired by seed.")
    caption.append(_method([point]))
    rows = [*map(cells, entries), *_bound_row({"Score": point})]
    return latex.table(rows, " ".join(caption), latex.label_of("results", _task(point)))


def _study(points: list[Results]) -> str:
    columns = {", ".join(map(str, point["values"].values())): point for point in points}
    rows: dict[str, dict[str, str]] = {}
    for heading, point in columns.items():
        for entry in entries_of(point["agents"]):
            row = rows.setdefault(entry["agent"], dict.fromkeys(columns, ""))
            runs = f" ({entry['averaged']})" if entry["runs"] > 1 else ""
            row[heading] = figure_cell(entry["score"], money_digits(point)) + runs + _mark(entry)
    named = [{"Agent": agent} | row for agent, row in rows.items()]
    varied = " and ".join(map(in_words, points[0]["values"]))
    score = "Score = profit − c × backlog per slot."
    if len({point["backlog_penalty"] for point in points}) == 1:
        score = _score(points[0])
    caption = f"Score by {varied}. {score} {_method(points)}"
    label = latex.label_of("study", [*map(_task, points)])
    return latex.table([*named, *_bound_row(columns)], caption, label)


def _mark(entry: Group) -> str:
    return "" if entry["ranked"] else _UNRANKED


def _task(point: Results) -> object:
    return point["scenario"], point["backlog_penalty"], "frozen" in point


def _bound_row(columns: dict[str, Results]) -> list[dict[str, str]]:
    """Return the row with the bound on each column's score, unless no column has one."""
    cells = {}
    for heading, point in columns.items():
        if (value := point["bounds"]["score"]["value"]) is not None:
            cells[heading] = f"{value:.{money_digits(point)}f}"
    return [{"Agent": "Upper bound"} | cells] if cells else []


def _score(point: Results) -> str:
    return f"Score = profit − {point['backlog_penalty']:g} × backlog per slot."


def _method(points: list[Results]) -> str:
    first, rows = points[0], [row for point in points for row in point["agents"]]
    seeds, slots, burn_in = (
        " or ".join(f"{number:,}" for number in sorted(set(numbers)))
        for numbers in zip(
            *((len(p["seeds"]), p["slots"], p["burn_in"]) for p in points), strict=True
        )
    )
    corrected = ", with control variates" if first["control_variates"] else ""
    sentences = [
        f"Means and 95% intervals over {seeds} seeds of {slots} slots, after a burn-in of "
        f"{burn_in}{corrected}."
    ]
    if any(entry["runs"] > 1 for point in points for entry in entries_of(point["agents"])):
        sentences.append(
            "Brackets count the training runs averaged, whose spread the intervals include."
        )
    if rivals := next(filter(None, (point["rivals"] for point in points)), None):
        sentences.append(f"Rivals: {', '.join(rivals)}.")
    if first["quick"]:
        sentences.append("The baselines are roughly tuned.")
    if "frozen" in first:
        sentences.append("Only the retuned controller is adapted to each value.")
    if not all(row["rank"] for row in rows):
        sentences.append(
            f"{_UNRANKED}Not ranked: a rank needs equal terms, kept limits and a settled backlog."
        )
    return " ".join(sentences)
