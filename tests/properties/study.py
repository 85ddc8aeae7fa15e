"""A small data set with every kind of column, and the model that a user would write for it."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import polars as pl

import pymc_aft as aft

SUBJECTS = 42
STEP = 0.25  # of the grid on which times are tied
VISITS = tuple(f"visit_{number}" for number in range(4))
TIMES = ("start", "lower", "upper", "limit", "onset_lower", "onset_upper", "exit", *VISITS)
LEVELS = {
    "dose": ["dose a", "dose b", "dose c"],
    "ward": ["ward a", "ward b", "ward c"],
    "id": [f"id {letter}" for letter in "abcdefg"],
    "rater": [f"rater {letter}" for letter in "abcd"],
    "area": [f"area {letter}" for letter in "abcdef"],
}
BORDERS = [(0, 1), (1, 2), (0, 2), (3, 4), (5, None)]  # of the areas: two components and an island
RATES = pd.DataFrame(
    {"age": [0, 60, 60.3, 60.7] * 2, "arm": np.repeat([0, 1], 4), "hazard": np.linspace(0.1, 0.45, 8)}
)
NOBODY = -1  # the source of a row that the plain study does not have


@dataclass(frozen=True, eq=False)
class Study:
    """`rows` also say where they come from: `source` is the plain study's row, and `whose` its subject.

    The other fields say how this study differs from the plain one.
    """

    options: dict
    rows: pd.DataFrame
    formulas: tuple  # their right-hand sides, and the further formulas whole
    family: object
    keywords: dict
    unit: float = 1.0  # the plain study's unit of time, in this one's
    x_shift: float = 0.0  # x is x_shift + x_scale times the plain study's
    x_scale: float = 1.0
    names: dict = field(default_factory=dict)  # of levels: the plain study's by this one's
    as_durations: bool = False
    as_polars: bool = False
    is_loaded: bool = False

    def time(self, plain):
        """Times since the origin in the plain study, as this one's user writes them."""
        values = self.keywords.get("origin", 0.0) + self.unit * np.asarray(plain)
        return pd.to_timedelta(values, unit="D") if self.as_durations else values

    def table(self, which=slice(None), by_visit=False):
        """The rows as the user holds them."""
        rows = self.rows.iloc[which]
        if by_visit:
            each = (
                rows.assign(lower=rows[name], event=rows[f"found at {name}"], examiner="AB"[number % 2])
                for number, name in enumerate(VISITS)
            )
            rows = pd.concat(each, ignore_index=True)
        if self.as_durations:
            days = {name: rows[name].replace(np.inf, np.nan) for name in TIMES}
            rows = rows.assign(**{name: pd.to_timedelta(each, unit="D") for name, each in days.items()})
        return pl.from_pandas(rows) if self.as_polars else rows

    def _named(self, plain):
        return {theirs: ours for ours, theirs in self.names.items()}.get(plain, plain)

    def _background(self):
        return aft.LifeTable(RATES, "months" if self.unit == 1 else "days")

    def _external(self):
        """Like the study's first subject, but in a cluster of its own."""
        rows = self.rows[self.rows["whose"] == 0].sort_values("start").iloc[[0, 0]].reset_index(drop=True)
        counts = {
            "start": self.time([0.0, 8.0]),
            "stop": self.time([8.0, 20.0]),
            "at_risk": [9, 4],
            "survivors": [4, 1],
        }
        rows = rows[["x", "z", "w", "v", "arm", "age", *LEVELS]].assign(id="zz registry", **counts)
        return pl.from_pandas(rows) if self.as_polars else rows

    def _neighbours(self):
        areas = dict(enumerate(map(self._named, LEVELS["area"])))
        return {"area": [[areas.get(each) for each in pair] for pair in BORDERS]}

    def model(self):
        keywords = dict(self.keywords)
        if self.as_durations:
            settings = keywords.keys() & {"origin", "resolution"}
            keywords |= {name: pd.Timedelta(days=keywords[name]) for name in settings}
        keywords |= {
            name: getattr(self, f"_{name}")()
            for name in keywords.keys() & {"background", "external", "neighbours"}
        }
        if by_visit := "misclassified" in keywords:
            response = "Visits(lower, event)"
        elif self.options["response"] == "windows":
            response = "Surv(lower, upper)"
        elif "subject" in keywords and keywords.pop("entry", None):
            response = "Surv(start, lower, event)"
        else:
            response = "Surv(lower, event=event)"
        formulas = [f"{response} ~ {self.formulas[0]}", *self.formulas[1:]]
        return aft.Model(formulas, self.table(by_visit=by_visit), self.family, **keywords)

    def rival(self):
        """The same rows, of which most censored ones had an event of another cause."""
        event = self.rows["other_cause"]
        return replace(
            self, rows=self.rows.assign(event=event, upper=self.rows["lower"].where(event, np.inf))
        )


def _covariates(rng):
    number = np.arange(SUBJECTS)
    factors = {
        name: np.array(levels)[rng.permutation(number) % len(levels)]
        for name, levels in LEVELS.items()
        if name != "area"
    }
    return pd.DataFrame(
        {
            "x": rng.uniform(0, 20, SUBJECTS).round(1),  # like years since a study began
            "z": rng.normal(size=SUBJECTS),
            "w": rng.uniform(0.5, 2.0, SUBJECTS),
            "arm": number % 2,
            "count": rng.choice([1, 1, 2, 3], SUBJECTS),
            "person": [f"person {each}" for each in number],
            "source": number,
            "whose": number,
            **factors,
        }
    )


def _on_grid(times, step=STEP):
    return step * np.ceil(times / step)


def _times(rows, options, rng):
    size, has_onset = len(rows), bool(options["onset"])
    onset = rng.lognormal(0.0, 0.5, size) * has_onset
    event_time = onset + 0.3 + np.exp(1.2 + 0.03 * rows["x"] + 0.3 * rows["z"]) * rng.weibull(1.5, size)
    end = np.minimum(onset + 1.0 + rng.exponential(14.0, size), 12.0)
    event = event_time < end
    lower = np.minimum(event_time, end)
    if options["response"] != "exact":
        lower = _on_grid(lower)
    upper = lower.where(event, np.inf)
    if options["response"] == "windows":
        in_window = event & (np.arange(size) % 3 > 0)
        upper = upper.mask(in_window, _on_grid(upper, 2.0))
        lower = lower.mask(in_window, upper - 2.0)
    late = (rng.random(size) < 0.6) & options["entry"]
    start = late * STEP * np.floor(lower * rng.uniform(0, 0.6, size) / STEP)
    limit = np.where(np.arange(size) % 4 > 0, upper + STEP * rng.integers(2, 30, size), np.inf)
    after = np.where(event, upper, lower) + _on_grid(rng.exponential(2.0, size)) * (np.arange(size) % 7 > 0)
    visits = np.cumsum(_on_grid(rng.uniform(1.0, 3.0, (len(VISITS), size))), axis=0)
    found = (visits > event_time.to_numpy()) != (rng.random(visits.shape) < 0.1)
    return rows.assign(
        exit=after + STEP * event + rng.uniform(0, STEP, size) * (options["response"] == "exact"),
        dead=np.arange(size) % 5 > 1,
        cause=pd.Series(np.array(["first", "second", None])[np.arange(size) % 5 // 2]).where(event),
        **dict(zip(VISITS, visits, strict=True)),
        **{f"found at {name}": each for name, each in zip(VISITS, found, strict=True)},
        lower=lower,
        upper=upper,
        event=event,
        other_cause=~event & (np.arange(size) % 4 > 0),
        start=start,
        limit=limit,
        onset_lower=_on_grid(onset, 0.5) - 0.5 * has_onset,
        onset_upper=_on_grid(onset, 0.5),
    )


def cut(rows, which, times):
    """The rows, with each of those chosen made into one that is censored at its time and one that follows."""
    earlier = rows[which].assign(lower=times[which], upper=np.inf, event=False, other_cause=False, cause=None)
    later = rows.assign(start=rows["start"].mask(which, times))
    return pd.concat([earlier, later]).sort_index(kind="stable").reset_index(drop=True)


def plain_rows(options):
    rng = np.random.default_rng(20)
    rows = _times(_covariates(rng), options, rng)
    rows = rows.assign(
        age=rng.uniform(59.5, 60.5, SUBJECTS),
        area=np.array(LEVELS["area"])[rng.permutation(SUBJECTS) % 6],
        # Only a row that counts once and is never split may lack it.
        v=(0.5 * rows["z"] + rng.normal(size=SUBJECTS)).mask((rows["count"] == 1) & (rows.index % 3 == 1)),
    )
    if (
        options["subject"] and options["entry"] and not options.get("misclassified")
    ):  # Some subjects' z changes.
        changes = (rows["lower"] - rows["start"] > 2.0) & (rows.index % 3 == 0) & np.isinf(rows["limit"])
        rows = cut(rows, changes, rows["start"] + 1.0)
        rows = rows.assign(z=rows["z"] + 0.5 * rows["person"].duplicated(), source=rows.index)
    if options["dropna"]:
        incomplete = rows.iloc[[3]].assign(z=np.nan, person="nobody", source=NOBODY, whose=NOBODY)
        rows = pd.concat([incomplete, rows], ignore_index=True)
    return rows
