"""`evaluate` against a plain loop of `predict` and `step`, and its verdicts."""

import collections
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from cvno_baselines import PMC, DriftWarning, FixedPrice, LeaseOnly, PMCPlus, best_V, evaluate
from cvno_baselines.simulation.rollout import steps_per_slot
from cvno_gym import CVNOEnv, Scenario, encode_action, scenario_of
from untuned import cold

SMALL = scenario_of("small")
BRIEF = {"seeds": (3, 1, 8), "burn_in": 50, "slots": 300, "max_slots": 300}
pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")


def plain_infos(agent, s, seed, slots):
    env, state, infos = CVNOEnv(s), None, []
    observation, _ = env.reset(seed=seed)
    for _ in range(slots):
        for _ in range(steps_per_slot(s)):
            action, state = agent.predict(observation, state)
            observation, *_, info = env.step(action)
        infos.append(info)
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


def packets_by_delay(infos, burn_in, deadlines):
    """Serve each area first come, first served."""
    packets = np.zeros(len(infos["served"]))
    for served, arrivals, deadline in zip(
        infos["served"].T, infos["arrivals"].T, deadlines, strict=True
    ):
        queue = collections.deque()
        for now, service in enumerate(served):
            if deadline and queue and now - queue[0][0] > deadline:
                queue.popleft()
            while queue and service > 0:
                came, size = queue.popleft()
                packets[now - came] += min(size, service) * (now >= burn_in)
                if size > service:
                    queue.appendleft((came, size - service))
                service -= size
            queue.append((now, arrivals[now]))
    return packets


def plain_figures(agent, s, seed, penalty, burn_in, slots):
    infos = plain_infos(agent, s, seed, burn_in + slots)
    mean = {key: values[burn_in:].mean(0) for key, values in infos.items()}
    packets = packets_by_delay(infos, burn_in, s.area_deadlines)
    return {
        **{key: mean[key] for key in ("profit", "revenue", "sensing_cost", "leasing_cost")},
        "refunds": mean.get("refunds", 0),
        "score": mean["profit"] - penalty * mean["backlog"].sum(),
        "backlog": mean["backlog"].sum(),
        "delay": np.average(np.arange(len(packets)), weights=packets),
        "delay_p95": np.searchsorted(packets.cumsum(), 0.95 * packets.sum()),
        "blocked_share": mean["blocked"].sum() / (mean["blocked"] + mean["arrivals"]).sum(),
        "collision_ratio": mean["collisions"] / s.limits,
        "expected_collision_ratio": mean["expected_collisions"] / s.limits,
    }


@pytest.mark.parametrize("make", [PMC, PMCPlus, FixedPrice])
@pytest.mark.parametrize(
    "s",
    [
        SMALL,
        SMALL.replace(areas=2, two_stage=True, buffer_size=20),
        SMALL.replace(areas=2, deadlines=(3, 0)),
        SMALL.replace(idle_to_idle=0.8, busy_to_idle=0.3, leasing_availability=0.5, frame_slots=4),
    ],
)
def test_figures_and_intervals_are_those_of_a_plain_loop(make, s):
    result = evaluate(cold(make, s), s, 0.1, **BRIEF)
    plain = [plain_figures(cold(make, s), s, seed, 0.1, 50, 300) for seed in BRIEF["seeds"]]
    for name in plain[0]:
        samples, estimate = np.array([figures[name] for figures in plain]), getattr(result, name)
        half_width = stats.t.ppf(0.975, 2) * stats.sem(samples)
        assert estimate.mean == pytest.approx(samples.mean(0), rel=1e-9), name
        assert estimate.half_width == pytest.approx(half_width, rel=1e-6, abs=1e-9), name


def test_a_plain_function_gets_exactly_the_compiled_result():
    agent = PMC(SMALL, V=100, warm_start=False)
    by_function = evaluate(lambda observation: agent.predict(observation)[0], SMALL, **BRIEF)
    compiled = evaluate(agent, SMALL, **BRIEF)
    assert (by_function.profit, by_function.delay) == (compiled.profit, compiled.delay)


def test_a_subclass_is_played_through_its_own_predict():
    class Closed(PMC):
        def predict(self, observation, **keywords):
            return np.tile(encode_action(SMALL), (len(observation), 1)), None

    result = evaluate(Closed(SMALL), SMALL, **BRIEF)
    assert result.profit.mean == 0
    assert np.isnan(result.delay.mean)


class Constant:
    def __init__(self, s, **decision):
        self.action = encode_action(s, **decision)

    def predict(self, observation, **keywords):
        return np.tile(self.action, (len(observation), 1)), None


@pytest.mark.parametrize("gain_scale", [4.5, 0.05])
def test_delay_follows_littles_law_even_when_it_is_thousands_of_slots(gain_scale):
    s = SMALL.replace(gain_scale=gain_scale, buffer_size=400)
    result = evaluate(Constant(s, price=2.5, lease=True), s, seeds=2, slots=10_000, burn_in=5000)
    throughput = result.revenue.mean / 2.5
    assert result.delay.mean == pytest.approx(result.backlog.mean / throughput, rel=0.02)
    assert result.delay.mean < result.delay_p95.mean * 1.01 < 2 * result.delay.mean


def sensing_at(ratio, **run):
    """Evaluate a policy whose collision ratio is `ratio` on one channel, and 0.2 on another."""
    s = Scenario(sensing_channels=2, leasing_channels=0, collision_limits=(0.2 / ratio, 1))
    return evaluate(Constant(s, sense=True), s, burn_in=0, seeds=16, control_variates=False, **run)


@pytest.mark.parametrize(
    ("ratio", "verdict"), [(0.5, "keeps"), (1.0, "keeps"), (1.1, "breaks"), (1.05, "undecided")]
)
def test_the_verdict_follows_the_worst_channel(ratio, verdict):
    result = sensing_at(ratio, slots=500)
    assert (result.verdict, result.keeps_limits) == (verdict, verdict == "keeps")
    assert result.worst_ratio.mean == pytest.approx(ratio, rel=0.04)
    assert verdict in str(result)


def test_only_an_open_verdict_extends_the_run_and_only_up_to_the_cap():
    played = []
    assert sensing_at(0.5, slots=100).collision_slots == 100
    assert sensing_at(1.05, slots=100, max_slots=700, progress=played.append).collision_slots == 700
    assert sum(played) == 700


def test_an_extension_leaves_the_other_figures_paired():
    s = Scenario(sensing_channels=1, leasing_channels=1, collision_limits=0.2 / 1.05)
    agent, run = Constant(s, price=4.5, sense=True, lease=True), {"burn_in": 0, "slots": 100}
    run["control_variates"] = False  # They would leave this agent's ratio no noise at all.
    extended, cut = evaluate(agent, s, **run), evaluate(agent, s, **run, max_slots=100)
    assert extended.collision_slots > cut.collision_slots
    assert extended.profit == cut.profit and not extended.late


def test_a_growing_backlog_is_flagged_and_a_settled_one_is_not():
    s = SMALL.replace(buffer_size=100_000)
    with pytest.warns(DriftWarning):
        assert evaluate(Constant(s, price=2), s, seeds=8, burn_in=0, slots=200).drifting
    assert not evaluate(LeaseOnly(s, V=100), s, seeds=8, slots=2000).drifting


def test_differences_are_paired_by_seed():
    agents = PMC(SMALL, 50, warm_start=False), PMC(SMALL, 60, warm_start=False)
    first, second = (evaluate(agent, SMALL, **BRIEF) for agent in agents)
    profits = [
        [plain_infos(agent, SMALL, seed, 350)["profit"][50:].mean() for seed in BRIEF["seeds"]]
        for agent in agents
    ]
    difference = first.minus(second).profit
    interval = stats.ttest_rel(*profits).confidence_interval()
    assert (difference.low, difference.high) == pytest.approx(interval)


@pytest.mark.parametrize(
    "change", [{"seeds": (1, 3, 8)}, {"burn_in": 0}, {"slots": 200}, {"backlog_penalty": 1}]
)
def test_unlike_runs_cannot_be_paired(change):
    first, second = (
        evaluate(PMC(SMALL, V=100, warm_start=False), SMALL, **run)
        for run in (BRIEF, BRIEF | change)
    )
    with pytest.raises(ValueError, match=next(iter(change))):
        first.minus(second)


@pytest.mark.parametrize(
    "bad",
    [
        {"seeds": 1},
        {"seeds": [4, 4]},
        {"seeds": [1, -2]},
        {"burn_in": -1},
        {"slots": 2.5},
        {"max_slots": 10},
        {"backlog_penalty": -0.1},
    ],
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad)).rstrip("s")):
        evaluate(PMC(SMALL, V=100, warm_start=False), SMALL, **BRIEF | bad)


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (PMC, "class"),
        ("pmc", "predict"),
        (PMC("paper", V=100, warm_start=False), "shape"),
        (lambda observation: np.zeros(3), "shape"),
        (lambda observation: encode_action(SMALL) * np.nan, "finite"),
    ],
)
def test_a_bad_agent_is_refused(agent, message):
    with pytest.raises((ValueError, TypeError), match=message):
        evaluate(agent, SMALL, **BRIEF)


def test_memory_does_not_grow_with_the_run():
    def peak(slots):
        tracemalloc.start()
        evaluate(Constant(SMALL, price=4, lease=True), SMALL, seeds=2, burn_in=0, slots=slots)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(5000) < peak(100) + 30_000


@pytest.mark.slow
def test_best_v_scores_as_well_as_the_best_of_a_grid():
    s = SMALL.replace(sensing_channels=0)

    def score(V):
        return evaluate(PMC(s, V, warm_start=False), s, 0.1, seeds=4, slots=5000).score.mean

    tuned = best_V(s, 0.1)
    assert score(tuned) >= max(map(score, np.geomspace(1, 300, 12))) - 0.02
    assert best_V(s, 0.03) > tuned


def test_pmc_at_its_best_v_does_not_differ_from_itself():
    s = SMALL.replace(sensing_channels=0)
    result = evaluate(PMC(s, best_V(s, 0.1), warm_start=True), s, 0.1, **BRIEF)
    assert result.versus_pmc.score.mean == result.versus_pmc.score.half_width == 0
    assert evaluate(PMC(s, 500, warm_start=False), s, 0.1, **BRIEF).versus_pmc.score.high < 0


class Settling:
    """Senses one channel in every slot at first, and later in five slots of six."""

    def __init__(self, scenario):
        self.scenario = scenario

    def predict(self, observation, state=None, **_):
        slot = state or 0
        action = encode_action(self.scenario, price=5, sense=slot < 500 or slot % 6 > 0)
        return np.tile(action, (len(observation), 1)), slot + 1


def test_a_small_excess_in_a_short_run_is_played_on_and_is_not_ranked_as_if_it_had_not_been():
    s = Scenario(sensing_channels=1, leasing_channels=0, collision_limits=0.2 / 1.15)
    result = evaluate(Settling(s), s, seeds=32, burn_in=0, slots=500)
    assert result.control_variates and result.verdict == "keeps" and result.collision_slots > 500
    assert result.late and not result.keeps_limits and "keeps, late" in str(result)
    with pytest.raises(ValueError, match="limits that it kept later"):
        result.minus(result)
