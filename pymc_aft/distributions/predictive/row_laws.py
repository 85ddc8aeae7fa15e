"""The distributions of some rows' times in some draws: a law together with all that the rows bring to it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, Self

import numpy as np
from scipy import special

from pymc_aft.distributions.law import CURE, LOCATION, SHAPE, SIGMA, Curves, Inputs, Law
from pymc_aft.distributions.modified import modified
from pymc_aft.distributions.predictive.time_laws import Change, TimeLaws
from pymc_aft.support.arrays import Floats, Integers

# The trapezoid rule over a standard normal. A cure's probability is within 1e-9 up to an sd of 2, and within
# 1e-4 up to 5.
NODES = np.linspace(-6.4, 6.4, 33)
LOG_WEIGHTS = special.log_softmax(-0.5 * NODES**2)


@dataclass(frozen=True)
class RowLaws(TimeLaws):
    """All arrays have one shape.

    Attributes:
        inputs: By the names in `law`, the location among them.
        variances: Those of normal terms in the linear predictors, which are integrated out.
        marginals: What integrates other effects out of the location.
    """

    law: Law
    draw: Integers
    inputs: Inputs
    variances: Inputs = field(default_factory=dict)
    marginals: tuple[Callable[[Curves], Curves], ...] = ()

    @classmethod
    def of(cls, law: Law, draw: Integers, inputs: Inputs) -> Self:
        """From inputs that broadcast against each other."""
        return cls(law, draw, dict(zip(inputs, np.broadcast_arrays(*inputs.values()), strict=True)))

    @property
    def location(self) -> Floats:
        return self.inputs[LOCATION]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.location.shape

    def mapped(self, change: Change, draw: Integers) -> Self:
        return replace(
            self,
            draw=draw,
            inputs={name: change(values) for name, values in self.inputs.items()},
            variances={name: change(values) for name, values in self.variances.items()},
        )

    def cure_logit(self) -> Floats:
        """Over any effects that are integrated out."""
        logit = self.inputs[CURE]
        if CURE not in self.variances:
            return logit
        logits = logit[..., None] + np.sqrt(self.variances[CURE])[..., None] * NODES
        cured, uncured = (special.logsumexp(special.log_expit(s * logits) + LOG_WEIGHTS, -1) for s in (1, -1))
        return cured - uncured

    def log_cured(self) -> Floats:
        return special.log_expit(self.cure_logit())

    def uncured(self) -> Self:
        inputs, variances = (
            {name: values for name, values in each.items() if name != CURE}
            for each in (self.inputs, self.variances)
        )
        return replace(self, inputs=inputs, variances=variances)

    def _mixed(self, evaluate: Callable[[Curves, Any], Floats]) -> Floats:
        """A log probability of the curves and the location's variance, over the other normal terms."""
        inputs = {**self.inputs, CURE: self.cure_logit()} if CURE in self.variances else self.inputs
        blur = self.variances.get(LOCATION, 0.0)
        sds = {name: np.sqrt(self.variances[name]) for name in (SIGMA, SHAPE) if name in self.variances}
        if not sds:
            return evaluate(modified(self.law, inputs, self.marginals), blur)
        value: Any = -np.inf
        for nodes in product(range(NODES.size), repeat=len(sds)):
            moved = {name: inputs[name] + sds[name] * NODES[at] for name, at in zip(sds, nodes, strict=True)}
            term = evaluate(modified(self.law, {**inputs, **moved}, self.marginals), blur)
            value = np.logaddexp(value, term + LOG_WEIGHTS[list(nodes)].sum())
        return value

    def log_probability(self, lower: Any, upper: Any) -> Floats:
        return self._mixed(
            lambda law, blur: law.log_probability(self.draw, self.location, lower, upper, blur)
        )

    def log_density_at_origin(self) -> Floats:
        return self._mixed(lambda law, blur: law.log_density_at_origin(self.draw, self.location, blur))

    def typical(self) -> Floats:
        return modified(self.law, self.inputs).typical(self.draw, self.location)

    @property
    def knots(self) -> Floats:
        """The log times at which the baseline changes its formula."""
        times = np.array(getattr(self.law, "knots", getattr(self.law, "cuts", ())), dtype=float)
        return np.log(times[times > 0])

    def kinks(self) -> Floats:
        return np.broadcast_to(self.knots, (*self.shape, self.knots.size))

    def landmarks(self) -> Floats:
        """Those of `Law` at the rows' own locations, for arrays of one axis."""
        rows = self.widened()
        return modified(self.law, rows.inputs).landmarks(self.draw) + rows.location

    def invert_survival(self, log_survival: Any) -> Floats:
        if len(self.inputs) > 1:
            return super().invert_survival(log_survival)
        law, blur = modified(self.law, self.inputs, self.marginals), self.variances.get(LOCATION, 0.0)
        return law.invert_survival(self.draw, self.location, log_survival, blur)

    def random(self, rng: np.random.Generator, entry: Any = 0.0, limit: Any = np.inf) -> Floats:
        is_direct = not (self.variances or self.marginals) and np.all(limit == np.inf)
        if is_direct and len(self.inputs) == 1:
            return self.law.random_after(self.draw, self.location, entry, rng)
        if not is_direct or np.any(entry > 0):
            return super().random(rng, entry, limit)
        with np.errstate(over="ignore"):
            return np.exp(modified(self.law, self.inputs).random(self.draw, self.location, rng))
