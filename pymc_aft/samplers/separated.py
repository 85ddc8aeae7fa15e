"""Moving the coefficients along a direction in which the data bound them on one side only.

In a level without events, the imputed times follow its coefficient and the coefficient follows them, so
data augmentation crawls through a posterior that is nearly as wide as the prior. This Gibbs update holds
the errors instead (the ancillary augmentation of Yu and Meng 2011), and carries the times along. The step's
conditional law is then the prior, truncated to where every time stays in its window. It leaves the joint
law of coefficients, component means and imputed times invariant.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.gibbs.rows import draw_truncated
from pymc_aft.kernels.streams import Stream
from pymc_aft.support.arrays import Floats, Integers


class Direction(NamedTuple):
    change: Floats  # in the coefficients, and then in the error's mean
    rows: Integers  # whose log times it moves
    slopes: Floats  # and how far; all positive


def directions_that_move(design: Floats, movements: Sequence[tuple[Integers, Floats]]) -> list[Direction]:
    """Those of the (rows, slopes) that a design (coefficients, rows) and a mean can make."""
    if not movements:
        return []
    columns = np.vstack([design, np.ones(design.shape[1])])
    sizes = np.linalg.norm(columns, axis=1)
    columns /= sizes[:, None]
    inverse = np.linalg.pinv(columns @ columns.T, hermitian=True)
    found = []
    for rows, slopes in movements:
        change = inverse @ (columns[:, rows] @ slopes)
        misfit = change @ columns
        misfit[rows] -= slopes
        if np.abs(misfit).max() < 1e-8 * slopes.max():
            found.append(Direction(change / sizes, rows, slopes))
    return found


def draw_step(
    direction: Direction, prior: tuple[Floats, Floats], below: Floats, above: Floats, stream: Stream
) -> float:
    """`prior` is the precision and gradient for a change; the rows' times have room `below` and `above`."""
    precision = direction.change @ prior[0] @ direction.change
    mean = direction.change @ prior[1] / precision
    limits = np.max(-below / direction.slopes), np.min(above / direction.slopes)
    step = np.empty(1)
    draw_truncated(*(np.array([each]) for each in (*limits, mean, precision**-0.5)), stream, step)
    return float(step[0])
