"""Every time may be a duration if the data's were, and none may be otherwise."""

from datetime import timedelta
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_aft as aft
from pymc_aft.formula import build_design
from pymc_aft.support.arguments import as_times
from tests.handmade import handmade

FORMS = {
    "index": lambda days: pd.to_timedelta(days, "D"),
    "series": lambda days: pd.Series(pd.to_timedelta(days, "D")),
    "array of nanoseconds": lambda days: pd.to_timedelta(days, "D").to_numpy("m8[ns]"),
    "array of objects": lambda days: np.array([timedelta(day) for day in days]),
    "list of pandas": lambda days: [pd.Timedelta(days=day) for day in days],
    "list of numpy": lambda days: [np.timedelta64(int(24 * day), "h") for day in days],
    "tuple of datetime": lambda days: tuple(timedelta(day) for day in days),
}
NUMBERS = pd.DataFrame(
    {"start": [0.0, 3, 0, 0, 0], "t": [3.0, 8, 4, 6, 9], "e": [0, 1, 1, 1, 0], "who": [1, 1, 2, 3, 4]}
).assign(x=[0, 1, 1, 0, 2], since=2.0)
DURATIONS = NUMBERS.assign(**{name: pd.to_timedelta(NUMBERS[name], "D") for name in ("start", "t", "since")})
IDATA = handmade(4, Intercept=1.5, sigma=0.5, beta={"x": 0.3})


def settings(times):
    first, *rest = list(times)
    return (
        aft.SplineHazard(knots=times),
        aft.SplineHazard(knots=rest, first_knot=first),
        aft.PiecewiseExponential(times),
    )


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_knots_cuts_and_times_as_durations_are_days(form):
    days = [1.5, 4.0, 7.0]
    numbers, durations = (build_design("Surv(t, e) ~ 1", each).response for each in (NUMBERS, DURATIONS))
    assert as_times("times", form(days), "days").tolist() == days
    for family, expected in zip(settings(form(days)), settings(days), strict=True):
        assert family.resolved(durations, 0.0) == expected.resolved(numbers, 0.0)
        with pytest.raises(TypeError, match=r"(knots?|cuts) is a duration but the times are plain numbers"):
            family.resolved(numbers, 0.0)
    assert_allclose(aft.turnbull(DURATIONS["t"], DURATIONS["t"]).survival(form(days)), [1, 0.6, 0.4])
    with pytest.raises(ValueError, match="times is a duration but"):
        aft.turnbull(NUMBERS["t"], NUMBERS["t"]).survival(form(days))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (pd.to_datetime(["2020-01-01", "2020-02-01"]), "holds dates"),
        ([np.datetime64("2020-01-01")], "holds dates"),
        ([timedelta(1), 5], "mixes durations with 5"),
        (np.array([1, 2], "m8[M]"), "no fixed length"),
    ],
)
def test_what_is_no_duration_is_refused(times, message):
    for read in (
        aft.PiecewiseExponential,
        lambda each: aft.SplineHazard(knots=each),
        lambda each: as_times("times", each, "days"),
    ):
        with pytest.raises(ValueError, match=message):
            read(times)


def test_a_duration_is_no_count_of_pieces():
    with pytest.raises(ValueError, match="cuts must be a number of pieces or a list"):
        aft.PiecewiseExponential(np.timedelta64(5, "ns"))


def test_a_models_origin_may_be_a_duration():
    for origin in (pd.Timedelta(hours=12), np.timedelta64(12 * 3600 * 10**9, "ns")):
        assert aft.Model("Surv(t, e) ~ x", DURATIONS, "lognormal", origin=origin).arguments["origin"] == 0.5


@pytest.mark.parametrize(
    ("fitted", "other", "outcome"),
    [
        (NUMBERS, DURATIONS, partial(pytest.raises, ValueError)),
        (DURATIONS, NUMBERS, partial(pytest.warns, UserWarning)),
    ],
)
def test_durations_after_numbers_are_refused_and_numbers_after_durations_warn(fitted, other, outcome):
    message = "holds durations, but" if other is DURATIONS else "holds numbers of no stated unit.*as days"
    model = aft.Model("Surv(start, t, e) ~ x", fitted, "lognormal", subject="who")
    model.predict(IDATA, fitted, times=5, given="since")
    for name in ("start", "t", "since"):
        with outcome(match=f"'{name}' {message}"):
            model.predict(IDATA, fitted.assign(**{name: other[name]}), times=5, given="since")
    for score in (aft.concordance, aft.brier_score):
        with outcome(match=f"'t' {message}"):
            score(model, IDATA, data=other)


def test_a_missing_duration_is_no_limit_of_right_truncation():
    data = DURATIONS.assign(close=pd.to_timedelta([20, None, 20, None, 20], "D"))
    response = build_design("Surv(t) ~ 1", data, right_truncation="close").response
    assert response.limit.tolist() == [20, np.inf, 20, np.inf, 20]
    assert_allclose(aft.turnbull(data["t"], data["t"], right_truncation=data["close"]).mass, 0.2)
