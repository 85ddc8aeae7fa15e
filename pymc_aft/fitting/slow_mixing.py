"""What in the data is likely to have kept chains from converging, and what to do about it."""

from collections.abc import Iterator

import numpy as np

from pymc_aft.distributions.law import CURE
from pymc_aft.fitting.tails import ends_on_a_plateau
from pymc_aft.observations.heaps import measure_ties
from pymc_aft.specification import Specification
from pymc_aft.specification.part import Part

_MANY_CENSORED = 1 / 3  # From this share of the rows on, a whole component can hide beyond the follow-up.
_FEW_EVENTS = 3  # for each cluster, or for each coefficient


def _of_the_error(specification: Specification, part: Part) -> Iterator[str]:
    rows = specification.design.spells.joined(part.response)
    if specification.design.rounding.asked is None and measure_ties(rows).many:
        yield "many exact times are tied, which a flexible error fits with spikes (leave out resolution=None)"
    if rows.counted.entry.all():
        yield (
            "every row enters late, so the data say nothing of the error before the first entry "
            "(set origin= near that time, or take a parametric family)"
        )
    elif (from_origin := part.predictors.matrix[part.response.entry == 0]).size and part.response.entry.any():
        for name in np.array(part.predictors.names)[np.ptp(from_origin, axis=0) == 0][:1]:
            yield (
                f"{name} varies only in rows that enter late, so its coefficient can move them to any "
                "stretch of the error with the right hazard (take a proportional-hazards family)"
            )
    if np.all(rows.limit < np.inf):
        yield (
            "right truncation hides the error's late part, so that only the prior says how much lies there "
            "(take a parametric family)"
        )
    elif CURE not in part.parameters and ends_on_a_plateau(rows):
        yield (
            "the curve ends on a plateau, on which the error spends a component beyond the follow-up "
            f"(add a cure fraction, as in Model([formula, '{part.prefix}cure ~ 1'], ...))"
        )
    elif (censored := np.average(np.isinf(rows.upper), weights=rows.weights)) > _MANY_CENSORED:
        yield (
            f"{censored:.0%} of the rows are right-censored, so only the prior shapes the error beyond the "
            "follow-up (judge the fit by its coefficients and early curves, or take a parametric family)"
        )
    else:
        yield (
            "mixtures of quite different shapes fit about equally well, and chains seldom pass between them "
            "(compare the chains with aft.plot_trace, or take a parametric family)"
        )


def _of_the_effects(specification: Specification, slow: list[str]) -> Iterator[str]:
    events = np.isfinite(specification.design.response.upper).sum()
    for term in specification.effects:
        grouping = term.grouping
        if not any(name.startswith(tuple(term.summarised)) for name in slow):
            continue
        if (each := events / len(grouping.levels)) < _FEW_EVENTS * term.size:
            yield (
                f"a group of {grouping.name!r} has only {each:.1f} events on average, which hardly tells "
                f"its effects from the error (give {term.summarised[0]} a firmer prior)"
            )


def likely_causes(specification: Specification, slow: list[str]) -> list[str]:
    """`slow` are the quantities, as a summary names them, that have not converged."""
    found = [
        f"the data bound the effect of {each.label} on one side only (merge that level, or choose its prior)"
        for own in specification.design.parts.values()
        for each in own.separations[:1]
    ]
    found += _of_the_effects(specification, slow)
    if any(part.scope.name("Q") in slow for part in specification.parts):
        found.append(
            "the data hardly tell the generalised gamma's shapes apart, and sigma and Q follow a curved "
            "ridge (give Q a firmer prior, or take 'weibull' or 'lognormal')"
        )
    for part in specification.parts:
        if part.family.flexible and any(part.scope.name(short) in slow for short in part.family.summarised):
            found += _of_the_error(specification, part)
        events = np.isfinite(part.response.upper).sum()
        count = len(part.predictors.names)
        if events < _FEW_EVENTS * count:
            found.append(
                f"{events} events must serve {count} coefficients (use fewer terms, or firmer priors)"
            )
    return found
