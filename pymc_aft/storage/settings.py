"""Limits on the sizes that a file's description of its model may ask for."""

from collections.abc import Mapping
from typing import Any

MAX_SETTING = 10_000  # pieces, knots or components; flexible families themselves stop at 1,000
MAX_HYPERPRIORS = 20  # under one prior; the defaults have at most one
_REMEDY = "Get the file again from its source, or save a smaller model."


def require_modest(model: Mapping[str, Any]) -> None:
    """Raise if building the described model could exhaust time or memory."""
    families = [each for each in model.values() if isinstance(each, Mapping) and "Family" in each]
    for name, value in (setting for family in families for setting in family.items()):
        size = len(value) if isinstance(value, list) else value
        if isinstance(size, int) and size > MAX_SETTING:
            raise ValueError(
                f"Its family has {name} of size {size:,}, and the limit is {MAX_SETTING:,}. {_REMEDY}"
            )
    for name, prior in model["priors"].items():
        if _count_priors(prior) > 1 + MAX_HYPERPRIORS:
            raise ValueError(
                f"The prior {name!r} is past the limit of {MAX_HYPERPRIORS} hyperpriors. {_REMEDY}"
            )


def _count_priors(prior: Any) -> int:
    return 1 + sum(map(_count_priors, prior.values())) if isinstance(prior, Mapping) else 0
