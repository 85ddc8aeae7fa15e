"""`fit_imputed`: one model on several frames."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_aft as aft
from pymc_aft.support.compat import diagnostics, groups_of
from tests.cases import QUIET
from tests.monte_carlo import LIMIT

_RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": _RNG.normal(size=80), "f": _RNG.choice(["a", "b"], 80), "g": np.arange(80) % 5})
DATA["time"] = np.exp(DATA["x"] + 0.3 * _RNG.standard_normal(80))
FRAMES = [
    DATA,
    DATA.assign(x=DATA["x"].mask(DATA.index < 30, 2 * DATA["x"] + 1), f=DATA["f"].mask(DATA.index < 9, "a")),
]
PRIORS = {"sigma": 0.3, "beta": aft.Prior("Normal", sigma=1), "Intercept": aft.Prior("Normal", sigma=1)}


@pytest.fixture(scope="module")
def fit():
    model = aft.Model("Surv(time) ~ scale(x) + f", DATA[40:], "lognormal", priors=PRIORS)
    return model, aft.fit_imputed(model, FRAMES, draws=400, random_seed=1, cores=1, **QUIET)


def test_each_frames_chains_have_its_exact_posterior_in_the_models_own_encoding(fit):
    posterior = groups_of(fit[1])["posterior"]
    assert posterior["imputation"].values.tolist() == [0, 0, 1, 1]
    for number, frame in enumerate(FRAMES):
        scaled = (frame["x"] - DATA["x"][40:].mean()) / DATA["x"][40:].std(ddof=0)
        x = np.column_stack([np.ones(80), scaled, frame["f"] == "b"])
        expected = np.linalg.solve(x.T @ x + 0.09 * np.eye(3), x.T @ np.log(frame["time"]))[1]
        draws = posterior["beta"].values[2 * number : 2 * number + 2, :, 0]
        assert abs(draws.mean() - expected) < LIMIT * draws.std() / np.sqrt(diagnostics(draws)[0])


def test_convergence_is_judged_within_each_frame_also_after_saving(fit, tmp_path):
    aft.save(tmp_path / "fit.nc", *fit)
    model, idata = aft.load(tmp_path / "fit.nc")
    assert diagnostics(groups_of(idata)["posterior"]["beta"].values[..., 0])[2] > 1.5
    tables = model.summary(idata), aft.contrast(idata, "scale(x)"), aft.marginal_contrast(model, idata, "x")
    assert all((each["r_hat"] < 1.02).all() and (each["ess_bulk"] > 800).all() for each in tables)
    assert_allclose(model.predict(idata, times=1), fit[0].predict(fit[1], times=1))


def test_what_needs_one_set_of_rows_is_refused(fit):
    for call in (aft.loo, aft.prior_sensitivity, lambda model, idata: model.fit(resume=idata)):
        with pytest.raises(ValueError, match="these are given imputed frames"):
            call(*fit)


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (DATA, "a list of two or more"),
        (
            [DATA, DATA.assign(x=DATA["x"].mask(DATA.index == 3))],
            "Frame 1 does not suit.*'x' is missing in row 3",
        ),
        ([DATA, DATA[::-1]], "Frame 1 .*Impute the covariates only"),
        ([DATA, DATA.assign(f=DATA["f"].mask(DATA.index < 9, "c"))], "unknown level 'c'"),
        ([DATA, DATA.assign(g=DATA["g"] + 1)], "g = 5, which the model lacks"),
    ],
)
def test_frames_that_do_not_suit_are_refused_before_any_fit(frames, message):
    with pytest.raises(ValueError, match=message):
        aft.fit_imputed(aft.Model("Surv(time) ~ x + f + (1 | g)", DATA, "lognormal"), frames)


def test_a_warning_names_its_frame():
    model = aft.Model("Surv(time) ~ s(x) + (1 + x | g)", DATA, "lognormal")
    with pytest.warns(UserWarning, match="In frame [01]: "):
        idata = aft.fit_imputed(model, FRAMES, draws=10, tune=5, random_seed=1, cores=1, **QUIET)
    assert groups_of(idata)["log_likelihood"].sizes["chain"] == 4
