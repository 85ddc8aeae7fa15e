"""Where a model or an answer truly is not invariant, why, and where the user is told."""

from collections.abc import Callable
from typing import NamedTuple

from tests.properties import invariances as each


class ModelExemption(NamedTuple):
    """`example` holds options that break the invariance. `manual` is a page and its words on that."""

    invariance: Callable
    applies: Callable
    example: dict
    manual: tuple[str, str]


MODELS = {
    "a stretch without a free sigma is pinned at covariates of zero": ModelExemption(
        each.shifted_covariate,
        lambda options: options["sigma"] and options["family"] in ("gamma", "exponential"),
        {"family": "exponential", "sigma": True},
        ("models.md", "are the values at z = 0"),
    ),
    "hazards with different shapes are compared at t = 1": ModelExemption(
        each.unit_of_time,
        lambda options: options["shape"] and options["family"] == "weibull_ph",
        {"family": "weibull_ph", "shape": True},
        ("models.md", "They then depend on the unit of time, and so can the fit"),
    ),
}

_LEFT_OUT_WHOLE = "A row with a weight is left out whole, and a repeated one a copy at a time."
_AT_ZERO = "It describes the model at covariates of zero."
_ONE_EACH = "It gives one value for each row, whatever the row stands for."
_BY_POSITION = "It draws each row at its position."
_POINTWISE = ("loo", "cpo", "compare", "pseudo_bayes_factor", "plot_cpo")

# By invariance: the answers that it changes, or an answer and one of its columns.
ANSWERS = {
    each.repeated_rows: dict.fromkeys(_POINTWISE, _LEFT_OUT_WHOLE) | {"plot_residuals": _ONE_EACH},
    each.unit_of_time: {"compare se": "The unit moves the log density of an exact time, and no probability."},
    each.shifted_covariate: {"components": _AT_ZERO, "cluster_effects": _AT_ZERO},
    each.scaled_covariate: {"cluster_effects": "It gives the ratio for one unit of a covariate."},
    each.split_rows: {"plot_cpo": _BY_POSITION, "latent_z": _ONE_EACH},
    each.weightless_rows: {"plot_cpo": _BY_POSITION},
    each.order_of_rows: {"plot_cpo": _BY_POSITION},
}


def holds(invariance, options):
    return each.can_apply(invariance, options) and not any(
        exemption.invariance is invariance and exemption.applies(options) for exemption in MODELS.values()
    )


def changes_answer(invariances, label, options=None):
    if (
        label.endswith("error_density")
        and each.shifted_covariate in invariances
        and options
        and options["shape"]
    ):
        return True  # Standardising takes away a scale at covariates of zero, but not a shape there.
    return any(label in ANSWERS.get(invariance, {}) for invariance in invariances)
