"""What `print(model)` shows."""

from html import escape

import numpy as np

from pymc_aft.formula import Response
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.priors import Prior
from pymc_aft.specification import Specification

Sections = dict[str, dict[str, str]]


def _censoring(response: Response) -> str:
    counts = [f"{count:,} {kind}" for kind, count in response.counts().items() if count]
    entered = int((response.entry > 0).sum())
    limited = int(np.sum(response.limit < np.inf))
    truncated = f"; {entered:,} with delayed entry" * bool(entered) + f"; {limited:,} right-truncated" * bool(
        limited
    )
    return ", ".join(counts) + truncated


def _rounding(specification: Specification) -> str:
    """What was found of the exact times, and what was done about it."""
    rounding, responses = specification.design.rounding, specification.observations
    rounded = sum(np.count_nonzero(each.step) for each in responses)
    if rounding.step is None:
        found = ["taken as written" + ", since they show no grid" * (rounding.asked == "auto")]
    else:
        found = [
            f"rounded to steps of {rounding.step:.6g}" + ", as their values show" * (rounding.asked == "auto")
        ]
        if rounding.everywhere:
            found.append(f"each of {rounded:,} stands for a window of that width")
        elif rounded:
            found.append(
                f"{rounded:,} at the origin or at entry fall within half a step; the rest stay exact"
            )
        else:
            found.append("they stay exact, which does this fit no harm")
    return "; ".join(found)


def sections(specification: Specification, formula: str, sampler: str) -> Sections:
    design = specification.design
    overview = {"Formula": formula}
    terms: dict[str, str] = {}
    families = {part.name: part.family.description for part in specification.parts}
    for name, other in design.others.items():
        title = name.capitalize() if EVENT in families else f"Part {name}"
        overview |= {title: other.formula} | ({f"{title} family": families[name]} if name in families else {})
    if specification.sole_part is None:
        overview["Observed"] = specification.structure.description
    overview |= {"Family": families[EVENT]} if EVENT in families else {}
    overview["Rows"] = f"{len(design.rows):,}: {_censoring(design.response)}"
    if visits := design.visits:
        windows = f": {_censoring(design.response)}" * (not visits.misclassified)
        overview["Rows"] = (
            f"{len(visits.table):,} visits of {len(design.rows):,} subjects, by {visits.subject}{windows}"
        )
    overview |= specification.structure.describe(design)
    if external := design.external:
        rows = external.response
        overview["External"] = (
            f"{len(external.table):,} rows from {rows.entry.min() + design.origin:g} to "
            f"{rows.last_time + design.origin:g}, with {rows.weights @ np.isfinite(rows.upper):,.6g} deaths"
        )
    if design.subjects:
        overview["Subjects"] = f"{len(design.subjects.levels):,}, by {design.subjects.name}"
    if design.weights is not None:
        overview["Weights"] = (
            f"{design.weights}, as frequencies; they sum to {design.response.weights.sum():,.6g}"
        )
    for name, other in design.others.items():
        if other.response:
            overview[f"{name.capitalize()}s"] = _censoring(other.response)
    if any(each.counts()["exact"] for each in specification.observations):
        overview["Exact times"] = _rounding(specification)
    for ties in (part.guess.ties for part in specification.parts if part.family.flexible):
        if ties.many:
            overview["Ties"] = "heaped on preferred times" if ties.heaping else "many"
            overview["Ties"] += "; the default priors keep the error from fitting them with spikes"
    if (origin := design.written_origin) and specification.structure.checked_since is None:
        overview["Origin"] = origin if isinstance(origin, str) else f"{origin:g}"
    if design.surv and design.surv.calendar and design.surv.calendar.whole_days:
        overview["Dates"] = "each stands for its whole day, unless it has a time of day"
    if design.response.unit:
        overview["Unit of time"] = design.response.unit
    for predictor in specification.linear_predictors:
        terms |= predictor.describe()
    priors = {
        name: f"~ {prior}" if isinstance(prior, Prior) else f"= {prior:g}"
        for name, prior in specification.priors.items()
    }
    family = repr(specification.main.family)
    return {
        "Model": {**overview, "Settings": family, "Sampler": sampler},
        "Terms": terms,
        "Priors": priors,
    }


def as_text(content: Sections) -> str:
    lines = []
    for title, rows in content.items():
        width = max(map(len, rows))
        lines += [title, *(f"  {name:<{width}}  {value}" for name, value in rows.items())]
    return "\n".join(lines)


def as_html(content: Sections) -> str:
    left, lines = 'style="text-align: left"', []
    for title, rows in content.items():
        lines.append(f'<tr><th colspan="2" {left}>{title}</th></tr>')
        lines += [
            f"<tr><td {left}>{escape(name)}</td><td {left}>{escape(value)}</td></tr>"
            for name, value in rows.items()
        ]
    return f"<table>{''.join(lines)}</table>"
