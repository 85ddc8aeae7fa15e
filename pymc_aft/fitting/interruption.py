"""What is left of a fit that Ctrl-C stopped."""

from typing import Any

import numpy as np

from pymc_aft.fitting.retention import Groups

NO_DRAWS = "Interrupted during tuning, so there are no draws to return."


class StopTogether:
    """A callback for chains run in turn, where PyMC would answer Ctrl-C by starting the next chain."""

    def __init__(self, length: int, callback: Any) -> None:
        self.length = length
        self.callback = callback
        self.seen = 0

    def __call__(self, trace: Any, draw: Any) -> None:
        self.seen += 1
        if self.seen <= draw.chain * self.length + draw.draw_idx:
            raise KeyboardInterrupt
        if self.callback:
            self.callback(trace=trace, draw=draw)


def without_padding(groups: Groups) -> Groups:
    """nutpie fills short chains with NaN. Keep the chains, cut to one length, that leave the most draws.

    That is PyMC's rule for its own samplers, and the chains are numbered afresh as it does.
    """
    posterior = groups.get("posterior")
    if posterior is None or not posterior.sizes.get("draw"):
        raise KeyboardInterrupt(NO_DRAWS)
    made = np.zeros((posterior.sizes["chain"], posterior.sizes["draw"]), dtype=bool)
    for values in posterior.data_vars.values():
        if values.dtype.kind == "f":
            made |= values.notnull().any(values.dims[2:]).values
    if made.all():
        return groups
    lengths = made.cumprod(axis=1).sum(axis=1)
    if not lengths.any():
        raise KeyboardInterrupt(NO_DRAWS)
    length = max(sorted(lengths), key=lambda each: each * np.count_nonzero(lengths >= each))
    chains = np.flatnonzero(lengths >= length)
    cut = dict(groups)
    for name, group in groups.items():
        if "chain" in group.dims:
            draws = slice(None if name.startswith("warmup") else length)
            cut[name] = group.isel(chain=chains, draw=draws).assign_coords(chain=np.arange(chains.size))
    return cut
