from functools import cache

import numpy as np
import pandas as pd
import pytest

import pymc_aft as aft
from tests.cases import QUIET

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHORT = {"draws": 40, "tune": 20, "chains": 2, "cores": 1, "sweeps": 1, "random_seed": 1, **QUIET}


@cache
def fitted():
    data = (
        aft.datasets.load("multicentre")
        .query("id <= 20")
        .assign(f=lambda rows: np.array(list("abc"))[rows.index % 3])
    )
    model = aft.Model("Surv(lower, upper) ~ bs(x, df=4) + scale(z) + (0 + f | id)", data)
    return model, model.fit(**SHORT), data


@pytest.mark.parametrize("effects", ["marginal", "fitted", "zero"])
@pytest.mark.parametrize("kind", ["survival", "hazard", "quantile", "rmst"])
def test_a_shuffled_subset_with_one_level_predicts_exactly_as_in_the_full_data(kind, effects):
    model, idata, data = fitted()
    subset = data.query("f == 'b'").sample(7, random_state=1)[["x", "z", "f", "id"]]
    options = {"kind": kind, "effects": effects, **({} if kind == "quantile" else {"times": [5.0, 60.0]})}
    few = idata.isel(draw=slice(5))
    whole, part = model.predict(few, **options).sel(row=subset.index), model.predict(few, subset, **options)
    assert part.dims == ("chain", "draw", "row", "q" if kind == "quantile" else "time")
    np.testing.assert_array_equal(part, whole)


def test_a_new_cluster_is_integrated_over_and_not_zeroed():
    data = pd.DataFrame({"time": [1.0, 2, 3, 4], "id": [1, 1, 2, 2]})
    priors = {"Intercept": aft.Prior("Normal", mu=0, sigma=1e-9), "sigma": 1, "sd_id": 1}
    model = aft.Model("Surv(time) ~ (1 | id)", data, "lognormal", priors=priors)
    idata = model.fit(**SHORT)
    for effects, expected in (("marginal", 0.239750), ("zero", 0.158655)):
        np.testing.assert_allclose(model.predict(idata, times=np.e, effects=effects), expected, atol=1e-6)


def test_rows_of_one_unseen_group_share_a_draw():
    model, idata, _ = fitted()
    rows = pd.DataFrame({"x": 8.0, "z": 1, "f": "a", "id": [901, 902, 901, 3]})
    curves = model.predict(idata, rows, times=20.0, effects="fitted", random_seed=1).values.reshape(-1, 4)
    assert (curves[:, 0] == curves[:, 2]).all()
    assert (curves[:, 0] != curves[:, 1]).all()
    alone = model.predict(idata, rows[3:], times=20.0, effects="fitted")
    np.testing.assert_allclose(curves[:, 3], alone.values.ravel(), rtol=1e-13)  # The spline basis rounds.


def test_the_standardised_hazard_is_the_mean_density_over_the_mean_survival():
    model, idata, data = fitted()
    density, survival = (
        model.predict(idata, data, kind, [5.0, 60.0]).mean("row") for kind in ("density", "survival")
    )
    np.testing.assert_allclose(
        model.predict(idata, data, "hazard", [5.0, 60.0], average=True), density / survival, rtol=1e-12
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "survivor"}, "Did you mean 'survival'"),
        ({"kind": "quantile", "q": 50}, "strictly between 0 and 1"),
        ({"kind": "quantile", "times": 3}, "q=, not times="),
        ({"times": [1, np.nan]}, "finite number"),
        ({"kind": "time", "average": True}, "cannot be averaged"),
        ({"part": "onset"}, "needs a doubly censored model"),
        ({"data": pd.DataFrame({"x": [8.0], "z": [1], "f": ["d"]})}, "'d'"),
    ],
)
def test_a_bad_request_names_its_remedy(options, message):
    with pytest.raises(ValueError, match=message):
        fitted()[0].predict(fitted()[1], **options)


def test_the_fit_of_another_model_is_refused():
    with pytest.raises(ValueError, match="not this model's"):
        aft.Model("Surv(lower, upper) ~ x", fitted()[2]).predict(fitted()[1])


def test_the_onset_is_on_the_users_clock_and_the_delay_starts_at_zero():
    data = aft.datasets.load("wide_onset").head(100)
    bounds = [name for name in data if name != "x"]
    fits = []
    for origin in (0, 50):
        moved = data.assign(**{name: data[name] + origin for name in bounds})
        model = aft.Model(
            "Surv(event_lower, event_upper) ~ x",
            moved,
            "lognormal",
            onset="Surv(onset_lower, onset_upper) ~ 1",
            origin=origin,
        )
        idata = model.fit(**SHORT | {"draws": 4, "tune": 0})
        fits.append(
            [
                model.predict(idata, data[:1], "quantile", part=part).values.ravel()
                for part in ("onset", "event")
            ]
        )
    np.testing.assert_allclose(fits[1][0], 50 + np.exp(idata.posterior["onset_Intercept"].values.ravel()))
    np.testing.assert_allclose(fits[1], np.add(fits[0], [[50], [0]]), rtol=1e-6)
