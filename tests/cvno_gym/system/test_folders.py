"""Files and caches where there is no home, and where a file is held open."""

import os
from functools import partial, wraps
from pathlib import Path

import pytest

from cvno_baselines import PMCPlus, upper_bound
from cvno_baselines.simulation import cache
from cvno_gym import Scenario, scenario_of
from cvno_gym.system.atomic_write import write_atomically
from systems import needs_posix

SMALL = scenario_of("small")


@pytest.fixture
def no_home(monkeypatch, tmp_path):
    def unknown(uid):
        raise KeyError(uid)

    for name in ("HOME", "XDG_CACHE_HOME", "CVNO_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", unknown)
    monkeypatch.chdir(tmp_path)


@needs_posix
@pytest.mark.parametrize("chosen", ["", "~/cache"])
def test_without_a_home_nothing_is_cached_and_nothing_is_left(no_home, chosen, monkeypatch):
    monkeypatch.setenv("CVNO_CACHE_DIR", chosen)
    call = partial(upper_bound, SMALL)
    cache.write(call, 1)
    assert cache.read(call) is None and os.listdir() == []


@needs_posix
def test_without_a_home_a_path_in_it_is_refused_by_name(no_home):
    for use in (Scenario.load, SMALL.save):
        with pytest.raises(ValueError, match="home folder"):
            use("~/mine.toml")


def test_a_function_that_borrows_our_name_is_not_stored_under_it(empty_cache):
    borrower = wraps(PMCPlus, updated=())(lambda env, V: PMCPlus(env, 8 * V, warm_start=False))
    cache.write(partial(upper_bound, borrower), 1.7)
    assert cache.read(partial(upper_bound, PMCPlus)) is None
    cache.write(partial(upper_bound, PMCPlus), 13.6)
    assert cache.read(partial(upper_bound, PMCPlus)) == 13.6


@pytest.mark.parametrize(("refusals", "content"), [(3, "new"), (100, "old")])
def test_a_refused_replace_is_tried_again_but_not_for_ever(
    refusals, content, tmp_path, monkeypatch
):
    (file := tmp_path / "held.csv").write_text("old")
    replace, tries = Path.replace, []

    def held(draft, target):
        tries.append(target)
        if len(tries) <= refusals:
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    if content == "new":
        write_atomically(file, "new")
    else:
        with pytest.raises(PermissionError, match=r"held\.csv"):
            write_atomically(file, "new")
    assert file.read_text() == content and os.listdir(tmp_path) == ["held.csv"]
