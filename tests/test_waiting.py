"""A long wait says what it is for, and work that has been done once is not done again."""

import multiprocessing
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from cvno_baselines import PMC, LeaseOnly, PlaceholderPMC, best_V, evaluate, record, upper_bound
from cvno_baselines.controllers.tuning.one_setting import trial
from cvno_baselines.simulation import cache
from cvno_baselines.simulation.rollout import Rollout
from cvno_gym import encode_action, scenario_of
from cvno_gym.system.progress import Wait, advance, show_progress
from cvno_train import compare

TINY = scenario_of("small").replace(sensing_channels=0, max_power=3)
BRIEF = {"seeds": 2, "burn_in": 10, "slots": 100, "max_slots": 100}


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(Wait, "silent_seconds", 0)
    monkeypatch.setattr(Wait, "seconds_between_lines", 0)


def a_long_wait():
    Wait.silent_seconds = 0
    with show_progress("evaluating"):
        advance(5)


@pytest.mark.parametrize(
    ("word", "call"),
    [
        ("evaluating", lambda: evaluate(LeaseOnly(TINY, V=100), TINY, **BRIEF)),
        ("calibrating", lambda: PMC("small", 7.7, warm_start=True)),
        ("tuning V", lambda: best_V(TINY, 0.1, LeaseOnly)),
        ("recording", lambda: record(LeaseOnly(TINY, V=100), TINY, 3)),
        ("upper bound", lambda: upper_bound(TINY.replace(max_power=3.1))),
        ("drawing", lambda: evaluate(LeaseOnly(TINY, V=100), TINY, **BRIEF).figures()),
    ],
)
@pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
def test_the_library_names_a_long_wait_on_stderr(word, call, impatient, empty_cache, capsys):
    call()
    out, err = capsys.readouterr()
    assert out == "" and word in err


def test_it_is_silent_in_short_calls_in_workers_and_when_turned_off(capfd, monkeypatch):
    monkeypatch.setattr(Wait, "silent_seconds", 1e9)
    record(LeaseOnly(TINY, V=100), TINY, 3)
    thread = threading.Thread(target=a_long_wait)
    process = multiprocessing.get_context("spawn").Process(target=a_long_wait)
    for worker in (thread, process):
        worker.start()
        worker.join()
    monkeypatch.setenv("CVNO_PROGRESS", "0")
    a_long_wait()
    assert capfd.readouterr().err == "" and process.exitcode == 0
    monkeypatch.delenv("CVNO_PROGRESS")
    a_long_wait()
    assert re.fullmatch(r"cvno-gym, \d+ s: evaluating \(5 slots played\)\n", capfd.readouterr().err)


def test_a_comparison_moves_while_it_tunes_and_reaches_100_percent_last(
    impatient, empty_cache, capsys
):
    compare(None, TINY, quick=True, workers=1, out=empty_cache / "report", **BRIEF)
    *lines, last = capsys.readouterr().err.splitlines()
    assert last.endswith("100%, done") and not any("100%" in line for line in lines)
    assert "drawing" in lines[-1]
    assert any(re.search(r"tuning \w+ \([\d,]+ slots played\)", line) for line in lines)
    shares = [int(found[1]) for line in lines if (found := re.search(r"(\d+)%", line))]
    assert shares == sorted(shares) and len(set(shares)) > 10


def test_the_bar_keeps_room_for_a_users_agent_and_for_its_shielded_row(impatient, capsys):
    s = scenario_of("small")
    senses_all = encode_action(s, technology=0, sense=True)
    compare({"rash": lambda observation: senses_all}, s, quick=True, baselines=[], **BRIEF)
    progress = capsys.readouterr().err
    assert int(re.search(r"(\d+)%, evaluating rash \(", progress)[1]) < 50
    assert int(re.search(r"(\d+)%, evaluating rash shielded", progress)[1]) < 75


def test_a_users_agent_is_built_once():
    built = []

    def mine(env):
        built.append(env)
        return LeaseOnly(env, V=100)

    compare({"mine": mine}, TINY, quick=True, **BRIEF)
    assert len(built) == 1


def test_a_later_process_finds_the_same_tuning_and_warm_start_without_playing(
    empty_cache, monkeypatch
):
    scenario = TINY.replace(sensing_channels=2, collision_limits=0.02)
    first = PlaceholderPMC(scenario)
    cache.forget()
    monkeypatch.delattr(Rollout, "run")
    assert PlaceholderPMC(scenario)._law == first._law
    for other in (partial(PlaceholderPMC, scenario, 0.2), partial(PMC, scenario, warm_start=True)):
        with pytest.raises(AttributeError, match="run"):
            other()


def test_threads_that_make_the_same_call_share_its_work(empty_cache):
    started, calls = threading.Barrier(4), []

    @cache.disk_cached
    def slow(scenario, number):
        calls.append(number)
        time.sleep(0.05)
        if len(calls) == 1:
            raise KeyboardInterrupt
        return [number]

    def call():
        started.wait()
        return slow(TINY, 7)

    with ThreadPoolExecutor(4) as threads:
        futures = [threads.submit(call) for _ in range(4)]
    results = [future.result() for future in futures if not future.exception()]
    assert calls == [7, 7] and results == [[7]] * 3  # The second takes over from the interrupted.


def test_nothing_is_stored_that_depends_on_a_users_code_or_when_told_not_to(empty_cache):
    def mine(scenario, V):
        return LeaseOnly(scenario, V)

    class Mine(LeaseOnly):
        pass

    charged = TINY.replace(extra_costs={"fee": lambda slots: slots.leased.sum(1)})
    for scenario, make in ((TINY, mine), (TINY, Mine), (charged, LeaseOnly)):
        trial(scenario, make, 10.0, 0.1)
    with cache.using_the_cache(False):
        trial(TINY, LeaseOnly, 11.0, 0.1)
    assert not list(empty_cache.iterdir())
    trial(TINY, LeaseOnly, 10.0, 0.1)
    assert len(list(empty_cache.iterdir())) == 1
