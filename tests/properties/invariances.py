"""Each invariance, once: a change to a study that must change no answer, but for its unit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tests.properties.study import LEVELS, NOBODY, STEP, TIMES, cut

UNIT = 30.4375  # days in a month
SHIFT, SCALE = 10_000.0, 1_000.0
_ROUND_OFF = 4e-15  # of a time, as in an age at exit less an age at entry


def unit_of_time(study):
    settings = {
        name: UNIT * study.keywords[name] for name in study.keywords.keys() & {"origin", "resolution"}
    }
    rows = study.rows.assign(**{name: UNIT * study.rows[name] for name in TIMES})
    return replace(study, rows=rows, keywords=study.keywords | settings, unit=UNIT * study.unit)


def durations(study):
    if "background" in study.keywords and study.unit == 1:  # Its table is in months, and durations are days.
        return study
    return replace(study, as_durations=True)


def shifted_covariate(study):
    return replace(study, rows=study.rows.assign(x=study.rows["x"] + SHIFT), x_shift=study.x_shift + SHIFT)


def scaled_covariate(study):
    rows = study.rows.assign(x=SCALE * study.rows["x"])
    return replace(study, rows=rows, x_shift=SCALE * study.x_shift, x_scale=SCALE * study.x_scale)


def round_off(study):
    """In each row's bounds alike, so that an exact time stays exact."""
    origin = study.keywords.get("origin", 0.0)
    error = 1.0 + _ROUND_OFF * np.random.default_rng(1).integers(-2, 3, len(study.rows))
    bounds = {name: origin + (study.rows[name] - origin) * error for name in ("lower", "upper")}
    return replace(study, rows=study.rows.assign(**bounds))


def polars(study):
    return replace(study, rows=study.rows.reset_index(drop=True), as_polars=True)


def loaded(study):
    return replace(study, is_loaded=True)


def repeated_rows(study):
    """In place of weights. A copy is another subject in the same cluster."""
    rows = study.rows.loc[study.rows.index.repeat(study.rows["count"])]
    person = rows["person"] + ", copy " + rows.groupby(level=0).cumcount().astype(str)
    keywords = {name: value for name, value in study.keywords.items() if name != "weights"}
    return replace(study, rows=rows.assign(person=person).reset_index(drop=True), keywords=keywords)


def split_rows(study):
    """Every two units of time while the row is known to be free of the event."""
    rows = study.rows
    for time in study.time(np.arange(1.0, 12.0, 2.0)):
        inside = (rows["start"] < time) & (time + 0.9 * STEP * study.unit < rows["lower"])
        if "right_truncation" in study.keywords:  # A limit would turn the censored piece into a window.
            inside &= np.isinf(rows["limit"])
        if study.options.get("mi"):
            inside &= rows["v"].notna()
        rows = cut(rows, inside, pd.Series(time, rows.index))
    return replace(study, rows=rows, keywords=study.keywords | {"entry": "start", "subject": "person"})


def weightless_rows(study):
    """Added rows of weight 0, which are later than all others, off their grid, and have an outlying z."""
    rows = study.rows if "weights" in study.keywords else study.rows.assign(count=1)
    origin = study.keywords.get("origin", 0.0)
    added = rows[(rows["whose"] % 6 == 1) & (rows["whose"] != NOBODY)]
    added = added.assign(
        **{name: origin + np.pi * (added[name] - origin) for name in TIMES},
        z=added["z"] + 3.0,
        count=0,
        person="weightless " + added["person"],
        source=NOBODY,
        whose=NOBODY,
    )
    rows = pd.concat([added, rows], ignore_index=True)
    return replace(study, rows=rows, keywords=study.keywords | {"weights": "count"})


def order_of_rows(study):
    return replace(study, rows=study.rows.sample(frac=1.0, random_state=2))


def names_of_levels(study):
    """They sort in reverse, except that a factor keeps its reference: the priors are on contrasts with it."""
    new = {
        old: f"{'zyxwvut'[place]}_$é {name}"
        for name, each in LEVELS.items()
        for place, old in enumerate(each)
    }
    new[LEVELS["dose"][0]] = "A reference"
    rows = study.rows.assign(**{name: study.rows[name].map(new) for name in LEVELS})
    return replace(study, rows=rows, names={value: old for old, value in new.items()})


# Changes that are made together come in this order. The second group keeps each row in its place, so that
# simulated answers must agree draw for draw.
GROUPS = {
    "rows": (repeated_rows, split_rows, weightless_rows, order_of_rows, names_of_levels),
    "values": (unit_of_time, shifted_covariate, scaled_covariate, round_off, durations, polars, loaded),
}
INVARIANCES = {each.__name__: each for group in GROUPS.values() for each in group}


def can_apply(invariance, options):
    """Whether the changed study can be written down at all. Only a model of one time has subjects' paths."""
    return not (
        (invariance is repeated_rows and not options["weights"])
        or (
            invariance is split_rows
            and any(options.get(name) for name in ("onset", "death", "misclassified"))
        )
        # The causes' paths have no residuals or replicates. `tests/structures/` splits their likelihood.
        or (invariance is split_rows and options.get("cause"))
        or (invariance is durations and options["right_truncation"])  # No duration is infinite.
    )
