"""One time, seen through a test at each visit that may be wrong."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pymc as pm

from pymc_aft.distributions.nodes import NodeRule
from pymc_aft.distributions.products import Product, window
from pymc_aft.families import Draws, Family
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Design, Response
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.formula.times.visits import EXAMINERS, FOUND, TIMES
from pymc_aft.observations import Observations
from pymc_aft.priors import Prior, PriorLike, Priors
from pymc_aft.structures.base import Censor, Drawn, FollowUp, Laws, Seen
from pymc_aft.structures.sum_of_products import SumOfProducts
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import describe_values, refuse_rows, warn_user

SENSITIVITY, SPECIFICITY = "sensitivity", "specificity"
_DIMENSION = "examiner_level"
# It stands for the uniform prior on what keeps the two accuracies' sum above one.
_BETTER_THAN_CHANCE = Prior("Uniform", lower=0, upper=1)
_OFTEN = 0.05  # A larger posterior probability of a test that is worse than chance draws a warning.


def _first_positive(rows: Response, found: np.ndarray) -> Response:
    """The window in which a test was first positive after entry."""
    times = np.where(rows.extras[TIMES] > rows.entry[:, None], rows.extras[TIMES], np.nan)
    first = np.where((found == 1) & ~np.isnan(times), times, np.inf).min(axis=1)
    lower, upper = FollowUp(rows.entry, times, np.full(first.size, np.inf)).bounds(first)
    return replace(rows, lower=lower, upper=upper)


@dataclass(frozen=True)
class Misclassified(SumOfProducts):
    """Each of `examiners` has a sensitivity and a specificity. Without any, one pair serves every visit."""

    examiners: tuple[Any, ...] = ()
    description = "the results of a test that may be wrong"
    summarised = (SENSITIVITY, SPECIFICITY)

    @property
    def arguments(self) -> dict[str, Any]:
        """`misclassified=` is also how the data are read, so the model keeps it."""
        return {}

    def check(self, design: Design, families: Mapping[str, Family]) -> None:
        if design.response.is_limited:
            raise ValueError(
                "misclassified= does not take right_truncation=: a study can select by its tests, but not by "
                "a time that it never learns. Leave it out."
            )

    def resolved(self, design: Design, rule: NodeRule) -> Self:
        return replace(self, examiners=design.visits.examiners if design.visits else ())

    def _warn_if_unidentified(self, rows: Response, free: list[str]) -> None:
        """Only what follows a positive result can show that it, or a later negative one, was wrong."""
        found, examiners = (rows.counted.extras[name] for name in (FOUND, EXAMINERS))
        is_held = found >= 0
        follows = is_held & (np.cumsum(found == 1, axis=1) - (found == 1) > 0)
        is_followed = np.cumsum(is_held[:, ::-1], axis=1)[:, ::-1] > 1
        telling = {SENSITIVITY: follows, SPECIFICITY: is_followed & follows.any()}
        labels = [f"[{each}]" for each in self.examiners] or [""]
        names = [
            name + label
            for name in free
            for code, label in enumerate(labels)
            if not (telling[name] & (examiners == code)).any()
        ]
        if names:
            cause = "those tests are never seen beside a later or an earlier positive one"
            warn_user(
                f"The visits cannot identify {describe_values(names)}, because "
                f"{cause if follows.any() else 'no visit follows a positive result'}. So that accuracy comes "
                "from the prior and the family's shape. Fix it, or give it a Beta prior from a validation "
                "study."
            )

    def resolve_priors(self, design: Design, given: Priors) -> dict[str, PriorLike]:
        priors = {name: given.get(name, _BETTER_THAN_CHANCE) for name in self.summarised}
        for name, prior in priors.items():
            is_beta = isinstance(prior, Prior) and (
                prior.distribution == "Beta" or prior == _BETTER_THAN_CHANCE
            )
            if not (is_beta or (isinstance(prior, float) and 0 < prior <= 1)):
                raise ValueError(
                    f"{name} is a probability, so it takes a number above 0 and up to 1, or a prior such as "
                    f"Prior('Beta', alpha=18, beta=2); not {prior}."
                )
        rows = design.response
        self._warn_if_unidentified(rows, [name for name in priors if priors[name] == _BETTER_THAN_CHANCE])
        fixed = {name: prior if isinstance(prior, float) else 0.75 for name, prior in priors.items()}
        if all(isinstance(prior, float) for prior in priors.values()) and sum(fixed.values()) <= 1:
            raise ValueError(
                "A test whose sensitivity and specificity sum to 1 or less is no better than chance. "
                "Correct them, or swap the codes of the results."
            )
        shape = len(self.examiners) or ()
        never = (
            np.concatenate(self.chances({name: np.full(shape, each) for name, each in fixed.items()})) == 0
        )
        (product,) = self.products({EVENT: rows})
        possible = np.bincount(product.rows, product.counts @ never == 0, rows.lower.size)  # type: ignore[arg-type, operator]
        refuse_rows(
            design.data.index,
            (possible == 0) & (rows.weights > 0),
            "With an accuracy fixed at 1, no time of the event explains the subject's results",
            "Give sensitivity or specificity a prior, or a number below 1.",
        )
        return priors

    def build(self, scope: Scope) -> None:
        """A default is drawn given the other accuracy. If both are defaults, they are jointly uniform."""
        dims = scope.dimension(_DIMENSION, self.examiners) if self.examiners else None
        options = {"dims": dims, "shape": len(self.examiners) or ()}
        first, second = sorted(
            (SPECIFICITY, SENSITIVITY), key=lambda name: scope.prior(name) == _BETTER_THAN_CHANCE
        )
        if scope.prior(first) == _BETTER_THAN_CHANCE:
            other = pm.Beta(first, 2.0, 1.0, **options)
        else:
            other = scope.variable(first, dims)
        if scope.prior(second) == _BETTER_THAN_CHANCE:
            pm.Uniform(second, 1.0 - other, 1.0, **options)
        else:
            scope.variable(second, dims)

    def start(self, scope: Scope, rng: np.random.Generator) -> dict[str, Any]:
        fixed = [prior for name in self.summarised if isinstance(prior := scope.prior(name), float)]
        shortfall = min([1.0, *fixed]) * rng.uniform(
            0.05, 0.2, (2, len(self.examiners)) if self.examiners else 2
        )
        return dict(zip(self.summarised, 1.0 - shortfall, strict=True))

    def warnings(self, design: Design, draws: Draws) -> list[str]:
        if (share := np.max(np.mean(draws[SENSITIVITY] + draws[SPECIFICITY] <= 1.0, axis=0))) <= _OFTEN:
            return []
        return [
            f"With probability {share:.2f} a test is no better than chance: its sensitivity and specificity "
            "sum to 1 or less. Check the codes of the results, or keep the default prior for one of the two."
        ]

    def describe(self, design: Design) -> dict[str, str]:
        found = design.response.extras[FOUND]
        is_positive = (found == 1).any(axis=1)
        reverts = ((np.cumsum(found == 1, axis=1) > 0) & (found == 0)).any(axis=1)
        return {
            "Histories": (
                f"{np.sum(~is_positive):,} never positive, {np.sum(is_positive & ~reverts):,} positive from "
                f"some visit on, {reverts.sum():,} with a negative after a positive"
            ),
            "Accuracy": "a Uniform prior is over the values that keep sensitivity + specificity above 1",
        }

    def chances(self, values: Mapping[str, Any]) -> list[Any]:
        """Of a negative and a positive result before the event, and then after it.

        Each runs over examiners.
        """
        sensitivity, specificity = (values[name] for name in self.summarised)
        if not self.examiners:
            sensitivity, specificity = sensitivity[..., None], specificity[..., None]
        return [specificity, 1.0 - specificity, 1.0 - sensitivity, sensitivity]

    def products(self, seen: Seen) -> list[Product]:
        """One for each interval between visits. A visit at the very time of the event comes after it."""
        rows, size = seen[EVENT], max(len(self.examiners), 1)
        times, found, examiners = (rows.extras[name] for name in (TIMES, FOUND, EXAMINERS))
        edges = np.maximum(
            np.pad(times, ((0, 0), (1, 1)), constant_values=(0.0, np.inf)), rows.entry[:, None]
        )
        owners, places = np.nonzero(edges[:, 1:] > edges[:, :-1])
        results = np.zeros((len(times), times.shape[1] + 1, 2 * size), dtype=np.int16)
        subject, visit = np.nonzero(found >= 0)
        results[subject, visit + 1, found[subject, visit] * size + examiners[subject, visit]] = 1
        earlier = np.cumsum(results, axis=1, dtype=np.int16)
        counts = np.hstack([earlier[owners, places], earlier[owners, -1] - earlier[owners, places]])
        own = window(edges[owners, places], edges[owners, places + 1])
        return [Product({EVENT: own}, rows=owners, counts=counts.astype(float))]

    def selection(self, seen: Seen) -> list[Product]:
        return [Product({EVENT: window(seen[EVENT].entry)})]

    def random(self, laws: Laws, entry: Any, limit: Any, rng: np.random.Generator) -> dict[str, Floats]:
        return {EVENT: laws[EVENT].random(rng, entry)}

    def results(
        self, has_come: np.ndarray, examiners: Any, draw: Draws, rng: np.random.Generator
    ) -> np.ndarray:
        sensitivity, specificity = (np.ravel(draw[name])[examiners] for name in self.summarised)
        return rng.random(has_come.shape) < np.where(has_come, sensitivity, 1.0 - specificity)

    def plainly_seen(self, name: str, seen: Seen) -> Response:
        raise ValueError(
            "A test that may be wrong does not bound the time, so there is none to compare with replicates. "
            "Use aft.predictive_check or aft.loo."
        )

    def as_checked(self, name: str, seen: Seen, complete: Callable[[], Floats]) -> list[Response]:
        return [_first_positive(seen[EVENT], seen[EVENT].extras[FOUND])]

    def replicate(
        self, name: str, drawn: Drawn, draw: Draws, seen: Seen, censor: Censor, rng: np.random.Generator
    ) -> Observations:
        rows = seen[EVENT]
        found = self.results(rows.extras[TIMES] >= drawn[EVENT][:, None], rows.extras[EXAMINERS], draw, rng)
        return _first_positive(rows, found & (rows.extras[FOUND] >= 0))
