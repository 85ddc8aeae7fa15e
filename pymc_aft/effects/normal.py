"""Normal effects: intercepts and slopes, of one formula or of several parts' jointly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm

from pymc_aft.distributions.law import Curves
from pymc_aft.distributions.parameters.transforms import NonCentred, Whitened
from pymc_aft.distributions.parameters.zero_mean_normal import ZeroMeanNormal
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.effects.base import Member, shared_name
from pymc_aft.effects.spread import EffectsWithSpread
from pymc_aft.families import Draws
from pymc_aft.priors import Priors
from pymc_aft.samplers.linear_block import LinearBlock, Membership
from pymc_aft.samplers.normal_effects import NormalEffectsSampler
from pymc_aft.support.arrays import Floats


@dataclass(frozen=True)
class NormalEffects(EffectsWithSpread):
    description = "normal effects"
    is_normal = True

    def build(self, priors: Priors) -> list[Any]:
        dims = [member.dims() for member in self.members]
        sds, covariance = self.spread.build(priors, [terms for _, terms in dims])
        options = {
            "shape": (len(self.grouping.levels), self.size),
            "dims": dims[0] if len(dims) == 1 else None,
        }
        if self.spread.pairs:
            effects = pm.MvNormal(
                self.free_name, np.zeros(self.size), covariance, default_transform=Whitened(), **options
            )
        else:
            effects = ZeroMeanNormal(self.free_name, sds, default_transform=NonCentred(), **options)
        if len(dims) == 1:
            return [effects]
        return [
            pm.Deterministic(member.name("b"), effects[:, self.columns(member.prefix)], dims=own)
            for member, own in zip(self.members, dims, strict=True)
        ]

    def covariance(self, draws: Draws) -> Floats:
        sds = np.concatenate([draws[member.name("sd")] for member in self.members], axis=1)
        correlation = np.tile(np.eye(self.size), (len(sds), 1, 1))
        if self.spread.pairs:
            rows, columns = np.transpose(self.spread.pairs)
            correlation[:, rows, columns] = correlation[:, columns, rows] = draws[
                shared_name(self.members, "corr")
            ]
        return sds[:, :, None] * correlation * sds[:, None, :]

    def log_density(self, draws: Draws, values: Floats) -> Floats:
        factor = np.linalg.cholesky(self.covariance(draws))
        whitened = values.reshape(len(values), -1, self.size) @ np.linalg.inv(factor).transpose(0, 2, 1)
        constant = np.log(np.diagonal(factor, axis1=1, axis2=2) * np.sqrt(2 * np.pi)).sum(axis=1)
        return (-0.5 * np.einsum("dnq,dnq->dn", whitened, whitened) - constant[:, None]).reshape(
            values.shape[:-1]
        )

    def random(self, draws: Draws, clusters: int, rng: np.random.Generator) -> Floats:
        factor = np.linalg.cholesky(self.covariance(draws))
        return rng.standard_normal((len(factor), clusters, self.size)) @ factor.transpose(0, 2, 1)

    def marginal(self, law: Curves, draws: Draws) -> Curves:
        """Their whole spread is `blur`, which every law integrates out for itself."""
        return law

    def integrated_out(self, laws: RowLaws, draws: Draws, member: Member, matrix: Floats) -> RowLaws:
        variance = laws.variances.get(member.parameter, 0.0) + self.blur(draws, member.prefix, matrix)
        return replace(laws, variances={**laws.variances, member.parameter: variance})

    def blur(self, draws: Draws, prefix: str, matrix: Floats) -> Floats:
        own = self.columns(prefix)
        covariance, variance = self.covariance(draws)[:, own, own], np.zeros(len(matrix))
        for a, b in np.ndindex(covariance.shape[1:]):
            variance = variance + covariance[:, a, b, None] * (matrix[:, a] * matrix[:, b])
        return np.maximum(variance, 0.0)

    def sampler(self, priors: Priors, memberships: Sequence[Membership]) -> LinearBlock:
        prior, variables = self.spread.for_kernel(priors), self.spread.variables(priors)
        return NormalEffectsSampler(memberships, len(self.grouping.levels), self.free_name, prior, variables)
