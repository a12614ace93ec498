"""The exponential function and the normal CDF, written so that numba vectorises loops over them.

The C library's functions are called one value at a time. These have no branch and no table, which
makes a loop over them several times as fast.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, int64
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from app.risk.numerics.arrays import inlined

_LOG_2, _ROUNDER = math.log(2), 1.5 * 2.0**52
"""Adding `_ROUNDER` rounds a float to a whole number, and leaves that number in its lowest bits."""
_REACH, _SHIFT = 9.0, 4.0
"""Beyond `_REACH` standard deviations the normal CDF is 0 or 1. Within, its tail is a polynomial in
1 / (`_SHIFT` + |x|), times the density."""


def _coefficients(function: Any, degree: int, low: float, high: float) -> tuple[float, ...]:
    """The polynomial that interpolates a function at Chebyshev points, highest power first."""
    fitted = Chebyshev.interpolate(function, degree, (low, high))
    return tuple(fitted.convert(kind=Polynomial).coef[::-1].tolist())


# Written as 1 + x × a polynomial, so that exp(0) is exactly 1.
_EXP = (*_coefficients(lambda x: np.expm1(x) / x, 9, -_LOG_2 / 2, _LOG_2 / 2), 1.0)
_TAIL = _coefficients(
    lambda t: erfcx((1 / t - _SHIFT) / math.sqrt(2)) / 2 / t, 13, 1 / (_SHIFT + _REACH), 1 / _SHIFT
)


@intrinsic
def _power_of_two(context: Any, rounded: Any) -> Any:
    """2ⁿ, from n + `_ROUNDER`: its lowest bits are moved into a float's exponent."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.get_value_type(int64)
        biased = builder.add(builder.bitcast(arguments[0], whole), whole(1023))
        return builder.bitcast(builder.shl(biased, whole(52)), ir.DoubleType())

    return float64(float64), emit


@intrinsic
def _polynomial(context: Any, coefficients: Any, point: Any) -> Any:
    """A polynomial's value by Horner's rule, unrolled, and fused where the processor can."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        multiply_add = builder.module.declare_intrinsic(
            "llvm.fmuladd", [double], ir.FunctionType(double, [double] * 3)
        )
        value = builder.extract_value(arguments[0], 0)
        for index in range(1, len(coefficients)):
            term = builder.extract_value(arguments[0], index)
            value = builder.call(multiply_add, [value, arguments[1], term])
        return value

    return float64(coefficients, float64), emit


@inlined
def exp_of_negative(exponent: float) -> float:
    """exp(x) for x up to 0, with a relative error below 10⁻¹³. Below −100 it stays at exp(−100)."""
    exponent = exponent if exponent > -100.0 else -100.0
    rounded = exponent * (1 / _LOG_2) + _ROUNDER
    rest = exponent - (rounded - _ROUNDER) * _LOG_2
    return float(_polynomial(_EXP, rest) * _power_of_two(rounded))


@inlined
def normal_cdf(score: float) -> float:
    """Φ(x), with a relative error below 10⁻¹¹ in either tail, out to nine standard deviations."""
    size = abs(score)
    inverse = 1 / (_SHIFT + size)
    tail = _polynomial(_TAIL, inverse) * inverse * exp_of_negative(-0.5 * size * size)
    tail = tail if size < _REACH else 0.0
    return float(tail if score < 0 else 1 - tail)
