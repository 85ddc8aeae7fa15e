"""Dates as times: whole days after an onset, and days since each row's start."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import pymc_aft as aft
from tests.handmade import handmade

DAYS = pd.DataFrame({"onset": [0, 3, 3, 6, 9], "tested": [2, 3, 10, 9, 12], "close": [12] * 5})
START = pd.Timestamp("2021-03-24")  # European clocks went forward four days later.
DATES = START + DAYS.apply(pd.to_timedelta, unit="D")
FORMS = {
    "pandas": DATES,
    "objects": DATES.apply(lambda each: each.dt.date),
    "text": DATES.apply(lambda each: each.dt.strftime("%Y-%m-%d")),
    "text at midnight": DATES.apply(lambda each: each.dt.strftime("%Y-%m-%d %H:%M:%S")),
    "polars": pl.from_pandas(DATES).cast(pl.Date),
    "zoned": DATES.apply(lambda each: each.dt.tz_localize("Europe/Rome")),
    "offsets": DATES.apply(lambda each: each.dt.tz_localize("Europe/Rome").map(pd.Timestamp.isoformat)),
}
IDATA = handmade(2, Intercept=1.0, sigma=0.5)


def delays(data, **options):
    options = {"onset": "Surv(onset)", "onset_family": "uniform", "right_truncation": "close"} | options
    return aft.Model("Surv(tested) ~ 1", data, "lognormal", **options)


def bounds(model):
    return np.column_stack(
        [model.specification.bounds, model.specification.design.response.limit + np.zeros(5)]
    )


@pytest.mark.parametrize("form", FORMS)
def test_a_date_stands_for_its_whole_day_in_any_form_and_after_saving(form, tmp_path):
    model = delays(FORMS[form])
    expected = DAYS[["onset", "onset", "tested", "tested", "close"]] + [0, 1, 0, 1, 1]
    aft.save(tmp_path / "fit.nc", model, IDATA)
    for each in (model, aft.load(tmp_path / "fit.nc")[0]):
        assert np.array_equal(bounds(each), expected)
    assert "days" in repr(model)


@pytest.mark.parametrize("form", ["pandas", "text", "zoned"])
def test_simulated_dates_are_read_again(form):
    model = delays(FORMS[form])
    data, truth = model.simulate({"Intercept": 1.0, "sigma": 0.5}, random_seed=1, return_truth=True)
    found = bounds(aft.Model(data=data, **model.arguments))
    assert np.array_equal(found[:, [0, 2]], np.floor(truth.times)) and np.array_equal(
        found[:, 0], DAYS["onset"]
    )


def test_a_time_of_day_is_an_instant_and_summer_time_is_an_hour_short():
    noon = (DATES + pd.Timedelta(hours=12)).apply(lambda each: each.dt.tz_localize("Europe/Rome"))
    data = FORMS["zoned"].assign(tested=noon["tested"].dt.tz_convert("Asia/Tokyo"))
    found = bounds(delays(data, resolution=None))
    assert np.array_equal(found[:, 2], found[:, 3])
    assert_allclose(found[:3, 2] - found[:3, 0], [2.5, 0.5, 7.5 - 1 / 24])


def test_a_cell_of_text_without_a_time_is_a_day_among_instants():
    data = FORMS["text"].assign(tested=["2021-03-26T06:00", *FORMS["text"]["tested"][1:]])
    assert_allclose(bounds(delays(data, resolution=None))[:2, 2:4], [[2.25, 2.25], [3, 4]])
    with pytest.warns(UserWarning, match="'tested' has times of day, but is at midnight in rows 1, 2, 3"):
        delays(
            data.assign(
                tested=pd.to_datetime(data["tested"], format="ISO8601") + pd.Timedelta(days=1),
                close=START + pd.Timedelta(days=30),
            )
        )


@pytest.mark.parametrize(
    ("tested", "message"),
    [
        (DATES["tested"].dt.strftime("%d/%m/%Y"), r"has '26/03/2021'.* in rows 0, 1, 2.*format='%d/%m/%Y'"),
        (["2021-02-30", *FORMS["text"]["tested"][1:]], "no real date in row 0"),
        (DAYS["tested"], "holds dates and 'tested' does not"),
        (FORMS["zoned"]["tested"], "'tested' has a time zone and '.*' has none.*tz_localize"),
        ([*FORMS["offsets"]["tested"][:4], "2021-04-05"], "a time zone in some cells, but none in row 4"),
    ],
)
def test_other_spellings_are_refused_and_never_guessed(tested, message):
    with pytest.raises(ValueError, match=message):
        delays(DATES.assign(tested=tested))


def test_a_fitted_onset_counts_from_a_given_date_or_the_earliest():
    options = {"onset": "Surv(onset) ~ 1", "onset_family": None, "right_truncation": None}
    assert delays(DATES, **options).arguments["origin"] == "2021-03-24"
    assert bounds(delays(DATES, origin=datetime.date(2021, 3, 1), **options))[0, 0] == 23
    with pytest.raises(ValueError, match="origin must be a date or a column"):
        delays(DATES, origin=5, **options)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore:.*the event is at the origin")
def test_an_origins_column_gives_the_model_of_the_differences(form):
    model = aft.Model("Surv(tested) ~ 1", FORMS[form], "lognormal", origin="onset", right_truncation="close")
    spans = DATES.sub(DATES["onset"], axis=0)
    same = aft.Model("Surv(tested) ~ 1", spans, "lognormal", right_truncation="close")
    assert np.array_equal(bounds(model), bounds(same)) and model.priors == same.priors
    assert model.arguments["origin"] == "onset"


def test_new_rows_and_simulations_count_from_their_own_starts():
    data = DATES.drop(1).assign(died=[1, 0, 1, 1])
    model = aft.Model("Surv(tested, died) ~ 1", data, "lognormal", origin="onset")
    later = data.assign(**{name: data[name] + pd.Timedelta(days=400) for name in DATES})
    assert aft.brier_score(model, IDATA, [2.5], later).equals(aft.brier_score(model, IDATA, [2.5]))
    drawn, truth = model.simulate({"Intercept": 3.0, "sigma": 0.5}, later, random_seed=1, return_truth=True)
    assert np.array_equal((drawn["tested"] - later["onset"]).dt.days, truth.times["event_time"].round())


def test_dates_without_a_start_are_refused_with_a_remedy_that_works():
    with pytest.raises(ValueError, match="name the column of each row's start with origin="):
        aft.Model("Surv(tested) ~ 1", DATES, "lognormal")
    with pytest.raises(ValueError, match="The origin 'onset' is missing in row 2"):
        aft.Model("Surv(tested) ~ 1", DATES.assign(onset=DATES["onset"].drop(2)), "lognormal", origin="onset")
