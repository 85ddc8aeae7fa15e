"""Windows for simulated times."""

import numpy as np


def censored(times, widths, end):
    """Each row is seen at visits `widths` apart, or exactly where that is 0, until `end`."""
    lower = np.where(widths > 0, np.floor(times / np.maximum(widths, 1e-9)) * widths, times)
    return np.where(times > end, end, lower), np.where(times > end, np.inf, lower + widths)
