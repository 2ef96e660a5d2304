"""What the kernels stand on. Nothing in this folder knows the model, and nothing else knows Numba.

The modules that extend Numba are loaded here, so that any failure to do so is explained.
"""

from cvno_gym.compiled.private_parts import private_parts

with private_parts():
    from cvno_gym.compiled import elementary, kernel, separate, sharing, struct  # noqa: F401
