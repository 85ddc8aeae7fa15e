"""The prior on the covariance of a grouping's effects: its variables, and its form for the kernels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.linalg import block_diag

from pymc_aft.distributions import HuangWand, InverseWishart, UniformCorrelation
from pymc_aft.distributions.parameters.transforms import correlation_matrix
from pymc_aft.effects.base import Effects, Member, shared_name, shared_prefix, shares_of
from pymc_aft.families.scope import Scope
from pymc_aft.kernels.gibbs import covariance as kernel
from pymc_aft.priors import COVARIANCE_PRIORS, Prior, PriorLike, Priors
from pymc_aft.samplers.densities import encoded
from pymc_aft.samplers.normal_effects import CovarianceVariables
from pymc_aft.support.arrays import Floats


@dataclass(frozen=True)
class Spread:
    """Either `cov_<group>` for each block, or `sd_<group>` with uniform correlation matrices."""

    members: tuple[Member, ...]

    @cached_property
    def matrix(self) -> Floats:
        return np.hstack([member.grouping.matrix for member in self.members])

    @cached_property
    def terms(self) -> list[str]:
        linked = len(self.members) > 1
        return [member.prefix * linked + term for member in self.members for term in member.grouping.terms]

    @cached_property
    def shares(self) -> list[slice]:
        return shares_of(self.members)

    @cached_property
    def blocks(self) -> list[slice]:
        if len(self.members) > 1:
            return [slice(0, len(self.terms))]
        return [slice(block[0], block[-1] + 1) for block in self.members[0].grouping.blocks]

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The correlations that are not zero by design."""
        return [
            (i, j)
            for block in self.blocks
            for i in range(block.start, block.stop)
            for j in range(i + 1, block.stop)
        ]

    @property
    def cov_name(self) -> str:
        return shared_name(self.members, "cov")

    @property
    def prior_names(self) -> list[str]:
        return [*(member.name("sd") for member in self.members), self.cov_name]

    @cached_property
    def centring(self) -> Floats:
        """Takes effects of centred slopes to the effects as written, within a block that has an intercept."""
        basis = np.eye(len(self.terms))
        for member, share in zip(self.members, self.shares, strict=True):
            if member.grouping.terms[0] == "Intercept":
                slopes = slice(share.start + 1, min(share.stop, max(self.blocks[0].stop, share.start)))
                basis[share.start, slopes] = -self._mean(self.matrix)[slopes]
        return basis

    def _mean(self, columns: Floats) -> Floats:
        return np.average(columns, axis=0, weights=self.members[0].weights)

    def _sizes(self, centred: bool) -> Floats:
        """The standard deviation at which each effect would rival all other variation."""
        units = np.concatenate([np.full(len(member.grouping.terms), member.unit) for member in self.members])
        design = self.matrix @ self.centring if centred else self.matrix
        return units / np.maximum(np.sqrt(self._mean(design**2)), 1e-12)

    def resolve(self, given: Priors) -> dict[str, PriorLike]:
        own = {name: given[name] for name in self.prior_names if name in given}
        if self.cov_name in own:
            if len(own) > 1:
                raise ValueError(
                    f"The priors {' and '.join(own)} describe the same spread. Give one kind only."
                )
            self._scale(own)
            return own
        if not own and self.pairs:
            return {self.cov_name: Prior("HuangWand", nu=2, scale=self._sizes(True), at_means=True)}
        sizes = self._sizes(False)
        defaults = [Prior("HalfStudentT", nu=3, sigma=np.squeeze(sizes[share])) for share in self.shares]
        return {
            name: own.get(name, default) for name, default in zip(self.prior_names, defaults, strict=False)
        }

    def _joint(self, priors: Priors) -> Prior:
        prior = priors[self.cov_name]
        if not isinstance(prior, Prior) or prior.distribution not in COVARIANCE_PRIORS:
            raise ValueError(
                f"{self.cov_name} takes Prior('InverseWishart', nu=, scale=) or 'HuangWand', not {prior}. "
                f"Put other priors on {self.prior_names[0]}."
            )
        return prior

    def _scale(self, priors: Priors) -> Floats:
        """The joint prior's scale as a matrix."""
        prior, size = self._joint(priors), len(self.terms)
        scale, wishart = (
            np.asarray(prior.parameters["scale"], dtype=float),
            prior.distribution == "InverseWishart",
        )
        if scale.shape in ((), (size,)):
            scale = np.eye(size) * scale
        elif not wishart:
            scale = np.zeros(0)
        if (
            scale.shape != (size, size)
            or not np.allclose(scale, scale.T)
            or np.linalg.eigvalsh(scale)[0] <= 0
        ):
            matrix = f", or a positive definite {size} by {size} matrix" * wishart
            raise ValueError(
                f"The scale of {self.cov_name} must be one positive number, "
                f"or one for each of {self.terms}{matrix}."
            )
        largest = max(block.stop - block.start for block in self.blocks)
        if wishart and prior.parameters["nu"] <= largest - 1:
            raise ValueError(
                f"nu of {self.cov_name} must exceed {largest - 1} for {largest} correlated effects, "
                "or the prior is improper."
            )
        return scale * block_diag(*(np.ones((block.stop - block.start,) * 2) for block in self.blocks))

    def _basis(self, priors: Priors) -> Floats:
        return (
            self.centring
            if self.cov_name in priors and self._joint(priors).at_means
            else np.eye(len(self.terms))
        )

    def variables(self, priors: Priors) -> CovarianceVariables:
        def numbered(name: str) -> dict[str, slice]:
            return {
                name + f"_{number}" * (len(self.blocks) > 1): block
                for number, block in enumerate(self.blocks, 1)
            }

        if self.cov_name in priors:
            return CovarianceVariables(
                {},
                {},
                numbered(shared_name(self.members, "centred_cov" if self._joint(priors).at_means else "cov")),
            )
        sds = {
            name: share
            for name, share in zip(self.prior_names, self.shares, strict=False)
            if isinstance(priors[name], Prior)
        }
        blocks = numbered(shared_name(self.members, "corr"))
        return CovarianceVariables(
            sds, {name: block for name, block in blocks.items() if block.stop - block.start > 1}, {}
        )

    def build(self, priors: Priors, term_dims: list[str]) -> tuple[Any, Any]:
        """Add the variables with `sd_` and `corr_`. Returns the standard deviations and the covariance."""
        scope, size, variables = Scope(priors), len(self.terms), self.variables(priors)
        corr_name, pair_dims = shared_name(self.members, "corr"), None
        if self.pairs:
            labels = [f"{self.terms[i]}, {self.terms[j]}" for i, j in self.pairs]
            pair_dims = scope.dimension(
                f"{shared_prefix(self.members)}{self.members[-1].grouping.name}_pair", labels
            )
        matrix = pt.eye(size)
        for name, block in variables.covariances.items():
            prior, scale = self._joint(priors), self._scale(priors)[block, block]
            kind, scale = (
                (InverseWishart, scale)
                if prior.distribution == "InverseWishart"
                else (HuangWand, scale.diagonal())
            )
            own = kind(name, prior.parameters["nu"], scale)
            matrix = own if len(self.blocks) == 1 else matrix[block, block].set(own)
        for name, block in variables.correlations.items():
            own = UniformCorrelation(
                name, block.stop - block.start, dims=pair_dims if name == corr_name else None
            )
            matrix = matrix[block, block].set(correlation_matrix(own, block.stop - block.start))
        if variables.covariances:
            basis = self._basis(priors)
            matrix = matrix if (basis == np.eye(size)).all() else basis @ matrix @ basis.T
            sds = pt.sqrt(pt.diagonal(matrix))
            for name, share, dims in zip(self.prior_names, self.shares, term_dims, strict=False):
                scope.record(name, sds[share], dims)
        else:
            sds = pt.concatenate(
                [scope.positive(*each) for each in zip(self.prior_names, term_dims, strict=False)]
            )
            matrix = sds[:, None] * matrix * sds
        if self.pairs and corr_name not in variables.correlations:
            rows, columns = np.transpose(self.pairs)
            scope.record(corr_name, matrix[rows, columns] / (sds[rows] * sds[columns]), pair_dims)
        return sds, pt.specify_shape(matrix, (size, size))

    def start(self, priors: Priors, rng: np.random.Generator) -> dict[str, Any]:
        centred = self.cov_name in priors and self._joint(priors).at_means
        sds = 0.3 * self._sizes(centred) * rng.lognormal(0, 0.5, len(self.terms))
        variables = self.variables(priors)
        return {
            **{name: sds[share] for name, share in variables.sds.items()},
            **{name: np.diag(sds[block] ** 2) for name, block in variables.covariances.items()},
        }

    def for_kernel(self, priors: Priors) -> kernel.CovariancePrior:
        size = len(self.terms)
        first = np.concatenate([np.full(block.stop - block.start, block.start) for block in self.blocks])
        kind, freedom, scale, sd = kernel.SEPARATE, 0.0, np.zeros((size, size)), np.zeros((size, 4))
        if self.cov_name in priors:
            prior, scale = self._joint(priors), self._scale(priors)
            kind = kernel.INVERSE_WISHART if prior.distribution == "InverseWishart" else kernel.HUANG_WAND
            freedom = float(prior.parameters["nu"])
        else:
            for name, share in zip(self.prior_names, self.shares, strict=False):
                sd[share] = encoded(name, priors[name], share.stop - share.start)
        inverse_basis = np.ascontiguousarray(np.linalg.inv(self._basis(priors)))
        return kernel.CovariancePrior(
            first, np.full(size, kind), np.full(size, freedom), scale, sd, inverse_basis
        )


@dataclass(frozen=True)
class EffectsWithSpread(Effects):
    """A base for distributions whose only parameters are those of a `Spread`."""

    @cached_property
    def spread(self) -> Spread:
        return Spread(self.members)

    @property
    def prior_names(self) -> list[str]:
        return self.spread.prior_names

    def resolve_priors(self, given: Priors) -> dict[str, PriorLike]:
        return self.spread.resolve(given)

    def start(self, priors: Priors, rng: np.random.Generator) -> dict[str, Any]:
        return self.spread.start(priors, rng)
