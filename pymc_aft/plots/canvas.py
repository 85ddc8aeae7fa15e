"""What the plots have in common: axes, bands, legends and labels."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_aft.formula import Response
from pymc_aft.support.arguments import interval_ends
from pymc_aft.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def shade(ax: Axes, x: Floats, draws: Floats, prob: float | None, color: Any, **options: Any) -> None:
    """The pointwise, equal-tailed band of draws (draws, points); none for `prob=None`."""
    if prob is not None:
        ends = np.quantile(draws, interval_ends(prob), axis=0)
        ax.fill_between(x, ends[0], ends[1], color=color, alpha=0.18, linewidth=0, **options)


def mean_with_band(ax: Axes, x: Floats, draws: Floats, prob: float | None, label: str | None) -> Any:
    """Draws in the axes' next colour, and returns that."""
    color = ax.plot(x, draws.mean(axis=0), linewidth=1.8, label=label)[0].get_color()
    shade(ax, x, draws, prob, color)
    return color


def key(ax: Axes, label: str, **style: Any) -> None:
    """A legend entry for a style of line that every group uses, unless it is there already."""
    if label not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], color="0.3", label=label, **style)


def legend(ax: Axes, framed: bool = False) -> None:
    """A frame keeps a legend's markers from passing for data."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=framed, fontsize="small")


def time_label(response: Response, since_onset: bool = False) -> str:
    unit = f", in {response.unit}" if response.unit else ""
    return f"Time{' since onset' * since_onset}{unit}: {response.label}"
