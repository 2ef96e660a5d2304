"""Why a user's agent scores far less than PMC."""

from cvno_train.comparison.rows import estimates, money_digits
from cvno_train.comparison.schema import Results, Row

_FAR_BEHIND = 0.05  # of the reference's score
OFTEN_BLOCKED = 0.01  # of the packets that come
_COSTS = {
    "sensing_cost": "sensing",
    "leasing_cost": "leasing",
    "energy_cost": "energy",
    "refunds": "refunds",
    "extra_costs": "the scenario's own costs",
}


def main_cause(row: Row, point: Results) -> str | None:
    """Name the part of the score in which an agent loses most, if it is far behind, or blocked."""
    if row["baseline"]:
        return None
    blocked, digits = row["blocked_share"]["mean"], money_digits(point)
    full = f"its buffer is full, and turns away {blocked:.0%} of the packets that come"
    reference = next(each for each in point["agents"] if each["name"] == point["reference"])
    differences = {name: part.mean for name, part in estimates(row["versus_pmc"]).items()}
    if not -differences["score"] > _FAR_BEHIND * abs(reference["score"]["mean"]):
        return f"{row['name']}: {full}." if blocked > OFTEN_BLOCKED else None
    backlog = f"its backlog of {row['backlog']['mean']:,.0f} packets"
    losses = {
        f"{backlog} costs {{}} more": point["backlog_penalty"] * differences["backlog"],
        "its revenue is {} lower": -differences["revenue"],
    }
    for name in _COSTS.keys() & differences.keys():
        losses[f"it pays {{}} more for {_COSTS[name]}"] = differences[name].sum()
    cause = max(losses, key=losses.__getitem__)
    sentence = (
        f"{row['name']} scores {-differences['score']:.{digits}f} less than {reference['agent']}, "
        f"mainly because {cause.format(f'{losses[cause]:.{digits}f}')}"
    )
    if blocked > OFTEN_BLOCKED:
        return f"{sentence}: {full}, so it must raise its price or buy more channels."
    return f"{sentence}."
