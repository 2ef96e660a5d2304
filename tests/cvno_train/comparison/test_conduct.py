"""When a tournament gives an index of collusion, and when it lets a lead be claimed."""

import numpy as np
import pytest

from comparing import STORED, rows
from cvno_train.comparison.results import read_results
from cvno_train.comparison.showing import remarks, tables
from cvno_train.comparison.standings import with_standings
from cvno_train.comparison.tournament import in_brief


@pytest.fixture
def point():
    return read_results(STORED / "tournament_3.json")


def test_earlier_results_keep_their_own_zero(point):
    assert rows(with_standings(point))["BestReplyPMC"]["collusion"]["mean"] == 0
    assert "0 at BestReplyPMC" in remarks.conduct_caption(point)
    assert "strangers" not in tables.ranking(point).headings


@pytest.mark.parametrize(
    ("earned", "undecided", "counts"),
    [(True, False, True), (False, True, True), (False, False, False)],
)
def test_a_deviation_counts_unless_the_deviator_is_seen_to_fail(point, earned, undecided, counts):
    own = rows(point)["MatchingPMC"]["itself"]["by_seed"]
    match = {"by_seed": np.add(own, 100).tolist(), "earned": earned, "undecided": undecided}
    rows(point)["dear"]["against"]["MatchingPMC"] |= match
    row = rows(with_standings(point))["MatchingPMC"]
    assert (row["deviator"] == "dear") == counts
    assert (row["deviation"]["mean"] == pytest.approx(100)) == counts


@pytest.mark.parametrize(
    ("limits", "drifting", "undecided"),
    [("undecided", False, True), ("undecided", True, False), ("breaks", False, False)],
)
def test_a_match_is_undecided_if_only_its_verdict_is_open(point, limits, drifting, undecided):
    match = in_brief(rows(point)["dear"] | {"limits": limits, "drifting": drifting})
    assert (match["earned"], match["undecided"]) == (False, undecided)


@pytest.mark.parametrize("cause", ["no equilibrium", "noise", "would not be ranked"])
def test_a_scale_that_cannot_be_trusted_gives_no_index_and_says_why(point, cause):
    zero, cartel = (rows(point)[name]["itself"] for name in ("BestReplyPMC", "PlaceholderPMC"))
    if cause == "noise":
        cartel["by_seed"] = np.add(zero["by_seed"], [0.1, 0.2, 0.15, 0.12]).tolist()
    elif cause == "no equilibrium":
        point["no_index"] = "tuning has found no equilibrium"
    else:
        zero["earned"] = False
    point = with_standings(point)
    assert {row["collusion"]["mean"] for row in point["agents"]} == {None}
    assert cause in remarks.conduct_caption(point)


@pytest.mark.parametrize(
    ("score", "earned", "doubt"),
    [(11, True, None), (9, True, "not against the strangers"), (11, False, "breaks a limit")],
)
def test_a_lead_counts_only_if_it_holds_against_the_strangers(point, score, earned, doubt):
    def meet(row, score, earned):
        interval = {"mean": score, "half_width": 0}
        match = {"score": interval, "by_seed": [score] * 4, "earned": earned}
        row |= {"strangers": interval, "against_strangers": {"one": match}}

    for row in point["agents"]:
        meet(row, 10 if row["name"] == "MatchingPMC" else 8, True)
    guest = rows(point)["dear"]
    guest["samples"]["score"], guest["score"]["mean"] = [20] * 4, 20
    meet(guest, score, earned)
    point = with_standings(point)
    assert rows(point)["dear"]["strangers_vs_best"]["mean"] == score - 10
    said = list(remarks.on_rows(point))
    assert said == [] if doubt is None else doubt in said[0]
