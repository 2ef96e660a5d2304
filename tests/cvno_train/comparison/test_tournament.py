"""Comparisons and training among competing operators."""

import json
from pathlib import Path

import numpy as np
import pytest

from comparing import LEASING, SHORT, fixed, rough, rows
from cvno_baselines import (
    BestReplyPMC,
    CompetitivePMC,
    FixedPrice,
    MatchingPMC,
    PlaceholderPMC,
    evaluate,
    load_agent,
    versus,
)
from cvno_baselines.controllers.held_out import STRANGERS
from cvno_gym import encode_action, scenario_of
from cvno_train import train
from cvno_train.training.validation import validate

pytestmark = pytest.mark.slow

RIVALLED = LEASING.replace(operators=2)
FIELD = ("PlaceholderPMC", "MatchingPMC", "BestReplyPMC")


def cheap(env):
    return FixedPrice(env.scenario.replace(operators=1), 2)


@pytest.fixture(scope="module")
def comparison():
    return rough({"dear": fixed, "cheap": cheap}, RIVALLED)


def test_a_cell_is_what_evaluate_gives_and_a_row_is_its_mean_against_the_field(comparison):
    table, env = rows(comparison.results), versus(FixedPrice(RIVALLED, 3.5), RIVALLED)
    expected = evaluate(FixedPrice(RIVALLED, 2), env, 0.1, **SHORT).score.mean
    assert table["cheap"]["against"]["dear"]["score"]["mean"] == pytest.approx(expected)
    for row in table.values():
        assert row["against"].keys() == table.keys()
        scores = [row["against"][name]["score"]["mean"] for name in FIELD]
        assert row["score"]["mean"] == pytest.approx(np.mean(scores))
    assert comparison.results["reference"] == max(FIELD, key=lambda n: table[n]["score"]["mean"])


def test_the_index_and_the_deviation_follow_from_the_matrix(comparison):
    table = rows(comparison.results)
    own = {name: row["itself"]["score"]["mean"] for name, row in table.items()}
    low, high = own["CompetitivePMC"], own["PlaceholderPMC"]
    for name, row in table.items():
        assert row["collusion"]["mean"] == pytest.approx((own[name] - low) / (high - low))
        matches = [other["against"][name] for other in table.values() if other is not row]
        best = max(m["score"]["mean"] for m in matches if m["earned"] or m["undecided"])
        assert row["deviation"]["mean"] == pytest.approx(best - own[name])
    assert table["PlaceholderPMC"]["deviation"]["mean"] > 0


def test_the_mean_against_strangers_is_paired_with_the_best_baseline_there(comparison):
    table = rows(comparison.results)
    best = max(row["strangers"]["mean"] for row in table.values() if row["baseline"])
    for row in table.values():
        scores = [row["against_strangers"][name]["score"]["mean"] for name in STRANGERS]
        assert row["strangers"]["mean"] == pytest.approx(np.mean(scores))
        assert row["strangers_vs_best"]["mean"] == pytest.approx(np.mean(scores) - best)
    assert "strangers_vs_best" in comparison.records()[0] and "vs best there" in str(comparison)


def test_no_rule_that_ignores_the_rivals_price_gains_on_the_competitive_one():
    tuned = CompetitivePMC(RIVALLED)

    def score(cut, by_market):
        markdown = np.add(tuned._params.markdown, (cut, by_market))
        agent = CompetitivePMC(RIVALLED, constants=tuned.constants, markdown=markdown)
        return evaluate(agent, versus(tuned, RIVALLED), 0.1, seeds=range(16)).score.mean

    own = score(0, 0)
    cheaper, dearer = score(0.1, 0), score(-0.1, 0)
    assert max(cheaper, dearer, score(0, 0.3), score(0, -0.3)) < own
    assert abs(cheaper - dearer) < own - min(cheaper, dearer)


def test_among_three_one_cut_leaves_no_trace_on_the_tuned_matchers():
    s = LEASING.replace(operators=3)
    matcher, own = MatchingPMC(s), PlaceholderPMC(s)

    def late_prices(rival, cut):
        envs, state, prices = versus(rival, s, num_envs=16), None, []
        seen = envs.reset(seed=0)[0]
        for slot in range(600):
            actions, state = own.predict(seen, state)
            actions[:, 0] -= cut if slot == 5 else 0
            seen = envs.step(actions)[0]
            prices.append(5 * seen[:, -2:].mean())
        return np.mean(prices[300:])

    assert late_prices(matcher, 0.3) == pytest.approx(late_prices(matcher, 0), abs=0.005)
    unforgiving = MatchingPMC(s, constants=matcher.constants)
    assert late_prices(unforgiving, 0.3) < late_prices(unforgiving, 0) - 0.05


def test_every_form_shows_the_tournament_and_stored_rows_join(comparison, tmp_path):
    comparison.save(tmp_path)
    for text in (str(comparison), (tmp_path / "report.html").read_text("utf-8")):
        assert "collusion" in text and "vs PMC" not in text
    assert "Held-out score" in (tmp_path / "results.tex").read_text("utf-8")
    assert f"source {comparison.results['versions']['source']}" in (
        tmp_path / "report.html"
    ).read_text("utf-8")
    assert (tmp_path / "matrix.png").exists() and "against_MatchingPMC" in comparison.records()[0]
    joined = rough({"earlier": tmp_path / "results.json", "new": cheap}, RIVALLED)
    assert rows(joined.results)["dear"]["score"] == rows(comparison.results)["dear"]["score"]
    assert "n/a" in str(joined)


def test_an_agent_is_ranked_only_if_it_keeps_the_limits_against_each():
    s = RIVALLED.replace(
        extra_limits={
            "sales": (lambda slots: (slots.arrivals * np.isclose(slots.price, 2)).sum(1), 4.0)
        }
    )

    def failing(observation):
        return encode_action(s)[1:]

    with pytest.warns(UserWarning, match="broken failed"):
        results = rough({"cheap": cheap, "broken": failing}, s).results
    row = rows(results)["cheap"]
    earned = [row["against"][name]["earned"] for name in FIELD]
    assert any(earned) and not all(earned) and row["rank"] is None


@pytest.mark.release
def test_nothing_gains_on_best_reply_by_other_constants():
    s = scenario_of("small").replace(operators=2)
    tuned = BestReplyPMC(s)
    score = lambda agent: evaluate(agent, versus(tuned, s), 0.1, seeds=range(16)).score.mean  # noqa: E731
    own = score(tuned)
    for factors, shifts in [(2, 0), (0.5, 0), (1, 0.15), (1, -0.15)]:
        V, a, service, k = tuned.constants
        other = BestReplyPMC(
            s, constants=(factors * V, a + shifts, service + shifts, k), warm_start=True
        )
        assert score(other) < 1.005 * own


@pytest.mark.parametrize(
    ("policy", "rivals"),
    [
        pytest.param("guided", "varied", marks=pytest.mark.release),
        ("guided", "self"),
        ("guided", "cartel"),
        ("direct", None),
        ("plain", "self"),
    ],
)
def test_training_gives_an_agent_for_a_seat(policy, rivals, tmp_path):
    run = train(
        RIVALLED, policy=policy, rivals=rivals, steps=16_384, checkpoints=2, out=tmp_path / "run"
    )
    result = json.loads(Path(run, "result.json").read_text())
    assert load_agent(run, RIVALLED).style == policy
    if rivals in ("self", "cartel"):
        assert result["best"]["steps"] == result["steps"]
    if rivals == "cartel":
        ends = (
            validate(kind(RIVALLED), RIVALLED, 0.1, self_play=True)
            for kind in (BestReplyPMC, PlaceholderPMC)
        )
        low, high = (end["score"] for end in ends)
        assert result["best"]["score"] > (low + high) / 2
    if rivals in (None, "varied"):
        assert result["check"]["controller"] == "ProfilingPMC"
        assert result["check"]["lead"] > -0.15 * result["check"]["score"]
