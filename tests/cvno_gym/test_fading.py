"""`gain_distribution`: the draws against SciPy, its stored forms, and what is refused."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from numpy.testing import assert_allclose
from scipy import stats

from cvno_gym import CVNOEnv, CVNOVectorEnv, Scenario, decode_observation
from cvno_gym.files.scenario_file import scenario_to_dict, with_settings

SHADOWING = stats.lognorm(12 * np.log(10) / 10)  # 12 dB
HISTOGRAM = stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]))
LAWS = {
    "exponential": stats.expon(),
    "Nakagami": stats.gamma(0.5, scale=2),
    "Rician": stats.ncx2(2, 10, scale=1 / 12),
    "log-normal": SHADOWING,
    "histogram": HISTOGRAM,
}


def gains(slots=5, **fields):
    """Return the observed gains, with the axes (slot, env, area, channel)."""
    env = CVNOVectorEnv(400, **fields)
    seen = [env.reset(seed=0)[0].copy()]
    seen += [env.step(np.zeros(env.action_space.shape))[0].copy() for _ in range(slots - 1)]
    assert all(observation in env.observation_space for observation in seen)
    return np.array([decode_observation(env, observation).gain for observation in seen])


@pytest.mark.parametrize("name", LAWS)
def test_each_area_draws_its_scale_times_the_law(name):
    drawn = gains(areas=2, gain_scale=(2, 300), gain_distribution=LAWS[name])
    for area, scale in enumerate((2, 300)):
        assert stats.kstest(drawn[:, :, area].ravel() / scale, LAWS[name].cdf).pvalue > 1e-4


def test_rayleighs_law_gives_a_seeds_default_gains():
    assert_allclose(gains(gain_distribution="rayleigh"), gains(), rtol=1e-4)


def test_every_draw_of_a_heavy_tail_is_scipys_quantile():
    chances = stats.rayleigh.sf(gains(gain_scale=1))
    drawn = gains(gain_scale=1, gain_distribution=SHADOWING)
    assert drawn.max() > 1000 * SHADOWING.mean()
    assert_allclose(drawn, SHADOWING.isf(chances), rtol=1e-3)
    kept = Scenario(gain_distribution=SHADOWING).gain_distribution
    assert kept.ppf(1 - 2**-33) == pytest.approx(SHADOWING.isf(2**-33), rel=1e-3)
    assert kept.mean == pytest.approx(SHADOWING.mean(), rel=1e-3)


def test_listed_values_are_equally_likely_and_a_frame_holds_them():
    drawn = gains(6, gain_scale=2, gain_distribution=[3, 0, 1, 1], frame_slots=3)
    assert (drawn[0] == drawn[2]).all()
    values, counts = np.unique(drawn[::3].round(4), return_counts=True)
    assert values.tolist() == [0, 2, 6]
    assert stats.chisquare(counts, counts.sum() * np.array([0.25, 0.5, 0.25])).pvalue > 1e-4


def test_the_observation_does_not_depend_on_which_field_holds_the_unit():
    large = CVNOEnv(gain_scale=1, gain_distribution="expon(scale=1000)")
    small = CVNOEnv(gain_scale=1000, gain_distribution="expon")
    assert_allclose(large.reset(seed=1)[0], small.reset(seed=1)[0], rtol=1e-6)


@pytest.mark.parametrize("law", [stats.gamma(3, scale=1 / 3), HISTOGRAM, np.array([2.0, 1, 7])])
def test_files_pickles_and_specs_keep_the_law(law, tmp_path):
    s = Scenario(gain_distribution=law)
    s.save(tmp_path / "s.toml")
    spec = EnvSpec.from_json(gym.make("CVNO-v0", gain_distribution=law).spec.to_json())
    copies = Scenario.load(tmp_path / "s.toml"), pickle.loads(pickle.dumps(s))
    assert {*copies, gym.make(spec).unwrapped.scenario} == {s}
    assert s not in (Scenario(), s.replace(gain_distribution="expon"))


def test_a_setting_is_a_scipy_name_however_it_is_spelt():
    s = Scenario(gain_distribution=stats.gamma(3, 0, 1 / 3))
    assert with_settings(Scenario(), ["gain_distribution=gamma(a=3.0, scale = 1/3)"]) == s
    assert scenario_to_dict(s)["gain_distribution"] == f"gamma(a=3, scale={1 / 3})"
    assert "gain_distribution" not in scenario_to_dict(with_settings(s, ["gain_distribution=none"]))


@pytest.mark.parametrize(
    ("law", "others", "cause"),
    [
        ("expon", {"gain_series": [1, 2]}, "no effect beside gain_series"),
        ("expon", {"gain_correlation": 0.5}, "no meaning beside gain_distribution"),
        ("expon", {"process": lambda *_: {"gain": 1}}, "both give the gains"),
        ("gama(2)", {}, "did you mean 'gamma'"),
        ("gamma", {}, r"numbers for \(a, loc, scale\)"),
        ("gamma(2**3)", {}, "numbers for"),
        ("gamma(1/0)", {}, "numbers for"),
        ("gamma(-1)", {}, "check its parameters"),
        ("scipy.stats.expon()", {}, "written like"),
        ("norm(10, 8)", {}, "not decibels"),
        ("pareto(1)", {}, "too heavy"),
        (stats.gamma, {}, "one array of probabilities"),
        ([1, -1], {}, "each entry"),
        ([1, np.nan], {}, "each entry"),
        ([0, 0], {}, "the mean of"),
        ([], {}, "equally likely values"),
        (2.0, {}, "must have a ppf"),
        ({"quantiles": [1, 2]}, {}, "2049 numbers"),
        ({"quantiles": range(2049, 0, -1)}, {}, "must not fall"),
    ],
)
def test_what_has_no_meaning_is_refused(law, others, cause):
    with pytest.raises(ValueError, match=cause):
        CVNOEnv(gain_distribution=law, **others).reset(seed=0)
