"""The sentences beside a table: what it shows, and why a row is not ranked."""

from collections.abc import Iterator
from typing import NamedTuple

from cvno_baselines import Estimate
from cvno_baselines.controllers.registry import CARTEL, TOLD
from cvno_baselines.simulation.verdict import BREAKS, KEEPS
from cvno_baselines.solver.limit_targets import TOLERANCE
from cvno_train.comparison.rows import by_name, estimates, judged_ratios, money_digits
from cvno_train.comparison.schema import Results, Row
from cvno_train.comparison.showing.causes import main_cause
from cvno_train.comparison.tournament import keeps_limits_among_strangers

GROUPS_CAPTION = (
    "Runs that differ only in their training seed. The means are of those that are ranked and have "
    "finished training, and their 95% intervals cover both the training and the evaluation seeds."
)


MATRIX_CAPTION = (
    "Each row's score against each column. A * marks a match in which it would not be ranked."
)
_CORRECTED = "Control variates have taken the luck of the draws out of the means."
_ADVICE = "train a learner on LagrangianReward for long enough, or calibrate a controller"
_EXCESSES = {
    "expected_collision_ratio": "channel {} collides {:.2f} times as often as allowed",
    "drop_ratio": "area {} drops {:.2f} times as much as allowed",
    "extra_ratio": "{} is {:.2f} times its limit",
}


class _Limit(NamedTuple):
    """One limit, and how an agent fared against it."""

    figure: str
    which: int | str
    ratio: Estimate

    def __str__(self) -> str:
        return _EXCESSES[self.figure].format(self.which, self.ratio)


def caption(point: Results) -> str:
    sentences = []
    if point["quick"]:
        sentences.append("ROUGH: short runs, and baselines that are only roughly tuned.")
    if "frozen" in point:
        sentences.append(
            "FROZEN: every agent was made, tuned and calibrated once, for the scenario that the "
            "study starts from. Only the retuned controller is told of the change."
        )
    sentences += [
        f"Score = profit − {point['backlog_penalty']:g} × backlog per slot, over "
        f"{len(point['seeds'])} seeds × {point['slots']:,} slots after a burn-in of "
        f"{point['burn_in']:,}, with 95% intervals.",
        _CORRECTED if point["control_variates"] else "The figures are uncorrected means.",
        "Only agents that keep the limits, with a settled backlog, are ranked.",
    ]
    if point["rivals"]:
        *others, last = point["rivals"]
        sentences.append(
            f"Each figure is the mean against {', '.join(others)} and {last}, and the limits must "
            "be kept against each."
        )
    if any("strangers" in row for row in point["agents"]):
        sentences.append(
            "The strangers are fixed variations of those, met in shorter runs. Claim a lead only "
            "if it holds there too."
        )
    sentences += [on_the_best_baseline(point), _on_the_bound(point)]
    if point["blind_baseline"]:
        sentences.append(
            f"A place is the share of the way from the blind {point['blind_baseline']} (0%), which "
            "knows only long-run averages, to Informed (100%)."
        )
    return " ".join(sentences)


def study_caption(point: Results) -> str:
    return (
        f"The score at each value of {' and '.join(point['values'])}. A * marks one that is not "
        "ranked, and the highest use of a limit follows if that is the cause."
    )


def conduct_caption(point: Results) -> str:
    index = (
        f"The index of collusion is 0 at {point['competitive']} against itself, and 1 at the "
        f"cartel, which is {CARTEL.__name__} against itself."
    )
    if point["no_index"]:
        index = f"There is no index of collusion here, because {point['no_index']}."
    return (
        f"Each agent against itself. {index} The deviation is the most that another listed agent "
        "gains by taking one of the seats, unless it is seen to break a limit there."
    )


def on_the_best_baseline(point: Results) -> str:
    return " ".join(filter(None, [_on_the_best(point), _on_fairness(point)]))


def _on_fairness(point: Results) -> str:
    """Return a warning if the best controller is unranked or loses to a simple baseline."""
    name = point["best_controller"]
    if name in point["left_out"]:
        return f"The best controller, {name}, was left out, so a lead here says little."
    controller = {row["name"]: row for row in point["agents"] if row["baseline"]}.get(name)
    if controller is None or "frozen" in point:  # A user may have renamed or removed its row.
        return ""
    sound = [row for row in point["agents"] if row["rank"] or row["name"] == point["best_baseline"]]
    simple = [row for row in sound if row["kind"] == "simple"]
    most = estimates(controller)["score"].high
    if not controller["rank"]:
        cause = "is not ranked"
    elif better := [row["name"] for row in simple if estimates(row)["score"].low > most]:
        cause = f"scores less than {better[0]}"
    else:
        return ""
    return (
        f"This table has no fair baseline, because the best controller, {name}, {cause}. If the "
        "remarks offer no remedy, write a controller for this scenario with cvno_baselines.Solver."
    )


def _on_the_best(point: Results) -> str:
    """Name the baseline that "vs best" is measured from, and any baselines that score more."""
    rows = [row for row in point["agents"] if row["baseline"] and row["role"] not in TOLD]
    rows.sort(key=lambda row: -row["score"]["mean"])
    best = next((row for row in rows if row["name"] == point["best_baseline"]), None)
    digits = money_digits(point)
    if best is None:
        most = f"{rows[0]['name']} scores the most, {rows[0]['score']['mean']:.{digits}f}"
        return f"No baseline is ranked, so there is no best one to differ from. {most}."
    sentence = f"The best baseline is {best['name']}"
    sentence += "." if best["rank"] else ", whose verdict is still open."
    better = [
        f"{row['name']} ({lead:+.{digits}f})"
        for row in rows
        if (lead := row["score"]["mean"] - best["score"]["mean"]) > 0
    ]
    if better:
        sentence += f" Unranked baselines score more: {', '.join(better)}."
    return sentence


def _on_the_bound(point: Results) -> str:
    score, profit = point["bounds"]["score"], point["bounds"]["profit"]
    if profit["value"] is None:
        return f"There is no upper bound here: {score['why_not']}."
    bound = profit if score["value"] is None else score
    limit = f"{Estimate(bound['value'], bound['error']):.{money_digits(point)}f}"
    if bound is score:
        return f"No agent within the limits can score above {limit}."
    return f"No agent within the limits can earn a profit above {limit} ({score['why_not']})."


def on_rows(point: Results) -> Iterator[str]:
    """Yield a remark for each row that is unranked, exceeds a limit, or has a doubtful lead."""
    for row in point["agents"]:
        if not row["rank"]:
            yield f"{row['name']} is not ranked: {_why_unranked(row, point)}."
        elif row["worst_ratio"]["mean"] > TOLERANCE:
            yield f"{row['name']} keeps the limits by its shield's guarantee: the excess is noise."
        if cause := main_cause(row, point):
            yield cause
        if point["rivals"] and row["rank"] and (doubt := _doubt_on_its_lead(row)):
            yield f"{row['name']} leads against the field, but {doubt}, so no lead can be claimed."


def _doubt_on_its_lead(row: Row) -> str | None:
    if not estimates(row["versus_best"])["score"].low > 0:
        return None
    if "strangers_vs_best" not in row:
        return "has not met the strangers"
    if not keeps_limits_among_strangers(row):
        return "breaks a limit against a stranger"
    if not estimates(row)["strangers_vs_best"].low > 0:
        return "not against the strangers"
    return None


def _why_unranked(row: Row, point: Results) -> str:
    """Return why a row is not ranked, with any remedy that is known."""
    if row["role"] == "informed":
        return "it is AdaptivePMC with reveal=true, and so is told what the others must find out"
    if row["role"] == "retuned":
        return "it is tuned for this very value, and shows what knowing of the change is worth"
    if row["change"]:
        return f"it {row['change']}"
    if row["rescored"]:
        return (
            f"its stored figures are of {row['collision_slots']:,} slots, and so cannot be set "
            "beside the others; play it again"
        )
    if row["other_rivals"]:
        return "it comes from results in which the field was tuned otherwise; play it again"
    if row["below_idle"]:
        return "it scores less than selling nothing would, which is no way to keep the limits"
    if row["limits"] == BREAKS and row["drifting"] and not row["baseline"]:
        return f"{_on_the_limits(row, point)}. It has not settled either: raise --burn-in"
    if row["limits"] == BREAKS or (row["limits"] != KEEPS and not row["drifting"]):
        return _on_the_limits(row, point)
    if row["drifting"]:
        remedy = "" if row["baseline"] else ", or have it serve all that it admits"
        what = "backlog" if row["limits"] == KEEPS else "backlog or its use of a limit"
        return f"its {what} has not settled; raise --burn-in{remedy}"
    if row["late"]:
        return (
            f"it keeps the limits over {row['collision_slots']:,} slots, but exceeded them over "
            f"the {point['slots']:,} that are scored; raise --burn-in or --slots"
        )
    return (
        "it lies above the bound, beyond doubt. It may know the future, from a simulator of its "
        "own or from training on the evaluation seeds, or else the run is too short to be typical"
    )


def _on_the_limits(row: Row, point: Results) -> str:
    names, seeds = list(by_name(row, "extra_ratio", point)), len(point["seeds"])
    limits = [
        _Limit(figure, names[number] if figure == "extra_ratio" else number, Estimate(*pair))
        for figure, part in judged_ratios(row).items()
        for number, pair in enumerate(zip(part.mean, part.half_width, strict=True))
    ]
    exceeded = [limit for limit in limits if limit.ratio.low > TOLERANCE]
    if not exceeded:
        undecided = max(limits, key=lambda limit: limit.ratio.high)
        return f"{undecided}, which may be over or under {TOLERANCE}; raise --max-slots or --seeds"
    worst = max(exceeded, key=lambda limit: limit.ratio.mean)
    if row["limits"] != BREAKS and row["shielded"]:
        return f"{worst}, which its shield evens out only in a longer run; raise --max-slots"
    if row["limits"] != BREAKS:
        return f"{worst}, though a verdict on all limits together needs more than {seeds} seeds"
    remarks = [str(worst)]
    if row["remedy"] and worst.figure == "expected_collision_ratio":
        remarks.append(row["remedy"])
    if not row["baseline"]:
        has_changed = "frozen" in point and point["frozen"]["scenario"] != point["scenario"]
        remarks.append("it was not told that the scenario has changed" if has_changed else _ADVICE)
    return "; ".join(remarks)
