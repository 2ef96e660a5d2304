"""The manual's examples run, its commands parse, its links hold, and it leaves no name out."""

import inspect
import re
import shlex
from collections import Counter
from dataclasses import InitVar
from pathlib import Path

import pytest
import yaml

import blocks as made
import cvno_baselines
import cvno_gym
import cvno_gym.sb3
import cvno_train
import reference
from cvno_gym import competition_v0
from cvno_train import cli
from cvno_train.cli import parse

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def public_things():
    modules = cvno_gym, cvno_baselines, cvno_train, competition_v0
    things = [getattr(module, name) for module in modules for name in module.__all__]
    return [*things, cvno_gym.sb3.SB3VecEnv, cvno_baselines.KeepBest]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


LONG = ("tutorial", "own-algorithm", "own-model", "learning", "benchmarking", "competition")
LONG += ("stable-baselines3", "scenarios")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=[pytest.mark.slow] if p.stem in LONG else [], id=p.name)
        for p in PAGES
        if blocks(p, "python")
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)


def test_the_commands_parse():
    text = "".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", "")
    commands = [shlex.split(line, comments=True) for line in re.findall(r"^cvno .*", text, re.M)]
    assert {type(parse(words[1:])) for words in commands} == set(cli.commands().values())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", [p for p in PAGES if "<!--" in p.read_text("utf-8")], ids=str)
def test_the_boxes_and_the_fields_are_those_of_the_code(page):
    text = page.read_text("utf-8")
    assert made.renewed(text) == text, "run python docs/blocks.py"
    assert made.renewed(re.sub(r"(-->\n\n\| )", r"\1stale ", text)) == text


def test_a_lead_is_marked_if_its_interval_includes_0():
    assert made.lead({"mean": 0.25, "half_width": 0.1}, 50) == "+0.25 ± 0.10 (+0.5%)"
    assert made.lead({"mean": -0.25, "half_width": 0.1}, 50) == "−0.25 ± 0.10 (−0.5%)"
    assert made.lead({"mean": -0.1, "half_width": 0.3}, 50) == "−0.10 ± 0.30 (−0.2%), includes 0"


def test_the_reference_has_every_public_name_with_its_parameters_and_every_flag():
    names = [name for names in reference.topics().values() for name in names]
    assert Counter(map(reference.find, names)) == Counter(public_things())
    text = "\n".join(reference.pages().values())
    compare = text.partition("## `compare`")[2].partition("## ")[0]
    assert re.findall(r"- \*\*`(\w+)`", compare) == [
        *inspect.signature(cvno_train.compare).parameters
    ]
    assert all(f"`{flag}`" in text for flag in ("--frozen", "--gae-lambda", "--set", "--one-means"))


@pytest.mark.parametrize(
    "term",
    [
        *("imperfect sensing", "virtual queue", "POMDP", "SNR", "throughput", "zero-shot"),
        *("offline RL", "imitation", "cognitive radio", "Lyapunov"),
        *("online", "regret", "bandit", "learning curve", "hyperparameter"),
    ],
)
def test_a_search_for_the_fields_words_finds_a_page_besides_the_glossary(term):
    assert any(term in page.read_text("utf-8") for page in PAGES if page.stem != "glossary")


def undocumented(thing):
    """Yield the thing and those of its members that this project made up, and did not explain."""
    if not thing.__doc__ or thing.__doc__.startswith(f"{thing.__name__}("):
        yield thing.__name__
    bases = thing.__mro__ if inspect.isclass(thing) else ()
    ours = [base for base in bases if base.__module__.startswith("cvno_")]
    inherited = {name for base in bases if base not in ours for name in dir(base)}
    source = "".join(map(inspect.getsource, ours))
    for base in ours:
        annotations = inspect.get_annotations(base).items()
        attributes = {name for name, kind in annotations if not isinstance(kind, InitVar)}
        for name in {*vars(base), *attributes} - inherited:
            member = inspect.getattr_static(thing, name, None)
            if inspect.isroutine(member) or isinstance(member, property):
                explained = member.__doc__
            else:
                below = re.search(rf'^    {name}\b.*\n    """', source, re.M)
                explained = below or name in reference.described(thing)
            if not explained and not name.startswith("_"):
                yield f"{thing.__name__}.{name}"


def test_every_public_name_is_documented():
    things = public_things()
    assert sorted({name for thing in things for name in undocumented(thing)}) == []
    assert list(undocumented(type("Bare", (), {}))) == ["Bare"]


def test_the_citation_names_this_release():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == cvno_gym.__version__
