"""Chains go on where they fall short, and the fit still has the draws that were asked for."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import pymc_aft as aft
from pymc_aft.fitting import fit
from pymc_aft.fitting.extending import shortfall
from pymc_aft.support.compat import groups_of
from tests.cases import QUIET

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree", "ignore:There are few effective")
SHORT = {"draws": 50, "tune": 10, "chains": 2, "cores": 1, "random_seed": 1, **QUIET}


@cache
def model():
    return aft.Model("Surv(time, event) ~ age + (1 | id)", aft.datasets.load("kidney"))


@cache
def lean():
    """Too short to be extended."""
    return groups_of(model().fit(**SHORT))


@pytest.fixture
def tripled(monkeypatch):
    """Every fit goes on once, to three times its length."""
    lean()
    monkeypatch.setattr(shortfall, "_SHORTEST", 1)
    monkeypatch.setattr(
        shortfall, "_factor", lambda specification, posterior, sweeps, most: 3 if sweeps < 6 else 1
    )


@pytest.mark.usefixtures("tripled")
def test_every_third_draw_is_kept_and_longer_draws_make_up_the_number():
    groups, in_parallel = (groups_of(model().fit(**SHORT | {"cores": cores})) for cores in (1, 2))
    xr.testing.assert_equal(groups["posterior"], in_parallel["posterior"])
    for name in ("posterior", "sample_stats", "log_likelihood"):
        assert groups[name]["draw"].values.tolist() == list(range(50))
    np.testing.assert_array_equal(groups["posterior"]["b_id"][:, :16], lean()["posterior"]["b_id"][:, :48:3])
    assert (groups["sample_stats"]["sweeps"] == 3 * lean()["sample_stats"]["sweeps"]).all()
    assert np.unique(groups["posterior"]["sigma"]).size == 100


@pytest.mark.usefixtures("tripled")
def test_thinned_effects_stay_with_their_draws():
    whole = lean()["posterior"]
    groups = groups_of(model().fit(**SHORT, store_effects=5, log_likelihood=5))
    for name in ("effects", "log_likelihood"):
        assert groups[name]["draw"].values.tolist() == list(range(0, 50, 5))
    np.testing.assert_array_equal(groups["effects"]["b_id"][:, :3], whole["b_id"][:, :45:15])
    np.testing.assert_array_equal(groups["posterior"]["sigma"][:, :15:5], whole["sigma"][:, :45:15])


@pytest.mark.usefixtures("tripled")
@pytest.mark.parametrize("options", [{"sweeps": 4}, {"callback": lambda trace, draw: None}])
def test_given_sweeps_and_watched_chains_are_not_extended(options):
    assert (model().fit(**SHORT, **options).sample_stats["sweeps"] == 4).all()


@pytest.mark.usefixtures("tripled")
@pytest.mark.parametrize("at", [2, 20], ids=["in tuning", "after it"])
def test_ctrl_c_in_an_extension_returns_the_whole_draws_before_it(at, monkeypatch):
    sample = fit.sample

    def press(trace, draw):
        if draw.draw_idx == at:
            raise KeyboardInterrupt

    def interrupted(*arguments, **options):
        return sample(*arguments, **options | ({"callback": press} if options["draws"] < 50 else {}))

    monkeypatch.setattr(fit, "sample", interrupted)
    xr.testing.assert_equal(groups_of(model().fit(**SHORT))["posterior"], lean()["posterior"])


@pytest.mark.parametrize(
    ("repeats", "apart", "sweeps", "factor"),
    [(1, 0, 3, 1), (16, 0, 3, 4), (1, 0.4, 3, 4), (16, 0, 100, 2), (16, 0, 150, 1), (1, 5, 20, 1)],
    ids=["converged", "few draws", "apart", "limited", "spent", "hopeless"],
)
def test_how_far_chains_go_on(repeats, apart, sweeps, factor):
    draws = np.random.default_rng(1).standard_normal((4, 1024 // repeats)).repeat(repeats, axis=1)
    posterior = xr.Dataset({"sigma": (("chain", "draw"), draws + apart * np.array([[0], [0], [1], [1]]))})
    assert shortfall._factor(model().specification, posterior, sweeps, 100) == factor


@pytest.mark.parametrize(("terms", "goes_on"), [("age + (1 | id)", True), ("age", False)])
def test_a_parametric_fit_goes_on_only_if_it_has_effects(terms, goes_on, monkeypatch):
    weibull = aft.Model(f"Surv(time, event) ~ {terms}", aft.datasets.load("kidney"), "weibull")
    first = groups_of(weibull.fit(**SHORT))["posterior"]["sigma"]
    monkeypatch.setattr(shortfall, "_SHORTEST", 1)
    monkeypatch.setattr(shortfall, "_factor", lambda specification, posterior, sweeps, most: 1 + (sweeps < 2))
    groups = groups_of(weibull.fit(**SHORT))
    assert (groups["sample_stats"]["sweeps"] == 1 + goes_on).all()
    np.testing.assert_array_equal(groups["posterior"]["sigma"][:, :25], first[:, :: 1 + goes_on][:, :25])
