"""A structure from outside the package, on the graph, on draws and on the compiled NUTS."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import optimize, stats

import pymc_aft as aft
from pymc_aft.posterior.draws import Posterior
from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.specification.compiled import compiled_target
from pymc_aft.structures import Product, window
from pymc_aft.support.compat import groups_of, pointwise_elpd
from pymc_aft.support.workers import Workers
from tests.cases import QUIET
from tests.extensions.first_of_two import FirstOfTwo
from tests.handmade import observe
from tests.monte_carlo import LIMIT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def rows(size=300):
    """Exact, censored and late rows, with weights. The hazard falls and then rises."""
    rng = np.random.default_rng(1)
    x = rng.integers(0, 2, size)
    data = observe(
        "mixed", lambda n: np.minimum(6 * rng.weibull(0.7, n), (2 + x) * rng.weibull(5, n)), rng, size
    )
    late = (data["lower"] > 1.0) & (rng.random(size) < 0.3)
    return data.assign(x=x, entry=0.5 * late, w=rng.integers(0, 3, size), g=np.arange(size) % 6)


def by_hand(point, data):
    early, early_sigma, level, slope, sigma = point
    laws = (
        stats.weibull_min(1 / early_sigma, scale=np.exp(early)),
        stats.weibull_min(1 / sigma, scale=np.exp(level + slope * data["x"])),
    )
    lower, upper, entry = (
        laws[0].sf(data[end]) * laws[1].sf(data[end]) for end in ("lower", "upper", "entry")
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        density = lower * sum(law.pdf(data["upper"]) / law.sf(data["upper"]) for law in laws)
    return data["w"] @ np.log(np.where(data["lower"] == data["upper"], density, lower - upper) / entry)


def test_the_maximum_is_that_of_the_likelihood_written_by_hand():
    data = rows()
    priors = {"early_sigma": 1 / 0.7}
    model = aft.Model(
        "Surv(lower, upper) ~ x",
        data,
        "weibull",
        entry="entry",
        weights="w",
        structure=FirstOfTwo(),
        priors=priors,
    )
    table = model.maximum_likelihood()
    best = optimize.minimize(
        lambda p: -by_hand([p[0], 1 / 0.7, *p[1:]], data),
        [1.8, 0.7, 0.4, 0.2],
        method="Nelder-Mead",
        tol=1e-7,
    )
    names = ["early_Intercept", "Intercept", "x", "sigma"]
    np.testing.assert_allclose(table.loc[names, "estimate"], best.x, atol=1e-4)
    assert table.attrs["log_likelihood"] == pytest.approx(-best.fun, abs=1e-6)


@dataclass(frozen=True)
class ThreeParts(FirstOfTwo):
    """A third time, of which each row is only known to be past its lower bound, given its entry."""

    @property
    def formulas(self):
        return {"early": self.early, "other": "~ x + (1 + x | g)"}

    def products(self, seen):
        own = seen["event"]
        other = {"other": window(own.lower, entry=own.entry)}
        return [Product({**each.windows, **other}, each.factor) for each in super().products(seen)]

    def selection(self, seen):
        return [Product(dict.fromkeys(("early", "event"), window(seen["event"].entry)))]


@pytest.mark.parametrize(
    ("family", "others"),
    [
        ("weibull", ["sigma ~ x", "early_cure ~ x + (1 | g)"]),
        ("lognormal", ["early_sigma ~ x", "cure ~ 1"]),
        ("spline", ["other_cure ~ 1"]),
        pytest.param("gompertz", [], marks=pytest.mark.slow),
        pytest.param("gengamma", ["other_sigma ~ x"], marks=pytest.mark.slow),
        pytest.param(aft.Convolution("weibull"), ["sigma ~ x"], marks=pytest.mark.slow),
    ],
)
def test_three_parts_with_correlated_effects_have_one_likelihood_everywhere(family, others):
    """The kernels' against the graph's and the draws', and the kernels' gradient against differences."""
    model = aft.Model(
        ["Surv(lower, upper) ~ x + (1 | g)", *others],
        rows(60),
        family,
        entry="entry",
        weights="w",
        effects="correlated",
        structure=ThreeParts("~ (1 | g)"),
    )
    graph, specification, rng = model.pymc_model, model.specification, np.random.default_rng(1)
    assert len(graph.coords["g_pair"]) == 6
    density = Density(compiled_target(specification, graph), Workers())
    start = remove_value_transforms(graph).initial_point(0) | specification.start(rng)
    position = density.reach(*density.read(start)) + 0.1 * rng.normal(size=density.position.size)
    direction = 1e-6 * rng.normal(size=position.size)
    change = density.at(position + direction)[0] - density.at(position - direction)[0]
    assert change == pytest.approx(2 * density.at(position)[1] @ direction, rel=1e-5)

    point = {graph[name]: value for name, value in density.values().items()}
    logp = pm.logp(graph["event_time"], specification.bounds, warn_rvs=False)
    expected = logp.eval(point, mode="FAST_COMPILE", on_unused_input="ignore")
    assert density.likelihood() == pytest.approx(expected.sum(), rel=1e-8)
    values = pytensor.function(
        list(point), graph.deterministics, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    draws = dict(zip(graph.deterministics, values(*point.values()), strict=True)) | point
    posterior = Posterior(specification, {each.name: own[None] for each, own in draws.items()}, {})
    np.testing.assert_allclose(posterior.conditional_log_likelihood()[0], expected, rtol=1e-8, atol=1e-12)


@pytest.mark.slow
@pytest.mark.ci
def test_a_fit_recovers_the_truth_and_can_be_checked_and_saved(tmp_path):
    truth = {"early_Intercept": 1.8, "early_sigma": 1.4, "Intercept": 0.7, "beta": [0.4], "sigma": 0.2}
    priors = {
        "early_sigma": aft.Prior("LogNormal", mu=0.3, sigma=0.3),
        "sigma": aft.Prior("HalfNormal", sigma=0.3),
    }
    blank = aft.Model("Surv(lower, upper) ~ x", rows(), "weibull", structure=FirstOfTwo(), priors=priors)
    model = aft.Model(data=blank.simulate(truth, dropout=3.0, random_seed=1), **blank.arguments)
    assert "compiled NUTS" in repr(model) and "the first of two times" in repr(model)
    idata = model.fit(200, chains=2, cores=1, random_seed=1, **QUIET)
    table = model.summary(idata)
    assert (np.abs(table["mean"] - np.hstack([1.8, 1.4, 0.4, 0.7, 0.2])) < LIMIT * table["sd"]).all()

    aft.save(tmp_path / "fit.nc", model, idata)
    loaded = aft.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(pointwise_elpd(aft.loo(*loaded)), pointwise_elpd(aft.loo(model, idata)))
    draws = groups_of(idata)["posterior"]
    expected = stats.weibull_min.sf(2.0, 1 / draws["early_sigma"], scale=np.exp(draws["early_Intercept"]))
    np.testing.assert_allclose(
        model.predict(idata, times=[2.0], part="early")[:, :, 0, 0], expected, rtol=1e-6
    )
    replicated = pm.sample_posterior_predictive(idata, model.pymc_model, random_seed=1, progressbar=False)
    share = (groups_of(replicated)["posterior_predictive"]["event_time"][..., 0] < 1.0).mean(["row"])
    assert abs(share.mean() - (model.data["upper"] < 1.0).mean()) < LIMIT * share.std()
    aft.predictive_check(model, idata, draws=10, random_seed=1)
    residuals = aft.residuals(model, idata, draws=1, random_seed=1).values[0, 0]
    assert abs(residuals.mean()) < LIMIT / np.sqrt(residuals.size)
    assert abs(residuals.var() - 1) < LIMIT * np.sqrt(2 / residuals.size)
    with pytest.raises(ValueError, match="the first of two times"):
        aft.concordance(model, idata)


def test_a_formula_for_a_part_that_the_structure_lacks_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'early_sigma'"):
        aft.Model(["Surv(lower, upper) ~ x", "erly_sigma ~ x"], rows(), "weibull", structure=FirstOfTwo())
    with pytest.raises(ValueError, match="onset= and structure="):
        aft.Model("Surv(lower, upper) ~ x", rows(), onset="Surv(entry) ~ 1", structure=FirstOfTwo())
