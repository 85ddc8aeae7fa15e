"""A law with a row kernel of its own, written as the manual of format version 2 described it."""

from dataclasses import dataclass

import numba
import numpy as np
import pytest
from pymc_aft.kernels.roles import weigh

import pymc_aft as aft
from pymc_aft.distributions import WeibullHazard
from pymc_aft.distributions.law import RowKernel
from pymc_aft.effects import Effects
from pymc_aft.families import Family
from tests.extensions.first_of_two import FirstOfTwo

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@numba.njit
def exponential_rows(parameters, predictors, roles, data, slopes, by_parameters):
    """For exact and right-censored rows. `data` ends with a constant that it keeps from `weigh`."""
    lower, upper, withheld = data
    size = lower.size
    values, by_location, shares = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        log_cumulative = parameters[0] + predictors[0, i] + lower[i]
        by_location[i] = (lower[i] == upper[i]) - np.exp(log_cumulative)
        values[i] = (log_cumulative if lower[i] == upper[i] else 0.0) - np.exp(log_cumulative)
    value = weigh(roles, np.int64(0), predictors, slopes, values, shares)
    for i in range(size):
        slopes[0, i] += shares[i] * by_location[i]
        by_parameters[0] += shares[i] * by_location[i]
    return value + withheld


@dataclass(frozen=True)
class ConstantHazard(WeibullHazard):
    withheld: float = 0.0

    def row_kernel(self):
        return RowKernel(exponential_rows, self.parameters[0][None], lambda a, b, _: (a, b, self.withheld))


@dataclass(frozen=True)
class Constant(Family):
    withheld: float = 0.0
    description = "constant hazard"
    proportional_hazards = True
    summarised = ("Intercept",)

    def default_priors(self, guess):
        return {"Intercept": aft.Prior("Normal", mu=-guess.level, sigma=5, at_means=True)}

    def build(self, scope, guess, shift):
        return ConstantHazard((scope.level("Intercept", shift), 1.0), self.withheld)

    def law(self, scope, draws):
        level = draws[scope.name("Intercept")]
        return ConstantHazard((level, 1.0 + 0 * level))

    def start(self, scope, guess, rng):
        return {scope.level_name("Intercept"): rng.normal(-guess.level, 0.3)}


FORMULA, DATA = "Surv(time, event=status) ~ 1", aft.datasets.load("veteran")
RATE = DATA["status"].sum() / DATA["time"].sum()


def test_it_runs_on_the_compiled_sampler_and_finds_the_events_over_the_time_at_risk():
    model = aft.Model(FORMULA, DATA, Constant())
    assert "compiled NUTS" in repr(model)
    assert np.exp(model.maximum_likelihood().at["Intercept", "estimate"]) == pytest.approx(RATE)


def test_it_serves_one_of_several_parts_unchanged():
    options = {"structure": FirstOfTwo(), "priors": {"early_Intercept": np.log(0.25 * RATE)}}
    table = aft.Model(FORMULA, DATA, Constant(), **options).maximum_likelihood()
    assert np.exp(table.at["Intercept", "estimate"]) == pytest.approx(0.75 * RATE)
    with pytest.raises(ValueError, match="does not pass each window's whole log probability"):
        aft.Model(FORMULA, DATA, Constant(withheld=1.0), **options).maximum_likelihood()


def test_a_distribution_of_effects_must_say_how_it_is_integrated_out():
    assert "marginal" in Effects.__abstractmethods__
