"""The Numba machinery behind the kernels, which are the project's compiled functions.

Nothing in this folder knows the model, and nothing outside it imports Numba. The modules that
extend Numba are loaded here, so that any failure to load them is explained.
"""

from cvno_gym.compiled.private_parts import private_parts

with private_parts():
    from cvno_gym.compiled import elementary, kernel, separate, sharing, struct  # noqa: F401
