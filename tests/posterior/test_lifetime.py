"""Overall survival, discounts and waning, against integrals of SciPy's laws."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import pymc_aft as aft
from pymc_aft.posterior.interpolated import forecaster
from pymc_aft.posterior.lifetime.each_quantile import EachQuantile
from tests.cases import QUIET
from tests.handmade import handmade
from tests.structures import population

RATES = aft.LifeTable(population.TABLE, "years")
DATA = population.people(12, np.random.default_rng(0)).assign(
    time=np.linspace(0.3, 6, 12), count=np.arange(12) % 3 + 1
)
DATA["seen"] = np.linspace(0.0, 4.0, 12)
CURE, SIGMA = special.expit(-1.2), 0.9
IDATA = handmade(2, Intercept=0.8, beta={"x": 0.3, "arm": 0.6}, sigma=SIGMA, cure_Intercept=-1.2)
TIMES = np.array([7.3, 0.4, 2.2, 31.0])
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def model_of(background=RATES, data=DATA):
    return aft.Model(
        ["Surv(time) ~ x + arm", "cure ~ 1"], data, "lognormal", weights="count", background=background
    )


MODEL = model_of()


class Person:
    """One row's curves, on a fine grid where they need an integral."""

    def __init__(self, row, in_table=True, waning=None, given=0.0):
        self.row, self.in_table, self.waning, self.given = row, in_table, waning, given

    def _net(self, t, arm):
        law = stats.lognorm(SIGMA, scale=np.exp(0.8 + 0.3 * self.row["x"] + 0.6 * arm))
        alive = CURE + (1 - CURE) * law.sf(t)
        return alive, (1 - CURE) * law.pdf(t) / alive

    def excess(self, t):
        own = self._net(t, self.row["arm"])[1]
        if not self.waning:
            return own
        a, b = self.waning
        ratio = self._net(a, self.row["arm"])[1] / self._net(a, 0)[1]
        return np.where(
            t <= a, own, self._net(t, 0)[1] * ratio ** np.clip((b - t) / max(b - a, 1e-300), 0, 1)
        )

    def _alive(self, t):
        net = self._net(t, self.row["arm"])[0]
        if self.waning:
            a, b = self.waning
            grid = np.linspace(a, b, 4001)
            during = np.interp(t, grid, integrate.cumulative_trapezoid(self.excess(grid), grid, initial=0))
            after = self._net(np.maximum(t, b), 0)[0] / self._net(b, 0)[0]
            net = self._net(np.minimum(t, a), self.row["arm"])[0] * np.exp(-during) * after
        return net * (population.survival(self.row, t) if self.in_table else 1.0)

    def survival(self, t):
        return self._alive(np.maximum(t, self.given)) / self._alive(self.given)

    def density(self, t):
        rate = self.excess(t) + population.hazard(self.row, t) * self.in_table
        return rate * self.survival(t) * (t >= self.given)

    def area(self, end, discount=0.0):
        cuts = np.r_[
            0.0, np.geomspace(0.01, 2000, 40), population.changes(self.row), self.given, *(self.waning or ())
        ]
        nodes, weights = special.roots_legendre(12)
        left, right = np.transpose(list(pairwise(np.unique(np.append(cuts[cuts < end], end)))))
        t = 0.5 * ((left + right)[:, None] + (right - left)[:, None] * nodes)
        return 0.5 * (right - left) @ (self.survival(t) * (1 + discount) ** -t) @ weights


def expected(people, shares, kind, discount=0.0):
    def mean(read):
        return shares @ np.array([read(each) for each in people])

    def survival(t):
        return mean(lambda each: each.survival(t))

    if kind == "quantile":
        return [optimize.brentq(lambda t, q=q: survival(t) - 1 + q, 0, 500, xtol=1e-12) for q in (0.1, 0.7)]
    if kind in ("rmst", "mean"):
        return mean(lambda each: [each.area(end, discount) for end in (TIMES if kind == "rmst" else [2000])])
    alive, density = survival(TIMES), mean(lambda each: each.density(TIMES))
    found = {"survival": alive, "cdf": 1 - alive, "density": density, "hazard": density / alive}
    return found.get(kind, -np.log(alive))


def points(kind):
    return {"quantile": {"q": [0.1, 0.7]}, "mean": {}}.get(kind, {"times": TIMES})


KINDS = ["survival", "cdf", "density", "hazard", "cumulative_hazard", "quantile", "rmst", "mean"]
SHARES = DATA["count"].to_numpy() / DATA["count"].sum()


@pytest.mark.parametrize("given", [None, "seen"])
@pytest.mark.parametrize("kind", KINDS)
def test_overall_answers_for_each_row_and_averaged(kind, given):
    people = [Person(row, given=row.get(given, 0.0)) for _, row in DATA.iterrows()]
    discount = 0.035 * (kind in ("rmst", "mean") and given is None)
    options = {"kind": kind, "given": given, "discount": discount, **points(kind)}
    each = [expected([one], np.ones(1), kind, discount) for one in people]
    assert_allclose(MODEL.predict(IDATA, **options)[0, 0].values.reshape(12, -1), each, rtol=1e-5, atol=1e-12)
    found = MODEL.predict(IDATA, average=True, **options)[0, 0]
    assert_allclose(found, np.squeeze(expected(people, SHARES, kind, discount)), rtol=1e-5)


def test_net_answers_are_those_of_the_model_without_a_table_and_need_none_of_its_columns():
    rows = DATA[["x", "arm"]]
    assert_allclose(MODEL.predict(IDATA, rows, net=True), model_of(None).predict(IDATA, rows), rtol=1e-12)
    assert_allclose(MODEL.predict(IDATA, rows, "cure"), CURE)
    with pytest.raises(ValueError, match="rows need a column 'age'"):
        MODEL.predict(IDATA, rows)
    with pytest.raises(ValueError, match="this model has none"):
        model_of(None).predict(IDATA, net=True)


def test_a_discount_makes_the_mean_under_a_cure_finite():
    found = MODEL.predict(IDATA, kind="mean", net=True, discount=0.03)[0, 0]
    assert_allclose(found, [Person(row, False).area(2000, 0.03) for _, row in DATA.iterrows()], rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "waning", "given"),
    [
        pytest.param(kind, *each, marks=[pytest.mark.slow] * (kind not in ("survival", "hazard", "mean")))
        for kind in KINDS
        for each in (((1.0, 9.0), 0.0), ((2.0, 2.0), 0.0), ((1.0, 9.0), 2.0))
    ],
)
def test_a_waning_effect_follows_the_references_excess_hazard(kind, waning, given):
    discount = 0.035 * (kind in ("rmst", "mean"))
    options = {"kind": kind, "waning": waning, "discount": discount, "given": given, **points(kind)}
    found = aft.marginal_contrast(MODEL, IDATA, "arm", summary=False, **options)[kind][0, 0]
    for arm in (0, 1):
        people = [Person(row, True, waning, given) for _, row in DATA.assign(arm=arm).iterrows()]
        wanted = np.squeeze(expected(people, SHARES, kind, discount))
        assert_allclose(found.sel(value=arm), wanted, rtol=2e-5, atol=1e-12)


def test_waning_from_the_origin_and_without_a_horizon_under_proportional_hazards():
    model = aft.Model("Surv(time) ~ arm", DATA, "weibull_ph")
    idata = handmade(2, Intercept=np.log(0.2), beta={"arm": -0.7}, shape=1.0)
    with pytest.warns(UserWarning, match="of the mean comes from after"):
        gain = aft.marginal_contrast(model, idata, "arm", kind="mean", waning=(0, 4))["mean"].item()

    def alive(t):
        return np.exp(-integrate.quad(lambda u: 0.2 * np.exp(-0.7 * max(1 - u / 4, 0)), 0, t)[0])

    assert gain == pytest.approx(integrate.quad(alive, 0, 4)[0] + alive(4) / 0.2 - 5.0, rel=1e-5)


@pytest.mark.parametrize("given", [None, 1.5, "seen"])
@pytest.mark.parametrize("kind", ["survival", "hazard", "cumulative_hazard", "mean"])
def test_interpolation_over_many_rows_changes_nothing(kind, given, monkeypatch):
    rng = np.random.default_rng(1)
    data = population.people(150, rng).assign(
        time=rng.exponential(3, 150), count=1, seen=rng.integers(0, 3, 150)
    )
    idata = handmade(
        6, Intercept=rng.normal(size=3), beta={"x": 0.5, "arm": 0.6}, sigma=SIGMA, cure_Intercept=-1.2
    )
    model, found = model_of(data=data), []
    for work in (0, np.inf):
        monkeypatch.setattr(forecaster, "PLAIN_WORK", work)
        found.append(model.predict(idata, kind=kind, average=True, given=given, **points(kind)))
        if kind == "mean":
            waned = aft.marginal_contrast(
                model, idata, "arm", kind=kind, given=given, waning=(1, 3), summary=False
            )
            found[-1] = np.append(found[-1], waned[kind])
    assert_allclose(*found, rtol=1e-5, atol=1e-12)


def each_quantile_both_ways(model, idata, monkeypatch, **options):
    """By Newton's steps and by the plain search, and the share that the former settled."""
    search, settled, found = EachQuantile._search, [], []

    def watched(self, posterior):
        y = search(self, posterior)
        settled.append(np.isfinite(y).mean())
        return y

    monkeypatch.setattr(EachQuantile, "_search", watched)
    for work in (0, np.inf):
        monkeypatch.setattr(forecaster, "PLAIN_WORK", work)
        found.append(model.predict(idata, kind="quantile", q=[0.01, 0.5, 0.9], random_seed=1, **options))
    return *found, np.mean(settled)


@pytest.mark.parametrize(("given", "spared"), [(None, np.inf), (1.5, np.inf), ("seen", np.inf), (None, 80)])
def test_each_rows_quantiles_are_those_of_the_plain_search(given, spared, monkeypatch):
    """Where the population's hazard stops at the age `spared`, late quantiles lie past a plateau."""
    rng = np.random.default_rng(1)
    rows = population.people(60, rng).assign(seen=rng.integers(0, 3, 60))
    level = rng.normal(0.8, 0.2, (2, 4))
    idata = handmade(8, Intercept=level, beta={"x": 0.5, "arm": 0.6}, sigma=SIGMA, cure_Intercept=-1.2)
    table = aft.LifeTable(population.TABLE.eval("hazard = hazard * (age < @spared)"), "years")
    quick, plain, settled = each_quantile_both_ways(
        model_of(table), idata, monkeypatch, data=rows, given=given
    )
    assert_allclose(quick, plain, rtol=1e-5)
    assert np.isinf(plain[..., -1]).any() == (spared < np.inf)
    assert settled > 0.6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "terms", "effects"),
    [
        ("spline", "x", "marginal"),
        ("spline", "tve(x) + strata(arm)", "marginal"),
        ("piecewise", "x + (1 | centre)", "fitted"),
        ("weibull", "x + (1 | centre)", "marginal"),
        ("mixture", "x", "marginal"),
    ],
)
@pytest.mark.parametrize("subject", [None, "id"])
def test_each_quantile_in_other_families_and_along_paths(family, terms, effects, subject, monkeypatch):
    rng = np.random.default_rng(2)
    data = population.people(80, rng).assign(id=range(80), start=0.0, stop=rng.exponential(3, 80), dead=1)
    data["centre"] = data["id"] % 8
    if subject:
        change = data["stop"] / 2
        data = pd.concat([data.assign(stop=change, dead=0), data.assign(start=change, x=data["x"] + 1)])
    formula = f"Surv(start, stop, dead) ~ {terms}"
    with warnings.catch_warnings(action="ignore"):
        model = aft.Model(formula, data.reset_index(drop=True), family, background=RATES, subject=subject)
        idata = model.fit(10, 50, 1, random_seed=1, **QUIET)
    effects = "zero" if subject and effects == "marginal" else effects
    quick, plain, settled = each_quantile_both_ways(model, idata, monkeypatch, effects=effects)
    assert_allclose(quick, plain, rtol=1e-5)
    assert settled > 0.6


def test_simulated_times_and_residuals_are_of_overall_survival():
    idata = handmade(1000, Intercept=0.8, beta={"x": 0.3, "arm": 0.6}, sigma=SIGMA, cure_Intercept=-1.2)
    person, many = Person(DATA.iloc[3]), DATA.iloc[[3] * 1000].reset_index(drop=True)
    truth = {"Intercept": 0.8, "beta": [0.3, 0.6], "sigma": SIGMA, "cure_Intercept": -1.2}
    for times in (
        MODEL.predict(idata, DATA.iloc[[3]], "time", random_seed=1).values.ravel(),
        MODEL.simulate(truth, many, random_seed=2)["time"],
    ):
        assert stats.kstest(person.survival(times), "uniform").pvalue > 0.001
    found = aft.residuals(MODEL, IDATA, "cox_snell")[0, 0]
    assert_allclose(
        found, [-np.log(Person(row).survival(row["time"])) for _, row in DATA.iterrows()], rtol=1e-8
    )


def test_time_in_a_state_is_discounted():
    data = DATA.assign(cause=["a", "b"] * 6)
    model = aft.Model("Surv(time) ~ 1", data, "exponential", cause="cause")
    idata = handmade(2, a_Intercept=np.log(4.0), b_Intercept=np.log(12.0), a_sigma=1.0, b_sigma=1.0)
    rate = np.log(1.05)
    free, whole = (-np.expm1(-30 * each) / each for each in (1 / 3 + rate, rate))
    found = model.predict(idata, data.iloc[:1], "time_in_state", 30, discount=0.05)[0, 0, :, 0, 0]
    assert_allclose(found, [free, 0.75 * (whole - free), 0.25 * (whole - free)], rtol=1e-5)
    assert_allclose(model.predict(idata, kind="rmst", times=30, discount=0.05), free, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "mean", "discount": 3.5}, "such as 0.035"),
        ({"discount": 0.035}, "weighs time lived"),
        ({"waning": (5, 2)}, "in that order"),
        ({"waning": (0, 2)}, "Start the waning at a later time"),
        ({"kind": "cure", "waning": (1, 2)}, "neither kind='cure'"),
    ],
)
def test_an_impossible_assumption_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        aft.marginal_contrast(MODEL, IDATA, "arm", **options)


@pytest.mark.parametrize("background", [None, aft.LifeTable(population.TABLE, "days")])
def test_a_years_discount_on_times_in_days_draws_a_warning(background):
    model = model_of(background, DATA.assign(time=365 * DATA["time"]))
    with pytest.warns(UserWarning, match=r"\(1 \+ 0.035\) \*\* \(1 / 365.25\) - 1"):
        model.predict(IDATA, kind="rmst", discount=0.035)


@pytest.mark.filterwarnings("ignore")
def test_compare_sets_answers_beside_each_fits_loo():
    level = np.random.default_rng(0).normal(0.8, 0.2, (2, 50))
    idata = handmade(100, Intercept=level, beta={"x": 0.3, "arm": 0.6}, sigma=SIGMA, cure_Intercept=-1.2)
    fits = {"table": (MODEL, idata), "none": (model_of(None), idata)}

    def gain(model, idata):
        return aft.marginal_contrast(model, idata, "arm", kind="rmst", times=20)

    def alive(model, idata):
        return model.predict(idata, times=[1, 5], average=True)

    table = aft.compare(fits, answer={"gain": gain, "alive": alive})
    pd.testing.assert_frame_equal(table.iloc[:, :-9], aft.compare(fits))
    for name, fit in fits.items():
        assert_allclose(
            table.loc[name, ["gain", "gain_upper"]].astype(float), gain(*fit)[["mean", "upper"]].iloc[0]
        )
        assert table.loc[name, "alive[5.0]"] == pytest.approx(alive(*fit).sel(time=5).mean())
    with pytest.raises(ValueError, match="1,200 quantities"):
        aft.compare(fits, answer=lambda model, idata: model.predict(idata))
