"""The kinds of prediction, and what those of other packages are called here."""

import re
from collections.abc import Collection
from typing import Any

from pymc_aft.support.arguments import require_choice

CURVES = ("survival", "cdf", "density", "hazard", "cumulative_hazard")
KINDS = (*CURVES, "quantile", "rmst", "mean", "time", "cure")

# Names from survival, flexsurv, rstanarm, lifelines and Bambi, without case or punctuation.
_ELSEWHERE = {
    "median mediansurvival mediantime": "Use kind='quantile', whose default q=0.5 is the median.",
    "percentile centile": "Use kind='quantile', with q between 0 and 1.",
    "uquantile": "Take the log of kind='quantile'.",
    "mean expectation meantime meansurvival rmean restrictedmean": (
        "Use kind='rmst' with times=, the mean up to a horizon. model.predict also has kind='mean', which "
        "depends on the tail beyond the data, and may be infinite."
    ),
    "response": "Use kind='quantile' for a typical time, or kind='time' for simulated ones.",
    "risk": (
        "Use kind='cdf' for the risk of the event by given times. No kind gives a relative risk score; "
        "aft.contrast gives ratios."
    ),
    "lp linear link linearpredictor linpred eta xb terms responseparams": (
        "No kind gives the linear predictor. aft.contrast gives any linear combination of coefficients, "
        "and kind='quantile' orders rows by their median time."
    ),
    "hr hazardratio partialhazard logpartialhazard relativerisk": (
        "Divide kind='hazard' of one row by that of another, or see aft.contrast."
    ),
    "cumhaz chf expected": "Use kind='cumulative_hazard'.",
    "failure incidence cuminc cif cumulativeincidence": (
        "Use kind='cdf', or kind='incidence' in a model with cause= or death=."
    ),
    "sf surv survivalfunction": "Use kind='survival'.",
    "pdf": "Use kind='density'.",
    "pps sample samples simulate": "Use kind='time' in model.predict.",
}


def require_kind(kind: Any, known: Collection[str] = KINDS) -> None:
    if isinstance(kind, str) and kind in known:
        return
    plain = re.sub("[^a-z]", "", str(kind).lower())
    for names, advice in _ELSEWHERE.items():
        if plain in names.split():
            raise ValueError(f"There is no kind={kind!r}. {advice}")
    require_choice("kind", kind, known)
