"""The manual's table of families and options. A "yes" fits, and gives answers that are finite and agree.

`python -m tests.families.test_combinations` prints it.
"""

import numpy as np
import pytest
from scipy import integrate

import pymc_aft as aft
from pymc_aft.support.compat import from_groups, groups_of
from tests.cases import HERE, QUIET
from tests.properties import answers, options, package
from tests.properties.fits import GivenFit
from tests.properties.results import numbers

pytestmark = pytest.mark.filterwarnings("ignore")  # of convergence: the draws are given, or few

_TITLES = {"convolution": "`Convolution`", "spline_odds": "spline, odds"}
OPTIONS = {
    **{f"`{name} ~`": {name: True} for name in package.PARAMETERS},
    "`strata()`": {"strata": True},
    "`tve()`": {"tve": True},
    "Weights, truncation": {"weights": True, "right_truncation": True, "entry": True},
    "Gamma frailty": {"groups": "intercept", "effects": "gamma"},
    "Penalized effects": {"groups": "intercept", "effects": "penalized"},
    "`onset=`": {"onset": True},
}
CELLS = [
    pytest.param(family, title, id=f"{family}-{own.get('effects', next(iter(own)))}")
    for family in package.FAMILIES
    for title, own in OPTIONS.items()
    if not options.conflict(options.plainest() | {"family": family, "response": "windows", **own})
]
_UNBOUNDED = ("turnbull", "predict: mean")  # A tail that falls as a power of time can have no mean.
_OF_TIMES = ("gelfand_ghosh", "predict: quantile", "predict: time")  # infinite if the event may never come
_MAY_BE_MISSING = ("ratio", "p_value", "ess_", "p_worse")  # columns that do not apply to every row


def given_fit(family, **own):
    """None if the model is refused."""
    try:
        return GivenFit(
            options.study_of(options.plainest() | {"family": family, "response": "windows", **own})
        )
    except ValueError as error:
        if not answers.is_deliberate(error):
            raise
        return None


def line_of(family, fits):
    has_maximum = not isinstance(answers.answer("maximum_likelihood", given_fit(family)), answers.Refusal)
    cells = ("yes" if each else "-" for each in (*fits, has_maximum))
    title = _TITLES.get(family, f'`"{family}"`')
    return f"| {' | '.join((title, *cells))} |"


def require_curves_that_agree(fit):
    model, idata, row = fit.pair[0], answers.with_draws(fit.pair[1], [0]), fit.study.table([4])
    times = np.linspace(0.0, 2.0, 129) ** 2  # close together where a hazard may be infinite

    def predicted(kind, **points):
        return model.predict(idata, row, kind, **points or {"times": times[1:]}).values[:, 0, 0]

    survival = predicted("survival", times=times)
    assert np.allclose(survival[:, 0], 1) and (np.diff(survival) <= 0).all() and (survival > 0).all()
    density = predicted("density")
    assert np.allclose(predicted("cdf"), 1 - survival[:, 1:])
    assert np.allclose(predicted("cumulative_hazard"), -np.log(survival[:, 1:]))
    assert np.allclose(predicted("hazard") * survival[:, 1:], density)
    around = predicted("cdf", times=times[80] + np.array([-1e-5, 1e-5]))
    assert np.allclose(np.diff(around)[:, 0] / 2e-5, density[:, 79], rtol=1e-4)
    assert np.allclose(predicted("rmst", times=4.0)[:, 0], integrate.trapezoid(survival, times), rtol=1e-3)
    assert np.allclose(np.diagonal(predicted("quantile", q=1 - survival[:, 80])), times[80], rtol=1e-4)


def require_the_graphs_likelihood(fit):
    """The harmonic mean over one draw is that draw's likelihood."""
    model, idata = fit.pair
    draw = groups_of(idata)["posterior"].isel(chain=[0], draw=[0])
    _, (expected,) = fit.graph.log_densities({name: draw[name].values[0] for name in fit.graph.free})
    found = aft.cpo(model, from_groups({"posterior": draw}), "harmonic")["log_cpo"].sum()
    assert np.isfinite(found) and found == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("family", package.FAMILIES)
def test_the_manuals_table_is_what_builds_and_predicts(family):
    fits = [given_fit(family, **own) for own in OPTIONS.values()]
    assert line_of(family, fits) in (HERE.parent / "docs" / "models.md").read_text(encoding="utf-8")
    for fit in filter(None, fits):
        fit.values = fit.graph.plausible(2)
        require_curves_that_agree(fit)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "title"), CELLS)
def test_each_yes_fits_by_default_and_gives_every_answer(family, title):
    fit = given_fit(family, **OPTIONS[title])
    model = fit.graph.model
    fit.pair = model, model.fit(draws=16, tune=50, chains=2, cores=1, random_seed=0, **QUIET)
    assert (groups_of(fit.pair[1])["posterior"]["beta"].std("draw") > 0).all()
    require_curves_that_agree(fit)
    require_the_graphs_likelihood(fit)
    may_never_come = family == "gompertz" or fit.study.options["cure"]
    for label, (_, own) in answers.calls().items():
        result = answers.answer(label, fit)
        if isinstance(result, answers.Refusal):
            continue
        for name, values in numbers(result, fit.study, "data" in own).items():
            is_allowed = np.isinf(values) & (label in _UNBOUNDED or (may_never_come and label in _OF_TIMES))
            is_allowed |= np.isnan(values) & any(each in name for each in _MAY_BE_MISSING)
            assert (np.isfinite(values) | is_allowed).all(), f"{label}: {name} is {values}"


if __name__ == "__main__":
    print(f"| {' | '.join(('Family', *OPTIONS, 'Maximum likelihood'))} |")
    print("| --- " * (len(OPTIONS) + 2) + "|")
    for name in package.FAMILIES:
        print(line_of(name, [given_fit(name, **own) for own in OPTIONS.values()]))
