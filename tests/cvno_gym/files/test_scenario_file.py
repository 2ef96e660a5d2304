import base64
import json
import re
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest

from cvno_gym import Scenario, Trace, scenario_of
from cvno_gym.files.scenario_file import scenario_from_dict, scenario_to_dict, with_settings
from cvno_gym.presets import PRESETS

IDLE = np.array([[1, 0, 1], [0, 0, 1], [1, 1, 1], [0, 1, 0], [1, 0, 0]], bool)
FLAGS = "0,1,0\n1,1,0\n0,0,0\n1,0,1\n0,1,1\n"
UNUSUAL = Scenario(
    sensing_channels=3,
    leasing_channels=1,
    areas=2,
    idle_to_idle=(0.9, 0.8, 0.7),
    busy_to_idle=0.25,
    collision_limits=(0.01, 0.02, 0.03),
    gain_scale=((1, 2, 3, 4), (5, 6, 7, 8)),
    max_power=1 / 3,
    demand_table=((0, 9), (4, 0)),
    file_sizes=((1, 2), (5, 20)),
    application_probabilities=(0.75, 0.25),
    allocator="longest_queue",
    two_stage=True,
    trace=Trace(IDLE, train_share=0.6, part="evaluation"),
)


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "flags.csv").write_text(FLAGS)
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return scenario_of(tmp_path / "s.toml")

    return load


@pytest.mark.parametrize("scenario", [*PRESETS.values(), UNUSUAL], ids=[*PRESETS, "unusual"])
def test_a_scenario_survives_toml_and_json(tmp_path, scenario):
    scenario.save(tmp_path / "s.toml")
    assert Scenario.load(tmp_path / "s.toml") == scenario
    assert scenario_from_dict(json.loads(json.dumps(scenario_to_dict(scenario)))) == scenario


def test_a_stored_file_of_version_1_still_opens():
    """Never write this fixture again: it stands for the files that users have kept."""
    assert Scenario.load(Path(__file__).parents[2] / "released/stored/scenario_1.toml") == UNUSUAL


def test_defaults_are_stored_too():
    stored = scenario_to_dict(Scenario())
    assert (stored["format_version"], stored["max_power"]) == (2, 8.0)
    assert stored["file_sizes"] == [[1, 10]]
    assert stored["operators"] == 1
    assert "collision_limits" not in stored


def test_a_process_is_not_stored(tmp_path):
    with pytest.raises(ValueError, match="'process' cannot be saved"):
        Scenario(process=lambda *_: {}).save(tmp_path / "s.toml")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_file_builds_on_a_preset(load, encoding):
    scenario = load('# Zürich\r\npreset = "markov"\r\nareas = 3\r\n', encoding)
    assert scenario == Scenario(idle_to_idle=0.8, busy_to_idle=0.3, areas=3)


def test_a_file_in_another_encoding_is_refused(load):
    with pytest.raises(ValueError, match=r"s\.toml, line 2: .* save the file as UTF-8"):
        load("areas = 3\n# Zürich\n", "cp1252")


@pytest.mark.parametrize("name", ["MARKOV", "Markov"])
def test_a_presets_name_may_be_in_capitals(load, name):
    markov = Scenario(idle_to_idle=0.8, busy_to_idle=0.3)
    assert load(f'preset = "{name}"') == scenario_of(name) == markov


def test_a_file_can_unset_a_field_of_its_preset(load):
    assert load('preset = "markov"\nidle_to_idle = "none"\nbusy_to_idle = "none"') == Scenario()


def test_a_trace_is_found_beside_the_file_and_sets_the_band(load):
    scenario = load('[trace]\npath = "flags.csv"\none_means = "busy"\ntrain_share = 0.6')
    assert scenario == Scenario(sensing_channels=3, trace=Trace(IDLE, 0.6))


def test_a_trace_of_one_channel_leaves_the_band_alone(load):
    scenario = load('trace = {path = "flags.csv", one_means = "busy", columns = [0]}')
    assert scenario == Scenario(sensing_channels=20, trace=Trace(IDLE[:, 0]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "areas = 2\nmax_pwer = 1",
            "line 2: 'max_pwer' is not a scenario field; did you mean 'max",
        ),
        ("# areas = 1\n\nareas = 0", "line 3: areas must be a whole number in [1, 256], not 0"),
        ("new = 1\nformat_version = 3", "line 2: format_version is 3, but this release reads up"),
        ('preset = "markof"', "did you mean 'markov'?"),
        ("areas = 2\nmax_power = 1,5", "line 2: 'max_power = 1,5' is not valid TOML"),
        ("max_power = 1,5", "write decimals with a point"),
        ("allocator = longest_queue", 'write words in "quotes"'),
        ("areas = 2\nleasing_prices = [1,\n", "line 2: 'leasing_prices = [1,' is not valid"),
        ("[network]\nareas = 2", "only traces and series are tables"),
        ("backlog_penalty = 1", "an argument of the environment's reward"),
        ('process = "my.module"', "line 1: process can only be given in Python"),
        ('trace = "flags.csv"', "give its file as trace.path"),
        ('[trace]\npath = "flags.csv"\ntreshold = 1', "line 3: 'treshold' is not an option"),
        ('[trace]\npath = "flags.csv"\nareas = 2', "it belongs to the scenario, above [trace]"),
        ('[trace]\npath = "data\\trace.csv"', "with forward slashes"),
        ('[trace]\npath = "gone.csv"\nthreshold = 1', "gone.csv: "),
        (
            'sensing_channels = 4\n[trace]\npath = "flags.csv"\none_means = "busy"',
            "line 2: trace has 3 channels but sensing_channels is 4",
        ),
        ("# nothing", "the file sets nothing"),
    ],
)
def test_a_fault_is_one_line_with_the_file_and_the_cause(load, tmp_path, text, message):
    with pytest.raises(ValueError, match=re.escape(message)) as refusal:
        load(text)
    assert str(refusal.value).startswith(str(tmp_path / "s.toml"))
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    "change", [{"slots": 9}, {"idle_bits": "eJw="}, {"idle_bits": "é"}, {"idle_bits": 5}]
)
def test_a_damaged_embedded_trace_is_refused(change):
    stored = scenario_to_dict(UNUSUAL)
    stored["trace"] |= change
    with pytest.raises(ValueError, match="idle_bits is damaged"):
        scenario_from_dict(stored)


def test_no_more_is_unpacked_than_the_stated_shape():
    bits = base64.b64encode(zlib.compress(bytes(10_000_000))).decode()
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="is not 8 slots of 1 channels"):
            scenario_from_dict({"trace": {"slots": 8, "channels": 1, "idle_bits": bits}})
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("settings", "fields"),
    [
        (["areas=2", "areas = 3"], {"areas": 3}),
        (["max_power=.5", "two_stage=True"], {"max_power": 0.5, "two_stage": True}),
        (["allocator=longest_queue"], {"allocator": "longest_queue"}),
        (["idle_to_idle=none", "busy_to_idle=none"], {"idle_to_idle": None, "busy_to_idle": None}),
        (
            ["collision_limits=[0.1, 0.2]", "sensing_channels=2"],
            {"collision_limits": (0.1, 0.2), "sensing_channels": 2},
        ),
    ],
)
def test_settings_apply_all_at_once(settings, fields):
    assert with_settings(PRESETS["markov"], settings) == PRESETS["markov"].replace(**fields)


def test_settings_read_change_and_remove_a_trace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("2024").write_text(FLAGS)
    scenario = with_settings(Scenario(), ["trace.one_means=busy", "trace.path=2024"])
    assert scenario == Scenario(sensing_channels=3, trace=Trace(IDLE))
    assert with_settings(scenario, ["trace.train_share=1"]).trace == Trace(IDLE, 1)
    assert with_settings(scenario, ["trace=none"]) == Scenario(sensing_channels=3)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("areas", "must be field=value"),
        ("area=2", "did you mean 'areas'?"),
        ("max_power=1,5", "not '1,5'"),
        ("preset=small", "preset is not a field"),
        ("trace.threshold=-80", "needs trace.path"),
    ],
)
def test_bad_settings_are_named(setting, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        with_settings(UNUSUAL, [setting])
