"""The chains of the identified quantities."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_aft.plots.canvas import Axes, literal
from pymc_aft.posterior.draws import HasSpecification, Posterior, posterior_of
from pymc_aft.posterior.summary import identified, summarise
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData

_MOST = 100  # quantities in a figure, beyond which it takes long to draw and cannot be read
_IN_ONE_COLUMN = 6
_BINS = 30
_CELL = (5.0, 1.35)  # inches for one quantity
# As shares of a cell: left edges and widths, then the bottom and height, leaving room for ticks and a title.
_TRACE, _HISTOGRAM, _HEIGHT = (0.12, 0.72), (0.85, 0.13), (0.2, 0.6)


def _chosen(quantities: dict[str, Floats], var_names: str | Sequence[str] | None) -> dict[str, Floats]:
    if var_names is not None:
        variables = {label: label.split("[")[0] for label in quantities}
        names = [var_names] if isinstance(var_names, str) else list(var_names)
        for name in names:
            require_choice("var_names", name, [*dict.fromkeys(variables.values()), *quantities])
        quantities = {
            label: draws
            for name in names
            for label, draws in quantities.items()
            if name in (label, variables[label])
        }
    if not quantities:
        raise ValueError("There is nothing to plot: no quantity is chosen, or numbers fix them all.")
    if len(quantities) <= _MOST:
        return quantities
    warnings.warn(
        f"Of {len(quantities)} quantities, the {_MOST} with the fewest effective draws are shown. "
        "Choose others with var_names=.",
        stacklevel=3,
    )
    worst = summarise(quantities)["ess_bulk"].nsmallest(_MOST).index
    return {label: draws for label, draws in quantities.items() if label in worst}


def _panels(count: int, ax: Any) -> np.ndarray:
    """Shape (count, 2). Placed by hand, because a layout engine takes many seconds over so many axes."""
    if np.ndim(ax):
        if np.size(ax) != 2 * count:
            raise ValueError(f"ax must be one axes to divide, or an array of shape ({count}, 2).")
        return np.reshape(ax, (count, 2))
    columns = int(np.ceil(np.sqrt(count / _IN_ONE_COLUMN)))
    rows = -(-count // columns)
    if ax is None:
        import matplotlib.pyplot as plt

        add = plt.figure(figsize=(_CELL[0] * columns, _CELL[1] * rows), layout="none").add_axes
    else:
        ax.set_axis_off()
        add = ax.inset_axes
    panels = np.empty((count, 2), dtype=object)
    for position in range(count):
        column, row = divmod(position, rows)
        bottom = (rows - 1 - row + _HEIGHT[0]) / rows
        for side, (left, width) in enumerate((_TRACE, _HISTOGRAM)):
            panels[position, side] = add(
                ((column + left) / columns, bottom, width / columns, _HEIGHT[1] / rows)
            )
    return panels


def _draw(trace: Axes, histogram: Axes, label: str, x: Any, draws: Floats) -> None:
    counts = draws.dtype.kind == "i"
    edges = np.arange(draws.min(), draws.max() + 2) - 0.5 if counts else np.histogram_bin_edges(draws, _BINS)
    for chain in draws:
        (line,) = trace.plot(x, chain, linewidth=0.5, alpha=0.7)
        heights = np.histogram(chain, edges)[0]
        histogram.stairs(heights, edges, orientation="horizontal", color=line.get_color(), linewidth=0.8)
    trace.set_title(literal(label), fontsize="medium", pad=3)
    trace.margins(x=0)
    trace.tick_params(labelsize="small")
    trace.locator_params(axis="y", nbins=3, integer=counts)
    trace.spines[["top", "right"]].set_visible(False)
    histogram.set_ylim(trace.get_ylim())
    histogram.set_axis_off()


def plot_trace(
    model: HasSpecification,
    idata: InferenceData,
    var_names: str | Sequence[str] | None = None,
    *,
    ax: Any = None,
) -> np.ndarray:
    """Plot each chain's draws of the identified quantities, and beside them its histogram.

    Args:
        model: A model.
        idata: Its fit.
        var_names: Variables such as `"beta"`, or rows of `model.summary` such as `"beta[age]"`. By default
            all its rows; beyond 100, those with the fewest effective draws.
        ax: One axes to divide, or an array of shape (quantities, 2).

    Returns:
        The axes, of shape (quantities, 2): each trace and its histogram.
    """
    dataset = posterior_of(idata)
    Posterior.of(model.specification, dataset)
    quantities = _chosen(identified(model.specification, dataset), var_names)
    panels = _panels(len(quantities), ax)
    for (trace, histogram), (label, draws) in zip(panels, quantities.items(), strict=True):
        _draw(trace, histogram, label, dataset["draw"].values, draws)
    return panels
