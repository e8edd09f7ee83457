"""The upper tail of the standard normal, from tables, since ``erfc`` would double the cost of its callers."""

import math

import numpy as np

from simstudy.linear import Array, subroutine

# Beyond this many standard deviations a tail is near underflow.
_FAR = 25.0
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_LOG_KNOTS, _MEAN_KNOTS = 64, 16  # in each unit
_MEAN_TERMS = 10


def _at_knots(per_unit: int) -> tuple[Array, Array, Array]:
    """The knots, with the tail's probability and mean at each."""
    knots = np.arange(-_FAR, _FAR + 1, 1 / per_unit)
    tails = np.array([math.erfc(knot / math.sqrt(2)) / 2 for knot in knots])
    return knots, tails, np.exp(-(knots**2) / 2) / (_ROOT_TWO_PI * tails)


def _log_cubics() -> Array:
    """Between each two knots, the cubic with the values and slopes of the log tail at both."""
    _, tails, means = _at_knots(_LOG_KNOTS)
    values, slopes = np.log(tails), -means / _LOG_KNOTS
    rise, left, right = np.diff(values), slopes[:-1], slopes[1:]
    return np.stack([values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise], axis=1)


def _mean_series() -> Array:
    """At each knot a, the Taylor series of the mean m, which follows from m′ = m(m − a)."""
    knots, _, means = _at_knots(_MEAN_KNOTS)
    terms = [means]
    for k in range(_MEAN_TERMS - 1):
        square = sum(terms[j] * terms[k - j] for j in range(k + 1))
        terms.append((square - knots * terms[k] - (terms[k - 1] if k else 0.0)) / (k + 1))
    return np.stack(terms, axis=1)


_CUBICS, _SERIES = _log_cubics(), _mean_series()


@subroutine
def tail_mean(floor: float) -> float:
    """E[z | z ≥ floor], to rounding."""
    if not floor < _FAR:
        return floor + 1 / (floor + 2 / (floor + 3 / (floor + 4 / (floor + 5 / floor))))
    floor = max(floor, -_FAR)
    knot = np.uint32((floor + _FAR) * _MEAN_KNOTS + 0.5)
    step, mean = floor - (knot / _MEAN_KNOTS - _FAR), 0.0
    for term in range(_MEAN_TERMS):
        mean = mean * step + _SERIES[knot, _MEAN_TERMS - 1 - term]
    return mean


@subroutine
def log_tail(floor: float) -> float:
    """log P(z ≥ floor), to 1e-10."""
    if not floor < _FAR:
        return -floor * floor / 2 - math.log(_ROOT_TWO_PI * tail_mean(floor))
    position = (max(floor, -_FAR) + _FAR) * _LOG_KNOTS
    knot = np.uint32(position)
    t = position - knot
    return float(_CUBICS[knot, 0] + t * (_CUBICS[knot, 1] + t * (_CUBICS[knot, 2] + t * _CUBICS[knot, 3])))
