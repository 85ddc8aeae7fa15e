"""What the plots have in common: axes, bands, legends and labels."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_aft.formula import Response
from pymc_aft.observations import Observations
from pymc_aft.posterior.reporting.simultaneous import simultaneous_region
from pymc_aft.support.arguments import interval_ends, require_choice
from pymc_aft.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}
LINES = ("-", "-.", (0, (6, 1.5)), (0, (4, 1, 1, 1, 1, 1)))  # which tell curves apart in grey
_MARKERS = ("", *"os^Dv<>pP")  # for curves beyond those
_CURVE = "_pymc_aft_curve"  # the attribute that marks a line as a posterior mean
_KEY = "_pymc_aft_key"  # the attribute that marks the artist of a `key`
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


def shade(
    ax: Axes,
    x: Floats,
    draws: Floats,
    prob: float | None,
    color: Any,
    band: str = "pointwise",
    **options: Any,
) -> None:
    """The equal-tailed band of draws (draws, points); none for `prob=None`."""
    require_choice("band", band, ("pointwise", "simultaneous"))
    if prob is not None:
        with np.errstate(invalid="ignore"):  # An infinite hazard at the origin leaves a gap.
            ends = (
                np.quantile(draws, interval_ends(prob), axis=0)
                if band == "pointwise"
                else simultaneous_region(draws, prob)
            )
        ax.fill_between(x, ends[0], ends[1], color=color, alpha=0.18, linewidth=0, **options)


def mean_with_band(
    ax: Axes, x: Floats, draws: Floats, prob: float | None, label: str | None, band: str = "pointwise"
) -> Any:
    """Draws in the axes' next colour and style of line, and returns that colour."""
    turn = sum(hasattr(each, _CURVE) for each in ax.lines)
    style: dict[str, Any] = {
        "linestyle": LINES[turn % len(LINES)],
        "marker": _MARKERS[turn // len(LINES) % len(_MARKERS)],
    }
    (line,) = ax.plot(x, draws.mean(axis=0), linewidth=1.8, markevery=0.1, markersize=4, **style)
    setattr(line, _CURVE, True)
    name_in_legend(line, label)
    shade(ax, x, draws, prob, line.get_color(), band)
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
        setattr(ax.plot([], [], color="0.3", label=label, **style)[0], _KEY, True)


def legend(ax: Axes, framed: bool = False) -> None:
    """With each `key` last. A frame keeps a legend's markers from passing for data."""
    artists = sorted(ax.get_legend_handles_labels()[0], key=lambda artist: hasattr(artist, _KEY))
    if not artists:
        return
    written = dict(getattr(artist, _WRITTEN) for artist in artists if hasattr(artist, _WRITTEN))
    for entry in ax.legend(handles=artists, frameon=framed, fontsize="small", handlelength=3.0).get_texts():
        if entry.get_text() in written:
            entry.set(text=written[entry.get_text()], parse_math=False, usetex=False)


def time_label(response: Response, since: str | None = None) -> str:
    """In the words of the user's own columns."""
    name = f"Time since {since}" if since else response.clock or "time"
    unit = f", in {response.unit}" if response.unit and response.unit not in name.casefold() else ""
    return literal(("Time" if name == "time" else name) + unit)


def estimator(rows: Observations) -> str:
    """The name of the nonparametric estimate for these rows."""
    rows = rows.as_recorded().counted
    has_windows = ((rows.lower < rows.upper) & np.isfinite(rows.upper) & (rows.step == 0)).any()
    return "Turnbull" if has_windows or rows.is_limited else "Kaplan\N{EN DASH}Meier"
