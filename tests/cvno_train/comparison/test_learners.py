"""What a table tells a beginner who has lost, and how checkpoints and records read."""

import numpy as np
import pytest

from comparing import rough, rows
from cvno_baselines import PMC, record
from cvno_gym import encode_action, scenario_of
from cvno_train.training.validation import merit

SMALL = scenario_of("small")
BRIEF = {"seeds": 4, "burn_in": 20, "slots": 50, "max_slots": 50}
pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")


class Hoarder:
    def parameters(self):
        return []

    def predict(self, observation, **_):
        action = encode_action(SMALL, price=0.5, sense=[1, 0, 0, 0])
        return np.tile(action, (len(observation), 1)), None


def test_the_table_shows_a_full_buffer_and_says_what_keeps_the_limits():
    table = rough({"stock": Hoarder()}, SMALL, baselines=[], burn_in=300, slots=300)
    heading, *lines = str(table).splitlines()
    share = rows(table.results)["stock"]["blocked_share"]["mean"]
    assert "blocked" in heading and any(f" {share:.0%} " in line for line in lines)
    advised = [line.split()[0] for line in lines if "LagrangianReward" in line]
    assert share > 0.5 and advised == ["stock"]
    (cause,) = (line for line in lines if line.startswith("stock scores"))
    assert "mainly because its backlog of" in cause and f"turns away {share:.0%}" in cause


def test_a_policy_that_cannot_be_calibrated_is_chosen_within_the_limits():
    def checkpoint(score, ratio):
        return {"score": score, "ratios": [ratio] * 4, "allowed": SMALL.limits}

    points, multipliers = [checkpoint(9, 4), checkpoint(5, 1), checkpoint(4.99, 0)], np.ones(4)
    assert max(points, key=lambda point: merit(point, multipliers, SMALL)) is points[0]
    assert max(points, key=lambda point: merit(point, multipliers, SMALL, False)) is points[1]


def test_in_a_record_pmcs_price_is_a_line_in_the_backlog_that_it_saw():
    table = record(PMC(SMALL, 20, warm_start=False), SMALL, 50)
    assert table["price"] == pytest.approx((5 + 2 * table["backlog_before"] / 20) / 3, rel=1e-5)
    leased = table["leased_0"] != table["leased_1"]
    assert leased.any()
    assert ((table["gain_4"] > table["gain_5"]) == table["leased_0"])[leased].all()
