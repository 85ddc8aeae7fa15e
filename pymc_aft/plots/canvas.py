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
LINES = ("-", "-.", (0, (6, 1.5)), (0, (4, 1, 1, 1, 1, 1)))  # which tell curves apart in grey
_WRITTEN = "_pymc_aft_label"  # the attribute of an artist that keeps its label as the user wrote it


def literal(text: Any) -> str:
    """Text that Matplotlib shows as it is, where it would read "$...$" as mathematics."""
    return str(text).replace("$", r"\$")


def name_in_legend(artist: Any, text: str | None) -> None:
    """Label an artist with the user's text, in a form that also serves their own call of `ax.legend`."""
    if text is not None:
        artist.set_label(" " * text.startswith("_") + literal(text))  # A leading "_" would hide it.
        setattr(artist, _WRITTEN, (artist.get_label(), text))


def axes(ax: Axes | None, height: float = 4.2) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    ax = plt.subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def shade(ax: Axes, x: Floats, draws: Floats, prob: float | None, color: Any, **options: Any) -> None:
    """The pointwise, equal-tailed band of draws (draws, points); none for `prob=None`."""
    if prob is not None:
        with np.errstate(invalid="ignore"):  # An infinite hazard at the origin leaves a gap.
            ends = np.quantile(draws, interval_ends(prob), axis=0)
        ax.fill_between(x, ends[0], ends[1], color=color, alpha=0.18, linewidth=0, **options)


def mean_with_band(ax: Axes, x: Floats, draws: Floats, prob: float | None, label: str | None) -> Any:
    """Draws in the axes' next colour, and returns that."""
    (line,) = ax.plot(x, draws.mean(axis=0), linewidth=1.8)
    name_in_legend(line, label)
    shade(ax, x, draws, prob, line.get_color())
    return line.get_color()


def ratio_scale(axis: Any) -> None:
    """Plain numbers on a logarithmic axis, as many as its range has room for."""
    from matplotlib import ticker

    decades = np.ptp(np.log10(axis.get_view_interval()))
    steps = (1,) if decades > 3 else (1, 2, 5)
    axis.set_major_locator(
        ticker.MaxNLocator(6, steps=[1, 2, 5]) if decades < 1 else ticker.LogLocator(subs=steps)
    )
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


def key(ax: Axes, label: str, **style: Any) -> None:
    """A legend entry for a style of line that every group uses, unless it is there already."""
    if label not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], color="0.3", label=label, **style)


def legend(ax: Axes, framed: bool = False) -> None:
    """A frame keeps a legend's markers from passing for data."""
    artists = ax.get_legend_handles_labels()[0]
    if not artists:
        return
    written = dict(getattr(artist, _WRITTEN) for artist in artists if hasattr(artist, _WRITTEN))
    for entry in ax.legend(frameon=framed, fontsize="small").get_texts():
        if entry.get_text() in written:
            entry.set(text=written[entry.get_text()], parse_math=False, usetex=False)


def time_label(response: Response, since: str | None = None) -> str:
    unit = f", in {response.unit}" if response.unit else ""
    return literal(f"Time{f' since {since}' if since else ''}{unit}: {response.label}")
