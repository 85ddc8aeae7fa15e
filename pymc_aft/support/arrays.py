"""The types of the arrays that pass between layers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def distinct(columns: Sequence[np.ndarray], in_order: bool = False) -> tuple[Integers, Integers]:
    """The first of each set of equal rows, and every row's set.

    The sets are sorted by the columns in turn, or if `in_order` by their first rows.
    """
    order = np.lexsort(columns[::-1])
    is_new = np.arange(order.size) == 0
    for column in columns:
        is_new[1:] |= column[order[1:]] != column[order[:-1]]
    first, back = order[is_new], np.empty(order.size, dtype=np.int64)
    back[order] = np.cumsum(is_new) - 1
    if in_order:
        return np.sort(first), np.argsort(np.argsort(first))[back]
    return first, back
