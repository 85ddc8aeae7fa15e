"""Pieces of paths in a new cluster, whose effects last through a path and tie its stretches together.

The first stretch has the law of its row alone. A later one is a sum of pieces, one for each node of the plain
calculation's rule over the effects. Fewer nodes would often do, but a narrow component of a mixture defeats
them at some paths and times only, which a trial on a few does not reveal.
"""

from collections.abc import Hashable

import numpy as np
from scipy import special

from pymc_aft.distributions.interpolation.chebyshev import Interpolator, batches
from pymc_aft.distributions.interpolation.clocks import Tabulator, clock_of
from pymc_aft.distributions.law import CURE
from pymc_aft.distributions.predictive.paths import Paths
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.interpolated.pieces import Pieces, pieces_of_rows, windows_of
from pymc_aft.posterior.row_laws import laws_of_paths, laws_of_rows, node_count
from pymc_aft.support.arrays import Floats, Integers

_AT_ONCE = 2**16  # pieces. One draw's values at a hundred times then take 50 MB.


def _later_pieces(
    interpolator: Interpolator, name: Hashable, paths: Paths, members: Integers, starts: Floats, given: Floats
) -> Pieces:
    def later(values: Floats) -> Floats:
        return values[:, :, 1:].reshape(len(values), -1)

    offsets, nodes = paths.offsets, paths.offsets.shape[-1]
    if np.isfinite(given).any():
        survived = paths.log_probability(np.broadcast_to(given, paths.shape), np.inf)
        offsets = offsets - survived[..., None, None]
    laws, log_scale = paths.rows.mapped(later, paths.draw), later(offsets)
    floor = np.zeros(laws.shape)
    if CURE in laws.inputs:
        log_scale = log_scale + special.log_expit(-laws.inputs[CURE])
        floor = np.exp(log_scale + laws.inputs[CURE])
    firsts, ends = (each[:, 1:].repeat(nodes) for each in windows_of(starts, given))
    tabulator = Tabulator(interpolator, clock_of(laws.uncured()))
    members = members.repeat(firsts.size // members.size)
    return Pieces(
        name, tabulator, laws.uncured(), members, firsts, ends, -np.inf, floor, log_scale, False, nodes
    )


def pieces_in_a_new_cluster(interpolator: Interpolator, posterior: Posterior, cohort: Cohort) -> list[Pieces]:
    found: list[Pieces] = []
    part, effects = cohort.part, cohort.effects
    for number, (first, rows, starts, given) in enumerate(cohort.groups):
        members, later = first + np.arange(len(rows)), rows.shape[1] - 1
        opening = laws_of_rows(posterior, part, effects, rows[:, 0])
        found += pieces_of_rows(interpolator, number, opening, members, starts, given)
        for own in batches(len(rows), later * node_count(part, effects), _AT_ONCE) if later else ():
            paths, name = (
                laws_of_paths(posterior, part, effects, rows[own], starts[own]),
                (number, "nodes", own.start),
            )
            found.append(_later_pieces(interpolator, name, paths, members[own], starts[own], given[own]))
    return found
