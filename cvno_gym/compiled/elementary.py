"""`log` and `exp` in plain arithmetic, good to about 1e-14.

A call into the C library keeps a loop from using vector instructions. These do not, which makes
the loops over channels several times faster.
"""

import math

import numpy as np

from cvno_gym.compiled.kernel import kernel

LN2 = math.log(2)

_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # Adding it leaves a number's nearest integer in the low bits.


@kernel
def log(x: float) -> float:
    """Return ln x for a positive, finite x: write x = 2^k·m, and sum 2·artanh((m − 1)/(m + 1))."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    m = np.int64(bits - (k << _MANTISSA_BITS)).view(np.float64)
    s = (m - 1) / (m + 1)
    z = s * s
    z2 = z * z
    low = (2 + z * (2 / 3)) + z2 * (2 / 5 + z * (2 / 7))
    high = (2 / 9 + z * (2 / 11)) + z2 * (2 / 13 + z * (2 / 15) + z2 * (2 / 17))
    return float(np.int32(k)) * LN2 + s * (low + z2 * z2 * high)


@kernel
def exp(x: float) -> float:
    """Return e^x for |x| < 700: write x = k·ln 2 + r, and sum the Taylor series of e^r."""
    rounded = x * (1 / LN2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * LN2
    r2 = r * r
    r4 = r2 * r2
    low = (1 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    series = np.float64(low + r4 * (middle + r4 * high))
    k = np.float64(rounded).view(np.int64) << _MANTISSA_BITS
    return float(np.int64(series.view(np.int64) + k).view(np.float64))
