"""`mi()`: its density, its samplers, and answers with the missing values integrated out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pymc_aft as aft
from pymc_aft.posterior.draws import Posterior, posterior_of
from pymc_aft.support.compat import diagnostics, groups_of
from tests.cases import EVENTS, QUIET, event_model
from tests.monte_carlo import LIMIT
from tests.properties.draws import Graph

FIT = {"random_seed": 1, "cores": 1, "log_likelihood": False, **QUIET}


def rows(size=30, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=size)
    a = 5 + z + rng.normal(size=size)
    b = a - z + rng.normal(size=size)
    time = np.exp(0.5 * (a - 5) - 0.3 * (b - 5) + 0.5 * rng.standard_normal(size))
    data = pd.DataFrame(
        {"z": z, "a": a, "b": b, "time": time, "entry": 0.4 * time, "event": np.arange(size) % 5 > 0}
    )
    return data.assign(a=data["a"].mask(data.index % 3 == 0), b=data["b"].mask(data.index % 4 == 0))


class Given:
    """One draw of a model of z, mi(a) and mi(b), with the covariates' joint normal written out."""

    def __init__(self, **options):
        self.data = data = rows()
        self.model = aft.Model("Surv(time, event=event) ~ z + mi(a) + mi(b)", data, "lognormal", **options)
        self.graph = Graph(self.model)
        self.values = self.graph.plausible(2)
        self.idata = self.graph.idata(self.values)
        self.draw = groups_of(self.idata)["posterior"].isel(chain=0, draw=0)
        self.means, self.sds = (
            data[["z", "a", "b"]].mean().to_numpy(),
            data[["z", "a", "b"]].std(ddof=0).to_numpy(),
        )

    def normal(self, z):
        """The mean and the covariance of a and b."""
        (a0, az, b0, bz, ba), (first, second) = (
            self.draw["mi_coefficient"].values,
            self.draw["mi_variance"].values,
        )
        z = (z - self.means[0]) / self.sds[0]
        mean = np.array([a0 + az * z, b0 + bz * z + ba * (a0 + az * z)])
        covariance = np.array([[first, ba * first], [ba * first, ba**2 * first + second]])
        return self.means[1:] + self.sds[1:] * mean, covariance * np.outer(self.sds[1:], self.sds[1:])

    def predictor(self, row, z=None):
        """Its mean and its sd, at the row's own z or at another."""
        (mean, covariance), values = self.normal(row["z"]), row[["a", "b"]].to_numpy(float)
        seen, beta = ~np.isnan(values), self.draw["beta"].values
        gain = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
        mean, covariance = mean + gain @ (values - mean)[seen], covariance - gain @ covariance[seen]
        centre = float(self.draw["Intercept"]) + beta @ [row["z"] if z is None else z, *mean]
        return centre, np.sqrt(max(beta[1:] @ covariance @ beta[1:], 0.0))

    def survival(self, row, time, z=None):
        centre, sd = self.predictor(row, z)
        return stats.norm.sf(np.log(time), centre, np.hypot(sd, float(self.draw["sigma"])))


def test_the_graph_is_the_joint_density_of_the_covariates_and_the_times():
    given = Given()
    data, draw = given.data.copy(), given.draw
    densities = 0.0
    for name in "ab":
        data.loc[draw[f"missing_{name}_row"].values, name] = draw[f"missing_{name}"].values
    for _, row in data.iterrows():
        densities += stats.multivariate_normal(*given.normal(row["z"])).logpdf(row[["a", "b"]])
    law = stats.lognorm(
        float(draw["sigma"]),
        scale=np.exp(float(draw["Intercept"]) + data[["z", "a", "b"]] @ draw["beta"].values),
    )
    densities += np.where(data["event"], law.logpdf(data["time"]), law.logsf(data["time"])).sum()
    priors = given.model.priors
    densities += (
        stats.norm.logpdf(draw["mi_coefficient"]).sum()
        + stats.invgamma.logpdf(draw["mi_variance"], 1, scale=0.1).sum()
    )
    densities += stats.norm.logpdf(
        draw["beta"], 0, [priors[f"beta[{each}]"].parameters["sigma"] for each in draw["coef"].values]
    ).sum()
    level, scale = priors["Intercept"].parameters, priors["sigma"].parameters["sigma"]
    densities += stats.norm.logpdf(draw["centred_Intercept"], level["mu"], level["sigma"])
    densities += np.log(2) + stats.t.logpdf(draw["sigma"], 3, scale=scale)
    assert given.graph.log_densities(given.values)[:, 0].sum() == pytest.approx(densities)


@pytest.mark.parametrize("entry", [None, "entry"])
def test_the_pointwise_likelihood_is_of_the_times_alone_with_the_missing_values_integrated_out(entry):
    given, expected = Given(entry=entry), []
    sigma, nodes = float(given.draw["sigma"]), np.linspace(-8, 8, 2001)
    for _, row in given.data.iterrows():
        centre, sd = given.predictor(row)
        law = stats.lognorm(sigma, scale=np.exp(centre + sd * nodes))
        values = (law.pdf if row["event"] else law.sf)(row["time"]) / (law.sf(row["entry"]) if entry else 1.0)
        expected.append(np.log(integrate.trapezoid(values * stats.norm.pdf(nodes), nodes)))
    found = Posterior.of(given.model.specification, posterior_of(given.idata)).conditional_log_likelihood()
    assert_allclose(found[0], expected, atol=1e-6)


def test_a_new_rows_missing_values_are_integrated_out():
    given = Given()
    new = pd.DataFrame({"z": [0.5, -1, 2, 0], "a": [None, 4.0, None, 6.0], "b": [None, None, 3.0, 5.0]})
    found = given.model.predict(given.idata, new, times=1.3)[0, 0, :, 0]
    assert_allclose(found, [given.survival(row, 1.3) for _, row in new.iterrows()], rtol=1e-9)
    alone = given.model.predict(given.idata, {"z": 0.5, "a": None, "b": np.nan}, times=1.3)[0, 0]
    assert alone.item() == pytest.approx(found[0])


def test_a_contrast_imputes_from_each_row_as_it_really_was():
    given = Given()
    found = aft.marginal_contrast(given.model, given.idata, "z", [-1, 2], times=1.3, summary=False)[
        "survival"
    ]
    expected = [np.mean([given.survival(row, 1.3, z) for _, row in given.data.iterrows()]) for z in (-1, 2)]
    assert_allclose(found[0, 0, :, 0], expected, rtol=1e-9)


def _agree(first, second, prefix=""):
    for name in (
        "beta",
        "sigma",
        *(prefix + each for each in ("mi_coefficient", "mi_variance", "missing_a")),
    ):
        for one, other in zip(
            *(np.moveaxis(np.atleast_3d(each[name]), -1, 0) for each in (first, second)), strict=True
        ):
            errors = [each.std() / np.sqrt(diagnostics(each)[0]) for each in (one, other)]
            assert abs(one.mean() - other.mean()) < LIMIT * np.hypot(*errors), name


@pytest.mark.slow
@pytest.mark.ci
def test_the_two_compiled_samplers_agree():
    model = aft.Model("Surv(time, event=event) ~ z + mi(a) + mi(b)", rows(), "lognormal")
    _agree(
        *(
            groups_of(model.fit(1000, chains=2, sampler=each, **FIT))["posterior"]
            for each in ("gibbs", "compiled")
        )
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formulas", "options"),
    [(["z + mi(a) + mi(b)"], {"entry": "entry"}), (["z", "sigma ~ z + mi(a)"], {})],
    ids=["entry", "sigma"],
)
def test_the_compiled_sampler_agrees_with_the_graphs(formulas, options):
    model = aft.Model(
        [f"Surv(time, event=event) ~ {formulas[0]}", *formulas[1:]], rows(60), "weibull", **options
    )
    _agree(
        *(
            groups_of(model.fit(2000, chains=2, sampler=each, **FIT))["posterior"]
            for each in ("nuts", "compiled")
        ),
        prefix="sigma_" * (len(formulas) > 1),
    )


@pytest.mark.slow
@pytest.mark.parametrize("family", ["mixture", "lognormal", "penalized"])
def test_it_recovers_a_coefficient_that_complete_rows_miss(family):
    """The value is mostly missing where the event came early."""
    rng = np.random.default_rng(2)
    x, z = rng.normal(size=(2, 1500))
    time = np.exp(0.6 * x + 0.3 * z + 0.7 * rng.standard_normal(1500))
    data = pd.DataFrame(
        {"time": time, "z": z, "x": np.where((time < 0.9) & (rng.random(1500) < 0.85), np.nan, x)}
    )
    found = {}
    for term, own in (("mi(x)", data), ("x", data.dropna())):
        model = aft.Model(f"Surv(time) ~ z + {term}", own, family)
        row = model.summary(model.fit(chains=2, **FIT)).loc[f"beta[{term}]"]
        found[term] = abs(row["mean"] - 0.6) / row["sd"]
    assert found["mi(x)"] < 3 < found["x"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_flchain_lies_at_the_maximum_of_the_integrated_likelihood():
    model = event_model("flchain_missing")
    means = model.summary(model.fit(chains=2, **FIT))["mean"]
    for name, (estimate, error) in EVENTS["flchain_missing"]["near"].items():
        assert abs(means[name] - estimate) < 0.4 * error


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("a", {}, r"'a' is missing in rows 0, 3, 6.*dropna=True.*mi\(a\).*aft.fit_imputed"),
        ("mi(a) + I(a ** 2)", {}, "'a' is missing"),
        ("mi(a):z", {}, "must be a term by itself.*fit_imputed"),
        ("log(mi(a))", {}, r"as in mi\(log\(x\)\)"),
        ("s(mi(a))", {}, "must be a term by itself"),
        ("mi(a > 5)", {}, "For a factor or a yes or no"),
        ("mi(log(a - 5))", {}, "is not finite in row"),
        ("mi(a); sigma ~ mi(b)", {}, "only one of a model's formulas"),
        ("mi(a)", {"weights": "time"}, "has a weight or is one stretch"),
        ("mi(a)", {"death": "Surv(time) ~ 1"}, "does not serve a model of"),
    ],
)
def test_a_misuse_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        aft.Model(f"Surv(time) ~ {formula}".split(";"), rows(), "weibull", **options)
