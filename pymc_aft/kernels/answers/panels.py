"""Integrals over each point's own window of time, from values on panels that all the points share."""

from typing import NamedTuple

from pymc_aft.kernels.answers.series import quick_exp
from pymc_aft.kernels.compiler import kernel, reduction
from pymc_aft.support.arrays import Floats, Integers

_HIGHEST = 600.0  # A larger log value is held at this, so its panel is rough without overflowing.


class Overlaps(NamedTuple):
    """How each distinct window lies on the panels."""

    window: Integers  # (points,)
    weights: Floats  # (windows, nodes)
    reaches: Floats  # (windows, panels): the error for each unit of a panel's last coefficients; zero outside
    tails: Floats  # (2, nodes of a panel): from values to those coefficients


@kernel
def _exponentiate(values: Floats, shift: float) -> None:
    for n in range(values.size):
        power = values[n] + shift
        values[n] = quick_exp(_HIGHEST if power > _HIGHEST else power)


@reduction
def _panel(values: Floats, weights: Floats, last: Floats, before: Floats) -> tuple[float, float]:
    area, first, second = 0.0, 0.0, 0.0
    for n in range(values.size):
        area += weights[n] * values[n]
        first += last[n] * values[n]
        second += before[n] * values[n]
    return area, abs(first) + abs(second)


@kernel
def integrate_windows(
    values: Floats, draws: Integers, log_scale: Floats, overlaps: Overlaps, out: Floats
) -> None:
    """Fill those draws of `out` (3, draws, points) with the integral, its error and the roughest panel.

    The integrand is exp(log_scale + values), and `values` (some draws, points, nodes) are overwritten.
    """
    size = overlaps.tails.shape[1]
    for position, draw in enumerate(draws):
        for point, window in enumerate(overlaps.window):
            own, reaches = values[position, point], overlaps.reaches[window]
            first, stop = 0, reaches.size
            while first < stop and reaches[first] == 0.0:
                first += 1
            while first < stop and reaches[stop - 1] == 0.0:
                stop -= 1
            _exponentiate(own[first * size : stop * size], log_scale[draw, point])
            total, errors, largest, roughest = 0.0, 0.0, 0.0, first
            for panel in range(first, stop):
                nodes = slice(panel * size, (panel + 1) * size)
                area, error = _panel(
                    own[nodes], overlaps.weights[window, nodes], overlaps.tails[0], overlaps.tails[1]
                )
                total += area
                errors += error * reaches[panel]
                if error * reaches[panel] > largest:
                    largest, roughest = error * reaches[panel], panel
            out[0, draw, point], out[1, draw, point], out[2, draw, point] = total, errors, roughest
