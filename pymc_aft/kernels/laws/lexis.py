"""A population's hazard along each person's line through a table of ages and calendar years.

All times are in years since the person's origin. A cell holds from its age and year until the next listed.
The first also holds before that, and the last for ever.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import kernel
from pymc_aft.support.arrays import Floats, Integers

_BIRTHDAY = 1e-9  # A time that falls short of a cell by less, a thirtieth of a second, does so by round-off.


class Lexis(NamedTuple):
    ages: Floats
    years: Floats
    hazards: Floats  # (strata, years, ages)
    people: Floats  # (people, 3): each one's stratum, and their age and year at the origin


@kernel
def _cell(edges: Floats, value: float) -> int:
    low, high = 0, edges.size
    while high - low > 1:
        middle = (low + high) // 2
        if edges[middle] <= value + _BIRTHDAY:
            low = middle
        else:
            high = middle
    return low


@kernel
def _walk(table: Lexis, person: int, start: float, end: float, most: float) -> tuple[float, float, float]:
    """From `start` to `end`, or until the hazard sums to `most`: that sum, the time, and the hazard then."""
    stratum, age, year = int(table.people[person, 0]), table.people[person, 1], table.people[person, 2]
    row, column = _cell(table.years, year + start), _cell(table.ages, age + start)
    time, total = start, 0.0
    while True:
        hazard = table.hazards[stratum, row, column]
        birthday = table.ages[column + 1] - age if column + 1 < table.ages.size else math.inf
        new_year = table.years[row + 1] - year if row + 1 < table.years.size else math.inf
        change = min(birthday, new_year)
        stop = min(change, end)
        gain = hazard * (stop - time) if hazard > 0.0 and stop > time else 0.0
        if total + gain > most:
            return most, time + (most - total) / hazard, hazard
        total += gain
        if change == math.inf or not change <= end + _BIRTHDAY:
            return total, end, hazard
        time = stop
        if birthday <= new_year:
            column += 1
        else:
            row += 1


@kernel
def accumulate(
    table: Lexis, people: Integers, starts: Floats, ends: Floats, totals: Floats, hazards: Floats
) -> None:
    """Write the hazard's integral over each window, and its value at the window's end."""
    for i in range(people.size):
        totals[i], _, hazards[i] = _walk(table, people[i], starts[i], ends[i], math.inf)


@kernel
def accumulate_on_grid(table: Lexis, starts: Floats, times: Floats, totals: Floats) -> None:
    """Write (people, times): the integral from each one's start to each increasing time; zero before it."""
    for person in range(starts.size):
        time, total, hazard, change = starts[person], 0.0, 0.0, -math.inf
        age, year = table.people[person, 1], table.people[person, 2]
        for j in range(times.size):
            if times[j] > time:
                if times[j] < change:
                    total += hazard * (times[j] - time)
                else:
                    gain, _, hazard = _walk(table, person, time, times[j], math.inf)
                    total += gain
                    change = min(_next(table.ages, age, times[j]), _next(table.years, year, times[j]))
                time = times[j]
            totals[person, j] = total


@kernel
def _next(edges: Floats, at_origin: float, time: float) -> float:
    following = _cell(edges, at_origin + time) + 1
    return edges[following] - at_origin if following < edges.size else math.inf


@kernel
def reach(table: Lexis, people: Integers, starts: Floats, totals: Floats, ends: Floats) -> None:
    """Write the time at which the integral from each start reaches its total; inf if it never does."""
    for i in range(people.size):
        ends[i] = _walk(table, people[i], starts[i], np.inf, totals[i])[1]
