"""Default priors follow the people, however their rows are cut and whichever rows weigh nothing."""

import numpy as np
import pandas as pd
import pytest

import pymc_aft as aft
from tests.handmade import handmade


def whole_rows():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"id": np.arange(100), "x": rng.integers(0, 2, 100), "start": 0.0})
    times = np.where(rng.random(100) < 0.3, np.inf, rng.lognormal(1.5 + 0.5 * data["x"], 0.7))
    ends = rng.uniform(15, 30, 100)
    return data.assign(stop=np.minimum(times, ends), event=1 * (times < ends), g=data["id"] // 5)


def cut_every(step, data):
    pieces = [
        data.assign(start=start, stop=data["stop"].clip(upper=start + step), event=data["event"] * ended)
        for start in np.arange(0.0, data["stop"].max(), step)
        for ended in [data["stop"] <= start + step]
    ]
    return pd.concat(pieces).query("start < stop").sample(frac=1, random_state=1).reset_index(drop=True)


def numbers(prior):
    values = prior.parameters.values() if isinstance(prior, aft.Prior) else [prior]
    return np.hstack([numbers(each) if isinstance(each, aft.Prior) else np.ravel(each) for each in values])


@pytest.mark.parametrize("subject", ["id", None])
@pytest.mark.parametrize("others", [[], ["cure ~ 1"], ["cure ~ x", "sigma ~ x"]])
def test_rows_that_are_cut_have_the_priors_of_whole_ones(others, subject):
    formulas = ["Surv(start, stop, event) ~ x + (1 + x | g)", *others]
    whole, cut = (
        aft.Model(formulas, data, subject=subject) for data in (whole_rows(), cut_every(3, whole_rows()))
    )
    assert len(cut.data) > 3 * len(whole.data)
    for name, prior in whole.priors.items():
        np.testing.assert_allclose(numbers(cut.priors[name]), numbers(prior), rtol=1e-6, err_msg=name)
    for ours, theirs in zip(*(each.specification.linear_predictors for each in (whole, cut)), strict=True):
        for first, second in zip(ours.form.addends, theirs.form.addends, strict=True):
            np.testing.assert_allclose(first.centre, second.centre)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("level", ["a", "c"])
def test_a_level_whose_rows_weigh_nothing_gets_a_prior_of_ordinary_width(level):
    data = whole_rows().assign(
        f=lambda d: np.array(list("abc"))[d["id"] % 3], w=lambda d: 1 * (d["f"] != level)
    )
    weighted, plain = (
        aft.Model("Surv(stop, event=event) ~ x + f", data, "weibull", weights=name) for name in ("w", None)
    )
    widths = [numbers(prior)[1] for name, prior in weighted.priors.items() if name.startswith("beta")]
    assert len(widths) == 3
    assert np.all(np.abs(np.log(widths / numbers(plain.priors["beta[x]"])[1])) < np.log(5))


def test_a_draw_that_is_nan_is_refused():
    model = aft.Model("Surv(stop, event=event) ~ 1", whole_rows(), "weibull")
    with pytest.raises(ValueError, match="sigma is NaN in 2 draws, first in draw 1 of chain 0"):
        model.predict(handmade(4, Intercept=1.0, sigma=np.array([1.0, np.nan])))


@pytest.mark.parametrize("others", [[], ["cure ~ x"]])
def test_late_entries_that_meet_censored_rows_by_chance_count_alike_in_every_form(others):
    """Whole times and two kinds of row, so that many rows enter just when a like one is censored."""
    rng = np.random.default_rng(2)
    data = whole_rows().assign(start=rng.integers(0, 12, 100) * 1.0, w=rng.integers(1, 4, 100))
    data = data.assign(stop=data["start"] + np.ceil(data["stop"] / 4))
    pieces = cut_every(2, data.assign(stop=data["stop"] - data["start"], entered=data["start"]))
    cut = pieces.assign(start=pieces["start"] + pieces["entered"], stop=pieces["stop"] + pieces["entered"])
    formulas = ["Surv(start, stop, event) ~ scale(x)", *others]
    weighted, *forms = (
        aft.Model(formulas, rows, "weibull", weights=weights)
        for rows, weights in ((data, "w"), (data.loc[data.index.repeat(data["w"])], None), (cut, "w"))
    )
    assert 0 < weighted.specification.design.spells.standing.sum() < 0.9 * data["w"].sum()
    # With a cure the pilot fit needs to know which of the like rows is whose, and only subject= can say.
    for model in forms[:1] if others else forms:
        for name, prior in weighted.priors.items():
            np.testing.assert_allclose(numbers(model.priors[name]), numbers(prior), rtol=1e-6, err_msg=name)
