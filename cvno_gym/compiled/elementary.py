"""`log` and `exp` in plain arithmetic, good to about 1e-14.

A call into the C library keeps a loop from using vector instructions. These functions make no such
call, so the loops over channels are several times faster.
"""

import math

import numpy as np
from numba import float64, types
from numba.extending import intrinsic

from cvno_gym.compiled.ir_types import BaseContext, Intrinsic, IRBuilder, Signature, Value, Values
from cvno_gym.compiled.kernel import kernel

LN2 = math.log(2)
SPARE = 4
"""The extra entries that an array needs at its end for a loop whose length is `in_fours`."""

_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # Adding it leaves a number's nearest integer in the low bits.


@intrinsic
def _fma(_: object, a: types.Float, b: types.Float, c: types.Float) -> Intrinsic:
    """Return a·b + c in one instruction, which unlike fast-math rounds alike on every machine."""

    def generate(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
        return builder.fma(*args)

    return float64(float64, float64, float64), generate


@kernel
def log(x: float) -> float:
    """Return ln x for a positive, finite x: write x = 2^k·m, and sum 2·artanh((m − 1)/(m + 1))."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    m = np.int64(bits - (k << _MANTISSA_BITS)).view(np.float64)
    s = (m - 1) / (m + 1)
    z = s * s
    z2 = z * z
    low = _fma(z2, _fma(z, 2 / 7, 2 / 5), _fma(z, 2 / 3, 2))
    high = _fma(z2, _fma(z2, 2 / 17, _fma(z, 2 / 15, 2 / 13)), _fma(z, 2 / 11, 2 / 9))
    return _fma(s, _fma(z2 * z2, high, low), float(np.int32(k)) * LN2)


@kernel
def exp(x: float) -> float:
    """Return e^x for |x| < 700: write x = k·ln 2 + r, and sum the Taylor series of e^r."""
    rounded = _fma(x, 1 / LN2, _ROUNDER)
    r = _fma(_ROUNDER - rounded, LN2, x)
    r2 = r * r
    r4 = r2 * r2
    low = _fma(r2, _fma(r, 1 / 6, 1 / 2), 1 + r)
    middle = _fma(r2, _fma(r, 1 / 5040, 1 / 720), _fma(r, 1 / 120, 1 / 24))
    high = _fma(r2, _fma(r, 1 / 39916800, 1 / 3628800), _fma(r, 1 / 362880, 1 / 40320))
    series = np.float64(_fma(r4, _fma(r4, high, middle), low))
    k = np.float64(rounded).view(np.int64) << _MANTISSA_BITS
    return float(np.int64(series.view(np.int64) + k).view(np.float64))


@kernel
def in_fours(count: int) -> int:
    """Round a loop's length up to a multiple of 4, so that it runs in whole SIMD vectors.

    Whole vectors are faster than finishing one number at a time. The loop's arrays need `SPARE`
    more entries than they hold.
    """
    return (count + 3) & ~3
