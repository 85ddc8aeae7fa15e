"""Every function and special term of a formula, under every invariance."""

from importlib import import_module

import pytest

from tests.properties import options, package
from tests.properties.comparing import require_invariance
from tests.properties.fits import GivenFit
from tests.properties.invariances import GROUPS, INVARIANCES, loaded

ANSWERS = ["predict: survival", "marginal_contrast: x", "summary"]


@pytest.mark.parametrize("name", package.formula_functions())
def test_a_function_is_read_alike_in_every_form_of_the_data(name):
    try:
        plain = GivenFit(options.study_of(options.plainest(family="lognormal", function=name, weights=True)))
    except (ValueError, TypeError) as error:
        pytest.fail(f"{options.written(name)} is refused: {error}\nSay how to write it in `options.WRITTEN`.")
    require_invariance(plain, [[each for each in INVARIANCES.values() if each is not loaded]], ANSWERS)


def test_a_term_from_outside_the_package_follows_the_unit_and_the_covariates():
    import_module("tests.extensions.ridge")
    plain = GivenFit(options.study_of(options.plainest(function="ridge", weights=True)))
    require_invariance(plain, [INVARIANCES.values()], ANSWERS[:2])


@pytest.mark.slow
@pytest.mark.parametrize("name", package.formula_functions())
def test_a_function_is_read_alike_by_a_loaded_fit(name):
    plain = GivenFit(options.study_of(options.plainest(family="spline", function=name, weights=True)))
    require_invariance(plain, GROUPS.values(), ANSWERS)
