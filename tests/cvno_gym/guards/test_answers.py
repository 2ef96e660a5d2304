"""A function is known by what it returns, however it is written, and asking disturbs nothing."""

import base64
import functools
import json
import pickle
import subprocess
import sys
from pathlib import Path

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from cvno_baselines import PMC, evaluate, record
from cvno_baselines.learned.training_task import TrainingTask
from cvno_gym import CVNOEnv, Scenario, encode_action, scenario_of
from cvno_gym.files.scenario_file import scenario_from_dict, scenario_to_dict
from cvno_gym.guards import answers, probes
from cvno_gym.guards.user_function import UserFunction, _unpickled
from cvno_train.system.provenance import unchecked, what_differs
from models import SMALL, limited, sensing, switching, with_process

HEAD = "import collections, dataclasses, enum, functools, numpy as np, os, types\n"
FEES = [
    "fee = lambda: X",
    "rate = X\nfee = lambda: rate",
    "fee = (lambda rate: lambda: rate)(X)",
    "fee = functools.partial(lambda rate: rate, X)",
    "def fee(*, rate=X): return rate",
    "@functools.cache\ndef fee(): return X",
    "@functools.singledispatch\ndef of(a): return X\nfee = lambda: of(0)",
    "def fee(): return fee.rate\nfee.rate = X",
    "rates = np.zeros(5000); rates[2500] = X\nfee = rates.sum",
    "fee = np.vectorize(lambda: X)",
    "rates = {name: X for name in {'a', 'b', 'c'}}\nfee = lambda: rates['b']",
    "rates = collections.defaultdict(lambda: X)\nfee = lambda: rates[0]",
    "own = types.SimpleNamespace(rate=X)\nfee = lambda: own.rate",
    "own = types.ModuleType('numpy'); own.rate = X\nfee = lambda: getattr(own, 'ra' + 'te')",
    "rate = X\nfee = lambda: globals()['rate']",
    "fee = lambda: eval('X')",
    "def rates(): yield X\nfee = lambda: next(rates())",
    "class C:\n def __call__(self): return self.rate\nfee = C(); fee.rate = X",
    "class C:\n def fee(self): return X\nfee = C().fee",
    "class C:\n @staticmethod\n def of(): return X\nfee = lambda: C.of()",
    "class C:\n @classmethod\n def of(cls): return X\nfee = lambda: C.of()",
    "class C:\n rate = property(lambda self: X)\nfee = lambda: C().rate",
    "class C:\n rate = functools.cached_property(lambda self: X)\nfee = lambda: C().rate",
    "class C:\n def __init__(self): self.rate = X\nfee = lambda: C().rate",
    "class C:\n def __getitem__(self, key): return X\nfee = lambda: C()[0]",
    "class C(enum.Enum):\n RATE = X\nfee = lambda: C.RATE.value",
    "import scipy.stats\nfee = scipy.stats.norm(X, 2).mean",
    "path.write_text('X')\nfee = lambda: float(path.read_text())",
]
EDITS = [
    ("X * s.price[:, 1]", 1, 1.001),
    ("s.price[:, X]", 0, 1),
    ("s.price.max(1) > X", 3, 3.05),
    ("abs(s.price[:, 0] - s.price[:, 1]) > X", 0.5, 0.55),
    ("s.price[:, 0] == X", 0, 5),
    ("np.take([0, 1, X], s.technology)", 2, 3),
    ("s.sensed[:, X]", 18, 19),
    ("s.sensed.sum(1) > X", 18, 19),
    ("s.leased.sum(1) == X", 0, 12),
    ("(s.leased & ~X).sum(1)", "s.leased_before", "s.sensed_before[:, :12]"),
    ("(s.sensed != s.sensed_before).sum(1) > X", 3, 4),
    ("s.power.max(1) > X", 2, 2.2),
    ("s.power[:, X]", 30, 31),
    ("s.arrivals.sum(1) > X", 20, 21),
    ("s.served[:, 0] < X", 5, 6),
    ("X.sum(1)", "s.served", "s.backlog"),
    ("s.backlog.sum(1) > X", 50, 52),
    ("s.backlog.max(1) > X", 1500, 1900),
    ("1e6 * (s.backlog[:, 0] > 10) + X * s.leased.sum(1)", 0.01, 0.02),
    ("X * s.leased.sum(1)", 1e-9, 2e-9),
]
PROCESS_EDITS = [
    ("{'leasing_price': 1 + X * rng.random()}", 0.5, 0.501),
    ("{'leasing_price': 1 if previous is None else X * previous['leasing_price']}", 0.9, 0.99),
    ("{'leasing_price': 1 + (slot > X)}", 200, 201),
    ("{'gain': np.where(np.arange(32) == X, 9, 1)}", 3, 4),
    ("{'idle': rng.random(20) < X}", 0.6, 0.61),
    ("{'market': rng.random(1) < X}", 0.5, 0.55),
    ("{X: 0}", "'idle'", "'offered'"),
    ("{'leasing_price': [1, 2, X][slot]}", 1, 2),  # It runs out of data.
]


def stored(scenario):
    return scenario_from_dict(json.loads(json.dumps(scenario_to_dict(scenario))))


def charging(function, **fields):
    return Scenario(extra_costs={"fee": function}, **fields)


def written(source, value, **names):
    exec(HEAD + source.replace("X", str(value)), names := {"__name__": "__main__", **names})
    return names["f"]


def check_edit(make, before, after):
    """A file tells the edit, and takes the same text again, live or from another file."""
    earlier = stored(make(before))
    assert earlier == make(before) == earlier == stored(make(before))
    assert unchecked(make(before), earlier, "a run") == []
    assert earlier != make(after) != earlier != stored(make(after))


@pytest.mark.parametrize("source", FEES)
def test_an_edit_is_seen_however_the_function_is_written(source, tmp_path):
    source += "\nf = lambda s: fee() * s.leased.sum(1)"
    check_edit(lambda fee: charging(written(source, fee, path=tmp_path / "fee")), 0.05, 0.051)


@pytest.mark.parametrize(("amount", "before", "after"), EDITS)
def test_the_slots_vary_enough_to_show_a_small_edit(amount, before, after):
    def make(value):
        return Scenario(
            areas=2, extra_limits={"use": (written(f"f = lambda s: {amount}", value), 1)}
        )

    check_edit(make, before, after)


@pytest.mark.parametrize(("draws", "before", "after"), PROCESS_EDITS)
def test_a_process_is_known_by_its_first_draws(draws, before, after):
    source = f"f = lambda slot, previous, rng: {draws}"
    check_edit(lambda value: Scenario(process=written(source, value)), before, after)


@pytest.mark.parametrize(
    "rewritten",
    [
        lambda s: [sum(0.1 * price for price in row) * 3 for row in s.price],
        lambda s: np.float32(0.3) * s.price.astype(np.float32).sum(1),
        lambda s: (0.3 * s.price.sum(1) + 1 / 3) - 0.1 - (1 / 3 - 0.1),
    ],
)
def test_rounding_is_no_edit(rewritten):
    assert stored(charging(lambda s: 0.3 * s.price.sum(1), areas=3)) == charging(rewritten, areas=3)


def test_another_process_finds_the_same_answers():
    script = (
        "import json, models; "
        "from cvno_gym.files.scenario_file import scenario_to_dict as to_dict; "
        "print(json.dumps([to_dict(models.limited), to_dict(models.with_process)]))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[2])
    assert json.loads(printed) == [scenario_to_dict(limited), scenario_to_dict(with_process)]


def test_the_questions_never_change():
    """Stored answers are to these very slots and draws."""
    given = []
    scenario_to_dict(charging(lambda s: given.append(s) or s.technology, areas=2))
    sums = [part.ravel() @ np.sqrt(np.arange(part.size)) for part in vars(given[0]).values()]
    of_decisions = 79534.237812, 22858.32205, 786803.24662, 323463.00087, 935752.97887, 432575.20893
    of_the_rest = 968149.38736, 5343339.5477, 15716480.928, 17286080.147
    of_price_and_rate = 29304.476904, 16104802.004
    assert_allclose(sums, [*of_decisions, *of_the_rest, *of_price_and_rate], rtol=1e-9)
    text = scenario_to_dict(Scenario(process=lambda _, __, rng: {"gain": rng.random(3)}))["process"]
    gains = np.frombuffer(base64.b64decode(text.rpartition(":")[2]), "<f4")[::5]
    draws = np.random.default_rng(0).random((256, 3))
    assert_allclose(gains, draws @ [0.405784312, 0.269436132, 0.324779556], rtol=1e-6)


@pytest.mark.parametrize(
    "s", [Scenario(areas=3), Scenario(**SMALL, buffer_size=5), Scenario(sensing_channels=0)]
)
def test_the_slots_have_the_shapes_and_ranges_of_played_ones(s):
    given = []
    s = s.replace(extra_costs={"fee": lambda slots: given.append(slots) or slots.technology})
    env = CVNOEnv(s)
    env.reset(seed=0), env.step(encode_action(s)), scenario_to_dict(s)
    played, asked = given[:2]
    for name, part in vars(asked).items():
        assert (part.shape[1:], part.dtype) == (
            vars(played)[name].shape[1:],
            vars(played)[name].dtype,
        )
        assert part.min(initial=0) == 0 and not part.flags.writeable
    assert (asked.price.max(), asked.backlog.max()) == (s.max_price, s.buffer_size)
    assert set(asked.technology) == set(range(s.technologies))
    assert set(asked.power.sum(1).round(9)) == {0, s.max_power}
    assert not asked.power[~np.hstack([asked.sensed, asked.leased])].any()


def test_a_function_that_refuses_some_slots_is_known_by_the_others():
    source = "def f(s):\n assert (s.backlog < 100).all()\n return X * s.leased.sum(1)"
    check_edit(lambda fee: charging(written(source, fee)), 1, 2)


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda s: np.random.default_rng().random(len(s.price))",
        "calls = []\nf = lambda s: calls.append(0) or len(calls) + s.technology",
        "f = lambda s: s.nothing",
    ],
)
def test_a_function_without_steady_answers_is_taken_with_a_note(source):
    earlier, again = stored(charging(written(source, 0))), charging(written(source, 0))
    for present in (again, stored(again)):
        (note,) = unchecked(present, earlier, "a run")
        assert present == earlier and "'fee' could not be checked" in note and "twice" in note
    assert earlier != charging(switching) != earlier != stored(charging(switching)) != earlier


def test_a_process_is_taken_with_a_note_if_numpy_draws_differently(monkeypatch):
    earlier = stored(with_process)
    monkeypatch.setattr(probes, "_generator", lambda: np.random.default_rng(1))
    monkeypatch.setattr(answers, "process_probe", probes.process_probe.__wrapped__)
    assert earlier == with_process and "NumPy" in unchecked(with_process, earlier, "a run")[0]


def test_an_old_hash_is_taken_with_a_note_but_only_under_its_own_name_and_limit():
    old = "sha256:" + "ab" * 32
    fields = {**SMALL, "extra_costs": {"switching": old}, "extra_limits": {"sensing": [old, 0.5]}}
    earlier = scenario_from_dict(fields)
    assert earlier == limited and len(unchecked(limited, earlier, "a run")) == 2
    assert earlier != limited.replace(extra_costs={"other": switching})
    assert earlier != limited.replace(extra_limits={"sensing": (sensing, 0.6)})
    assert scenario_to_dict(earlier)["extra_costs"] == {"switching": old}
    assert _unpickled(cloudpickle.dumps(old)) == earlier.extra_costs["switching"]


def test_a_function_that_was_pickled_without_its_probe_is_still_asked(monkeypatch):
    def as_released(function):
        return _unpickled, (cloudpickle.dumps(function.source),)

    monkeypatch.setattr(UserFunction, "__reduce__", as_released)
    assert scenario_to_dict(pickle.loads(pickle.dumps(limited))) == scenario_to_dict(limited)


def test_a_difference_is_laid_on_the_function_only_if_it_lies_there():
    earlier, wider = stored(limited), limited.replace(max_power=3, leasing_channels=5)
    edited = limited.replace(extra_costs={"switching": sensing})
    assert what_differs(edited, earlier) == "the function 'switching'"
    assert what_differs(wider, earlier) == "the scenario"
    assert TrainingTask(earlier, 0.1).unlike(TrainingTask(edited, 0.1)) == "extra_costs"
    assert "extra" not in TrainingTask(earlier, 0.1).unlike(TrainingTask(wider, 0.1))
    assert str(edited.extra_costs) != str(limited.extra_costs) == str(earlier.extra_costs)


@pytest.mark.parametrize(
    ("old", "new"), [("[4", "[400000000"), (",2000,", ",2e3,"), ("]:", "]:AAAA"), ("]:", "]:A")]
)
def test_damaged_answers_are_refused(old, new):
    fields = scenario_to_dict(charging(switching, areas=4))
    fields["extra_costs"]["fee"] = fields["extra_costs"]["fee"].replace(old, new)
    with pytest.raises(ValueError, match="function in extra_costs is damaged"):
        scenario_from_dict(fields)


def test_live_functions_that_differ_never_share_a_cache_entry():
    entry = functools.cache(lambda scenario: object())
    rare = [charging(lambda s, at=at: s.backlog[:, 0] == at) for at in (77, 78)]
    assert stored(rare[0]) == rare[1] and entry(rare[0]) is not entry(rare[1])
    assert entry(rare[0]) is entry(rare[0].replace(areas=1))
    assert entry(rare[0]) is entry(pickle.loads(pickle.dumps(rare[0])))

    cost = written("fee = 1\nf = lambda s: fee * s.leased.sum(1)", 0)
    process = written("fee = 1\nf = lambda *_: {'leasing_price': fee}", 0)
    for function, s in ((cost, charging(cost)), (process, Scenario(process=process))):
        cheap = entry(s.replace(areas=1))
        function.__globals__["fee"] = 2
        assert entry(s.replace(areas=1)) is not cheap


def test_environments_that_each_make_their_function_have_one_scenario():
    def make(fee):
        return lambda: CVNOEnv(charging(lambda s: fee * s.leased.sum(1)))

    assert scenario_of(gym.vector.SyncVectorEnv([make(1), make(1)])).has_extras
    with pytest.raises(ValueError, match="different scenarios"):
        scenario_of(gym.vector.SyncVectorEnv([make(1), make(2)]))


@pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
def test_playing_calls_a_function_only_for_the_slots_that_are_played():
    slots, rows = [], []
    s = charging(
        lambda played: rows.extend(played.technology) or played.technology,
        process=lambda slot, *_: slots.append(slot) or {},
    )
    env = gym.make("CVNO-v0", scenario=s)
    env.reset(seed=0), env.step(encode_action(env))
    assert (slots, len(rows)) == ([0, 1], 1)
    record(PMC(env, V=100, warm_start=False), env, 5)
    evaluate(PMC(env, V=100, warm_start=False), env, seeds=2, burn_in=0, slots=20, max_slots=20)
    assert len(rows) == 1 + 5 + 2 * 20


def test_asking_leaves_an_object_with_a_state_in_its_episode():
    class Rising:
        def __call__(self, slot, previous, rng):
            self.price = 0 if slot == 0 else self.price + rng.random() / 10
            return {"leasing_price": self.price}

    asked, left = (CVNOEnv(process=Rising()) for _ in range(2))
    asked.reset(seed=0), left.reset(seed=0)
    for _ in range(3):
        assert stored(asked.scenario) in {asked.scenario}
        assert_equal(*(env.step(encode_action(env, lease=True)) for env in (asked, left)))
