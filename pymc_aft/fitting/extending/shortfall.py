"""Running the chains for longer where, compared with each other, they ask for it.

Tuning sees one chain for a short time, and cannot foresee the rare, long excursions of a mixture, or of the
spread of small clusters' effects. If the draws then fall short, the chains go on with m times the sweeps in a
draw. Every m-th of the draws so far is kept, and the new ones make up the number.

Each stretch is an exact Markov chain, and no draw is dropped for its value. Only the run's length depends on
the draws, as when an analyst extends a fit that has warned. What such stopping can add to a posterior mean is
of the order 1 / ESS, beside a Monte Carlo error of 1 / sqrt(ESS).
"""

import logging
import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from pymc_aft.fitting.engines import Engine, Options, Run
from pymc_aft.fitting.extending.resuming import continued
from pymc_aft.fitting.retention import Groups
from pymc_aft.fitting.review import FEWEST_DRAWS, LARGEST_R_HAT
from pymc_aft.posterior.summary import identified, summarise
from pymc_aft.specification import Specification

_LOG = logging.getLogger("pymc.pymc_aft")
_SHORTEST = 500  # draws in a chain. Whoever asks for fewer wants a quick look.
_MARGIN = 2.5  # times the least ESS. Converged chains with fewer often show an R-hat above the limit.
_MOST_AT_ONCE = 4  # The ESS of chains that disagree is a rough guide, so they are judged again after this.
_BEYOND_TUNING = 2  # A draw may take so many times the sweeps that tuning could have given it.
_WATCHERS = ("callback", "trace")  # They would see other draws than the fit returns.

# Makes so many further draws of so many sweeps each, from the ends of these chains.
Continuation = Callable[[xr.Dataset, int, int], Groups]


def may_extend(engine: Engine, run: Run, options: Options) -> bool:
    is_left_to_us = engine.request.sweeps is None and all(options.get(name) is None for name in _WATCHERS)
    return is_left_to_us and run.draws >= _SHORTEST and run.tune > 0


def _factor(specification: Specification, posterior: xr.Dataset, sweeps: float, most: int) -> int:
    """By which to lengthen the chains: 1 if they have converged, or if no affordable length would do."""
    table = summarise(identified(specification, posterior))
    shortfall = FEWEST_DRAWS * posterior.sizes["chain"] / table["ess_bulk"].min()
    if not (shortfall > 1.0 or table["r_hat"].max() > LARGEST_R_HAT):
        return 1
    affordable = int(_BEYOND_TUNING * most / sweeps)
    if shortfall > affordable:
        return 1
    return max(min(max(math.ceil(_MARGIN * shortfall), 2), _MOST_AT_ONCE, affordable), 1)


def _thinned(groups: Groups, factor: int, count: int) -> Groups:
    """The first `count` of every `factor`-th draw, numbered afresh. Each answers for the draws left out."""
    thinned = dict(groups)
    for name, group in groups.items():
        if "draw" in group.dims and not name.startswith("warmup"):
            group = group.isel(draw=slice(None, None, factor))
            thinned[name] = group.assign_coords(draw=group["draw"].values // factor).sel(
                draw=slice(count - 1)
            )
    statistics = groups["sample_stats"]
    totals: dict[str, Callable[..., np.ndarray]] = dict.fromkeys(("sweeps", "n_steps"), np.sum)
    totals |= dict.fromkeys(("diverging", "reached_max_treedepth"), np.any)
    for name in totals.keys() & statistics.keys():
        kept = thinned["sample_stats"][name]
        blocks = statistics[name].values[:, : count * factor].reshape(-1, count, factor)
        thinned["sample_stats"][name] = kept.copy(data=totals[name](blocks, axis=-1))
    return thinned


def extended(
    specification: Specification, groups: Groups, go_on: Continuation, most: int, interval: int, quiet: bool
) -> Groups:
    """As many draws as `groups` has, whose effects are kept at this `interval`.

    `most` is the engine's `affordable_sweeps`. Ctrl-C ends it with the last whole set of draws.
    """
    chains, draws = (groups["posterior"].sizes[name] for name in ("chain", "draw"))
    while most:
        sweeps = float(groups["sample_stats"]["sweeps"].mean())
        factor = _factor(specification, groups["posterior"], sweeps, most)
        count = draws // factor // interval * interval
        if factor == 1 or not count:
            return groups
        if not quiet:
            _LOG.info(f"The chains have not converged yet, so they go on to {factor} times their length.")
        try:
            further = go_on(groups["posterior"], draws - count, math.ceil(factor * sweeps))
        except KeyboardInterrupt:
            return groups
        sizes = further["posterior"].sizes
        if sizes["chain"] * sizes["draw"] < chains * (draws - count):
            return groups
        warm_up = {name: group for name, group in groups.items() if name.startswith("warmup")}
        groups = continued(_thinned(groups, factor, count), further) | warm_up
    return groups
