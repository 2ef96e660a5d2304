"""Who is ranked, against whom, and what is said of the others."""

import json
import math

import pytest

from comparing import STORED, rows
from cvno_train.comparison.groups import groups_of
from cvno_train.comparison.results import read_results, upgraded
from cvno_train.comparison.showing import charts, remarks, tables
from cvno_train.comparison.standings import with_standings

KEEPS = {"limits": "keeps", "drifting": False}


@pytest.fixture
def point():
    """Only LeaseOnly is ranked, and the bound on the score is 10.08."""
    return read_results(STORED / "results_2.json")


def add(point, name, score, noise=0.1, **more):
    """Add a guest that is otherwise as LeaseOnly."""
    like = rows(point)["LeaseOnly"] | {"name": name, "agent": name, "role": "guest"}
    samples = like["samples"] | {"score": [score] * 4}
    figures = {"score": {"mean": score, "half_width": noise}, "samples": samples}
    point["agents"].append(like | {"baseline": False} | figures | more)
    return with_standings(point)


def ratios(*pairs):
    means, half_widths = map(list, zip(*pairs, strict=True))
    return {"mean": means, "half_width": half_widths}


def remark(point, name):
    return next(line for line in remarks.on_rows(point) if line.startswith(f"{name} is"))


@pytest.mark.parametrize("version", [1, 2])
def test_stored_baselines_get_their_roles(version):
    roles = {
        a: row["role"] for a, row in rows(read_results(STORED / f"results_{version}.json")).items()
    }
    expected = {"PMC": "reference", "PMC cold": "cold", "PMCPlus": "blind", "Random": "for scale"}
    assert expected.items() <= roles.items()


def test_a_baseline_that_breaks_the_limits_is_never_the_best(point):
    for row in point["agents"]:
        row["limits"] = "breaks"
    point = add(point, "mine", 9, **KEEPS)
    assert point["best_baseline"] is None
    table = tables.ranking(point)
    assert {cells[table.headings.index("vs best")] for cells in table.rows} == {"n/a"}
    assert "PMC V=12.5 cold scores the most, 10.02" in remarks.caption(point)


def test_a_better_baseline_that_is_unranked_is_not_hidden(point):
    placeholder = rows(point)["PlaceholderPMC"]
    placeholder |= {"limits": "breaks", "drifting": False}
    caption = remarks.caption(point := with_standings(point))
    lead = rows(point)["PlaceholderPMC"]["versus_best"]["score"]["mean"]
    assert lead > 0 and f"PlaceholderPMC ({lead:+.2f})" in caption
    near = ratios((1.06, 0.1), (0.98, 0.1))
    rows(point)["PlaceholderPMC"] |= {"limits": "undecided", "expected_collision_ratio": near}
    point = add(point, "mine", 10)
    difference = rows(point)["mine"]["versus_best"]["score"]["mean"]
    assert difference == pytest.approx(10 - placeholder["score"]["mean"])
    assert "PlaceholderPMC, whose verdict is still open" in remarks.caption(point)


def test_only_a_score_that_is_beyond_doubt_above_the_bound_loses_its_rank(point):
    point = add(add(point, "seer", 11.5), "lucky", 11.5, noise=1)
    assert (rows(point)["seer"]["rank"], rows(point)["lucky"]["rank"]) == (None, 1)
    assert "simulator of its own" in remark(point, "seer")


def test_a_row_that_came_within_the_limits_late_is_not_ranked(point):
    point = add(point, "mine", 9, late=True, collision_slots=4000)
    assert "exceeded them over the 500 that are scored" in remark(point, "mine")


def test_a_rescored_row_of_format_2_is_compared_with_no_other():
    stored = json.loads((STORED / "results_2.json").read_text())
    longer = {"name": "mine", "agent": "mine", "baseline": False, "rescored": True}
    stored["agents"].append(stored["agents"][0] | longer)
    mine = rows(upgraded(stored))["mine"]
    assert mine["rank"] is mine["versus_pmc"]["score"]["mean"] is None


@pytest.mark.parametrize(
    ("more", "said"),
    [
        (
            {"expected_collision_ratio": ratios((6.12, 2.68), (1, 0))},
            "6.12 ± 2.68 times as often as allowed, though",
        ),
        ({"expected_collision_ratio": ratios((1, 0.01), (0.9, 0.3))}, "channel 1 collides 0.90"),
        (
            {"shielded": True, "expected_collision_ratio": ratios((2, 0), (1, 0))}
            | {"drop_ratio": ratios((1.04, 0.1))},
            "area 0 drops 1.04",
        ),
    ],
)
def test_an_open_verdict_names_the_limit_that_keeps_it_open(point, more, said):
    row = rows(point)["PMC"]
    row |= {"limits": "undecided", "drifting": False, **more}
    assert said in remark(point, row["name"])


@pytest.mark.parametrize(
    "flaw", [{"limits": "breaks"}, {"drifting": True}, {"finished": False}, {"late": True}]
)
def test_a_group_averages_only_ranked_and_finished_runs(point, flaw):
    for name, score, more in (("a", 9.0, {}), ("b", 9.2, {}), ("c", 10.0, flaw)):
        point = add(point, name, score, agent="runs", **more)
    (group,) = (group for group in groups_of(point["agents"]) if group["agent"] == "runs")
    assert (group["runs"], group["averaged"]) == (3, 2)
    expected = {"mean": 9.1, "half_width": math.hypot(12.7062 * 0.1, 0.1)}
    assert group["score"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("second", "score"), [("keeps", "9.20 ± n/a"), ("breaks", "n/a")])
def test_a_group_of_too_few_good_runs_claims_no_more_than_it_knows(point, second, score):
    point = add(
        add(point, "a", 9, agent="runs", limits="breaks"), "b", 9.2, agent="runs", limits=second
    )
    assert tables.over_training_seeds(point).rows[0][2] == score
    panel = charts.figures_of({"points": [point | {"values": {"x": 1}}]})["study"].axes[0]
    (crosses,) = (line for line in panel.lines if line.get_label().startswith("not ranked"))
    assert 9 in crosses.get_ydata()


def test_a_remark_names_the_worst_breach_of_whatever_kind(point):
    row = rows(point)["PMC"]
    row |= {"limits": "breaks", "expected_collision_ratio": ratios((9, 0.1), (1, 0))}
    row["drop_ratio"] = ratios((1.5, 0.1))
    assert "channel 0 collides 9.00" in remark(point, row["name"])
    row["drop_ratio"] = ratios((12, 0.1))
    assert "area 0 drops 12.00" in remark(point, row["name"])


@pytest.mark.parametrize(("verdict", "warns"), [("undecided", True), ("breaks", False)])
def test_a_controller_is_no_fair_baseline_behind_a_simple_one_with_an_open_verdict(
    point, verdict, warns
):
    point = add(point, "idle", 0, baseline=True, kind="controller", role="best controller")
    rows(point)["LeaseOnly"]["limits"] = verdict
    point = with_standings(point | {"best_controller": "idle"})
    assert ("idle, scores less than LeaseOnly" in remarks.caption(point)) == warns


def test_a_baseline_that_does_worse_than_selling_nothing_is_not_ranked(point):
    rows(point)["LeaseOnly"]["score"] = {"mean": -343.0, "half_width": 1.0}
    point = add(point | {"idle_score": 0.0}, "mine", -5)
    assert (rows(point)["LeaseOnly"]["rank"], rows(point)["mine"]["rank"]) == (None, 1)
    assert "less than selling nothing" in remark(point, rows(point)["LeaseOnly"]["name"])
    assert "no fair baseline" in remarks.caption(point)
