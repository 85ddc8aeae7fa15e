"""The formula's ordinary columns with their coefficients `beta`, and its offsets."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_aft.distributions.parameters.transforms import Rescaled
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Predictors
from pymc_aft.priors import Prior, PriorLike, Priors, normal_moments
from pymc_aft.samplers.regression import NotConjugateError
from pymc_aft.support.arrays import Floats
from pymc_aft.terms.base import Addend, Context, Curved, Form, NormalPriors, Term


@dataclass(frozen=True, eq=False)
class Offset(Term):
    """The sum of the `offset()` calls."""

    has_maximum = True

    @classmethod
    def found_in(cls, context: Context) -> list[Self]:
        return [cls(context, "offset")]

    def form(self, design: Predictors) -> Form:
        return Form(offset=design.offset)

    def describe(self) -> dict[str, str]:
        return {}


def _entry(prior: PriorLike, position: int, count: int, name: str) -> PriorLike:
    """One coefficient's share of a plain normal prior on all."""
    if (moments := normal_moments(prior)) is None:
        return prior
    if any(each.shape not in ((), (count,)) for each in moments):
        raise ValueError(
            f"The prior on {name} needs one value for each parameter, "
            f"or one for each of {count} coefficients."
        )
    mean, sd = (np.broadcast_to(each, count)[position] for each in moments)
    return Prior("Normal", mu=mean, sigma=sd)


@dataclass(frozen=True, eq=False)
class FixedColumns(Term):
    """x'beta. Every formula has this term, though it may have no columns."""

    has_maximum = True

    @classmethod
    def found_in(cls, context: Context) -> list[Self]:
        return [cls(context, "beta")]

    @property
    def names(self) -> tuple[str, ...]:
        return self.context.design.names

    @cached_property
    def means(self) -> Floats:
        return np.average(self.context.design.matrix, axis=0, weights=self.context.weights)

    def form(self, design: Predictors) -> Form:
        return Form(addends=(Addend(self.scope.name("beta"), design.matrix, self.means),) * bool(self.names))

    @property
    def summarised(self) -> list[str]:
        return ["beta"]

    @property
    def ratios(self) -> dict[str, str]:
        basis = {column for columns in self.context.design.curves.values() for column in columns}
        return {
            self.scope.name(f"beta[{name}]"): name for at, name in enumerate(self.names) if at not in basis
        }

    @property
    def curves(self) -> dict[str, Curved]:
        design = self.context.design
        read = {str(term[0]): design.columns_of(term[0]) for term in design.curves if len(term) == 1}
        return {label: Curved(columns[0]) for label, columns in read.items() if len(columns) == 1}

    def describe(self) -> dict[str, str]:
        lines = {self.scope.name("beta"): ", ".join(self.names) or "none"}
        if references := self.context.design.references:
            levels = (f"{factor} = {level}" for factor, level in references.items())
            lines[self.scope.name("reference")] = ", ".join(levels)
        return lines

    @property
    def prior_names(self) -> list[str]:
        return list(map(self.scope.name, ("beta", *self.names, *(f"beta[{name}]" for name in self.names))))

    def resolve_priors(self, given: Priors, taken: Priors) -> dict[str, PriorLike]:
        """Each coefficient's is `beta[name]`, unless they share one."""
        priors, shared_name = {}, self.scope.name("beta")
        common = given.get(shared_name)
        for position, name in enumerate(self.names):
            key = self.scope.name(f"beta[{name}]")
            bare = self.scope.name(name)
            prior = given.get(key, None if bare in taken or name == "beta" else given.get(bare))
            if prior is not None:
                priors[key] = _entry(prior, 0, 1, key)
            elif isinstance(common, Prior) and normal_moments(common) is None:
                priors[shared_name] = common
            elif common is not None:
                priors[key] = _entry(common, position, len(self.names), shared_name)
            else:
                priors[key] = Prior("Normal", mu=0, sigma=self._default_width(position))
        return priors

    def _default_width(self, position: int) -> float:
        design, link, pilot = self.context.design, self.context.link, self.context.pilot
        if design.intercept:
            return link.width * link.unit * pilot.leverages[position]
        # The coefficients must then carry the level as well.
        squares = design.matrix[:, position] ** 2
        size = np.sqrt(np.average(squares, weights=self.context.weights) or squares.mean())
        return link.width * (link.unit + abs(pilot.level * link.conversion)) / size

    @cached_property
    def _priors(self) -> list[PriorLike | None]:
        """None for the coefficients that share the prior `beta`."""
        return [self.scope.priors.get(self.scope.name(f"beta[{name}]")) for name in self.names]

    @cached_property
    def _normal(self) -> NormalPriors:
        moments = [None if prior is None else normal_moments(prior) for prior in self._priors]
        positions = np.flatnonzero([each is not None for each in moments])
        means, sds = np.array([moments[each] for each in positions], dtype=float).reshape(-1, 2).T.copy()
        name = self.scope.name("beta" if positions.size == len(moments) else "normal_beta")
        fixed = np.array([prior if isinstance(prior, float) else 0.0 for prior in self._priors])
        return NormalPriors(name, positions, means, sds, fixed)

    def normal_priors(self, addend: Addend) -> NormalPriors:
        if self._normal.positions.size < sum(not isinstance(prior, float) for prior in self._priors):
            raise NotConjugateError(
                f"it needs plain Normal priors on {self.context.level} and the coefficients"
            )
        return self._normal

    def _coefficients(self) -> Any:
        scope, names, normal = self.scope, self.names, self._normal
        dims = scope.dimension("coef", names)
        pieces: list[tuple[Any, Any]] = []
        if normal.positions.size:
            errors = self.context.pilot.errors[normal.positions] * abs(self.context.link.conversion)
            whole = normal.positions.size == len(names)
            variable = pm.Normal(
                normal.name,
                normal.means,
                normal.sds,
                dims=dims if whole else None,
                default_transform=Rescaled(np.minimum(errors, normal.sds)),
            )
            if whole:
                return variable
            pieces.append((normal.positions, variable))
        shared = np.flatnonzero([prior is None for prior in self._priors])
        if shared.size == len(names):
            return scope.variable("beta", dims)
        if shared.size:
            own = Scope({scope.name("shared_beta"): scope.prior("beta")}, scope.prefix)
            labels = scope.dimension("shared_coef", [names[i] for i in shared])
            pieces.append((shared, own.variable("shared_beta", labels)))
        for position, prior in enumerate(self._priors):
            if isinstance(prior, Prior) and position not in normal.positions:
                pieces.append((position, prior.create(scope.name(f"beta_{position}"))))
        coefficients = pt.as_tensor_variable(normal.fixed)
        for where, variable in pieces:
            coefficients = coefficients[where].set(variable)
        return scope.record("beta", coefficients, dims)

    def build(self) -> None:
        if self.names:
            self._coefficients()

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        """Coefficients about two standard errors from the pilot's."""
        pilot, design, conversion = self.context.pilot, self.context.design, self.context.link.conversion
        limit = pilot.scale * pilot.leverages / np.sqrt(1.0 + len(self.names))
        scatter = np.minimum(2.0 * pilot.errors, limit) * rng.standard_normal(len(self.names))
        coefficients = (pilot.coefficients + scatter) * conversion
        if not design.intercept:
            target = pilot.level + (design.matrix - self.means) @ pilot.coefficients
            coefficients = np.linalg.lstsq(design.matrix, target)[0] * conversion
        elif not self.context.is_centred:  # The level starts at the covariates' means.
            coefficients *= 0.0
        return {
            self.scope.name("beta"): coefficients,
            self._normal.name: coefficients[self._normal.positions],
        }
