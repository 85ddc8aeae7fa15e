import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan

from pymc_aft.formula import build_design


def record(response, data, **options):
    read = build_design(f"{response} ~ 1", data, **options).response
    return read.lower.tolist(), read.upper.tolist(), read.entry.tolist()


def labelled(**columns):
    return pd.DataFrame(columns).rename(index=lambda row: "abcdefgh"[row])


@pytest.mark.parametrize(
    "response",
    [
        "Surv(l, u)",
        "Surv(l, u, type='interval2')",
        "Surv(lower=l, upper=u)",
        "Surv(l, upper=u)",
        "Surv(time=l, time2=u)",
    ],
)
@pytest.mark.parametrize(("left", "right"), [(nan, nan), (0, inf), (-inf, inf), (-3, nan)])
def test_every_spelling_of_an_interval_gives_one_record(response, left, right):
    data = {"l": [left, 1, 2, 2], "u": [2, 2, right, 2]}
    assert record(response, data) == ([0, 1, 2, 2], [2, 2, inf, 2], [0, 0, 0, 0])


@pytest.mark.parametrize(
    "response",
    [
        "Surv(t, e)",
        "Surv(t, flag)",
        "Surv(t, event=e)",
        "Surv(t, e, type='right')",
        "Surv(t, event=code == 2)",
        "Surv(t, code == 2)",
        "Surv(t, event=word == 'yes')",
        "Surv(t, event=1 - (code == 1))",
        "Surv(t, event=code > 1 & !(word == 'no'))",
        "Surv(`half t` * 2, e)",
    ],
)
def test_every_spelling_of_right_censoring_gives_one_record(response):
    data = {
        "t": [3, 5],
        "half t": [1.5, 2.5],
        "e": [1, 0],
        "flag": [True, False],
        "code": [2, 1],
        "word": ["yes", "no"],
    }
    assert record(response, data) == ([3, 5], [3, inf], [0, 0])


def test_one_argument_is_exact_and_integers_become_floats():
    response = build_design("Surv(t) ~ 1", {"t": [3, 5]}).response
    assert response.lower.tolist() == response.upper.tolist() == [3, 5]
    assert response.lower.dtype == response.upper.dtype == response.entry.dtype == np.float64
    assert not np.shares_memory(response.lower, response.upper)


def test_rows_are_counted_by_kind_from_the_origin():
    data = {"l": [4, 5, nan, 6, 7, 7, 8], "u": [7, 7, 6, 7, nan, inf, 8]}
    response = build_design("Surv(l, u) ~ 1", data, origin=5).response
    assert response.lower.tolist() == [0, 0, 0, 1, 2, 2, 3]
    assert response.counts() == {"exact": 1, "right-censored": 2, "left-censored": 3, "interval-censored": 1}
    assert (response.label, response.columns, response.unit) == ("Surv(l, u)", ("l", "u"), None)


def test_counting_process_rows_are_delayed_entry():
    data = {"a": [0, 2], "b": [2, 5], "e": [0, 1]}
    expected = ([2, 5], [inf, 5], [0, 2])
    assert record("Surv(a, b, e)", data) == record("Surv(b, e)", data, entry="a") == expected
    assert record("Surv(start=a, stop=b, event=e)", data) == expected


def test_a_window_that_opens_before_entry_is_left_censored_from_entry():
    data = {"l": [nan, 2, 4, 4, 3], "u": [4, 5, 5, 6, nan], "a": [3, 3, 3, 0, 3]}
    response = build_design("Surv(l, u) ~ 1", data, entry="a", origin=1).response
    assert (response.lower.tolist(), response.entry.tolist()) == ([2, 2, 3, 3, 2], [2, 2, 2, 0, 2])
    assert response.counts() == {"exact": 0, "right-censored": 1, "left-censored": 2, "interval-censored": 2}


@pytest.mark.parametrize(
    ("lower", "upper", "entry", "message"),
    [
        (7, 6, 0, "lower bound is above the upper bound in row 'b'"),
        (0, 0, 0, "exact time is at or before the origin.*row 'b'.*interval"),
        (nan, -1, 0, "upper bound is at or before the origin.*row 'b'"),
        (nan, nan, 0, "Both bounds.*row 'b'"),
        (nan, inf, 0, "Both bounds.*row 'b'"),
        (inf, inf, 0, "infinite in row 'b'"),
        (2, 4, 4, "at or after the event.*row 'b'"),
        (4, 4, 4, "at or after the event.*row 'b'"),
        (4, nan, 5, "after the censoring time in row 'b'"),
        (4, 5, nan, "entry time 'a' is missing in row 'b'"),
    ],
)
def test_an_impossible_row_is_named(lower, upper, entry, message):
    with pytest.raises(ValueError, match=message):
        record("Surv(l, u)", labelled(l=[1, lower], u=[3, upper], a=[0, entry]), entry="a")


def test_a_lone_row_at_zero_is_not_taken_for_a_status():
    with pytest.raises(ValueError, match=r"row 0.*interval"):
        record("Surv(l, u)", {"l": [0], "u": [0]})


def test_a_negative_censoring_time_is_not_floored():
    with pytest.raises(ValueError, match=r"before the origin.*row 'b'"):
        record("Surv(t, e)", labelled(t=[3, -99], e=[1, 0]))


@pytest.mark.parametrize(
    ("response", "times", "status", "advice"),
    [
        ("Surv(t, s)", [3, 4, 5, 6], [1, 2, 2, 1], r"Surv\(t, event=s == 2\)"),
        ("Surv(t, s)", [0.1, 0.2, 0.3, 0.4], [1, 2, 2, 1], r"event=s == 2.*upper=s"),
        ("Surv(t, s)", [0.1, 0.2, 0.3, 0.4], [1, 1, 1, 1], r"event=s\).*upper=s"),
        ("Surv(t, s)", [3, 4, 5, 6], [0, 1, 2, 1], "event=s == "),
        ("Surv(t, s)", [3, 4, 5, 6], ["yes", "no", "no", "yes"], "event=s == 'yes'"),
        ("Surv(t, event=s)", [3, 4, 5, 6], [1, 2, 2, 1], "event=s == 2"),
        ("Surv(t, event=s)", [3, 4, 5, 6], ["relapse", "lost", "lost", "lost"], "event=s == 'relapse'"),
        ("Surv(t - 1, t, s)", [3, 4, 5, 6], [1, 2, 2, 1], r"Surv\(t - 1, t, event=s == 2\)"),
    ],
)
def test_a_status_is_never_guessed(response, times, status, advice):
    with pytest.raises(ValueError, match=advice):
        record(response, {"t": times, "s": status})


def test_keywords_settle_an_ambiguous_column():
    data = {"t": [0.25, 0.5], "s": [1, 1]}
    assert record("Surv(t, event=s)", data)[1] == [0.25, 0.5]
    assert record("Surv(t, upper=s)", data)[1] == [1, 1]


def test_a_missing_status_is_not_read_as_censored():
    with pytest.raises(ValueError, match=r"status.*missing in row 'b'"):
        record("Surv(t, event=s == 2)", labelled(t=[3, 4], s=[2, nan]))


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("t", "call of Surv"),
        ("Surv()", "not a known form"),
        ("Surv(t, t, e, type='interval')", "not a known form"),
        ("Surv(t, e, type='left')", "not a known form"),
        ("Surv(upper=t)", "not a known form"),
        ("Surv(t, upper=t, event=e)", "not a known form"),
        ("Surv(t, evnt=e)", "Did you mean 'event'"),
        ("Surv(t, lower=t)", "twice"),
    ],
)
def test_an_unknown_form_is_refused(response, message):
    with pytest.raises(ValueError, match=message):
        record(response, {"t": [3, 4], "e": [1, 0]})


def test_entry_cannot_be_given_twice():
    with pytest.raises(ValueError, match="Leave out entry="):
        record("Surv(a, b, e)", {"a": [0, 1], "b": [2, 3], "e": [1, 0]}, entry="a")


@pytest.mark.parametrize("origin", [1, pd.Timedelta(hours=24), np.timedelta64(1, "D")])
def test_durations_are_read_in_days(origin):
    data = {"l": pd.to_timedelta([None, "36h", "3D"]), "u": pd.to_timedelta(["2D", "60h", None])}
    response = build_design("Surv(l, u) ~ 1", data, origin=origin).response
    assert (response.lower.tolist(), response.upper.tolist(), response.unit) == (
        [0, 0.5, 2],
        [1, 1.5, inf],
        "days",
    )


def test_durations_and_numbers_do_not_mix():
    with pytest.raises(ValueError, match="no stated unit"):
        record("Surv(l, u)", {"l": pd.to_timedelta(["1D", "2D"]), "u": [5, 6]})


@pytest.mark.parametrize("origin", ["5", None, nan, pd.Timedelta(days=1)])
def test_the_origin_is_a_finite_number(origin):
    with pytest.raises((TypeError, ValueError), match="origin"):
        record("Surv(t)", {"t": [7, 8]}, origin=origin)


def test_onset_windows_may_overlap_or_coincide_and_share_the_kept_rows():
    data = labelled(
        a=[1, 1, nan, 2, 1], b=[3, 3, 2, nan, 2], l=[2, 1, 1, 1, 4], u=[4, 3, 5, 3, 5], w=[1, 2, 4, 3, nan]
    )
    with pytest.warns(UserWarning, match="Dropped 1 of 5"):
        design = build_design("Surv(l, u) ~ 1", data, onset="Surv(a, b) ~ w", dropna=True, origin=0.5)
    assert design.response.lower.tolist() == [1.5, 0.5, 0.5, 0.5]
    assert design.onset_response.upper.tolist() == [2.5, 2.5, 1.5, inf]
    assert (design.predictors.names, design.onset_predictors.names) == ((), ("w",))


def test_an_event_must_be_able_to_follow_its_onset():
    data = labelled(a=[1, 5, 4], b=[3, 6, 6], l=[2, 3, 3], u=[4, 4, 4])
    with pytest.raises(ValueError, match=r"onset's window.*rows 'b', 'c'"):
        build_design("Surv(l, u) ~ 1", data, onset="Surv(a, b) ~ 1")
    with pytest.raises(ValueError, match="nearest"):
        build_design("Surv(l, u) ~ 1", data, onset="Surv(a, b) ~ 1", entry="a")
