"""The Numba machinery behind the kernels, which are the project's compiled functions.

Nothing in this folder knows the model, and nothing outside it imports Numba. The modules that
extend Numba are loaded here, so that any failure to load them is explained. They rely on parts of
Numba that are not public, so the dependency is capped at the newest tested version.

A `@kernel` has three rules:

- It cannot allocate. Working space comes in as an argument.
- Its arguments are `Struct`s: named arrays passed as one pointer, with one row per environment.
  `state[env].queues.backlog` is that environment's array.
- Loops over channels use `log` and `exp` from `elementary`, which vectorise.

A large kernel with several callers, or the code of an optional feature, should be `@separate`. It
is then compiled by itself, and only for scenarios that need it.
"""

from cvno_gym.compiled.private_parts import private_parts

with private_parts():
    from cvno_gym.compiled import elementary, kernel, separate, sharing, struct  # noqa: F401
