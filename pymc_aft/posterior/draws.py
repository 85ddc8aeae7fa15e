"""Posterior draws as flat arrays, and what a model makes of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import xarray as xr

from pymc_aft.distributions import Law
from pymc_aft.distributions.law import pick
from pymc_aft.distributions.predictive.row_laws import LOG_WEIGHTS, NODES, RowLaws
from pymc_aft.effects import Effects
from pymc_aft.formula import Grouping
from pymc_aft.posterior.provenance import require_own_fit, with_stamp
from pymc_aft.specification import Specification
from pymc_aft.specification.linear_predictor import LinearPredictor
from pymc_aft.specification.part import Part
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.compat import InferenceData, groups_of

THINNED_EFFECTS = "effects"  # the group that holds effects kept for only some draws
IMPUTATION = "imputation"  # the coordinate that gives each chain's frame, in a result of `fit_imputed`
CHUNK = 2**17  # Arrays of about this many numbers stay in cache.


class HasSpecification(Protocol):
    """What this layer needs of a `Model`."""

    @property
    def specification(self) -> Specification: ...


def posterior_of(idata: InferenceData, effects: bool = False) -> xr.Dataset:
    """The posterior; with `effects`, only those draws for which thinned effects were kept."""
    groups = groups_of(idata)
    if "posterior" not in groups:
        raise ValueError("idata has no posterior. Pass the result of model.fit().")
    draws = groups["posterior"]
    if effects and THINNED_EFFECTS in groups:
        draws = xr.merge([draws, groups[THINNED_EFFECTS]], join="inner", combine_attrs="drop")
    return with_stamp(draws, groups)


def frames_of(draws: xr.Dataset) -> Integers | None:
    """Each chain's imputed frame, if the chains are of several."""
    if IMPUTATION not in draws.coords or np.unique(draws[IMPUTATION]).size < 2:
        return None
    return draws[IMPUTATION].values


def require_one_frame(draws: xr.Dataset, what: str) -> None:
    if IMPUTATION in draws.coords:
        raise ValueError(
            f"{what} needs draws given the model's own rows, and these are given imputed frames. Build and "
            "fit a Model on each frame for it, or write mi(x) to impute a number inside the model."
        )


class _Stored(dict[str, Floats]):
    def __missing__(self, name: str) -> Floats:
        raise ValueError(
            f"The posterior has no {name!r}. Pass the fit of this very model; if {name!r} holds effects, "
            "refit with store_effects=True."
        )


def _refuse_missing(specification: Specification, arrays: Mapping[str, Floats], dataset: xr.Dataset) -> None:
    """A value at covariates of zero may have overflowed, but nothing is computed from that."""
    spared = {part.scope.name(short) for part in specification.parts for short in part.sampled_scope.typical}
    for name, values in arrays.items():
        if values.dtype.kind == "f" and values.size and name not in spared and np.isnan(values.min()):
            missing = np.isnan(values).reshape(*values.shape[:2], -1).any(axis=2)
            chain, draw = np.argwhere(missing)[0]
            raise ValueError(
                f"{name} is NaN in {missing.sum():,} draws, first in draw {dataset['draw'].values[draw]} of "
                f"chain {dataset['chain'].values[chain]}, as when an interrupted chain is padded. Keep the "
                "draws that every chain has, with idata.sel(draw=...)."
            )


@dataclass(frozen=True)
class Posterior:
    """Draws with chains laid end to end."""

    specification: Specification
    values: Mapping[str, Floats]
    coords: Mapping[str, Any]  # of chain and draw

    @classmethod
    def of(cls, specification: Specification, dataset: xr.Dataset) -> "Posterior":
        if not {"chain", "draw"} <= set(dataset.dims):
            raise ValueError(
                "The posterior needs both chain and draw dimensions. Select with lists or slices, "
                "which keep them."
            )
        for predictor in specification.linear_predictors:
            found = dataset.coords.get(predictor.scope.name("coef"), xr.DataArray([])).values.tolist()
            if found != list(predictor.design.names):
                raise ValueError(
                    f"The posterior's coefficients {found} are not this model's "
                    f"{list(predictor.design.names)}."
                )
        require_own_fit(specification, dataset)
        arrays = {
            str(name): each.transpose("chain", "draw", ...).values for name, each in dataset.data_vars.items()
        }
        _refuse_missing(specification, arrays, dataset)
        flat = _Stored({name: each.reshape(-1, *each.shape[2:]) for name, each in arrays.items()})
        return cls(specification, flat, {name: dataset[name].values for name in ("chain", "draw")})

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def take(self, which: slice | Integers) -> "Posterior":
        return Posterior(
            self.specification, _Stored({name: each[which] for name, each in self.values.items()}), {}
        )

    def with_values(self, values: Mapping[str, Floats]) -> "Posterior":
        return Posterior(self.specification, _Stored({**self.values, **values}), self.coords)

    def chunks(self, numbers_per_draw: float) -> Iterator[tuple[slice, "Posterior"]]:
        size = max(1, int(CHUNK // max(numbers_per_draw, 1)))
        for start in range(0, len(self), size):
            yield slice(start, start + size), self.take(slice(start, start + size))

    def labelled(self, values: Floats, coords: Mapping[str, Any], name: str | None = None) -> xr.DataArray:
        """An array (draws, ...) with chain and draw restored. `coords` names its other dimensions."""
        shape = (len(self.coords["chain"]), len(self.coords["draw"]), *values.shape[1:])
        return xr.DataArray(
            values.reshape(shape), {**self.coords, **coords}, ("chain", "draw", *coords), name=name
        )

    @property
    def draw(self) -> Integers:
        return np.arange(len(self))

    def described(self, part: Part) -> Mapping[str, Floats]:
        """The values with scales and shapes at covariates of zero, or at their means if zero is remote."""
        return part.at_the_means(self.values)[0] if part.is_remote else self.values

    def law(self, part: Part) -> Law:
        """That of the `described` values. Rows have theirs from `row_laws`."""
        return part.family.law(part.scope, self.described(part))

    def without_effects(self, predictor: LinearPredictor, rows: Any = slice(None)) -> Floats:
        """Shape (draws, rows)."""
        return predictor.without_effects(self.values, len(self), rows)

    def fitted(
        self, predictor: LinearPredictor, rows: Any = slice(None), without: Sequence[Effects] = ()
    ) -> Floats:
        """The predictor with the effects of the rows' clusters, shape (draws, rows)."""
        value = self.without_effects(predictor, rows)
        for term, grouping in predictor.groups:
            if not any(term is other for other in without):
                value += contribution(self.values[predictor.effects_name(grouping)], grouping, rows)
        return value

    def conditional_log_likelihood(self, rows: Any = slice(None)) -> Floats:
        """Of the model's own rows given their clusters' effects, shape (draws, rows)."""
        predictors = self.specification.linear_predictors
        return self.log_likelihood([self.fitted(each, rows) for each in predictors], rows)

    def outside_log_likelihood(self) -> Floats:
        """Of all the counts in `external=` together, shape (draws,)."""
        if (outside := self.specification.outside) is None:
            return np.zeros(len(self))
        return Posterior(outside, self.values, {}).conditional_log_likelihood().sum(axis=1)

    def row_laws(self, part: Part, values: Sequence[Floats], rows: Any = slice(None)) -> RowLaws:
        """Given the values of the part's linear predictors, shape (draws, ..., rows)."""
        known = {name: each[rows] for name, each in part.known_inputs().items()}
        inputs = dict(zip(part.parameters, values, strict=True))
        typical, shifts = part.at_the_means(self.values)
        for name, shift in shifts.items():
            inputs[name] = inputs[name] - pick(shift, self.draw, inputs[name])
        laws = RowLaws.of(part.family.law(part.scope, typical), self.draw, inputs | known)
        unknown = (each for each in part.linear_predictors if each.has_unknown(rows))
        variances = {each.parameter: _like(each.variance(self.values, rows), laws.shape) for each in unknown}
        return replace(laws, variances=variances) if variances else laws

    def fitted_laws(self, part: Part, rows: Any = slice(None)) -> RowLaws:
        return self.row_laws(part, [self.fitted(each, rows) for each in part.linear_predictors], rows)

    def all_fitted_laws(self, rows: Any = slice(None)) -> dict[str, RowLaws]:
        """By part."""
        return {part.name: self.fitted_laws(part, rows) for part in self.specification.parts}

    def log_likelihood(self, values: list[Floats], rows: Any = slice(None)) -> Floats:
        """Of the model's own rows, given each linear predictor's values, shape (draws, ..., rows).

        Missing covariates are integrated out.
        """
        values, specification = list(np.broadcast_arrays(*values)), self.specification
        unknown = next((each for each in specification.linear_predictors if each.has_unknown(rows)), None)
        if unknown is None:
            return self._log_likelihood(self._laws(values, rows), rows)
        rows, found = np.arange(len(specification.bounds))[rows], np.empty(values[0].shape)
        is_unknown = np.asarray(unknown.form.unknown)[rows]
        for chosen in (own for own in (is_unknown, ~is_unknown) if own.any()):
            laws = self._laws([each.compress(chosen, axis=-1) for each in values], rows[chosen])
            is_truncated = specification.design.response.take(rows[chosen]).truncation is not None
            evaluate = self._over_nodes if is_truncated and chosen is is_unknown else self._log_likelihood
            found[..., chosen] = evaluate(laws, rows[chosen])
        return found

    def _laws(self, values: list[Floats], rows: Any) -> dict[str, RowLaws]:
        rest = iter(values)
        return {
            part.name: self.row_laws(part, [next(rest) for _ in part.parameters], rows)
            for part in self.specification.parts
        }

    def _log_likelihood(self, laws: Mapping[str, RowLaws], rows: Any) -> Floats:
        return self.specification.likelihood(rows)(laws, self.values)

    def _over_nodes(self, laws: Mapping[str, RowLaws], rows: Integers) -> Floats:
        """A covariate's model is of the rows that are in the data, so the ratio is what is integrated."""
        ((name, own),) = laws.items()
        ((parameter, variance),) = own.variances.items()
        total: Any = -np.inf
        for node, log_weight in zip(NODES, LOG_WEIGHTS, strict=True):
            inputs = {**own.inputs, parameter: own.inputs[parameter] + node * np.sqrt(variance)}
            value = self._log_likelihood({name: replace(own, inputs=inputs, variances={})}, rows)
            total = np.logaddexp(total, np.nan_to_num(value, nan=-np.inf, neginf=-np.inf) + log_weight)
        return total


def _like(values: Floats, shape: tuple[int, ...]) -> Floats:
    """From (draws, rows) to (draws, ..., rows)."""
    return np.broadcast_to(values.reshape(len(values), *[1] * (len(shape) - 2), -1), shape)


def log_total(values: Floats) -> Floats:
    """The log of the sum of exponentials over axis 1. Overwrites its argument."""
    peak = np.maximum(values.max(axis=1), -1e308)
    values -= peak[:, None]
    with np.errstate(divide="ignore"):
        return peak + np.log(np.exp(values, out=values).sum(axis=1))


def contribution(effects: Floats, grouping: Grouping, rows: Any = slice(None)) -> Floats:
    """What effects (draws, clusters, terms) add to the rows' linear predictor."""
    index, columns = grouping.index[rows], enumerate(grouping.matrix[rows].T)
    return np.sum([effects[:, :, column].take(index, axis=1) * values for column, values in columns], axis=0)
