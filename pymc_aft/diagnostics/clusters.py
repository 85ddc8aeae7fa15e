"""Integrals over each cluster's effects, by a lattice or by quadrature.

The general rule is importance sampling on a shifted lattice around a normal approximation. The shift
puts one point on the posterior's own draw of the effects. That makes the leave-out weights exactly
unbiased, so a poor approximation shows as noise and in Pareto k, never as a wrong answer. Without
stored effects the shift is random and more points are used.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse, special

from pymc_aft.effects import Effects
from pymc_aft.kernels import cholesky
from pymc_aft.kernels.answers.sums import log_totals_without
from pymc_aft.posterior.draws import Posterior, log_total
from pymc_aft.support.arrays import Floats, Integers, distinct

_POINTS = {1: 13, 2: 21, 3: 61}  # by the number of effects; beyond these, 127
_POINTS_WITHOUT_ANCHOR = {1: 61, 2: 89, 3: 251}  # beyond these, 509
_PILOT_POINTS = 21
_TAIL = 0.7  # Points are logistic with this scale, which is wider and longer-tailed than the normal.


@dataclass(frozen=True)
class Lattice:
    is_guarded: bool = True  # whether the prior proposes too, when part of a cluster is left out


@dataclass(frozen=True, eq=False)
class Quadrature:
    """For one effect: nodes in sds of the normal approximation, and the log of each one's length."""

    steps: int  # of Newton's, toward that approximation
    nodes: Floats
    log_volumes: Floats


Rule = Lattice | Quadrature


@cache
def _lattice(size: int, points: int) -> Floats:
    """Shape (size, points): the Korobov lattice that integrates smooth periodic functions best."""
    candidates = [
        np.outer([pow(a, j, points) for j in range(size)], np.arange(points)) % points / points
        for a in range(1, points)
    ]
    return min(
        candidates, key=lambda each: np.prod(1 + 2 * np.pi**2 * (each**2 - each + 1 / 6), axis=0).sum()
    )


class _Normal:
    """Normal approximations for every draw and cluster. Effects have shape (q, draws, points, clusters)."""

    def __init__(self, precision: Floats, pull: Floats) -> None:
        size, shape = len(pull), pull.shape[1:]
        factors, mean = np.zeros((size, size, pull[0].size)), np.array(pull.reshape(size, -1), order="C")
        cholesky.factorise_clusters(
            np.array(precision.reshape(size, size, -1), order="C"), np.zeros((size, size)), factors
        )
        cholesky.solve_lower_clusters(factors, mean)
        cholesky.solve_upper_clusters(factors, mean)
        self.mean, self.factors = (
            mean.reshape(size, shape[0], 1, -1),
            factors.reshape(size, size, shape[0], 1, -1),
        )

    def colour(self, white: Floats) -> Floats:
        out = np.empty(white.shape)
        for i in reversed(range(len(white))):
            out[i] = (
                white[i] - sum(self.factors[m, i] * out[m] for m in range(i + 1, len(white)))
            ) * self.factors[i, i]
        return out + self.mean

    def axes(self) -> Floats:
        """The effects of a unit step in each whitened direction, as q points."""
        size, draws, _, clusters = self.mean.shape
        axes = np.broadcast_to(np.eye(size)[:, None, :, None], (size, draws, size, clusters))
        return self.colour(axes) - self.mean

    def variances(self) -> Floats:
        """Shape (q, draws, clusters)."""
        return (self.axes() ** 2).sum(axis=2)

    def whiten(self, effects: Floats) -> Floats:
        gap, size = effects - self.mean, len(effects)
        return np.array(
            [
                gap[i] / self.factors[i, i] + sum(self.factors[m, i] * gap[m] for m in range(i + 1, size))
                for i in range(size)
            ]
        )

    def log_density(self, effects: Floats) -> Floats:
        """Of the logistic proposal."""
        distance = np.abs(self.whiten(effects)) / _TAIL
        constant = sum(np.log(_TAIL * self.factors[i, i]) for i in range(len(effects)))
        return -(distance + 2.0 * np.log1p(np.exp(-distance))).sum(axis=0) - constant


@dataclass(frozen=True)
class ClusterBlock:
    """Some draws, and the rows of some whole clusters, sorted by cluster."""

    posterior: Posterior
    terms: tuple[Effects, ...]  # all of one grouping
    rows: Integers
    start: Floats | None  # (q, clusters): the effects' posterior means, if they were stored

    @cached_property
    def _index(self) -> tuple[Integers, Integers, Integers]:
        """The clusters present, where each begins, and each row's position among them."""
        return np.unique(self.terms[0].grouping.index[self.rows], return_index=True, return_inverse=True)

    @cached_property
    def _designs(self) -> list[list[tuple[int, Floats]]]:
        """For each linear predictor, the position in the stack and the covariate of each of its effects."""
        columns = [
            (member.prefix, values[self.rows])
            for term in self.terms
            for member in term.members
            for values in member.grouping.matrix.T
        ]
        return [
            [(i, values) for i, (prefix, values) in enumerate(columns) if prefix == each.prefix]
            for each in self.posterior.specification.linear_predictors
        ]

    @cached_property
    def _bases(self) -> list[Floats]:
        predictors = self.posterior.specification.linear_predictors
        return [self.posterior.fitted(each, self.rows, self.terms)[:, None] for each in predictors]

    @cached_property
    def _prior_precision(self) -> Floats:
        """Shape (q, q, draws, clusters)."""
        size, first = sum(term.size for term in self.terms), 0
        precision = np.zeros((size, size, len(self.posterior), len(self._index[0])))
        for term in self.terms:
            own = slice(first, first := first + term.size)
            precision[own, own] = np.linalg.inv(term.covariance(self.posterior.values)).transpose(1, 2, 0)[
                ..., None
            ]
        return precision

    @cached_property
    def _prior(self) -> _Normal:
        return _Normal(self._prior_precision, np.zeros(self._prior_precision.shape[1:]))

    def _sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._index[1], axis=-1)

    @cached_property
    def _spells(self) -> tuple[sparse.csr_array, Integers, Floats] | None:
        """What sums the rows of each spell, and each row's spell and share of it. None if no row is split."""
        spells = self.posterior.specification.design.spells
        if not spells.ends.share.any():
            return None
        last = spells.at_the_end(np.arange(spells.shares.size, dtype=float))[self.rows]
        spell, shares = distinct([self._index[2], last.round()])[1], spells.shares[self.rows]
        adding = sparse.csr_array((np.ones(spell.size), (np.arange(spell.size), spell)))
        return adding, spell, shares / np.maximum(shares @ adding, 1e-300)[spell]

    def _evened(self, values: Floats) -> Floats:
        """(draws, rows), with each spell's total shared out, so that a bound on them ignores any split."""
        if self._spells is None:
            return values
        adding, spell, shares = self._spells
        return (values @ adding)[:, spell] * shares

    def _shifts(self, effects: Floats) -> list[Floats]:
        empty = np.zeros((*effects.shape[1:3], 1))
        return [
            sum((effects[i].take(self._index[2], axis=-1) * values for i, values in design), empty)
            for design in self._designs
        ]

    def _newton(self, steps: int = 2) -> _Normal:
        """Newton steps on differences as wide as the posterior, which smooth over sharp edges.

        A width is the sd of a row's whole predictor. Where a slope's covariate lies far from zero, the
        effects are much more uncertain than that.
        """
        prior, count = self._prior_precision, len(self._designs)
        effects = (
            np.zeros(prior.shape[1:])
            if self.start is None
            else self.start[:, None, self._index[0]] + 0 * prior[0]
        )
        sizes = self._sum(self.posterior.specification.design.spells.shares[self.rows])
        axes = self._prior.axes() / np.sqrt(1.0 + sizes)
        stencil = np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
        for remaining in reversed(range(6 if self.start is None else steps)):
            shifts = [shift[:, 0] for shift in self._shifts(effects[:, :, None])]
            widths = [np.sqrt(1e-12 + (each**2).sum(axis=1)) for each in self._shifts(axes)]
            around = [
                base + shift[:, None] + moves[:, None] * width[:, None]
                for base, shift, moves, width in zip(self._bases, shifts, stencil.T, widths, strict=True)
            ]
            values = np.maximum(self.posterior.log_likelihood(around, self.rows), -1e12)
            precision, pull = prior.copy(), np.zeros(effects.shape)
            for p, (design, shift, width) in enumerate(zip(self._designs, shifts, widths, strict=True)):
                up, down = values[:, 1 + p], values[:, 1 + count + p]
                curvature = np.maximum(self._evened((2.0 * values[:, 0] - up - down) / width**2), 0.0)
                slope = (up - down) / (2.0 * width)
                if remaining:  # Where the log-likelihood is nearly straight, a full step would overshoot.
                    reach = 3.0 * np.sqrt(1.0 + sizes[self._index[2]])
                    curvature = np.maximum(curvature, np.abs(self._evened(slope / width)) / reach)
                target = slope + curvature * shift
                for i, left in design:
                    pull[i] += self._sum(target * left)
                    for j, right in design:
                        precision[i, j] += self._sum(curvature * (left * right))
            normal = _Normal(precision, pull)
            effects, axes = normal.mean[:, :, 0], normal.axes()
        return normal

    def _approximation(self, rng: np.random.Generator) -> _Normal:
        """Newton's steps take the prior for normal. Where it is not, a pilot's moments replace them."""
        normal = self._newton()
        if all(term.is_normal for term in self.terms):
            return normal
        effects = replace(self, start=None)._points([normal, self._prior], rng, _PILOT_POINTS)
        log_weights = self._log_weights(effects, _log_volumes(effects, [normal, self._prior]))[0]
        shares = special.softmax(log_weights, axis=1)
        mean = (shares * effects).sum(axis=2)
        variances = (shares * (effects - mean[:, :, None]) ** 2).sum(axis=2) + 0.1 * normal.variances()
        return _Normal(np.eye(len(mean))[:, :, None, None] / variances, mean / variances)

    def _points(self, proposals: list[_Normal], rng: np.random.Generator, count: int) -> Floats:
        shape = proposals[0].mean.shape
        lattice = _lattice(shape[0], count)[:, None, :, None]
        shifts = [rng.random(shape) for _ in proposals]
        if self.start is not None:
            stored = np.concatenate(
                [term.values(self.posterior.values)[:, self._index[0]] for term in self.terms], axis=-1
            )
            anchor = stored.transpose(2, 0, 1)[:, :, None]
            # The draw joins the lattice of whichever proposal might have made it.
            owner = np.argmax(
                [each.log_density(anchor) + rng.gumbel(size=shape[1:]) for each in proposals], axis=0
            )
            for number, (proposal, shift) in enumerate(zip(proposals, shifts, strict=True)):
                np.copyto(shift, special.expit(proposal.whiten(anchor) / _TAIL), where=owner == number)
        points = []
        for number, (proposal, shift) in enumerate(zip(proposals, shifts, strict=True)):
            uniforms = shift + lattice
            uniforms = np.clip(uniforms - np.floor(uniforms), 1e-15, 1 - 1e-15)
            points.append(proposal.colour(_TAIL * np.log(uniforms / (1.0 - uniforms))))
            if self.start is not None:
                np.copyto(points[-1][:, :, :1], anchor, where=owner == number)
        return np.concatenate(points, axis=2)

    def _log_weights(self, effects: Floats, log_volumes: Floats) -> tuple[Floats, Floats]:
        """Log weights (draws, points, clusters) that sum to the marginal likelihood, and the rows' terms."""
        first = 0
        locations = [base + shift for base, shift in zip(self._bases, self._shifts(effects), strict=True)]
        values = np.maximum(self.posterior.log_likelihood(locations, self.rows), -1e12)
        log_weights = self._sum(values) + log_volumes
        for term in self.terms:
            log_weights += term.log_density(
                self.posterior.values, np.moveaxis(effects[first : (first := first + term.size)], 0, -1)
            )
        return log_weights, values

    def _by_rule(self, rule: Rule, is_partial: bool, rng: np.random.Generator) -> tuple[Floats, Floats]:
        if isinstance(rule, Quadrature):
            normal = self._newton(rule.steps)
            shape = (1, len(self.posterior), rule.nodes.size, len(self._index[0]))
            effects = normal.colour(np.broadcast_to(rule.nodes[:, None], shape))
            return self._log_weights(effects, rule.log_volumes[:, None] + np.log(normal.factors[0, 0]))
        # Without its most telling row a cluster may be as vague as the prior, so that proposes too. With no
        # draw to anchor on, it guards against a mode that the approximation missed.
        with_prior = self.start is None or (is_partial and rule.is_guarded)
        proposals = [self._approximation(rng), *[self._prior] * with_prior]
        effects = self._points(proposals, rng, lattice_size(self.terms, self.start is not None))
        return self._log_weights(effects, _log_volumes(effects, proposals))

    def log_likelihood(self, rule: Rule, firsts: Integers | None, rng: np.random.Generator) -> Floats:
        """Shape (draws, clusters), or (draws, runs) for the run of rows from each of `firsts`.

        That of a run is given the rest of its cluster.
        """
        log_weights, values = self._by_rule(rule, firsts is not None, rng)
        if firsts is None:
            return log_total(log_weights)
        if firsts.size < self.rows.size:
            values = np.add.reduceat(values, firsts, axis=-1)
        cluster = self._index[2][firsts]
        without = log_totals_without(*map(np.ascontiguousarray, (log_weights, values)), cluster)
        alone = (np.bincount(cluster) == 1)[cluster]
        return log_total(log_weights)[:, cluster] - np.where(alone, 0.0, without)


def _log_volumes(effects: Floats, proposals: list[_Normal]) -> Floats:
    """What each point stands for, when every proposal has laid equally many."""
    densities = np.logaddexp.reduce([each.log_density(effects) for each in proposals])
    return -densities - np.log(effects.shape[2] / len(proposals))


def lattice_size(terms: tuple[Effects, ...], anchored: bool) -> int:
    size = sum(term.size for term in terms)
    points = _POINTS.get(size, 127) if anchored else _POINTS_WITHOUT_ANCHOR.get(size, 509)
    return points if all(term.is_normal for term in terms) else 3 * points  # Other laws have finer detail.
