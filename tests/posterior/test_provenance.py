"""A model takes its own fits, however they were made, and no other model's."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from matplotlib.figure import Figure
from pymc.backends.arviz import find_constants

import pymc_aft as aft
from pymc_aft.posterior.draws import Posterior, posterior_of
from pymc_aft.support.compat import from_groups, groups_of
from tests.cases import QUIET

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = pd.DataFrame(
    {"time": np.linspace(2, 9, 12), "x": np.cos(np.arange(12)), "id": np.arange(12) % 3, "start": 1.0}
)
PLAIN = {"formula": "Surv(time) ~ x", "data": DATA, "family": "lognormal"}
GROUPED = PLAIN | {"formula": "Surv(time) ~ x + (1 | id)"}
SHORT = {"draws": 30, "tune": 5, "chains": 1, "cores": 1, "random_seed": 1, **QUIET}


@pytest.fixture(scope="module")
def fit():
    model = aft.Model(**PLAIN)
    return model, model.fit(**SHORT)


def stamp_of(model):
    """A fit that holds little but the constants which `pm.sample` would return."""
    built = model.pymc_model
    dims = built.named_vars_to_dims
    constants = {name: (dims[name], value) for name, value in find_constants(built).items()}
    labels = {dim: list(built.coords[dim]) for name in constants for dim in dims[name]}
    posterior = xr.Dataset(coords={"chain": [0], "draw": [0], "coef": ["x"]}).assign(one=("draw", [1.0]))
    posterior = posterior.assign(one=posterior["one"].expand_dims(chain=[0]))
    return from_groups({"posterior": posterior, "constant_data": xr.Dataset(constants, labels)})


def test_every_door_refuses_another_familys_fit(fit, tmp_path):
    other, idata = aft.Model(**PLAIN | {"family": "weibull"}), fit[1]
    for call in (
        lambda: other.predict(idata.isel(draw=slice(None, None, 2))),
        lambda: other.summary(idata),
        lambda: other.fit(resume=idata),
        lambda: aft.loo(other, idata),
        lambda: aft.compare({"wrong": (other, idata), "right": fit}),
        lambda: aft.save(tmp_path / "fit.nc", other, idata),
        lambda: aft.plot_survival(other, idata, ax=Figure().subplots()),
        lambda: aft.plot_trace(other, idata),
    ):
        with pytest.raises(ValueError, match=r"different model.*lognormal.*weibull"):
            call()


@pytest.mark.parametrize(
    ("base", "change", "cause"),
    [
        (PLAIN | {"family": "penalized"}, {"family": aft.PenalizedMixture(spacing=0.4)}, "spacing"),
        (PLAIN | {"family": "piecewise"}, {"family": aft.PiecewiseExponential([3, 4])}, "cuts"),
        (PLAIN, {"origin": 1}, "origin"),
        (PLAIN, GROUPED, "groupings"),
        (GROUPED | {"family": "weibull_ph"}, {"effects": "gamma"}, "gamma frailty"),
        (GROUPED | {"effects": "penalized"}, {"effects": aft.PenalizedMixture(basis_sd=0.3)}, "basis_sd"),
        (GROUPED, {"data": DATA.assign(id=np.arange(12) // 4)}, "other data"),
        (PLAIN, {"entry": "start"}, "other data"),
        (PLAIN, {"data": DATA.assign(time=7 * DATA["time"])}, "other data"),
        (PLAIN, {"data": DATA.assign(x=-DATA["x"])}, "other data"),
        (PLAIN, {"data": DATA.assign(x=DATA["x"].values[::-1])}, "other data"),
        (PLAIN, {"data": pd.concat([DATA, DATA])}, "other data"),
    ],
)
def test_the_error_says_what_differs(base, change, cause):
    draws = posterior_of(stamp_of(aft.Model(**base)))
    Posterior.of(aft.Model(**base).specification, draws)
    with pytest.raises(ValueError, match=cause):
        Posterior.of(aft.Model(**base | change).specification, draws)


@pytest.mark.parametrize(
    "change",
    [{"priors": {"sigma": 2.0}}, {"data": DATA[::-1]}, {"data": DATA.assign(x=DATA["x"] * (1 + 1e-15))}],
)
def test_other_priors_another_order_and_rounding_leave_the_meaning_of_draws(fit, change):
    model, idata = fit
    found = aft.Model(**PLAIN | change).predict(idata, DATA, times=4.0)
    np.testing.assert_array_equal(found, model.predict(idata, DATA, times=4.0))


def test_chains_are_not_extended_under_other_priors(fit):
    with pytest.raises(ValueError, match="other priors"):
        aft.Model(**PLAIN, priors={"x": aft.Prior("Normal")}).fit(resume=fit[1])


@pytest.mark.slow
@pytest.mark.ci
def test_a_plain_sample_and_a_loaded_one_know_their_model(fit, tmp_path):
    model, other = fit[0], aft.Model(**PLAIN | {"family": "weibull"})
    plain = pm.sample(model=model.pymc_model, nuts_sampler="pymc", compute_convergence_checks=False, **SHORT)
    aft.save(tmp_path / "fit.nc", model, plain.isel(draw=slice(3, None, 2)))
    prior = groups_of(pm.sample_prior_predictive(5, model=model.pymc_model, random_seed=1))
    prior = from_groups({"posterior": prior["prior"], "constant_data": prior["constant_data"]})
    for idata in (plain, aft.load(tmp_path / "fit.nc")[1], prior):
        assert np.isfinite(model.predict(idata, times=4.0)).all()
        with pytest.raises(ValueError, match="different model"):
            other.predict(idata)
