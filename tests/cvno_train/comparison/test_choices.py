"""Choosing the baselines of a comparison, and its kind of estimate."""

from pathlib import Path

import numpy as np
import pytest

from comparing import FLAGS, LEASING, STORED, fixed, rough, rows
from cvno_baselines.controllers.params import ControllerParams, keywords_in
from cvno_baselines.controllers.pricing_rules import MATCHING
from cvno_gym import scenario_of
from cvno_train import compare
from record import stored

LONG_ENOUGH = {"seeds": 16, "slots": 500, "baselines": ["PMC"]}


def test_only_the_chosen_baselines_play_and_the_caption_says_what_is_missing():
    table = rough({"mine": fixed}, baselines=["LeaseOnly"])
    assert rows(table.results).keys() == {"mine", "PMC", "LeaseOnly"}
    assert "The best controller, PlaceholderPMC, was left out" in str(table)
    whole = rough({"mine": fixed})
    assert "left out" not in str(whole)
    assert rows(whole.results)["mine"]["versus_pmc"] == rows(table.results)["mine"]["versus_pmc"]


def test_the_flags_choose_the_baselines_and_plain_means(cvno):
    LEASING.save("s.toml")
    flags = "--scenario", "s.toml", *FLAGS, "--no-control-variates"
    text = cvno("compare", *flags, "--baselines", "PMC,Random")
    assert "Random" in text and "LeaseOnly" not in text and "uncorrected means" in text
    assert "did you mean 'PMC'" in cvno("compare", *flags, "--baselines", "PMCC", fails=True)


def test_one_name_is_not_taken_for_a_list_of_letters():
    with pytest.raises(TypeError, match="list of names"):
        rough(baselines="PMC")


@pytest.mark.parametrize("corrected", [False, True])
def test_earlier_results_join_with_their_own_kind_of_estimate(corrected, tmp_path):
    first = rough({"mine": fixed}, **LONG_ENOUGH, control_variates=corrected, out=tmp_path)
    assert ("Control variates have" in str(first)) == corrected
    earlier = {"earlier": tmp_path / "results.json"}
    joined = compare(earlier, quick=True, baselines=["PMC"])
    again, before = (rows(each.results)["mine"]["versus_pmc"]["score"] for each in (joined, first))
    assert again == pytest.approx(before, abs=1e-5)
    with pytest.raises(ValueError, match="--no-control-variates differs"):
        compare(earlier, quick=True, control_variates=not corrected)


def test_a_setting_in_a_table_gives_its_keywords_back():
    s = scenario_of("deadline").replace(operators=3, energy_price=1)
    given = {"constants": (9, -1e-7, 2, 0, 4e9, 5, 6, 1, 8), "forgiveness": 0.05}
    given |= {"surcharges": (1, 0, -3), "slopes": [(0.5, 0, 1)] * 4, "bursts": range(6)}
    params = ControllerParams.checked(s, MATCHING, given)
    assert ControllerParams.checked(s, MATCHING, keywords_in(str(params))) == params


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tournament_3.json", "tournament_4.json"])
def test_a_joined_tournament_brings_its_field_and_plain_means_are_its_own_numbers(name):
    joined = compare({"earlier": STORED / name}, quick=True, baselines=[]).results
    today, then = rows(joined), rows(stored(name))
    assert today["dear"]["rank"] and not joined["control_variates"]
    for rival in joined["rivals"]:
        assert today[rival]["setting"] == then[rival]["setting"]
        scores = (each[rival]["samples"]["score"] for each in (today, then))
        np.testing.assert_allclose(*scores, rtol=1e-12)
    assert "CompetitivePMC was left out" in joined["no_index"]


@pytest.mark.slow
def test_the_best_controller_of_a_small_duopoly_is_ranked_in_a_quick_comparison():
    s = scenario_of("small").replace(operators=2)
    assert rows(compare(None, s, quick=True, baselines=["ProfilingPMC"]).results)["ProfilingPMC"][
        "rank"
    ]


def two_prices(slot, previous, rng):
    return {"leasing_price": rng.choice([1.0, 2.0])}


def test_a_process_is_not_varied_in_silence(cvno):
    scenario = LEASING.replace(process=two_prices)
    for vary in {"leasing_prices": [(1, 2), (2, 3)]}, {"leasing_price_persistence": [0, 0.9]}:
        with pytest.raises(ValueError, match="sets 'leasing_price', so varying leasing_price"):
            compare(None, scenario, vary=vary)
    Path("mine.py").write_text(
        "from cvno_gym import Scenario\nscenario = Scenario(process=lambda *_: {})"
    )
    assert "or a process" in cvno("reproduce", "--scenario", "mine.py:scenario", fails=True)
