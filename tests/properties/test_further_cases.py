"""What the quick tests have no time for: every answer in every case, and other combinations of options."""

import pytest

from tests.properties import answers, options
from tests.properties.comparing import require_invariance
from tests.properties.fits import GivenFit
from tests.properties.invariances import GROUPS, INVARIANCES
from tests.properties.plan import affordable, try_case

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("case", options.cases(), ids=options.label)
def test_every_answer_under_every_pair_of_options(case):
    labels = affordable(case, options.cases().index(case))
    require_invariance(GivenFit(options.study_of(case)), GROUPS.values(), labels)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_other_cases_that_hold_every_pair(seed):
    for turn, case in enumerate(options.cases(seed)):
        try_case(case, turn + seed)


@pytest.mark.parametrize("name", INVARIANCES)
def test_each_invariance_alone_in_every_answer(name):
    """Where changes are made together, an answer that one of them changes is left out for all."""
    case = options.plainest(family="mixture", groups="slopes", weights=True, response="tied")
    require_invariance(GivenFit(options.study_of(case)), [[INVARIANCES[name]]], list(answers.calls()))
