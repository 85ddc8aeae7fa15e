"""`s(x)`: a penalized spline, written as a line plus bends whose coefficients share a learned sd.

The spline is natural and cubic, with knots at quantiles of the distinct values, and its penalty is the
integral of its squared second derivative (Wood 2017). The bends are scaled so that their sd is the root mean
square, over the rows, of the curve's distance from its line.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from pymc_aft.distributions.parameters.transforms import NonCentred, Rescaled
from pymc_aft.distributions.parameters.zero_mean_normal import ZeroMeanNormal
from pymc_aft.formula import Predictors
from pymc_aft.formula.curves import straight_beyond
from pymc_aft.formula.encoding import Factor, fit_variable
from pymc_aft.formula.namespace import FUNCTIONS
from pymc_aft.formula.term_calls import TermCall
from pymc_aft.priors import Prior, PriorLike, normal_moments
from pymc_aft.samplers.densities import encoded
from pymc_aft.samplers.regression import NotConjugateError, Regression, TermSampler
from pymc_aft.samplers.terms.pooled import PooledSds
from pymc_aft.support.arguments import is_integer
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.messages import warn_user
from pymc_aft.terms.base import Addend, Context, Curved, Form, NormalPriors, Term

SD, SLOPE, BEND = "smooth_sd", "smooth_slope", "smooth_bend"
_KNOTS, _FEWEST_KNOTS, _MOST_KNOTS = 10, 3, 50
_MOST_BENDS = 400  # in a formula. The samplers hold a dense matrix of them.
_SPANNED = 1e-8  # A column that keeps less of its size, given others, is in their span.


class _Basis(NamedTuple):
    """From x to its standardised value and the bends, which are orthogonal over the fitted rows."""

    mean: float
    sd: float
    spline: CubicSpline

    @classmethod
    def of(cls, x: Floats, weights: Floats, count: int) -> Self:
        shares = weights / weights.sum()
        mean = float(shares @ x)
        sd = float(np.sqrt(shares @ (x - mean) ** 2))
        standard = (x - mean) / sd
        knots = np.quantile(np.unique(standard), np.linspace(0, 1, count))
        # The penalty of second derivatives c at the inner knots is c'Bc, for a tridiagonal B.
        gaps, curvatures = (
            np.diff(knots),
            CubicSpline(knots, np.eye(count), bc_type="natural")(knots[1:-1], 2),
        )
        band = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, 1) + np.diag(gaps[1:-1] / 6, -1)
        values = np.linalg.pinv(np.linalg.cholesky(band).T @ curvatures, rcond=0.0)
        rows = CubicSpline(knots, values, bc_type="natural")(standard)
        level, slope = shares @ rows, (shares * standard) @ rows
        rows, values = rows - level - np.outer(standard, slope), values - level - np.outer(knots, slope)
        _, sizes, axes = np.linalg.svd(np.sqrt(shares)[:, None] * rows, full_matrices=False)
        values = values @ axes.T / np.linalg.norm(sizes)
        values *= np.sign(np.cos(np.arange(count)) @ values)  # so that round-off cannot turn a bend over
        return cls(mean, sd, CubicSpline(knots, np.column_stack([knots, values]), bc_type="natural"))

    def __call__(self, x: Floats) -> Floats:
        return straight_beyond(self.spline, self.spline.x[[0, -1]], (x - self.mean) / self.sd)


class _Smooth(NamedTuple):
    """One curve: that of a call, or of one level of its `by`."""

    label: str
    call: str
    basis: _Basis
    factor: Factor | None
    level: int
    has_slope: bool = True  # unless the formula has that line already

    @property
    def bends(self) -> int:
        return self.basis.spline.x.size - 2

    def columns(self, design: Predictors) -> Floats:
        call = design.calls[self.call]
        values = self.basis(call.matrix()[:, 0])
        if self.factor is None:
            return values
        return values * (self.factor.read(call.keywords["by"], call.index) == self.level)[:, None]


def _knots(call: TermCall, label: str, distinct: int) -> int:
    count = call.keywords.get("k", min(_KNOTS, max(distinct, _FEWEST_KNOTS)))
    if not is_integer(count) or not _FEWEST_KNOTS <= count <= _MOST_KNOTS:
        raise ValueError(f"In {call.node}, k is the number of knots, from {_FEWEST_KNOTS} to {_MOST_KNOTS}.")
    if distinct < count:
        remedy = f"Pass k={distinct} or less." if distinct >= _FEWEST_KNOTS else "Write it without s()."
        raise ValueError(f"{label} needs {count} distinct values, and has {distinct}. {remedy}")
    return int(count)


def _smooths_of(name: str, call: TermCall, weights: Floats) -> list[_Smooth]:
    if len(call.arguments) != 1 or call.keywords.keys() - {"k", "by"}:
        raise ValueError(f"{call.node} does not match s(x, k=10, by=f), a smooth of one number.")
    x, factor, codes = call.matrix()[:, 0], None, np.zeros(weights.size, dtype=np.int64)
    if "by" in call.keywords:
        node, values = dict(call.node.keywords)["by"], call.keywords["by"]
        if isinstance(values, pd.Series) and values.dtype.kind == "f" and (values % 1).any():
            raise ValueError(f"In {call.node}, by= takes a factor, and gives each of its levels a curve.")
        variable = fit_variable(node, FUNCTIONS["C"](values), call.index, weights)
        assert isinstance(variable, Factor)
        factor = variable
        codes = factor.read(values, call.index)
    found = []
    for level in np.unique(codes):
        label = name + (f"[{factor.levels[level]}]" if factor else "")
        own = (codes == level) & (weights > 0)
        basis = _Basis.of(x[own], weights[own], _knots(call, label, np.unique(x[own]).size))
        found.append(_Smooth(label, name, basis, factor, int(level)))
    return found


def _is_spanned(column: Floats, others: Floats, weights: Floats) -> bool:
    roots = np.sqrt(weights)
    others = others - np.average(others, axis=0, weights=weights)
    others = roots[:, None] * np.column_stack([np.ones(weights.size), others])
    others /= np.maximum(np.linalg.norm(others, axis=0), 1e-300)
    rest = roots * column - others @ np.linalg.lstsq(others, roots * column)[0]
    return bool(np.linalg.norm(rest) < _SPANNED * np.linalg.norm(roots * column))


@dataclass(frozen=True, eq=False)
class Smooths(Term, function="s"):
    """All those of one formula."""

    smooths: tuple[_Smooth, ...] = ()

    @classmethod
    def found_in(cls, context: Context) -> list[Self]:
        design, weights = context.design, context.weights
        calls = {name: call for name, call in design.calls.items() if call.function == cls.function}
        every = [each for name, call in calls.items() for each in _smooths_of(name, call, weights)]
        if (bends := sum(each.bends for each in every)) > _MOST_BENDS:
            raise ValueError(
                f"The smooths have {bends:,} bends, and the limit is {_MOST_BENDS}. Lower k=, or use a by= "
                "with fewer levels."
            )
        present, smooths = design.matrix, []
        for each in every:
            line = each.columns(design)[:, 0]
            smooths.append(each._replace(has_slope=not _is_spanned(line, present, weights)))
            present = np.column_stack([present, line])
        for name, call in calls.items():
            own = (each for each in smooths if each.call == name and each.factor)
            levels = (1.0 * (each.factor.read(call.keywords["by"], call.index) == each.level) for each in own)  # type: ignore[union-attr]
            grouped = design.strata or design.groupings
            if not grouped and not all(_is_spanned(each, design.matrix, weights) for each in levels):
                by = dict(call.node.keywords)["by"]
                warn_user(
                    f"Each curve of {name} sums to zero over its own rows, so all levels get the same mean. "
                    f"Add the term C({by}) to let them differ."
                )
        return [cls(context, "s", tuple(smooths))] if smooths else []

    @property
    def _sloped(self) -> list[str]:
        return [each.label for each in self.smooths if each.has_slope]

    @property
    def _sizes(self) -> list[int]:
        return [each.bends for each in self.smooths]

    def form(self, design: Predictors) -> Form:
        columns = [each.columns(design) for each in self.smooths]
        addends = [Addend(self.scope.name(BEND), np.hstack([each[:, 1:] for each in columns]))]
        if lines := [own[:, 0] for own, each in zip(columns, self.smooths, strict=True) if each.has_slope]:
            addends.insert(0, Addend(self.scope.name(SLOPE), np.column_stack(lines)))
        return Form(addends=tuple(addends))

    def default_priors(self) -> dict[str, PriorLike]:
        link = self.context.link
        slope: dict[str, PriorLike] = {SLOPE: Prior("Normal", mu=0, sigma=link.width * link.unit)}
        return {SD: Prior("HalfStudentT", nu=3, sigma=0.5 * link.unit), **(slope if self._sloped else {})}

    def build(self) -> None:
        scope = self.scope
        sds = scope.positive(SD, scope.dimension("smooth", [each.label for each in self.smooths]))
        labels = [f"{each.label}: {number + 1}" for each in self.smooths for number in range(each.bends)]
        ZeroMeanNormal(
            scope.name(BEND),
            sds[np.repeat(np.arange(len(self.smooths)), self._sizes)],
            dims=scope.dimension("smooth_basis", labels),
            shape=len(labels),
            default_transform=NonCentred() if isinstance(scope.prior(SD), Prior) else Rescaled(),
        )
        if self._sloped:
            scope.variable(SLOPE, scope.dimension("smooth_line", self._sloped))

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        size = 0.1 * self.context.link.unit
        return {
            self.scope.name(SD): size * rng.lognormal(0.0, 0.3, len(self.smooths)),
            self.scope.name(SLOPE): 0.3 * size * rng.standard_normal(len(self._sloped)),
            self.scope.name(BEND): 0.3 * size * rng.standard_normal(sum(self._sizes)),
        }

    @property
    def summarised(self) -> list[str]:
        return [SD]

    @property
    def curves(self) -> dict[str, Curved]:
        found, design = {}, self.context.design
        for each in self.smooths:
            read = design.columns_of(design.calls[each.call].node.arguments[0])
            by = design.columns_of(each.factor.node) if each.factor else []
            is_named = each.factor is None or by in ([str(each.factor.node)], [str(each.factor.node)[2:-1]])
            if len(read) == 1 and is_named:
                where = {by[0]: each.factor.levels[each.level]} if each.factor else {}
                found[each.label] = Curved(read[0], where)
        return found

    def describe(self) -> dict[str, str]:
        return {
            self.scope.name("smooth"): ", ".join(
                f"{each.label} with {each.bends + 2} knots" for each in self.smooths
            )
        }

    def normal_priors(self, addend: Addend) -> NormalPriors:
        size, sds = addend.matrix.shape[1], self.scope.prior(SD)
        moments: tuple[Any, Any] | None = (0.0, 1.0 if isinstance(sds, Prior) else sds)
        if addend.name == self.scope.name(SLOPE):
            moments = normal_moments(self.scope.prior(SLOPE))
        if moments is None:
            raise NotConjugateError(f"it needs a plain Normal prior on {addend.name}")
        return NormalPriors(
            addend.name, np.arange(size), *(each + np.zeros(size) for each in (*moments, 0.0))
        )

    def sampler(self, regression: Regression, order: Integers) -> TermSampler | None:
        name, prior = self.scope.name(SD), self.scope.prior(SD)
        if not isinstance(prior, Prior):
            return None
        priors = encoded(name, prior, len(self.smooths))
        return PooledSds(regression, name, priors, self.scope.name(BEND), self._sizes)
