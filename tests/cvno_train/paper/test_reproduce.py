"""`cvno reproduce`: its files, its measurements, and its verdicts on constructed data."""

import csv
import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cvno_baselines import PMC, Bound
from cvno_baselines.simulation.lengths import Lengths
from cvno_baselines.simulation.measurement import Measurement
from cvno_gym.files.scenario_file import scenario_from_dict
from cvno_gym.scenario import Scenario
from cvno_train.commands.reproduce import Reproduce
from cvno_train.commands.scenario_flags import ScenarioFlags
from cvno_train.paper import output, plan
from cvno_train.paper.claims import areas, decisions, guarantees, technologies
from cvno_train.paper.claims.verdict import FAILS, HOLDS, UNDECIDED, close, positive
from cvno_train.paper.experiments import IdleSweep, VSweep, _sweep_V
from cvno_train.paper.probes import Choices, lease_or_sense
from cvno_train.paper.steady_state import Runs, measure
from cvno_train.system import outputs
from scenarios import scenarios

RELEASED = Path(__file__).parents[2] / "released/stored/claims_1.json"
SEEDS = 8
V_VALUES = np.array([10.0, 50, 100, 200, 500, 1000])
IDLE_PROBABILITIES = np.array([0.2, 0.4, 0.6, 1])
TWO_TECHNOLOGIES = Scenario(
    sensing_costs=(0.5, 0), false_alarm_probabilities=0.1, missed_detection_probabilities=0.1
)


def samples(means, noise=1e-3):
    """Return one row per seed, with exactly these means."""
    return np.add.outer(np.linspace(-noise, noise, SEEDS), np.array(means, float))


def runs(points, **means):
    """Return settled runs that keep their limits, but for the figures given."""
    plain = {field.name: np.zeros(points) for field in dataclasses.fields(Runs)}
    plain |= {"backlog": np.full(points, 100), "collision_ratio": np.ones((points, 2))}
    return Runs(**{name: samples(values) for name, values in (plain | means).items()})


def over_V(plus_ratio=1.0, bounded=True, **means):
    """The bound is 60, and PMCPlus all but reaches it."""
    count = len(V_VALUES)
    plus = runs(count, profit=np.full(count, 59.9), collision_ratio=np.full((count, 2), plus_ratio))
    bound = Bound(60.0, 0.01, 0.0, np.zeros(2), np.zeros(2)) if bounded else None
    return VSweep(Scenario(areas=2), V_VALUES, runs(count, **means), plus, bound)


@pytest.mark.slow
def test_it_writes_figures_data_and_claims(tmp_path, capsys, monkeypatch):
    """A trace has no upper bound, so this also covers the figures and claims without one."""
    fewer = {"V_values": (100, 200), "idle_probabilities": (0.6, 1), "burn_in": 500}
    monkeypatch.setattr(plan, "QUICK", dataclasses.replace(plan.QUICK, **fewer))
    table = tmp_path / "activity.csv"
    np.savetxt(table, np.random.default_rng(0).random(2000) < 0.6, "%d")
    trace = [f"trace.path={table}", "trace.one_means=idle"]
    small = ["sensing_channels=5", "leasing_channels=1", "collision_limits=0.001", "max_power=2"]
    one_technology = [
        "sensing_costs=[10]",
        "false_alarm_probabilities=0.1",
        "missed_detection_probabilities=0.08",
    ]
    money = ["max_price=500", "demand_scale=1e-4", "leasing_prices=[50,150,250]"]
    network = ScenarioFlags(set=small + one_technology + trace + money)
    Reproduce(out=tmp_path, quick=True, network=network).run()

    for number in (5, 6, 7, 8):
        assert (tmp_path / f"figure-{number}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"figure-{number}.pdf").read_bytes().startswith(b"%PDF")
        rows = list(csv.reader((tmp_path / f"figure-{number}.csv").read_text().splitlines()))
        assert len(rows) >= 3
        assert np.isfinite(np.array(rows[1:], float)).all()
    assert {path.name for path in tmp_path.iterdir() if outputs.is_ours(path)} == {*output.FILES}
    record = json.loads((tmp_path / "claims.json").read_text(encoding="utf-8"))
    released = json.loads(RELEASED.read_text(encoding="utf-8"))
    assert record.keys() >= released.keys() and record["format_version"] == 1
    for claim, old in zip(record["claims"], released["claims"], strict=True):
        assert claim.keys() == old.keys() and claim["name"] == old["name"]
    assert scenario_from_dict(record["scenario"]) == network.resolved()
    assert record["money_unit"] == 100 == float(rows[1][rows[0].index("money_unit")])
    assert record["cold_seed"] not in record["seeds"]
    assert "numpy" in record["versions"]
    verdicts = {claim["name"]: claim["verdict"] for claim in record["claims"]}
    assert verdicts["price-rises"] == verdicts["prefers-leasing"] == HOLDS
    assert verdicts["collisions-settle"] == UNDECIDED  # The run is too short.
    assert verdicts["cheapest-wins-when-idle"] == UNDECIDED  # There is nothing to compare.
    assert verdicts["theorem-1-gap-vanishes"] != HOLDS  # Only a bound can confirm it.
    printed = capsys.readouterr().out
    assert all(claim["evidence"] in printed for claim in record["claims"])


def test_the_bound_is_on_the_profit_so_no_controller_passes_it():
    short = dataclasses.replace(plan.QUICK, V_values=(200,), burn_in=500, slots_per_V=1000)
    sweep = _sweep_V(Scenario(sensing_channels=0, leasing_channels=4), short)
    assert 0.9 * sweep.bound.value < sweep.pmc.profit.mean() < 1.02 * sweep.bound.value


def test_a_scenario_without_sensing_is_refused(tmp_path):
    with pytest.raises(ValueError, match="sensing_channels cannot be 0"):
        Reproduce(out=tmp_path, network=ScenarioFlags(set=["sensing_channels=0"])).run()


@given(
    scenarios(sensing_channels=st.sampled_from([1, 3]), hidden=st.booleans(), timed=st.booleans())
)
def test_every_variant_is_valid_and_keeps_the_first_area(scenario):
    scenario = plan.without_blocking(scenario.replace(two_stage=False), 1000)
    one, several = plan.with_one_area(scenario), plan.with_several_areas(scenario)
    independent = plan.with_idle_probability(one, 0.3)
    assert (one.areas, several.areas) == (1, max(scenario.areas, 2))
    np.testing.assert_allclose(independent.idle_chances, 0.3)
    assert independent.reveal == (scenario.reveal and scenario.demand_kinds is not None)
    for variant in one, several, independent:
        assert variant.area_deadlines[0] == scenario.area_deadlines[0]
        assert np.ravel(variant.drop_limits)[0] == np.ravel(scenario.drop_limits)[0]
        np.testing.assert_allclose(variant.gain_scales[0], scenario.gain_scales[0])
    if scenario.areas == 1:
        assert several.area_deadlines[1] == scenario.area_deadlines[0]
        np.testing.assert_allclose(several.gain_scales[1], scenario.gain_scales[0] * 5.5 / 4.5)


@pytest.mark.slow
def test_leasing_is_probed_whatever_the_demand():
    dear = Scenario(max_price=400, demand_kinds=[(1, 5)])
    assert lease_or_sense(dear, [0], 25).only_leased.any()


def test_with_deadlines_only_the_bounds_are_judged():
    elastic = over_V(profit=60 - 50 / V_VALUES, rate=[[18, 20]] * 6)
    timed = dataclasses.replace(elastic, scenario=Scenario(areas=2, deadlines=(0, 2)))
    for check in guarantees.gap_vanishes, guarantees.gap_shrinks, areas.better_area_gets_more:
        assert (check(elastic)[0], check(timed)[0]) == (HOLDS, UNDECIDED)
        assert "the paper has no deadlines" in check(timed)[1]
    assert guarantees.backlog_is_bounded(timed)[0] == HOLDS


def test_watching_each_slot_agrees_with_the_benchmark():
    scenario = Scenario(areas=2)
    watched = measure(
        PMC(scenario, V=100, warm_start=False), scenario, [1, 2], burn_in=50, slots=200
    )
    totals = Measurement.of_length(
        PMC(scenario, V=100, warm_start=False), scenario, Lengths((1, 2), 50, 200)
    ).samples(0)
    np.testing.assert_allclose(watched.profit, totals["profit"])
    np.testing.assert_allclose(watched.revenue.sum(1), totals["revenue"])
    np.testing.assert_allclose(watched.collision_ratio, totals["expected_collision_ratio"])
    assert (watched.peak_backlog > watched.backlog / 2).all()


@pytest.mark.parametrize(
    ("means", "verdict"),
    [
        ([2, 3], HOLDS),
        ([2, -3], FAILS),
        ([2, 0.1], UNDECIDED),
        ([2, -0.1], UNDECIDED),
        ([2, np.nan], UNDECIDED),
        ([], UNDECIDED),
    ],
)
def test_a_verdict_needs_an_interval_that_is_clear_of_zero(means, verdict):
    assert positive(samples(means, noise=1)) == verdict


@pytest.mark.parametrize(("value", "verdict"), [(104, HOLDS), (106, FAILS), (94, FAILS)])
def test_closeness_has_two_sides(value, verdict):
    assert close(samples(value), samples(100), 0.05) == verdict


@pytest.mark.parametrize(
    ("check", "figure", "true", "false"),
    [
        (guarantees.backlog_is_bounded, "peak_backlog", 5 * V_VALUES + 639, 5 * V_VALUES + 641),
        (guarantees.debt_is_bounded, "peak_debt", 20 * V_VALUES, 1e9 * V_VALUES),
        (guarantees.limits_are_kept, "collision_ratio", [[1, 1.04]] * 6, [[1, 1.06]] * 6),
        (guarantees.backlog_is_linear, "backlog", 10 + V_VALUES, V_VALUES**2),
        (guarantees.profit_is_near_best, "profit", [58] * 6, [56] * 6),
        (guarantees.gap_shrinks, "profit", 60 - 50 / V_VALUES, 50 + 50 / V_VALUES),
        (guarantees.gap_vanishes, "profit", 60 - 50 / V_VALUES, 59 - 50 / V_VALUES),
        (areas.better_area_gets_more, "rate", [[18, 20]] * 6, [[20, 18]] * 6),
        (areas.revenues_are_alike, "revenue", [[50, 51]] * 6, [[50, 54]] * 6),
    ],
)
def test_claims_over_V_follow_the_data(check, figure, true, false):
    assert check(over_V(**{figure: true}))[0] == HOLDS
    assert check(over_V(**{figure: false}))[0] == FAILS


@pytest.mark.parametrize(
    "circumstances",
    [
        {"profit": 59 - 50 / V_VALUES, "plus_ratio": 2},
        {"profit": 59 - 50 / V_VALUES, "backlog_drift": [20] * 6},
        {"profit": 59 - 5000 / V_VALUES},
        {"profit": 60 - 50 / V_VALUES, "bounded": False},
        {"profit": 60 - 50 / V_VALUES, "collision_ratio": [[1, 2]] * 6},
    ],
    ids=["rival cheats", "drifting", "still rising", "no bound", "PMC cheats"],
)
def test_the_gap_is_not_judged_without_grounds(circumstances):
    assert guarantees.gap_vanishes(over_V(**circumstances))[0] == UNDECIDED


@pytest.mark.parametrize(
    ("free_profit", "midway", "when_idle"),
    [([50, 50, 50, 70], HOLDS, HOLDS), ([50, 56, 50, 60], FAILS, FAILS)],
)
def test_technologies_are_ranked_by_cost_at_every_point(free_profit, midway, when_idle):
    dear, free = runs(4, profit=[50, 55, 57, 63]), runs(4, profit=free_profit)
    sweep = IdleSweep(TWO_TECHNOLOGIES, IDLE_PROBABILITIES, dear, [dear, free])
    assert technologies.dearest_wins_midway(sweep)[0] == midway
    assert technologies.cheapest_wins_when_idle(sweep)[0] == when_idle


def test_one_counterexample_refutes_a_claim_about_decisions():
    leased, never = samples([[0.8, 0.7, 0.5]]), np.zeros((SEEDS, 1, 3))
    once = never.copy()
    once[0, 0, 0] = 0.004
    assert decisions.prefers_leasing(Choices(leased, never))[0] == HOLDS
    assert decisions.prefers_leasing(Choices(leased, once))[0] == FAILS
    assert decisions.price_rises(np.array([[2.0, 3, 4, 5]]))[0] == HOLDS
    assert decisions.price_rises(np.array([[2.0, 4, 3, 5]]))[0] == FAILS
