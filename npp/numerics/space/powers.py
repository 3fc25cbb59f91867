"""Computes log₂ and 2^x in float32 by polynomials, which unlike C's library can be vectorised."""

import math

import numpy as np

from npp.numerics.compiling import inner

LOG2_E = 1 / math.log(2)

_ONE, _HALF = np.float32(1), np.float32(0.5)
_BITS_OF_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
# The series of log₂((1 + z)/(1 − z)) in odd powers of z, and that of 2^x.
_L = tuple(np.float32(2 * LOG2_E / order) for order in (1, 3, 5, 7))
_E = tuple(np.float32(math.log(2) ** order / math.factorial(order)) for order in range(7))
# Within these a power is neither denormal, which is slow, nor infinite.
_LEAST, _MOST = np.float32(-100), np.float32(100)


@inner
def log2(x: np.float32) -> np.float32:
    """Compute log₂ x for x above 0, to the precision of float32."""
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    mantissa = np.int32(bits - (exponent << _MANTISSA_BITS)).view(np.float32)
    z = (mantissa - _ONE) / (mantissa + _ONE)
    square = z * z
    series = _L[0] + square * (_L[1] + square * (_L[2] + square * _L[3]))
    return np.float32(np.int32(exponent)) + z * series


@inner
def exp2(x: np.float32) -> np.float32:
    """Compute 2^x to the precision of float32, with x clipped to [−100, 100]."""
    x = min(max(x, _LEAST), _MOST)
    whole = np.floor(x + _HALF)
    r = x - whole
    series = _E[0] + r * (_E[1] + r * (_E[2] + r * (_E[3] + r * (_E[4] + r * (_E[5] + r * _E[6])))))
    return series * np.int32((np.int32(whole) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float32)
