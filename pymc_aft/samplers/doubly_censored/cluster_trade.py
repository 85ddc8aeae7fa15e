"""Moving a cluster's onsets together, with its delays making up the difference.

Given its delays a cluster's onsets have little room, and given its onsets so have the delays. Here all
the errors are held. The onset's intercept takes a step within the onsets' own windows, and the delay's
keeps its place in whatever room the events' windows then leave it.
"""

from collections.abc import Sequence

import numpy as np

from pymc_aft.distributions.law import log_time
from pymc_aft.kernels.interweaving import Directions, find_room
from pymc_aft.kernels.jumps import MEAN, VARIANCE, WEIGHT
from pymc_aft.samplers.doubly_censored.onset import Windows
from pymc_aft.samplers.imputation import log_density
from pymc_aft.samplers.linear_block import Intercepts, LinearBlock
from pymc_aft.support.arrays import Floats, Integers

_STEP = 1.5  # in sds of the onset's intercepts


def folded(step: Floats, least: Floats, most: Floats) -> Floats:
    """A step reflected at its limits, which keeps a symmetric proposal symmetric."""
    width = most - least
    both = most - np.abs((step - least) % (2.0 * width) - width)
    one = np.where(step < least, 2.0 * least - step, np.where(step > most, 2.0 * most - step, step))
    return np.where(np.isinf(width), one, np.where(width > 0, both, 0.0))


def carried(old: Floats, new: Floats) -> tuple[Floats, Floats]:
    """Where zero goes when its room changes, and the log Jacobian. That is NaN where it cannot go."""
    (below, above), alike = np.isfinite(old), (np.isfinite(old) == np.isfinite(new)).all(axis=0)
    stretch = np.where(below & above, (new[1] - new[0]) / (old[1] - old[0]), 1.0)
    step = np.where(below, new[0] - stretch * old[0], np.where(above, new[1] - old[1], 0.0))
    possible = alike & (old[1] > old[0]) & (new[1] > new[0])
    return step, np.where(possible, np.log(stretch), np.nan)


def _log_gain(intercepts: Intercepts, step: Floats) -> Floats:
    deviations = intercepts.values - intercepts.centres
    return log_density(intercepts.table, deviations + step) - log_density(intercepts.table, deviations)


class ClusterTrade:
    """For the blocks of the onset and of the delay, which may be one, and each row's cluster in both."""

    def __init__(self, windows: Windows, blocks: tuple[LinearBlock, LinearBlock], cluster: Integers) -> None:
        self.windows, self.blocks, self.cluster = windows, blocks, cluster
        every = np.arange(cluster.size)
        self._together = Directions(
            np.ones((1, 1)), np.array([0, every.size]), every, cluster, np.ones(every.size)
        )

    def _room(self, lower: Floats, upper: Floats, log_times: Floats) -> Floats:
        """Shape (2, clusters): how far all of a cluster's log times can step down and up."""
        room = np.empty((2, self.blocks[0].shape[1]))
        find_room(self._together, 0, log_time(lower), log_time(upper), log_times, room)
        return room

    def _delays_room(self, log_onsets: Floats) -> Floats:
        windows, onsets = self.windows, np.exp(log_onsets)
        return self._room(windows.lower - onsets, windows.upper - onsets, windows.delay.times)

    def update(self) -> None:
        windows, onset, delay, rng = self.windows, self.windows.onset, self.windows.delay, self.windows.rng
        if not ((first := self.blocks[0].intercepts(onset)) and self.blocks[1].intercepts(delay)):
            return
        kept, table = first.values.copy(), first.table
        sd = np.sqrt(table[:, WEIGHT] @ (table[:, MEAN] ** 2 + table[:, VARIANCE]))
        with np.errstate(all="ignore"):  # Open rooms and empty ones give NaN in branches that go unused.
            room = self._room(windows.onset_lower, windows.onset_upper, onset.times)
            step = folded(_STEP * sd * rng.standard_normal(kept.size), *room)
            moved = onset.times + step[self.cluster]
            answer, log_ratio = carried(self._delays_room(onset.times), self._delays_room(moved))
        answer[np.isnan(log_ratio)] = 0.0
        log_ratio += _log_gain(first, step)
        first.values[:] += step
        second = self.blocks[1].intercepts(delay)  # given the onset's new ones
        assert second
        taken = log_ratio + _log_gain(second, answer) + rng.standard_exponential(kept.size) > 0
        first.values[:] = kept
        for regression, intercepts, change in ((onset, first, step), (delay, second, answer)):
            intercepts.values[taken] += change[taken]
            shift = np.where(taken, change, 0.0)[self.cluster]
            regression.times += shift
            regression.location += shift


def cluster_trades(windows: Windows, blocks: Sequence[LinearBlock]) -> list[ClusterTrade]:
    """One for each grouping that both parts have."""
    members = [(owner, block, meeting.cluster) for block in blocks for owner, meeting, _ in block.members]
    return [
        ClusterTrade(windows, (first, second), cluster)
        for owner, first, cluster in members
        for other, second, same in members
        if owner is windows.onset and other is windows.delay
        if first.shape[1] == second.shape[1] and np.array_equal(cluster, same)
    ]
