"""The smallest models in which one change once gave another answer."""

import pytest

from tests.properties import options
from tests.properties.comparing import require_invariance
from tests.properties.fits import GivenFit
from tests.properties.invariances import repeated_rows, shifted_covariate, split_rows

CASES = {
    "sigma_of_a_remote_covariate": ({"sigma": True}, shifted_covariate, ["predict: survival", "loo"]),
    "cure_on_split_rows": ({"family": "mixture", "cure": True}, split_rows, []),
    "loo_with_effects_on_split_rows": ({"family": "lognormal", "groups": "intercept"}, split_rows, ["loo"]),
    "loo_with_slopes_of_a_remote_covariate": (
        {"family": "lognormal", "groups": "slopes"},
        shifted_covariate,
        ["loo: by cluster"],
    ),
    "weights_in_scale": ({"weights": True, "function": "scale"}, repeated_rows, ["predict: survival"]),
    "weights_in_bs": ({"weights": True, "function": "bs"}, repeated_rows, ["predict: survival"]),
    "weights_in_default_quartiles": ({"weights": True}, repeated_rows, ["marginal_contrast: x"]),
}


@pytest.mark.parametrize("name", CASES)
def test_one_change_changes_no_answer(name):
    chosen, invariance, labels = CASES[name]
    require_invariance(GivenFit(options.study_of(options.plainest(**chosen))), [[invariance]], labels)
