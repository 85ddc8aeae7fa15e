import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_aft as aft
from pymc_aft import Prior
from pymc_aft.diagnostics.integrated import integrated_log_likelihood
from pymc_aft.diagnostics.loo import require_same_rows
from pymc_aft.diagnostics.pareto import psis_loo
from pymc_aft.posterior.draws import Posterior, posterior_of
from pymc_aft.support.compat import pointwise_elpd
from tests.cases import QUIET, field_data
from tests.handmade import handmade
from tests.monte_carlo import LIMIT, mean_and_error

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FIT = {
    "draws": 1500,
    "tune": 100,
    "chains": 1,
    "sweeps": 4,
    "random_seed": 1,
    "log_likelihood": False,
    **QUIET,
}


def log_mean_and_error(values):
    mean, error = mean_and_error(values)
    return np.log(mean), error / mean


@pytest.mark.slow
@pytest.mark.parametrize(
    "doubly", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["mixture", "doubly censored"]
)
@pytest.mark.parametrize("by", [None, "id"])
def test_loo_agrees_with_real_refits(by, doubly):
    if doubly:
        data = aft.datasets.load("wide_onset").head(18).assign(id=np.arange(18) // 3)
        options = {
            "family": "lognormal",
            "onset": "Surv(onset_lower, onset_upper) ~ (1 | id)",
            "effects": "correlated",
        }
        priors = {"cov_id": Prior("InverseWishart", nu=8, scale=0.5), "sigma": 0.4, "onset_sigma": 0.5}
        model, fit = (
            aft.Model("Surv(event_lower, event_upper) ~ (1 | id)", data, priors=priors, **options),
            FIT | {"draws": 300},
        )
    else:
        data = aft.datasets.load("kidney").head(40)
        priors = {"component_mean": Prior("Normal", mu=4, sigma=1), "beta": Prior("Normal")}
        model, fit = aft.Model("Surv(time, event) ~ female + (1 | id)", data, priors=priors), FIT
    idata, rng = model.fit(**fit), np.random.default_rng(2)
    estimates, specification = pointwise_elpd(aft.loo(model, idata, by)), model.specification
    weights = np.exp(
        -integrated_log_likelihood(
            Posterior.of(specification, posterior_of(idata)), "id", np.arange(len(data)), by is None, rng
        )
    )
    for unit in (0, 4):
        held = np.flatnonzero((data["id"] - data["id"].min() if by else data.index) == unit)
        refit = aft.Model(data=data.drop(index=held), **model.arguments).fit(**fit)
        posterior = Posterior.of(specification, posterior_of(refit).drop_attrs())  # It is of other rows.
        if by:  # Brute force: the held-out cluster gets effects from their prior, many times over.
            term, repeats = specification.effects[0], posterior.take(np.repeat(posterior.draw, 30))
            drawn = np.repeat(term.random(repeats.values, 1, rng), len(term.grouping.levels), axis=1)
            posterior = repeats.with_values(
                {member.name("b"): drawn[..., term.columns(member.prefix)] for member in term.members}
            )
        densities = (
            np.exp(posterior.conditional_log_likelihood(held).sum(axis=1))
            .reshape(fit["draws"], -1)
            .mean(axis=1)
        )
        expected, error = log_mean_and_error(densities)
        assert abs(estimates[unit] - expected) < LIMIT * np.hypot(
            error, log_mean_and_error(weights[:, unit])[1]
        )


def test_four_effects_a_cluster_are_integrated_out_as_the_closed_form_says():
    rng = np.random.default_rng(1)
    kinds, index = np.tile(np.arange(4), 30), np.arange(120) // 8
    logs = rng.multivariate_normal(np.zeros(4), 0.3 + 0.2 * np.eye(4), 15)[index, kinds] + 0.3 * rng.normal(
        size=120
    )
    data = pd.DataFrame({"time": np.exp(logs), "kind": kinds.astype(str), "id": index}).replace(
        {"kind": dict(zip("0123", "abcd", strict=True))}
    )
    model = aft.Model("Surv(time) ~ (1 + kind | id)", data, "lognormal")
    posterior = Posterior.of(model.specification, posterior_of(model.fit(**FIT | {"draws": 200})))
    part, term = model.specification.parts[0], model.specification.effects[0]
    design, errors = (
        term.grouping.matrix[:8],
        logs[:8] - posterior.without_effects(part.location)[:, :8] - posterior.values["Intercept"][:, None],
    )
    covariances = design @ term.covariance(posterior.values) @ design.T + posterior.values["sigma"][
        :, None, None
    ] ** 2 * np.eye(8)
    whole, rest = (
        np.array(
            [
                stats.multivariate_normal.logpdf(e[first:], cov=c[first:, first:])
                for e, c in zip(errors, covariances, strict=True)
            ]
        )
        - logs[first:8].sum()
        for first in (0, 1)
    )
    for row_wise, expected in ((False, whole), (True, whole - rest)):
        ratio = np.exp(
            expected - integrated_log_likelihood(posterior, "id", np.arange(8), row_wise, rng)[:, 0]
        )
        assert abs(ratio.mean() - 1) < LIMIT * stats.sem(ratio)
        assert ratio.std() < 0.15


def test_fits_to_different_rows_are_refused():
    data = aft.datasets.load("kidney")
    models = {
        name: aft.Model("Surv(time, event) ~ 1", rows, origin=origin)
        for name, rows, origin in (
            ("all", data, 0),
            ("later origin", data, 1),
            ("fewer", data[1:], 0),
            ("changed", data.replace({"time": {447: 448}}), 0),
        )
    }
    require_same_rows([models["all"], models["later origin"]])
    for other, message in (("fewer", "76 and 75 rows"), ("changed", "differ in row 6")):
        with pytest.raises(ValueError, match=message):
            aft.compare({name: (models[name], None) for name in ("all", other)})


@pytest.mark.parametrize(("terms", "by"), [("(1 | g)", None), ("(1 | g)", "id"), ("(1 + x | g)", None)])
def test_a_subject_within_a_cluster_is_left_out_alike_however_its_rows_are_cut(terms, by):
    """Against the closed form: given its partner, a subject's log time is normal."""
    rng = np.random.default_rng(1)
    whole = pd.DataFrame({"id": np.arange(40), "g": np.arange(40) % 20, "start": 0.0, "event": 1, "x": 0.0})
    whole = whole.assign(stop=np.exp(rng.normal(size=20)[whole["g"]] + 0.5 * rng.normal(size=40)))
    whole.loc[[19, 39], "x"] = [-1.0, 1.0]
    half = whole["stop"][:5] / 2
    cut = pd.concat([whole[:5].assign(stop=half, event=0), whole[5:], whole[:5].assign(start=half)])
    model = aft.Model(f"Surv(start, stop, event) ~ {terms}", cut, "lognormal", subject=None if by else "id")
    spread = {"sd_g": {"Intercept": 1.0}}
    if "x" in terms:
        spread = {"sd_g": {"Intercept": 1.0, "x": 0.1}, "corr_g": {"Intercept, x": 0.0}, "beta": {"x": 0.0}}
    result = aft.loo(model, handmade(400, Intercept=0.0, sigma=0.5, **spread), by)
    logs = np.log(whole["stop"].to_numpy())
    expected = stats.norm.logpdf(logs, 0.8 * np.roll(logs, 20), np.sqrt(0.45)) - logs
    np.testing.assert_allclose(pointwise_elpd(result)[:19], expected[:19], atol=0.01)


def test_a_heavy_tail_raises_the_alarm_only_where_the_weights_differ_enough_to_matter():
    tail = stats.pareto(1 / 1.4).rvs((4, 1000), random_state=1)
    ratios = np.stack([1 + 0.01 * tail / tail.max(), tail], axis=-1)
    block = xr.DataArray(-np.log(ratios), {"chain": range(4), "draw": range(1000), "row": ["early", "odd"]})
    block = block.rename("event_time")
    with pytest.warns(UserWarning, match="greater than 0.70 for 'odd', so"):
        both = psis_loo([block], 1.0, block["row"])
    assert both["warning"] and both["pareto_k"][0] < 0.7 < 1 < both["pareto_k"][1]
    assert not psis_loo([block.isel(row=[0])], 1.0, block["row"][:1])["warning"]


@pytest.mark.slow
def test_rows_censored_in_the_first_days_of_gbsg_raise_no_alarm():
    model = aft.Model("Surv(rfstime, event=status) ~ hormon + grade + nodes", field_data("gbsg"), "gengamma")
    result = aft.loo(model, model.fit(cores=1, random_seed=1, **QUIET))
    is_early = (model.data["status"] == 0) & (model.data["rfstime"] < 100)
    assert result["pareto_k"].values[is_early.to_numpy()].max() < 0.7
