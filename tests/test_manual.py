"""The manual's examples run, its commands parse, its links hold, and it leaves no name out."""

import inspect
import pkgutil
import re
import runpy
import shlex
from pathlib import Path

import pytest
import yaml

import cvno_gym
from cvno_train.cli import parse
from record import public_names

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


LONG = ("tutorial", "own-algorithm", "own-model", "benchmarking", "competition")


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
    parsed = {type(parse(words[1:])).__name__ for words in commands}
    assert parsed == {"Train", "Compare", "Reproduce", "Sweep", "Render", "Trace", "Bench"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_table_of_fields_is_that_of_the_docstring():
    page = (ROOT / "docs/scenarios.md").read_text("utf-8")
    with_fields = runpy.run_path(str(ROOT / "docs/hooks.py"))["with_fields"]
    assert with_fields(page) == page, "run python docs/hooks.py"
    assert with_fields(page.replace("| `areas` |", "| `lands` |")) == page


def undocumented(thing):
    """Yield the thing and those of its members that this project made up, and did not explain."""
    if not thing.__doc__ or thing.__doc__.startswith(f"{thing.__name__}("):
        yield thing.__name__
    bases = thing.__mro__ if inspect.isclass(thing) else ()
    ours = [base for base in bases if base.__module__.startswith("cvno_")]
    inherited = {name for base in bases if base not in ours for name in dir(base)}
    source = "".join(map(inspect.getsource, ours))
    for base in ours:
        for name in {*vars(base), *inspect.get_annotations(base)} - inherited:
            member = inspect.getattr_static(thing, name, None)
            if inspect.isroutine(member) or isinstance(member, property):
                explained = member.__doc__
            else:
                below = re.search(rf'^    {name}\b.*\n    """', source, re.M)
                explained = below or re.search(rf"^ +{name}: ", thing.__doc__, re.M)
            if not explained and not name.startswith("_"):
                yield f"{thing.__name__}.{name}"


def test_every_public_name_is_documented():
    things = [pkgutil.resolve_name(path) for path in public_names()]
    assert sorted({name for thing in things for name in undocumented(thing)}) == []
    assert list(undocumented(type("Bare", (), {}))) == ["Bare"]


def test_the_citation_names_this_release():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == cvno_gym.__version__
