"""The module paths and names of earlier releases, which imports, pickles and `EnvSpec`s still use.

Nothing in this project imports from an old path, and nothing but this file knows of one.
"""

import importlib
import sys
import types
from collections.abc import Callable
from typing import Any

from cvno_baselines.controllers.params import ControllerParams
from cvno_baselines.controllers.placeholder import PlaceholderPMC
from cvno_baselines.controllers.pricing_rules import RULES
from cvno_baselines.learned.interfaces import Interface
from cvno_baselines.learned.policy_agent import PolicyAgent, Provenance
from cvno_baselines.solver.control import Control
from cvno_baselines.wrappers.stack.multipliers import MultiplierWrapper, SharedState
from cvno_baselines.wrappers.versus import VersusEnv, VersusVectorEnv

Attributes = dict[str, Any]

MOVED_MODULES = {
    "beliefs": ["wrappers.beliefs"],
    "constants": ["controllers.params"],
    "controllers": ["controllers.pmc"],
    "estimate": ["simulation.estimate"],
    "evaluation": ["evaluation.steady_state"],
    "lagrangian": ["wrappers.lagrangian"],
    "learned.anchor": ["learned.base_policy"],
    "learned.shaping": ["wrappers.shaping"],
    "measuring": [],
    "measuring.limits": ["simulation.limits"],
    "measuring.opposition": ["simulation.opponents"],
    "measuring.verdict": ["simulation.verdict"],
    "placeholder": ["controllers.placeholder"],
    "recording": ["evaluation.trajectory"],
    "rivals": ["controllers.competing"],
    "roster": ["controllers.registry"],
    "seat": ["wrappers.versus"],
    "shield": ["controllers.shield"],
    "simple": ["controllers.simple"],
    "solver.quirks": ["solver.perturbation"],
    "stack": [],
    "stack.libraries": ["wrappers.stack.libraries"],
    "stack.pricing": ["wrappers.stack.multipliers"],
    "strangers": ["controllers.held_out"],
    "tuning": ["controllers.tuning.one_setting"],
    "twins": ["wrappers.twins"],
    "wrapped": ["wrappers.to_agent"],
    "wrappers": ["wrappers.actions"],
}
"""Each old module that a user's program or pickle may name, and the modules that replace it."""

RENAMED_CLASSES = {
    "Anchor": "BasePolicy",
    "Opposition": "Opponents",
    "Pricing": "SharedState",
    "Prices": "LimitMultipliers",
    "Terms": "StackState",
    "Quirks": "PricePerturbation",
    "QuirksInKernels": "PerturbationInKernels",
    "Tuning": "ControllerParams",
}


def _renaming(**new_names: str) -> Callable[[Attributes], Attributes]:
    return lambda attributes: {new_names.get(n, n): value for n, value in attributes.items()}


def _with_rule(attributes: Attributes) -> Attributes:
    """Replace the name of a pricing rule, which an old pickle holds, with the rule itself."""
    if "manner" in attributes:
        attributes["rule"] = RULES[attributes.pop("manner")]
    return attributes


def _with_provenance(attributes: Attributes) -> Attributes:
    """Gather the separate attributes of an old `PolicyAgent` pickle into its `Provenance`."""
    if "provenance" not in attributes:
        parts = "_trained_on", "style", "backlog_penalty", "_digest", "_calibrated_anew"
        attributes["provenance"] = Provenance(*map(attributes.pop, parts))
    return _renaming(_prices="_multipliers", _obeys_prices="_obeys_multipliers")(attributes)


UPGRADES: dict[type, Callable[[Attributes], Attributes]] = {
    Control: _renaming(quirks="perturbation"),
    ControllerParams: _with_rule,
    PolicyAgent: _with_provenance,
    Interface: _renaming(anchor="base_policy", home="trained_on"),
    MultiplierWrapper: _renaming(_pricing="_shared"),
    SharedState: _renaming(terms="stack"),
    PlaceholderPMC: _renaming(_tuning="_params"),
    VersusEnv: _renaming(_opposition="_opponents"),
    VersusVectorEnv: _renaming(_opposition="_opponents"),
}
"""For each class whose attributes have changed, the function that updates a pickle's attributes."""


def install() -> None:
    """Make the old modules importable, and let the classes read their old pickles."""
    for old_path, new_paths in MOVED_MODULES.items():
        module = _module_at(f"cvno_baselines.{old_path}")
        for new_path in new_paths:
            _copy_names(importlib.import_module(f"cvno_baselines.{new_path}"), module)
    for kind, upgrade in UPGRADES.items():
        _upgrade_when_unpickled(kind, upgrade)


def _module_at(path: str) -> types.ModuleType:
    """Return the module at `path`: the package that now has this name, or a new, empty module."""
    if path not in sys.modules:
        parent, _, name = path.rpartition(".")
        sys.modules[path] = types.ModuleType(path)
        setattr(sys.modules[parent], name, sys.modules[path])
    return sys.modules[path]


def _copy_names(source: types.ModuleType, target: types.ModuleType) -> None:
    names = vars(source)
    old_names = {old: names[new] for old, new in RENAMED_CLASSES.items() if new in names}
    for name, value in (names | old_names).items():
        if not name.startswith("__"):
            vars(target).setdefault(name, value)


def _upgrade_when_unpickled(kind: type, upgrade: Callable[[Attributes], Attributes]) -> None:
    restore = getattr(kind, "__setstate__", None)

    def restore_upgraded(self: object, attributes: Attributes) -> None:
        upgraded = upgrade(dict(attributes))
        if restore is None:
            vars(self).update(upgraded)
        else:
            restore(self, upgraded)

    kind.__setstate__ = restore_upgraded  # type: ignore[attr-defined]
