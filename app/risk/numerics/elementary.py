"""The exponential, the logarithm, the normal CDF and its inverse, in forms that numba vectorises.

The C library's functions are called one value at a time. These have no branch and no table, which
makes a loop over them several times as fast.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, ndtri_exp

from app.risk.numerics.arrays import inlined

_LOG_2 = math.log(2)
_REACH, _SHIFT = 9.0, 4.0
"""Beyond `_REACH` standard deviations the normal CDF is 0 or 1. Within, its tail is a polynomial in
1 / (`_SHIFT` + |x|), times the density."""
_LEAST = 1e-19


def _fitted(function: Any, degree: int, low: float, high: float) -> list[float]:
    """The polynomial that interpolates a function at Chebyshev points, highest power first."""
    fitted = Chebyshev.interpolate(function, degree, (low, high)).convert(kind=Polynomial)
    return list(fitted.coef[::-1])


def _polynomial(single: Sequence[float], double: Sequence[float]) -> Any:
    """A compiled polynomial, with the coefficients for its argument's precision, highest first.

    Horner's rule is unrolled, and fused where the processor can.
    """

    def value_at(context: Any, point: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            real = arguments[0].type
            multiply_add = builder.module.declare_intrinsic(
                "llvm.fmuladd", [real], ir.FunctionType(real, [real] * 3)
            )
            value, *terms = (
                real(float(each)) for each in (single if point.bitwidth == 32 else double)
            )
            for term in terms:
                value = builder.call(multiply_add, [value, arguments[0], term])
            return value

        return point(point), emit

    return intrinsic(value_at)


def _growth(degree: int) -> list[float]:
    """exp(x) near 0, written as 1 + x × a polynomial so that exp(0) is exactly 1."""
    return [*_fitted(lambda x: np.expm1(x) / x, degree, -_LOG_2 / 2, _LOG_2 / 2), 1]


def _tail(degree: int) -> list[float]:
    """Φ(−x) × exp(x² / 2), in powers of t = 1 / (`_SHIFT` + x)."""
    ends = 1 / (_SHIFT + _REACH), 1 / _SHIFT
    return [*_fitted(lambda t: erfcx((1 / t - _SHIFT) / math.sqrt(2)) / 2 / t, degree, *ends), 0]


def _quantile(degree: int) -> list[float]:
    """Φ⁻¹(p) + t for p up to ½, where t = √(−2 ln p), in powers of 1 / (1 + t)."""

    def gap(point: Any) -> Any:
        return ndtri_exp(-((1 / point - 1) ** 2) / 2) + 1 / point - 1

    ends = (1 / (1 + math.sqrt(-2 * math.log(chance))) for chance in (_LEAST, 0.5))
    return _fitted(gap, degree, *ends)


_quantile_gap = _polynomial(_quantile(7), _quantile(16))
_exp_near_zero, _scaled_tail = _polynomial(_growth(5), _growth(9)), _polynomial(_tail(7), _tail(13))
_rounder = _polynomial([1.5 * 2**23], [1.5 * 2**52])
"""Adding this rounds a float to a whole number, and leaves that number in its lowest bits."""
_ARTANH = [2 / power for power in range(17, 0, -2)]
_log_ratio = _polynomial(_ARTANH, _ARTANH)
"""ln((1 + s) / (1 − s)) / s, in powers of s²."""


@intrinsic
def like(context: Any, model: Any, constant: Any) -> Any:
    """A constant in the precision of `model`. numba would turn a plain one's sums into doubles."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[1], constant, model)

    return model(model, constant), emit


@intrinsic
def _power_of_two(context: Any, rounded: Any) -> Any:
    """2ⁿ, from a float whose lowest bits are the whole number n."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole, kind = ir.IntType(rounded.bitwidth), np.finfo(rounded.name)
        biased = builder.add(builder.bitcast(arguments[0], whole), whole(kind.maxexp - 1))
        return builder.bitcast(builder.shl(biased, whole(kind.nmant)), arguments[0].type)

    return rounded(rounded), emit


@inlined
def exp_of_negative(x: Any) -> Any:
    """exp(x) for x from −80 to 0. In double precision its relative error is below 10⁻¹³."""
    rounded = x * like(x, 1 / _LOG_2) + _rounder(x)
    rest = x - (rounded - _rounder(x)) * like(x, _LOG_2)
    return _exp_near_zero(rest) * _power_of_two(rounded)


@inlined
def normal_cdf(x: Any) -> Any:
    """Φ(x), in the precision of x. Out to nine standard deviations, the relative error of either
    tail is below 10⁻¹¹ in double precision, and below 10⁻⁵ in single.
    """
    zero, one, reach = like(x, 0.0), like(x, 1.0), like(x, _REACH)
    size = abs(x) if abs(x) < reach else reach
    density = exp_of_negative(like(x, -0.5) * size * size)
    tail = _scaled_tail(one / (like(x, _SHIFT) + size)) * density
    tail = tail if size < reach else zero
    return tail if x < zero else one - tail


@intrinsic
def _split(context: Any, value: Any) -> Any:
    """A positive float as (m, n), where it is m × 2ⁿ and m is between √½ and √2."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole, real, digits = (
            ir.IntType(value.bitwidth),
            arguments[0].type,
            np.finfo(value.name).nmant,
        )
        bits = builder.bitcast(arguments[0], whole)
        lowest = whole(int(np.array(math.sqrt(0.5), value.name).view(f"int{value.bitwidth}")))
        power = builder.ashr(builder.sub(bits, lowest), whole(digits))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, whole(digits))), real)
        power = builder.sitofp(builder.trunc(power, ir.IntType(32)), real)
        return context.make_tuple(builder, signature.return_type, [mantissa, power])

    return UniTuple(value, 2)(value), emit


@inlined
def normal_quantile(chance: Any) -> Any:
    """Φ⁻¹ of a probability, in its precision, and cut off at nine standard deviations. Its error is
    below 10⁻⁹ in double precision, and below 10⁻⁵ in single.
    """
    one, is_low = like(chance, 1.0), chance < like(chance, 0.5)
    tail = chance if is_low else one - chance
    mantissa, power = _split(tail if tail > like(chance, _LEAST) else like(chance, _LEAST))
    ratio = (mantissa - one) / (mantissa + one)
    logarithm = ratio * _log_ratio(ratio * ratio) + power * like(chance, _LOG_2)
    root = np.sqrt(like(chance, -2.0) * logarithm)
    score = _quantile_gap(one / (one + root)) - root
    return score if is_low else -score


@inlined
def hazard(chance: float) -> float:
    """−ln(1 − p) for a probability below 1, with a relative error below 10⁻¹³."""
    mantissa, power = _split(1 - chance)
    # Near 1, the mantissa has lost the last digits of a small chance.
    below = chance if power == 0 else 1 - mantissa
    ratio = below / (2 - below)
    return float(ratio * _log_ratio(ratio * ratio) - power * _LOG_2)
