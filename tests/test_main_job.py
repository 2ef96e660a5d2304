"""One tiny case of each step from a scenario to a table: training, joining, and a tournament."""

import json

import pytest

from comparing import LEASING, fixed, rough, rows
from cvno_baselines import FixedPrice, evaluate, load_agent, versus
from cvno_baselines.controllers import registry
from cvno_train import train

RIVALLED = LEASING.replace(operators=2)
FIELD = ("PlaceholderPMC", "MatchingPMC", "BestReplyPMC")


def test_a_trained_run_is_ranked_level_with_the_controller_that_it_started_from(tmp_path):
    run = train(LEASING, out=tmp_path, steps=1024, envs=16, hidden=(8,), checkpoints=1)
    assert json.loads((run / "result.json").read_text())["check"]["controller"] == "PlaceholderPMC"
    table = rows(rough({"run": run}).results)
    assert table["run"]["rank"] and load_agent(run, LEASING).style == "guided"
    best = table["PlaceholderPMC"]["score"]["mean"]
    assert table["run"]["score"]["mean"] == pytest.approx(best, rel=0.02)


def test_a_tournament_scores_the_mean_of_what_evaluate_gives_against_the_field():
    lengths = {"seeds": 4, "burn_in": 100, "slots": 1500}
    results, baselines = rough({"dear": fixed}, RIVALLED).results, registry.baselines_of(RIVALLED)
    scores = []
    for name in FIELD:
        rival = baselines[name].make(
            RIVALLED, **baselines[name].tune(RIVALLED, 0.1, 0.12)["keywords"]
        )
        env = versus(rival, RIVALLED)
        scores.append(evaluate(FixedPrice(RIVALLED, 3.5), env, 0.1, **lengths).score.mean)
    assert rows(results)["dear"]["score"]["mean"] == pytest.approx(sum(scores) / 3)


@pytest.mark.parametrize("scenario", [LEASING, RIVALLED], ids=["alone", "with rivals"])
def test_a_new_baseline_is_one_entry_and_earlier_results_still_join(
    scenario, tmp_path, monkeypatch
):
    before = rough({"mine": fixed}, scenario, out=tmp_path)

    def tune(scenario, penalty, effort):
        return {"keywords": {"price": 3.5}, "setting": "q=3.5", "caveat": None}

    entry = registry.Baseline("Steady", FixedPrice, tune, lambda scenario: True, kind="simple")
    monkeypatch.setattr(registry, "BASELINES", [*registry.BASELINES, entry])
    after = rough({"earlier": tmp_path / "results.json"}, scenario)
    table = rows(after.results)
    assert table["Steady"]["baseline"] and "Steady" in str(after)
    assert (
        table["mine"]["score"] == rows(before.results)["mine"]["score"] == table["Steady"]["score"]
    )


def test_a_guest_joins_a_tournament_only_from_one_with_the_same_rivals(tmp_path):
    results, path = rough({"mine": fixed}, RIVALLED).results, tmp_path / "results.json"
    path.write_text(json.dumps(results | {"quick": False}))
    assert rows(rough({"earlier": path}, RIVALLED).results)["mine"]["rank"]  # It brings them.
    rows(results)["BestReplyPMC"]["against"]["MatchingPMC"]["by_seed"][0] += 0.01
    path.write_text(json.dumps(results))
    joined = rough({"earlier": path}, RIVALLED)
    mine = rows(joined.results)["mine"]
    assert mine["rank"] is mine["versus_best"]["score"]["mean"] is None
    assert "the field was tuned otherwise" in str(joined)
