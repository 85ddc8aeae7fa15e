"""Interpolated answers agree with the plain calculation, row by row and draw by draw."""

from dataclasses import dataclass
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import pymc_aft as aft
from pymc_aft.distributions import LocationScale
from pymc_aft.distributions.interpolation import chebyshev, clocks, log_hazards
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.kernels.laws import standard
from pymc_aft.posterior import incidence
from pymc_aft.posterior.draws import posterior_of
from pymc_aft.posterior.interpolated import forecaster, windows
from pymc_aft.posterior.interpolated import incidence as interpolated_incidence
from pymc_aft.posterior.kinds import CURVES
from pymc_aft.support.compat import from_groups
from tests.handmade import handmade, slots

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROWS, LIMIT = 300, 1e-5
TIMES = [3.0, 1e-4, 0.3, 1.0, 12.0]  # unordered, and far into both tails
WOBBLE = np.array([[1.0], [1.15]])  # between the two draws
SD = {"Intercept": 0.5 * WOBBLE}
# The right-hand side, further formulas, options, and the draws beside beta[x]
CASES = {
    "weibull": (
        "(1 | id)",
        [],
        {"family": "weibull"},
        {"Intercept": 0.7, "sigma": 0.6 * WOBBLE, "sd_id": SD},
    ),
    "slopes": (
        "(1 + z | id)",
        [],
        {"family": "loglogistic"},
        {"Intercept": 0.7, "sigma": 0.6, "sd_id": SD | {"z": 0.2}, "corr_id": {"Intercept, z": 0.3}}
        | {"beta": {"z": 0.1}},
    ),
    "mixture": ("1", [], {}, {"k": 2, **slots([0.3, 0.7], [-0.6, 0.9], [0.05, 0.4])}),
    "cure": (
        "1",
        ["cure ~ z"],
        {"family": "gengamma"},
        {"Intercept": 0.5, "sigma": 0.7, "Q": 0.6 * WOBBLE, "cure_Intercept": -0.6, "cure_beta": {"z": 0.7}},
    ),
    "gompertz": ("1", [], {"family": "gompertz"}, {"Intercept": -0.7, "shape": np.array([[0.2], [-0.3]])}),
    "frailty": (
        "(1 | id)",
        [],
        {"family": aft.PiecewiseExponential([1.0, 2.5]), "effects": "gamma"},
        {"log_hazard": (("piece",), [-1.0, 0.0, -0.5]), "sd_id": SD},
    ),
    "cure in clusters": (
        "(1 | id)",
        ["cure ~ z"],
        {"family": "lognormal"},
        {"Intercept": 0.5, "sigma": 0.7, "sd_id": SD, "cure_Intercept": -0.6, "cure_beta": {"z": 0.7}},
    ),
    "three formulas": (
        "(1 | id)",
        ["sigma ~ z + (1 | id)", "cure ~ (1 | id)"],
        {"family": "weibull"},
        {"Intercept": 0.7, "sigma": 0.8, "sd_id": SD, "sigma_beta": {"z": 0.05}, "cure_Intercept": -1.0}
        | {f"{name}_sd_id": {"Intercept": sd} for name, sd in (("sigma", 0.15), ("cure", 0.6))},
    ),
}


@cache
def rows():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=ROWS), "z": rng.normal(size=ROWS), "id": np.arange(ROWS) // 10})
    data["time"], data["cause"] = rng.uniform(0.1, 6.0, ROWS), rng.integers(4, size=ROWS)
    return data.assign(
        seen=rng.uniform(0, 2, ROWS), site=rng.integers(2, size=ROWS), w=rng.integers(3, size=ROWS)
    )


def paths():
    """Of one to three rows."""
    person = np.repeat(np.arange(ROWS // 2), np.tile([1, 2, 3], ROWS // 6))
    data = rows().assign(person=person, id=person // 5, seen=person / 100, w=1 + person % 2)
    stop = data.groupby("person")["time"].cumsum() / 3
    return data.assign(start=stop.groupby(person).shift(fill_value=0.0), time=stop, cause=1 * (stop > 3.5))


@cache
def fit(name, slope=0.5, cause=1, along_paths=False):
    terms, others, options, draws = CASES[name]
    data, response = rows(), f"Surv(time, cause == {cause})"
    if along_paths:
        data, response, options = paths(), "Surv(start, time, cause == 1)", options | {"subject": "person"}
        data["cause"] *= ~data["person"].duplicated(keep="last")
    model = aft.Model([f"{response} ~ x + {terms}", *others], data, weights="w", **options)
    posterior = posterior_of(handmade(2, **draws | {"beta": {"x": slope * WOBBLE} | draws.get("beta", {})}))
    names = {dim: dim.replace("beta_label", "coef") for dim in posterior.dims if "beta_label" in dim}
    return model, from_groups({"posterior": posterior.rename(names)})


@pytest.fixture
def both(monkeypatch):
    """An answer by interpolation, which must not fall back unless allowed, and by the plain calculation."""

    def answer(call, may_fall_back=False):
        monkeypatch.setattr(forecaster, "PLAIN_WORK", np.inf)
        plain = call().values
        with monkeypatch.context() as patch:
            patch.setattr(forecaster, "PLAIN_WORK", 0)
            if not may_fall_back:
                for module, name in (
                    (forecaster, "of_each"),
                    (forecaster, "of_all"),
                    (incidence, "incidences"),
                ):
                    patch.delattr(module, name)
            return call().values, plain

    return answer


def assert_agree(both, model, idata, kinds, may_fall_back=False, times=TIMES, **options):
    for kind in kinds:
        points = {"quantile": {"q": [0.5, 1e-4, 0.95]}, "cure": {}, "rmst": {"times": [5.0, 0.7]}}
        points = points.get(kind, {"times": times})
        for average in (False, True):
            call = partial(model.predict, idata, kind=kind, average=average, **points, **options)
            found = both(call, may_fall_back)
            # Just after a row's own start, these two are a difference of survivals.
            is_difference = kind in ("cdf", "cumulative_hazard") and (
                model.specification.design.subjects or options.get("given") == "seen"
            )
            np.testing.assert_allclose(
                *found, LIMIT, 1e-6 if is_difference else 1e-290, err_msg=f"{kind} {average}"
            )


def cases(every, quick):
    """The plain calculation is slow, so only some run by default."""
    return [pytest.param(*each, marks=[] if each in quick else pytest.mark.slow) for each in every]


@pytest.mark.parametrize(
    ("name", "given"),
    cases(product(CASES, [None, 1.0, "seen"]), [("weibull", "seen"), ("cure", None), ("mixture", 1.0)]),
)
def test_every_kind_agrees_with_the_plain_calculation(both, name, given):
    kinds = [*CURVES, "quantile", "rmst", *["cure"] * bool(CASES[name][1])]
    assert_agree(both, *fit(name), kinds, name in ("gompertz", "frailty"), given=given)


@pytest.mark.parametrize(
    ("name", "given"), cases(product(["cure", "frailty"], [None, "seen"]), [("cure", "seen")])
)
def test_paths_agree(both, name, given):
    kinds = [*CURVES, "quantile", "rmst", *["cure"] * bool(CASES[name][1])]
    assert_agree(both, *fit(name, along_paths=True), kinds, name == "frailty", given=given, effects="zero")


@pytest.mark.parametrize(
    ("name", "given", "slope"),
    cases(
        [
            *product(["weibull", "frailty", "cure in clusters"], [None, "seen"], [0.5, 1.5]),
            ("slopes", None, 0.5),
        ],
        [("weibull", None, 0.5), ("cure in clusters", "seen", 0.5)],
    ),
)
def test_paths_in_a_new_cluster_agree(both, name, given, slope):
    model, idata = fit(name, slope, along_paths=True)
    kinds = [*CURVES, "rmst"]
    may_fall_back = name == "frailty" or slope > 1
    times = np.maximum(TIMES, 0.01)  # Earlier, the intercept may lie beyond the plain calculation's nodes.
    assert_agree(
        both, model, idata, kinds, may_fall_back, times, given=given, data=model.data.query("person < 12")
    )


@pytest.mark.parametrize(
    ("name", "slope"), cases([("weibull", 4.0), ("cure", 3.0), ("mixture", 12.0)], [("weibull", 4.0)])
)
def test_widely_spread_predictors_agree(both, name, slope):
    assert_agree(
        both, *fit(name, slope), ["survival", "cdf", "hazard", "quantile", "rmst"], True, effects="zero"
    )


@pytest.mark.parametrize("sd", [1e-3, 0.15, 0.6])
@pytest.mark.parametrize("blur", [0.0, 0.25])
@pytest.mark.parametrize("base", [standard.EXTREME, standard.NORMAL])
def test_an_effect_on_sigma_is_integrated_out_of_a_grid_as_out_of_each_point(base, blur, sd):
    sigma, y = (np.tile(each.ravel(), (2, 1)) for each in np.mgrid[-0.4:0.4:9j, -9:3:7j])
    variances = {"sigma": sd**2 + 0 * y * WOBBLE, "location": blur + 0 * y}
    law = LocationScale((np.zeros(2), 0.7 * WOBBLE[:, 0]), base)
    laws = RowLaws(law, np.arange(2), {"location": 0 * y, "sigma": sigma * WOBBLE}, variances)
    with np.errstate(all="ignore"):
        found = log_hazards.log_hazards_on_a_grid(chebyshev.Interpolator(), "", laws, y, True)
        plain = log_hazards.log_hazards_of(laws, y, True)
    assert not np.array_equal(found, plain)
    np.testing.assert_allclose(found, plain, rtol=0, atol=1e-7)
    np.testing.assert_allclose(np.exp(found[..., 0]), np.exp(plain[..., 0]), rtol=0, atol=1e-6)


def test_curves_with_effects_in_three_formulas_agree(both):
    model, idata = fit("three formulas")
    assert_agree(both, model, idata, ["survival", "hazard"], data=rows()[:200])


def test_a_grid_of_two_coordinates_is_summed_member_by_member():
    a, b = np.linspace(0, 1, 80).reshape(2, 40, 1), np.linspace(-1, 1, 1600).reshape(2, 40, 20)

    def function(draws, at):
        return np.stack([np.exp(at["a"] * at["b"]), np.cos(at["a"] + at["b"])], axis=-1)

    found = chebyshev.Interpolator().values("", {"a": a, "b": b}, function, lambda *_: 1e-9, 2)
    np.testing.assert_allclose(found, [np.exp(a * b), np.cos(a + b)], rtol=0, atol=3e-9)


@pytest.mark.parametrize("halvings", [0, windows._MOST_HALVINGS])
def test_areas_are_right_where_survival_falls_too_steeply_for_shared_panels(both, monkeypatch, halvings):
    monkeypatch.setattr(windows, "_MOST_HALVINGS", halvings)
    predict = {"kind": "rmst", "times": 5.0, "effects": "zero"}
    model, idata = fit("weibull", 2.0, along_paths=True)
    np.testing.assert_allclose(*both(lambda: model.predict(idata, **predict)), LIMIT)
    # The time still to live is a small part of the mean, so its reference is the closed form.
    model, idata = fit("weibull", 2.0)
    found = both(lambda: model.predict(idata, given="seen", **predict))[0].reshape(2, ROWS)
    seen, sigma = rows()["seen"].to_numpy(), 0.6 * WOBBLE
    scale = np.exp(0.7 + 2.0 * WOBBLE * rows()["x"].to_numpy())
    start, end = ((time / scale) ** (1 / sigma) for time in (seen, 5.0))
    tails = [special.hyperu(1 - sigma, 1 - sigma, each) * np.exp(start - each) for each in (start, end)]
    np.testing.assert_allclose(found - seen, scale * sigma * (tails[0] - tails[1]), LIMIT)


@pytest.mark.slow
def test_a_spline_with_strata_and_a_varying_effect_agrees(both):
    model = aft.Model("Surv(time, cause > 0) ~ x + tve(z) + strata(site)", rows(), "spline")
    idata = model.fit(2, 20, 1, 1, random_seed=1, progressbar=False, compute_convergence_checks=False)
    for given in (None, "seen"):
        assert_agree(both, model, idata, ["survival", "hazard", "quantile", "rmst"], given=given)


def test_the_restricted_mean_of_a_path_is_the_integral_of_its_curve(both):
    model, idata = fit("cure", along_paths=True)
    path = model.data.query("person == 5")
    grid = np.unique(np.r_[np.linspace(0, 5, 5001), path["start"]])
    right = integrate.trapezoid(model.predict(idata, path, times=grid).values, grid)
    for found in both(lambda: model.predict(idata, kind="rmst", times=5.0)):
        np.testing.assert_allclose(found[:, :, 5, 0], right[..., 0], LIMIT)


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize(
    ("names", "given"),
    [(("weibull", "cure"), None), (("mixture", "frailty"), 0.5), (("gompertz", "cure", "mixture"), None)],
)
def test_incidences_agree(both, names, given, average):
    fits = {name: fit(name, cause=cause) for cause, name in enumerate(names, 1)}
    found, plain = both(
        lambda: aft.cumulative_incidence(fits, rows()[:120], [3.0, 0.0, 0.7], average, given=given)
    )
    np.testing.assert_allclose(found, plain, atol=LIMIT)


@pytest.mark.parametrize("times", [[3.0], np.linspace(0.2, 5.0, 30)], ids=["by features", "by times"])
def test_members_whom_the_grid_was_not_found_for_refine_it(both, monkeypatch, times):
    monkeypatch.setattr(
        interpolated_incidence, "_extremes", lambda every: every[0].laws.location[0].argmax()[None]
    )
    fits = {name: fit(name, 1.0, cause) for cause, name in enumerate(("weibull", "cure"), 1)}
    found, plain = both(lambda: aft.cumulative_incidence(fits, rows()[:120], times, effects="zero"))
    np.testing.assert_allclose(found, plain, atol=LIMIT)


def test_simulated_times_follow_each_rows_own_curve(monkeypatch):
    model, idata = fit("weibull")
    monkeypatch.setattr(forecaster, "PLAIN_WORK", 0)
    times = model.predict(idata, kind="time", given="seen", random_seed=1).values[0, 0]
    monkeypatch.setattr(forecaster, "PLAIN_WORK", np.inf)
    shares = np.diag(model.predict(idata, kind="cdf", times=times, given="seen").values[0, 0])
    assert stats.kstest(shares, "uniform").pvalue > 1e-3


def test_a_law_that_keeps_no_known_clock_is_not_given_one():
    @dataclass(frozen=True)
    class Own(LocationScale):
        """Accelerated, but for a further risk from a late fixed time on."""

        def log_probability(self, draw, location, lower, upper, blur=0.0):
            return super().log_probability(draw, location, lower, upper, blur) - np.maximum(lower - 8.0, 0.0)

    def clock(law):
        inputs = {"location": np.linspace(-1, 1, 9)[None]}
        return type(
            clocks.clock_of(
                RowLaws.of(law((np.zeros(1), np.ones(1)), standard.LOGISTIC), np.arange(1), inputs)
            )
        )

    assert clock(Own) is clocks.Clock
    assert clock(LocationScale) is not clocks.Clock


def test_only_the_draws_whose_function_is_rough_are_evaluated_at_every_member():
    x, sharpness = np.tile(np.linspace(-1, 1, 2000), (3, 1)), np.array([1.0, 1e4, 5.0])
    sizes = np.zeros(3)

    def function(draws, at):
        sizes[draws] += at["x"].shape[1]
        return special.expit(sharpness[draws, None] * at["x"])[..., None]

    found = chebyshev.Interpolator().values("", {"x": x[..., None]}, function, lambda *_: 1e-7, 1)
    np.testing.assert_allclose(found[0, ..., 0], special.expit(sharpness[:, None] * x), atol=3e-7)
    assert (sizes > 2000).tolist() == [False, True, False]


def test_the_plain_search_for_a_quantile_does_not_stop_at_the_given_time(monkeypatch):
    model, idata = fit("frailty")
    monkeypatch.setattr(forecaster, "PLAIN_WORK", np.inf)
    data = rows().assign(seen=np.linspace(1.1, 2.0, ROWS), x=2.0)
    found = model.predict(idata, data, "quantile", q=0.1, given="seen", effects="zero").values[0, 0, :, 0]
    np.testing.assert_allclose(found, data["seen"] - np.log(0.9) / np.e)
