"""A function of the user's, known by a digest, so that a file can name it and yet hold no code."""

import hashlib
import re
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

_DIGEST = re.compile(r"sha256:[0-9a-f]{64}")
_PLAIN = (str, bytes, int, float, complex, type(None))


class UserFunction:
    """Holds a function, or only its digest if it comes from a file. Equal digests compare equal."""

    def __init__(self, source: Callable[..., Any] | str) -> None:
        self.source: Callable[..., Any] | str = (
            source.source if isinstance(source, UserFunction) else source
        )

    @property
    def digest(self) -> str:
        """Of the bytecode, and of the values and the user's own functions that it refers to."""
        if isinstance(self.source, str):
            return self.source
        outline = _Outliner(_package(self.source)).outline(self.source)
        return "sha256:" + hashlib.sha256(repr(outline).encode()).hexdigest()

    def __call__(self, *arguments: object) -> Any:
        assert not isinstance(self.source, str)
        return self.source(*arguments)

    def __eq__(self, other: object) -> bool:
        if not callable(other):
            return False
        other = UserFunction(other)
        return self.source is other.source or self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<function {self.digest[:15]}>"

    def __deepcopy__(self, memo: object) -> "UserFunction":
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, (cloudpickle.dumps(self.source),)  # So a lambda reaches other processes.


def is_digest(value: object) -> bool:
    return isinstance(value, str) and bool(_DIGEST.fullmatch(value))


def _unpickled(source: bytes) -> UserFunction:
    return UserFunction(cloudpickle.loads(source))


class _Outliner:
    """Turns an object into plain values that are the same in every process."""

    def __init__(self, package: str) -> None:
        self._package, self._inside = package, set[int]()

    def outline(self, value: Any, names: tuple[str, ...] = ()) -> object:
        """`names` are those that the function at hand uses, and so may look up in a module."""
        if isinstance(value, _PLAIN):
            return repr(value)
        if id(value) in self._inside:
            return "itself"
        self._inside.add(id(value))
        outline = self._parts(value, names)
        self._inside.remove(id(value))
        return outline

    def _parts(self, value: Any, names: tuple[str, ...]) -> object:
        if isinstance(value, FunctionType | ModuleType | type) and not self._is_own(value):
            return value.__name__
        if isinstance(value, FunctionType):
            names = _names_in(value.__code__)
            used = {name: value.__globals__[name] for name in names if name in value.__globals__}
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            parts = [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
            return self.outline(parts, names)
        if isinstance(value, UserFunction):
            return self.outline(value.source)
        if isinstance(value, CodeType):
            return self.outline([value.co_code, value.co_names, value.co_consts])
        if isinstance(value, ModuleType):
            return self.outline({name: vars(value).get(name) for name in names}, names)
        if isinstance(value, type):
            own = (
                item for base in value.__mro__ if self._is_own(base) for item in vars(base).items()
            )
            return self.outline([(n, v) for n, v in own if n == "__call__" or n[:2] != "__"])
        if isinstance(value, Mapping):
            return self.outline(list(value.items()), names)
        if isinstance(value, list | tuple):
            return [self.outline(entry, names) for entry in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(self.outline(entry)) for entry in value)
        with suppress(Exception):  # Arrays, partials and instances tell their state as to pickle.
            return self.outline(value.__reduce_ex__(2))
        return type(value).__name__

    def _is_own(self, value: object) -> bool:
        """Say whether code is the user's, and not a library's, which its name stands for."""
        package = _package(value)
        if package in sys.stdlib_module_names or package.startswith("cvno_"):
            return False
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        return package == self._package or "-packages" not in file


def _package(value: object) -> str:
    module = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return (module or "").partition(".")[0]


def _names_in(code: CodeType) -> tuple[str, ...]:
    inner = (
        name for part in code.co_consts if isinstance(part, CodeType) for name in _names_in(part)
    )
    return *code.co_names, *inner
