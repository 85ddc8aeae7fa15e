"""The draws' likelihood, the graph and the compiled kernels, against quadrature of the definitions."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_aft as aft
from tests.structures.small import CAUSES, DELAYS, FAMILIES, HISTORIES, Drawn, integral, quiet_model

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def require_agreement(drawn, expected, family):
    """A mixture's cells are of the second order, and the other rules' nodes of a high one."""
    weights = drawn.model.specification.design.response.weights
    assert_allclose(
        drawn.pointwise(),
        weights * np.log(np.where(weights > 0, expected, 1.0)),
        atol=3e-3 if family == "mixture" else 2e-5,
    )
    total = drawn.pointwise().sum()
    assert drawn.by_graph() == pytest.approx(total, rel=1e-7)
    value, error = drawn.by_kernels()
    assert value == pytest.approx(total, rel=1e-9) and error < 1e-6


def of_history(drawn, row, is_reset, half=0.0):
    """`half` is half the step to which deaths were rounded."""
    own, (event, death, after) = (
        HISTORIES.iloc[row],
        (drawn.law(name, row) for name in ("event", "death", "after")),
    )
    first, last = (own["exit"] - half, own["exit"] + half) if own["dead"] else (own["exit"], np.inf)

    def through(u):
        if is_reset:
            later = after.of_window(first - u, last - u)
        else:
            later = after.of_window(np.maximum(first, u), last + 0 * u) / after.survival(u)
        return event.density(u) * death.survival(u) * later

    kinks = (*event.kinks, first, *(end - each for end in (first, last) for each in after.kinks))
    if own["well"] == own["ill"]:
        value = through(own["ill"])
    elif not np.isnan(own["ill"]):
        value = integral(through, own["well"], own["ill"], *kinks)
    else:
        value = integral(through, own["well"], min(last, own["exit"] + half * own["dead"]), *kinks)
        if half and own["dead"]:
            value += integral(
                lambda v: event.survival(v) * death.density(v), max(first, own["well"]), last, *kinks
            )
        else:
            value += event.survival(first) * death.of_window(first, last)
    return value / event.survival(own["entry"]) / death.survival(own["entry"])


def histories(family, clock, data=HISTORIES, formula="Surv(well, ill) ~ x + (1 | id)", **options):
    death = "Surv(exit, event=dead) ~ x + (1 | id)"
    options = {
        "entry": "entry",
        "weights": "w",
        "effects": "correlated",
        "after": "~ x",
        "death": death,
    } | options
    return quiet_model(formula, data, family, clock=clock, **options)


@pytest.mark.parametrize("clock", ["forward", "reset"])
@pytest.mark.parametrize("family", FAMILIES)
def test_illness_and_death_have_the_likelihood_of_their_definition(family, clock):
    drawn = Drawn(histories(FAMILIES[family], clock))
    require_agreement(drawn, [of_history(drawn, row, clock == "reset") for row in range(10)], family)


@pytest.mark.parametrize("shape", [0.4, 0.7, 3.0])
def test_a_hazard_that_is_infinite_just_after_the_illness_is_integrated(shape):
    drawn = Drawn(histories("weibull_ph", "reset"), after_shape=shape, shape=0.7)
    expected = [of_history(drawn, row, True) for row in range(10)]
    assert_allclose(drawn.pointwise(), HISTORIES["w"] * np.log(expected), atol=2e-4)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_a_death_within_a_window_is_integrated_over(clock):
    data = HISTORIES.assign(
        first=HISTORIES.eval("exit - 0.1 * dead"),
        last=(HISTORIES["exit"] + 0.1).where(HISTORIES["dead"] == 1),
    )
    drawn = Drawn(histories("weibull", clock, data, death="Surv(first, last) ~ x + (1 | id)"))
    require_agreement(drawn, [of_history(drawn, row, clock == "reset", 0.1) for row in range(10)], "weibull")


def test_each_part_takes_its_own_family_and_further_formulas():
    families = {"event": "mixture", "death": "gompertz", "after": "weibull"}
    formulas = ["Surv(well, ill) ~ x + (1 | id)", "sigma ~ x", "cure ~ 1", "after_sigma ~ x"]
    drawn = Drawn(histories(families, "forward", formula=formulas))
    require_agreement(drawn, [of_history(drawn, row, False) for row in range(10)], "mixture")


@pytest.mark.parametrize("family", FAMILIES)
def test_competing_risks_have_the_likelihood_of_their_definition(family):
    options = {"cause": "cause", "entry": "entry", "weights": "w", "effects": "correlated"}
    drawn = Drawn(quiet_model("Surv(lower, upper) ~ x + (1 | id)", CAUSES, FAMILIES[family], **options))

    def of_row(row, entry, lower, upper, cause):
        laws = {name: drawn.law(name, row) for name in "ab"}

        def survival(time):
            return laws["a"].survival(time) * laws["b"].survival(time)

        def density(time):
            own = [cause] if isinstance(cause, str) else "ab"
            return sum(laws[name].density(time) / laws[name].survival(time) for name in own) * survival(time)

        if np.isnan(upper):
            return survival(lower) / survival(entry)
        return (
            density(lower) if lower == upper else integral(density, lower, upper, *laws["a"].kinks)
        ) / survival(entry)

    rows = CAUSES[["entry", "lower", "upper", "cause"]].itertuples()
    require_agreement(drawn, [of_row(*each) for each in rows], family)


@pytest.mark.parametrize("family", ["weibull", "spline", "mixture"])
def test_wrong_tests_have_the_likelihood_of_their_definition(family):
    rng = np.random.default_rng(3)
    visits = CAUSES.loc[np.repeat(range(10), rng.integers(1, 6, 10))].reset_index(names="person")
    size = len(visits)
    visits = visits.assign(
        age=rng.integers(1, 9, size) / 2, found=rng.random(size) < 0.5, by=rng.choice(["p", "q"], size)
    )
    options = {"subject": "person", "misclassified": "by", "entry": "entry", "weights": "w"}
    drawn = Drawn(
        quiet_model(
            "Visits(age, found) ~ x + (1 | id)",
            visits.sample(frac=1, random_state=1),
            FAMILIES[family],
            **options,
        )
    )
    accuracy = [
        dict(zip("pq", drawn.values[name][0], strict=True)) for name in ("sensitivity", "specificity")
    ]

    def of_subject(row, own):
        law, entry, total = drawn.law("event", row), own["entry"].iloc[0], 0.0
        for lower, upper in pairwise(np.unique([entry, *own["age"][own["age"] > entry], np.inf])):
            positive = np.where(
                own["age"] >= upper, own["by"].map(accuracy[0]), 1 - own["by"].map(accuracy[1])
            )
            total += law.of_window(lower, upper) * np.where(own["found"], positive, 1 - positive).prod()
        return total / law.survival(entry)

    require_agreement(drawn, [of_subject(*each) for each in visits.groupby("person")], "no cells")


def after_onset(density, delay, first, last, lower, upper, kinks=()):
    """The probability of the event's window, over an onset with this density."""
    upper = np.inf if np.isnan(upper) else upper

    def integrand(u):
        return density(u) * delay.of_window(lower - u, upper - u)

    ends = (end - each for end in (lower, upper) for each in (0.0, *delay.kinks))
    return integrand(first) if first == last else integral(integrand, first, min(last, upper), *ends, *kinks)


@pytest.mark.parametrize(
    ("family", "growth"), [*((each, 0.0) for each in FAMILIES), ("weibull", 1.5), ("mixture", -2.0)]
)
def test_a_uniform_onset_has_the_likelihood_of_its_definition(family, growth):
    options = {"onset": "Surv(first, last)", "right_truncation": "close", "weights": "w"}
    formula = "Surv(lower, upper) ~ x + (1 | id)"
    drawn = Drawn(
        quiet_model(formula, DELAYS, FAMILIES[family], onset_family=aft.UniformOnset(growth), **options)
    )

    def of_row(row, first, last, lower, upper, close):
        total = integral(lambda u: np.exp(growth * u), first, last) or np.exp(growth * first)
        own = (lambda u: np.exp(growth * u) / total), drawn.law("event", row), first, last
        return after_onset(*own, lower, upper) / (after_onset(*own, 0.0, close) if close < np.inf else 1.0)

    require_agreement(drawn, [of_row(*each) for each in DELAYS.iloc[:, :5].itertuples()], family)


@pytest.mark.parametrize(("family", "tolerance"), [("weibull", 1e-6), ("mixture", 2e-4)])
def test_the_compiled_likelihood_of_a_fitted_onset_is_the_adaptive_one(family, tolerance):
    data = DELAYS.assign(last=DELAYS["last"].mask(DELAYS.index.isin([2, 7])))
    options = {"onset": "Surv(first, last) ~ x", "right_truncation": "close", "weights": "w"}
    model = quiet_model(["Surv(lower, upper) ~ x", "sigma ~ x"], data, FAMILIES[family], **options)
    drawn = Drawn(model)
    value, error = drawn.by_kernels()
    assert value == pytest.approx(drawn.pointwise().sum(), rel=tolerance) and error < 1e-6
    assert "compiled NUTS" in repr(model)
