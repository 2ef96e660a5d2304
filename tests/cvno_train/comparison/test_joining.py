"""Stored results and run folders join a comparison once each, and only with their like."""

import json
from pathlib import Path

import pytest

from comparing import LEASING, fixed, rough, run_folder

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sweep(name, seeds, **settings):
    for seed in seeds:
        run_folder(Path(name, str(seed)), seed, {}, 0.001 * seed + 0.01 * len(name), **settings)
    return name


def sizes(comparison):
    groups = comparison.records(grouped=True)
    return {group["agent"]: group["runs"] for group in groups if group["kind"] == "guided"}


def test_only_further_seeds_of_one_recipe_join_a_group():
    rough({"first": sweep("first", (0, 1))}, None, out="out")
    earlier = {"earlier": "out/results.json"}
    assert sizes(rough({"a": sweep("more", (2, 3)), **earlier}, None)) == {"guided PPO": 4}
    apart = {"guided PPO": 2, "guided PPO (out/results.json)": 2}
    assert sizes(rough({"a": sweep("longer", (4, 5), steps=9), **earlier}, None)) == apart
    assert sizes(rough({"a": sweep("the same seeds", (0, 1)), **earlier}, None)) == apart


def test_a_run_counts_once_however_its_path_is_spelt():
    rough({"runs": sweep("runs", (0, 1))}, None, out="out")
    assert sizes(rough({"./runs": "./runs", "b": "out/results.json"}, None)) == {"guided PPO": 2}
    twice = rough({"a": "runs/0", "b": "./runs/0", "c": "runs/1"})
    assert "b is the same run as a" in str(twice)
    assert sizes(twice) == {"guided PPO": 2}


def test_a_joined_row_brings_its_notes():
    run_folder(Path("run"), 0, {"max_power": 2.0}, 0)
    rough({"run": "run"}, out="out")
    assert "run was trained with another max_power" in str(rough({"a": "out/results.json"}))


@pytest.mark.parametrize("version", [2, 3])
def test_results_of_a_process_do_not_pair_with_the_plain_scenario(version):
    comparison = rough({"mine": fixed})
    note = "The scenario has a process of its own, which these results do not store."
    comparison.results |= {"format_version": version, "has_process": version == 3, "notes": [note]}
    Path("results.json").write_text(json.dumps(comparison.results))
    with pytest.raises(ValueError, match="process"):
        rough({"earlier": "results.json"}, LEASING)
