"""Likelihoods of clusters and of rows with a grouping's effects integrated out, by the cheapest good rule.

A few draws serve as a pilot. A cluster with one effect takes the smallest Gauss-Hermite rule that agrees
there with a far denser one, to a small share of the Monte Carlo error. Any other cluster takes the lattice.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pymc_aft.diagnostics.clusters import ClusterBlock, Lattice, Quadrature, Rule, lattice_size
from pymc_aft.posterior.draws import Posterior
from pymc_aft.support.arrays import Floats, Integers

PILOT_FROM = 500_000  # rows times draws. Below this the lattice takes under a second, so it serves all.
_PILOT_DRAWS = 20
_LONGER = 3  # A chunk takes some milliseconds to set up, so it holds this many times the usual numbers.
_SHARE = 0.05  # of the Monte Carlo error of a cluster's values, which a rule's error may reach
# A row whose leaving lowers its log-likelihood by less has about one effective parameter or fewer. Its
# cluster's effects then move by less than the reach of the approximation's own points.
_INFLUENTIAL = 0.5
_MANY_UNITS = 8  # in a cluster. With fewer, leaving one out always matters.


def _gauss_hermite(steps: int, count: int) -> Quadrature:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return Quadrature(steps, nodes, np.log(weights) + 0.5 * nodes**2)


_LADDER = [_gauss_hermite(*each) for each in ((1, 5), (1, 7), (1, 10), (2, 15), (2, 24))]
# The trapezoid rule, with steps of a third of an sd that widen outward to 45 sds
_STEPS = np.linspace(-3.4, 3.4, 63)
_DENSE = Quadrature(3, 3.0 * np.sinh(_STEPS), np.log(3.0 * np.cosh(_STEPS) * (_STEPS[1] - _STEPS[0])))


class _Units:
    """Whole clusters, or the runs of their rows that start at `firsts`."""

    def __init__(self, block: ClusterBlock, firsts: Integers | None) -> None:
        self.block, self.firsts = block, firsts
        self._of_rows = np.unique(block.terms[0].grouping.index[block.rows], return_inverse=True)[1]
        self.clusters = np.unique(self._of_rows) if firsts is None else self._of_rows[firsts]

    def take(self, chosen: np.ndarray) -> "_Units":
        """From a flag for each cluster."""
        is_kept = chosen[self._of_rows]
        firsts = self.firsts
        if firsts is not None:
            firsts = (np.cumsum(is_kept) - 1)[firsts[is_kept[firsts]]]
        return _Units(replace(self.block, rows=self.block.rows[is_kept]), firsts)

    def log_likelihood(self, posterior: Posterior, rule: Rule, rng: np.random.Generator) -> Floats:
        block = self.block
        if isinstance(rule, Quadrature):
            points = rule.nodes.size
        else:
            points = lattice_size(block.terms, block.start is not None) * (1 + rule.is_guarded)
        chunks = (chunk for _, chunk in posterior.chunks(block.rows.size * points / _LONGER))
        return np.concatenate(
            [replace(block, posterior=chunk).log_likelihood(rule, self.firsts, rng) for chunk in chunks]
        )

    def by_cluster(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.clusters, values), np.float64)


def _quadratures(
    units: _Units, pilot: Posterior, draws: int, rng: np.random.Generator
) -> Iterator[tuple[Rule, np.ndarray]]:
    """Rules, each with a flag for the clusters that it is the first to serve."""
    right = units.log_likelihood(pilot, _DENSE, rng)
    allowed = units.by_cluster(_SHARE * right.std(axis=0) / np.sqrt(draws) + 1e-9)
    is_open = np.ones(allowed.size, dtype=bool)
    for rule in _LADDER:
        if is_open.any():
            errors = units.take(is_open).log_likelihood(pilot, rule, rng) - right[:, is_open[units.clusters]]
            sizes = np.zeros(units.clusters.size)
            sizes[is_open[units.clusters]] = np.sqrt((errors**2).mean(axis=0))
            serves = is_open & (units.by_cluster(sizes) <= allowed)
            is_open = is_open & ~serves
            yield rule, serves


def _without_influence(units: _Units, pilot: Posterior, rng: np.random.Generator) -> np.ndarray:
    """Flags for the large clusters whose effects no one unit decides."""
    firsts = np.asarray(units.firsts)
    given_effects = np.add.reduceat(pilot.conditional_log_likelihood(units.block.rows), firsts, axis=1)
    losses = (given_effects - units.log_likelihood(pilot, Lattice(), rng)).mean(axis=0)
    return (units.by_cluster(np.where(losses < _INFLUENTIAL, 0.0, 1.0)) == 0) & (
        np.bincount(units.clusters) >= _MANY_UNITS
    )


def _rules(units: _Units, posterior: Posterior, rng: np.random.Generator) -> list[tuple[Rule, np.ndarray]]:
    """Each with a flag for the clusters that take it."""
    block, draws, rules = units.block, len(posterior), []
    if draws * block.rows.size >= PILOT_FROM and draws >= 4 * _PILOT_DRAWS:
        pilot = posterior.take(np.arange(_PILOT_DRAWS) * draws // _PILOT_DRAWS)
        if sum(term.size for term in block.terms) == 1:
            rules = list(_quadratures(units, pilot, draws, rng))
        elif units.firsts is not None and block.start is not None:
            rules = [(Lattice(is_guarded=False), _without_influence(units, pilot, rng))]
    is_served = np.any(
        [np.zeros(units.clusters.max() + 1, dtype=bool), *(flags for _, flags in rules)], axis=0
    )
    return [(rule, flags) for rule, flags in [*rules, (Lattice(), ~is_served)] if flags.any()]


def integrated_log_likelihood(
    posterior: Posterior,
    by: str,
    rows: Integers,
    row_wise: bool,
    rng: np.random.Generator,
    firsts: Integers | None = None,
) -> Floats:
    """Shape (draws, rows or clusters), for rows that make whole clusters of `by` and are sorted by it.

    If `row_wise`, each run of rows that starts at one of `firsts` is left out together; by default each row.
    """
    firsts = np.arange(rows.size) if firsts is None else firsts
    terms = tuple(term for term in posterior.specification.effects if term.grouping.name == by)
    stored = all(member.name("b") in posterior.values for term in terms for member in term.members)
    start = (
        np.concatenate([term.values(posterior.values).mean(axis=0).T for term in terms]) if stored else None
    )
    units = _Units(ClusterBlock(posterior, terms, rows, start), firsts if row_wise else None)
    values = np.empty((len(posterior), units.clusters.size))
    for rule, flags in _rules(units, posterior, rng):
        values[:, flags[units.clusters]] = units.take(flags).log_likelihood(posterior, rule, rng)
    return values


def cluster_log_likelihood(posterior: Posterior, by: str, rng: np.random.Generator) -> Floats:
    """Shape (draws, clusters), for all clusters of the grouping `by`."""
    index = next(term.grouping.index for term in posterior.specification.effects if term.grouping.name == by)
    return integrated_log_likelihood(posterior, by, np.argsort(index, kind="stable"), False, rng)
