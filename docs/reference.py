"""The site's reference, from the docstrings. reference.md gives its topics, and their order."""

import ast
import dataclasses
import inspect
import itertools
import pkgutil
import re
import textwrap
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tyro

import cvno_baselines
import cvno_gym
import cvno_train
from cvno_train.cli import commands

COMMANDS = "The command line"
_OVERVIEW = Path(__file__).with_name("reference.md")
_SECTION = re.compile(r"^(?:Args|Attributes):\n(?:(?: {4}.*)?\n)*", re.M)
_USUAL = {
    "env": "An environment, wrapped or vector, a `Scenario`, a preset's name or a TOML path.",
    "backlog_penalty": "c in the score, profit − c × backlog. By default the environment's, or if "
    "that is 0, then 0.1.",
    "observation": "One observation as the environment returns it, or a batch of them.",
    "state": "The memory that the last call returned, or `None` at first.",
    "episode_start": "For each row of the batch, whether its episode starts now.",
    "deterministic": "Whether a learned policy makes its most likely choice.",
}
"""The parameters that mean the same wherever a docstring is silent on them."""
_TAKES_THE_ARGUMENTS_OF = dict.fromkeys(
    ("ThresholdAction", "DiscreteAction", "ChannelFeatures"), "GuidedAction"
) | {"CVNOVectorEnv": "CVNOEnv", "LeaseOnly": "PMC", "PMCPlus": "PMC"}


def topics() -> dict[str, list[str]]:
    rows = re.findall(r"^\| (\w[^|]*) \| (`.*) \|$", _OVERVIEW.read_text("utf-8"), re.M)
    return {topic: re.findall(r"`([\w.]+)`", names) for topic, names in rows}


def file_of(topic: str) -> str:
    return f"reference-{topic.lower().replace(' ', '-')}.md"


def pages() -> dict[str, str]:
    found = {file_of(topic): _page(topic, names) for topic, names in topics().items()}
    return found | {file_of(COMMANDS): "\n\n".join(_command_line())}


def summary() -> str:
    parts = ["# Python and command line", "Each topic starts with the names that are used most."]
    for topic, names in topics().items():
        parts.append(f"## [{topic}]({file_of(topic)})")
        lines = (f"- [`{n}`]({file_of(topic)}#{_anchor(n)}): {_first(find(n))}" for n in names)
        parts.append("\n".join(lines))
    parts.append(f"## [{COMMANDS}]({file_of(COMMANDS)})")
    lines = (
        f"- [`cvno {name}`]({file_of(COMMANDS)}#cvno-{name}): {_first(command)}"
        for name, command in commands().items()
    )
    return "\n\n".join([*parts, "\n".join(lines)])


def find(name: str) -> Any:
    return pkgutil.resolve_name(f"{_package_of(name)}.{name}")


def _package_of(name: str) -> str:
    packages = (p.__name__ for p in (cvno_baselines, cvno_train) if hasattr(p, name))
    return next(packages, cvno_gym.__name__)


def _anchor(name: str) -> str:
    return name.lower().replace(".", "")


def _first(thing: object) -> str:
    return " ".join((inspect.getdoc(thing) or "").partition("\n\n")[0].split())


def described(thing: Any) -> dict[str, str]:
    """Return what is said of each parameter and attribute, also by the classes it builds on."""
    meanings = {}
    if inspect.isclass(thing):
        name = thing.__name__
        like = _TAKES_THE_ARGUMENTS_OF.get(name, name.removeprefix("Vector"))
        meanings = described(find(like)) if like != name else {}
    for owner in reversed(_own_classes(thing) if inspect.isclass(thing) else [thing]):
        for section in _SECTION.findall(inspect.cleandoc(owner.__doc__ or "") + "\n"):
            joined = re.sub(r"\n {8}", " ", section)
            entries = dict(re.findall(r"^ {4}\**(\w+): (.*)", joined, re.M))
            if section.startswith("Attributes"):  # A parameter of the same name comes first.
                entries = {n: text for n, text in entries.items() if n not in meanings}
            meanings |= entries
        if inspect.isclass(owner):
            meanings |= _field_docstrings(owner)
    return meanings


def _own_classes(kind: type) -> list[type]:
    return [base for base in kind.__mro__ if base.__module__.startswith("cvno_")]


def _field_docstrings(kind: type) -> dict[str, str]:
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(kind))).body
    found = {}
    for statements in itertools.pairwise(ast.iter_child_nodes(definition)):
        match statements:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = " ".join(text.split())
    return found


def _page(topic: str, names: list[str]) -> str:
    parts, shown = [f"# {topic}"], dict[object, str]()
    for name in names:
        thing = find(name)
        parts += [f"## `{name}`", *_entry(f"{_package_of(name)}.{name}", thing)]
        if inspect.isclass(thing):
            parts += _members(name, thing, shown)
    return "\n\n".join(parts)


def _entry(name: str, thing: Any) -> Iterator[str]:
    """Yield how it is called, its text and its parameters. A missing description is a KeyError."""
    is_error = inspect.isclass(thing) and issubclass(thing, Exception)
    given = [] if is_error else inspect.signature(thing).parameters.values()
    parameters = [p for p in given if p.name != "self" and not p.name.startswith("_")]
    is_record = (
        dataclasses.is_dataclass(thing) and len(parameters) > 4 and parameters[0].name != "env"
    )
    yield f"```py\n{name if is_error or is_record else _signature(name, parameters)}\n```"
    text = _SECTION.sub("", (inspect.getdoc(thing) or "") + "\n")
    text = re.sub(r"^Raises:\n +(\w+):((?:.+\n)+)", _raises, text, flags=re.M)
    yield re.sub(r"^## (.*)", r"**\1**", text, flags=re.M)
    if thing is cvno_gym.Scenario:
        yield "Its keywords and attributes are [the fields of a scenario](scenarios.md#fields)."
    else:
        meanings = _USUAL | described(thing)
        yield "\n".join(f"- **`{p.name}`**: {meanings[p.name]}" for p in parameters)


def _raises(found: re.Match[str]) -> str:
    return f"**Raises `{found[1]}`.** {' '.join(found[2].split())}\n"


def _signature(name: str, parameters: list[inspect.Parameter]) -> str:
    words: list[str] = []
    for parameter in parameters:
        if parameter.kind == parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if inspect.isfunction(parameter.default):
            words.append(f"{parameter.name}=...")
        else:
            words.append(str(parameter.replace(annotation=parameter.empty)))
    if len(line := f"{name}({', '.join(words)})") <= 72:
        return line
    return f"{name}(\n{textwrap.indent(textwrap.fill(', '.join(words), 68), '    ')}\n)"


def _members(name: str, kind: type, shown: dict[object, str]) -> Iterator[str]:
    """Yield its properties and methods. A method is described once on a page."""
    ours = _own_classes(kind)
    of_libraries = {n for base in kind.__mro__ if base not in ours for n in dir(base)}
    of_libraries.add("set_wrapper_attr")  # Gymnasium's, which its vector envs lack.
    names = dict.fromkeys(n for base in ours for n in vars(base) if not n.startswith("_"))
    members = {n: inspect.getattr_static(kind, n) for n in names if n not in of_libraries}
    is_method = {n: callable(getattr(kind, n)) for n in members}
    attributes = {
        n: _first(member)
        for n, member in members.items()
        if hasattr(member, "__get__") and not is_method[n]
    }
    if attributes:
        yield "Its properties:"
        yield "\n".join(f"- **`{n}`**: {text}" for n, text in attributes.items())
    for method in (n for n in members if is_method[n]):
        if first := shown.get(members[method]):
            yield f"`{method}` is [that of `{first}`](#{_anchor(first + method)})."
        else:
            shown[members[method]] = name
            yield f"### `{name}.{method}`"
            yield from _entry(f"{name}.{method}", getattr(kind, method))


def _command_line() -> Iterator[str]:
    yield f"# {COMMANDS}"
    yield "`cvno COMMAND --help` prints the same, and `cvno --version` names the release."
    for name, command in commands().items():
        yield from (f"## `cvno {name}`", _first(command), "\n".join(_flags(command)))


def _flags(command: type) -> Iterator[str]:
    meanings = described(command)
    for field in dataclasses.fields(command):
        if isinstance(field.type, type) and dataclasses.is_dataclass(field.type):
            yield from _flags(field.type)
            continue
        flag = f"--{field.name.replace('_', '-')}"
        if tyro.conf.Positional in getattr(field.type, "__metadata__", ()):
            flag = field.name.upper()
        line = f"- **`{flag}`**: {meanings[field.name]}"
        if typing.get_origin(field.type) is typing.Literal:
            line += f" One of {', '.join(f'`{value}`' for value in typing.get_args(field.type))}."
        default = field.default
        if default not in (None, (), dataclasses.MISSING) and default is not False:
            words = default if isinstance(default, tuple) else [default]
            line += f" By default `{' '.join(map(str, words))}`."
        yield line
