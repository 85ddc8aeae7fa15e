"""The reading of formulas against a table, with all its checks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from pymc_aft.formula.design.record import ENCODING_VERSION, Design, PartDesign
from pymc_aft.formula.evaluation import named_column
from pymc_aft.formula.frames import as_frame
from pymc_aft.formula.gaps import REMEDIES
from pymc_aft.formula.information import (
    warn_if_uninformative,
    warn_of_parameter,
)
from pymc_aft.formula.reading import RightHandSide, WholeFormula, complete_rows, read_columns
from pymc_aft.formula.text.parameters import EVENT, ONSET, PARAMETERS, divide_formulas, prefix_of
from pymc_aft.formula.text.syntax import Name, parse_formula, sides_of, walk
from pymc_aft.formula.times.dates import read_origin
from pymc_aft.formula.times.response import (
    Response,
    build_response,
    check_onset_precedes,
    origin_as_number,
    read_rounded,
    without_round_off,
)
from pymc_aft.formula.times.spells import Spells
from pymc_aft.formula.times.subjects import Subjects, stops
from pymc_aft.formula.times.surv import Bounds
from pymc_aft.formula.times.visits import WINDOWS, Visits, is_visits
from pymc_aft.formula.times.weights import checked_weights
from pymc_aft.observations import Rounding
from pymc_aft.support.durations import DAYS
from pymc_aft.support.messages import refuse_rows


class Reader(Protocol):
    """What this layer needs of a model's structure, which describes these."""

    @property
    def names(self) -> list[str]: ...

    @property
    def formulas(self) -> Mapping[str, str]: ...

    @property
    def columns(self) -> tuple[str, ...]: ...

    def read(self, seen: Mapping[str, Response], frame: pd.DataFrame) -> Mapping[str, Response]: ...

    def origin_for(self, bounds: Mapping[str, Bounds], index: pd.Index, origin: float) -> float: ...

    def transitions(self, seen: Mapping[str, Response]) -> Mapping[str, Response]: ...


def build_design(
    formula: str | Sequence[str],
    data: Any,
    *,
    origin: Any = 0.0,
    entry: str | None = None,
    onset: str | None = None,
    dropna: bool = False,
    extra_namespace: Mapping[str, Any] | None = None,
    resolution: Any = None,
    flexible: bool = False,
    weights: str | None = None,
    right_truncation: str | None = None,
    subject: str | None = None,
    encoding_version: int = ENCODING_VERSION,
    structure: Reader | None = None,
    misclassified: bool | str = False,
) -> Design:
    """Read ``Surv(...) ~ terms`` against a table, which is left unchanged.

    Parameters
    ----------
    formula
        The response and the right-hand side; or a list of that and formulas such as ``sigma ~ z``.
    data
        A pandas, Polars or Arrow table, or a dict of columns.
    origin
        Subtracted from all times: a number, a duration, a date, or a column of each row's own.
    entry
        The column of delayed entry times.
    structure
        Gives the formulas of other parts, and judges their responses together.
    onset
        Short for a part named "onset", whose windows must come before the event's.
    dropna
        Drop incomplete rows with a warning, where they would be an error. One missing bound is
        censoring, and never makes a row incomplete.
    extra_namespace
        Functions and constants that the formulas may use besides the built-in ones.
    resolution
        As for ``Model``, except that by default times are exact as written.
    flexible
        Whether the family could fit tied times with spikes, so that ``"auto"`` widens them all.
    weights, right_truncation, subject, encoding_version, misclassified
        As for ``Model``.
    """
    if encoding_version not in range(1, ENCODING_VERSION + 1):
        raise ValueError(f"encoding_version must be from 1 to {ENCODING_VERSION}, not {encoding_version!r}.")
    if extra_namespace is not None and not isinstance(extra_namespace, Mapping):
        raise TypeError(f"extra_namespace must be a dict of names, not {type(extra_namespace).__name__}.")
    table = as_frame(data)
    if isinstance(table.columns, pd.MultiIndex):
        raise ValueError("The data have several levels of column names. Flatten them to one name a column.")
    if len(table) == 0:
        raise ValueError("The data have no rows.")
    names = table.columns, extra_namespace or {}
    further = structure.columns if structure else ()
    texts = {**(structure.formulas if structure else {}), **({} if onset is None else {ONSET: onset})}
    main, sides = divide_formulas(formula, structure.names if structure else [EVENT, *texts])
    windows, visits, reading = main, None, {"entry": entry, "right_truncation": right_truncation}
    if is_visits(call := parse_formula(main)[0]):
        visits = Visits.read(call, table, subject, misclassified, names[1], dropna)
        reading |= {"subject": subject, "misclassified": misclassified}  # type: ignore[dict-item]
        trees = [parse_formula(main)[1], *sides.values()]
        trees += [side for text in texts.values() for side in parse_formula(re.sub(r"^\s*~", "1 ~", text))]
        mentioned = [node.name for tree in trees for node in walk(tree) if isinstance(node, Name)]
        mentioned += [name for name in further if name in table.columns]
        given = {"weights": weights, "entry": entry, "right_truncation": right_truncation}
        mentioned += [named_column(*each, table.columns) for each in given.items() if each[1] is not None]
        table = visits.as_subjects(mentioned, entry, origin_as_number(origin, visits.unit))
        windows, subject, names = f"{WINDOWS} ~ {sides_of(main)[1]}", None, (table.columns, names[1])
    elif misclassified:
        raise ValueError("misclassified= needs the result of every visit: write Visits(time, found) ~ ...")
    formulas = {EVENT: WholeFormula(windows, entry, right_truncation, *names)}
    others = {name: RightHandSide(tree, *names) for name, tree in sides.items()}
    for argument, column in (("weights", weights), ("subject", subject)):
        if column is not None:
            named_column(argument, column, table.columns)
    unseen = {}  # the parts without a response
    for name, text in texts.items():
        if isinstance(text, str) and text.lstrip().startswith("~"):
            unseen[name] = RightHandSide(parse_formula(f"{name} {text}")[1], *names)
        else:
            formulas[name] = WholeFormula(text, None, None, *names)
    if ONSET in formulas and any(part.surv.entry is not None for part in formulas.values()):
        raise ValueError(
            "Delayed entry (entry= or Surv(start, stop, event)) cannot be combined with onset=. The nearest "
            "models are the doubly censored one without entry or, if onsets are known exactly, a model "
            "without onset= of the times since onset, with entry measured from the onset too."
        )
    times = [name for each in formulas.values() for name in each.surv.time_columns(table)]
    calendar, start, origin = read_origin(origin, table, times, ONSET in formulas)
    for each in formulas.values():
        each.surv.calendar, each.surv.start = calendar, start
    sides_read = [*formulas.values(), *unseen.values(), *others.values()]

    rows = np.arange(len(table), dtype=np.int64)
    read = partial(read_columns, list(formulas.values()), sides_read, weights, further)
    frame, bounds, missing = read(table)
    if dropna and missing:
        rows = complete_rows(missing, table.index)
        # Read again, so that dtypes and levels are those of a table that never had the other rows.
        frame, bounds, missing = read(table.iloc[rows])
    for problem, mask in missing.items():
        remedy = "Fill in the values, or pass dropna=True to drop such rows."
        covariates = (name for each in sides_read for name in each.evaluator.columns)
        if covariate := next((each for each in covariates if problem == f"{each!r} is missing"), None):
            remedy += " To keep them: " + REMEDIES.format(name=covariate)
        refuse_rows(frame.index, mask, problem, remedy)

    origin = origin_as_number(origin, bounds[0].unit)
    if structure:
        origin = structure.origin_for(dict(zip(formulas, bounds, strict=True)), frame.index, origin)
    is_legacy = encoding_version < ENCODING_VERSION
    bounds = bounds if is_legacy else without_round_off(bounds, origin)
    responses = [
        replace(build_response(part.surv, each, frame.index, origin), is_snapped=not is_legacy)
        for part, each in zip(formulas.values(), bounds, strict=True)
    ]
    if visits:
        visits = visits.of_subjects(rows, names[1])
        responses[0] = replace(visits.as_response(responses[0], origin), clock=str(visits.surv.first))
    if weights is not None:
        responses = [replace(each, weight=checked_weights(frame, weights)) for each in responses]
    seen = responses[0]
    subjects = None if subject is None else Subjects.of(frame, subject, seen.entry, stops(seen))
    used = list(dict.fromkeys(name for each in sides_read for name in each.columns))
    spells = Spells.of(seen, frame, used, subjects)
    rounding = Rounding.of(resolution, [spells.joined(seen), *responses[1:]], flexible, seen.unit == DAYS)
    for position, response in enumerate(responses):
        responses[position] = read_rounded(response, rounding, frame.index, warn=rounding is not resolution)
    if ONSET in formulas:
        check_onset_precedes(responses[list(formulas).index(ONSET)], responses[0], frame.index)
    shares = None if is_legacy or (spells.shares == 1).all() else spells.shares
    own: Mapping[str, Response] = dict(zip(formulas, responses, strict=True))
    own = structure.read(own, frame) if structure else own
    responses, shown = (
        list(map(own.__getitem__, formulas)),
        {**own, **(structure.transitions(own) if structure else {})},
    )
    designs = {}
    for name, terms in (formulas | unseen).items():
        fitted, separated = terms.fit(frame, shown.get(name, responses[0]), shares)
        is_judged = name in shown and (not structure or name in structure.names)
        if is_judged:
            warn_if_uninformative(shown[name], fitted, separated)
        surv = formulas[name].surv if name in formulas else None
        designs[name] = PartDesign(texts.get(name, main), surv, own.get(name), fitted, separated * is_judged)
    owners = {prefix_of(name) + each: name for name in designs for each in PARAMETERS}
    parameters = {}
    for name, terms in others.items():
        response = shown.get(owners[name], responses[0])
        parameters[name], separated = terms.fit(frame, response, shares)
        warn_of_parameter(name, response, separated)
    # Reading other rows' responses needs these. The rest of a namespace may be large, or may not pickle.
    words = set(re.findall(r"\w+", f"{[each.label for each in responses]} {entry} {right_truncation}"))
    needed = {name: value for name, value in names[1].items() if str(name).partition(".")[0] in words}
    return Design(
        response=responses[0],
        predictors=designs[EVENT].predictors,
        onset_response=designs[ONSET].response if ONSET in formulas else None,
        onset_predictors=designs[ONSET].predictors if ONSET in designs else None,
        data=frame,
        rows=rows,
        rounding=rounding,
        separations=tuple(each.separations for each in designs.values()),
        parameters=parameters,
        weights=weights,
        subjects=subjects,
        surv=formulas[EVENT].surv,
        reading={**reading, "extra_namespace": needed},
        spells=spells,
        origin=origin,
        encoding_version=encoding_version,
        others={name: designs[name] for name in texts},
        formula=main,
        visits=visits,
        further=further,
    )
