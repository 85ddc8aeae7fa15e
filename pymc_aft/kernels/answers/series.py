"""Chebyshev series in a few coordinates, at many points of each draw.

`terms` (terms, axes) holds each term's degrees. With one axis they are 0, 1, 2 and so on.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import allocating, inlined, kernel
from pymc_aft.kernels.elementary import add_multiple, dot, fill, polynomial
from pymc_aft.support.arrays import Floats, Integers

_BLOCK = 64  # Points at a time. Their basis stays in cache, and BLAS multiplies it without threads.
_ROUNDER = 1.5 * 2.0**52  # Adding this rounds to an integer, which lands in the low bits.
_exp_series = polynomial([1 / math.factorial(power) for power in range(7, -1, -1)])


class Spots(NamedTuple):
    """Points, and what maps each draw's into [-1, 1]."""

    values: Floats  # (axes, draws, points)
    centres: Floats  # (axes, draws)
    gains: Floats  # the same shape


class Places(NamedTuple):
    """Where each point's floor + sign * exp(log_scale + value) goes, in an array (draws, members, times)."""

    member: Integers  # (points,)
    first: Integers  # the first time that it serves
    stop: Integers  # the first that it does not
    offset: int  # the time at which the values begin
    floor: Floats  # (draws, points)
    log_scale: Floats
    sign: float
    ceiling: float
    adds: bool  # whether it is added to what is there, without being held between zero and the ceiling


@inlined
def quick_exp(x: float) -> float:
    """Within 1e-8, which is finer than any series here, in half the time of all the digits."""
    rounded = x * (1 / math.log(2.0)) + _ROUNDER
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    value = _exp_series(x - (rounded - _ROUNDER) * math.log(2.0)) * power
    return 0.0 if x < -708.0 else value


@kernel
def _polynomials(values: Floats, centre: float, gain: float, out: Floats) -> None:
    fill(out[0], 1.0)
    x = out[1]
    fill(x, 0.0)
    for i in range(values.size):
        x[i] = (values[i] - centre) * gain
    for degree in range(2, len(out)):
        own, last, before = out[degree], out[degree - 1], out[degree - 2]
        for i in range(x.size):
            own[i] = 2.0 * x[i] * last[i] - before[i]


@kernel
def _multiply(left: Floats, right: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = left[i] * right[i]


@allocating
def _work(terms: Integers) -> tuple[Floats, Floats]:
    """Room for each axis's polynomials, and for their products. With one axis the two are the same."""
    highest = 1
    for degree in terms.flat:
        highest = max(highest, int(degree))
    polynomials = np.empty((terms.shape[1], highest + 1, _BLOCK))
    return polynomials, polynomials[0, : len(terms)] if terms.shape[1] == 1 else np.empty(
        (len(terms), _BLOCK)
    )


@kernel
def _lay_block(
    spots: Spots, draw: int, start: int, terms: Integers, polynomials: Floats, out: Floats
) -> None:
    for axis in range(terms.shape[1]):
        values = spots.values[axis, draw, start : start + _BLOCK]
        _polynomials(values, spots.centres[axis, draw], spots.gains[axis, draw], polynomials[axis])
    for axis in range(1, terms.shape[1]):
        for k in range(len(terms)):
            own, factor = out[k], polynomials[axis, terms[k, axis]]
            if axis == 1:
                _multiply(polynomials[0, terms[k, 0]], factor, own)
            else:
                for i in range(own.size):
                    own[i] *= factor[i]


@allocating
def lay_basis(spots: Spots, draws: Integers, terms: Integers, weights: Floats, out: Floats) -> None:
    """Fill `out` (some draws, terms, points) with each term's value, times `weights` (draws, points)."""
    polynomials, basis = _work(terms)
    for position, draw in enumerate(draws):
        for start in range(0, out.shape[2], _BLOCK):
            _lay_block(spots, draw, start, terms, polynomials, basis)
            own = weights[draw, start : start + _BLOCK]
            for k in range(len(terms)):
                _multiply(basis[k], own, out[position, k, start : start + _BLOCK])


@allocating
def sum_terms(
    spots: Spots,
    draws: Integers,
    terms: Integers,
    weights: Floats,
    first: Integers,
    stop: Integers,
    out: Floats,
) -> None:
    """Add each point's weighted terms to `out` (some draws, times, terms) at its `first` time.

    They are taken away again at its `stop`, so sums over the times give those of the points that count then.
    With one time, every point counts.
    """
    polynomials, basis = _work(terms)
    for position, draw in enumerate(draws):
        for start in range(0, weights.shape[1], _BLOCK):
            _lay_block(spots, draw, start, terms, polynomials, basis)
            own = weights[draw, start : start + _BLOCK]
            if out.shape[1] == 1:
                for k in range(len(terms)):
                    out[position, 0, k] += dot(own, basis[k])
                continue
            for i in range(own.size):
                for time, weight in ((first[start + i], own[i]), (stop[start + i], -own[i])):
                    if time < out.shape[1] and first[start + i] < stop[start + i]:
                        sums = out[position, time]
                        for k in range(sums.size):
                            sums[k] += weight * basis[k, i]


@allocating
def sum_series(spots: Spots, draws: Integers, terms: Integers, coefficients: Floats, out: Floats) -> None:
    """Fill those draws of `out` (columns, draws, points). `coefficients` are (some draws, terms, columns)."""
    polynomials, basis = _work(terms)
    for position, draw in enumerate(draws):
        for start in range(0, out.shape[2], _BLOCK):
            _lay_block(spots, draw, start, terms, polynomials, basis)
            for column in range(len(out)):
                own = out[column, draw, start : start + _BLOCK]
                fill(own, 0.0)
                for k in range(len(terms)):
                    add_multiple(own, coefficients[position, k, column], basis[k])


@kernel
def _place_block(values: Floats, draw: int, start: int, places: Places, out: Floats) -> None:
    for point in range(start, min(start + len(values), places.member.size)):
        first, stop = places.first[point], places.stop[point]
        source = values[point - start, first:stop]
        target = out[draw, places.member[point], places.offset + first : places.offset + stop]
        floor, log_scale, sign = places.floor[draw, point], places.log_scale[draw, point], places.sign
        ceiling = places.ceiling
        if places.adds:
            for t in range(source.size):
                power = source[t] + log_scale
                target[t] += math.nan if power > 709.0 else floor + sign * quick_exp(power)
            continue
        for t in range(source.size):
            power = source[t] + log_scale
            value = floor + sign * quick_exp(power)
            value = ceiling if value > ceiling else (0.0 if value < 0.0 else value)
            target[t] = math.nan if power > 709.0 else value


@kernel
def place_values(values: Floats, draws: Integers, places: Places, out: Floats) -> None:
    """From `values` (some draws, points, times)."""
    for position, draw in enumerate(draws):
        _place_block(values[position], draw, np.int64(0), places, out)


@allocating
def place_series(
    spots: Spots, draws: Integers, terms: Integers, coefficients: Floats, places: Places, out: Floats
) -> None:
    """From `coefficients` (some draws, terms, times)."""
    polynomials, basis = _work(terms)
    values = np.empty((_BLOCK, coefficients.shape[2]))
    for position, draw in enumerate(draws):
        for start in range(0, places.member.size, _BLOCK):
            _lay_block(spots, draw, start, terms, polynomials, basis)
            np.dot(basis.T, coefficients[position], values)
            _place_block(values, draw, start, places, out)
