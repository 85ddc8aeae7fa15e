"""What a fit says of the times beyond the data does not depend on the form of the rows."""

import pytest

from pymc_aft.fitting.tails import tail_warnings
from pymc_aft.posterior.selection import thinned
from tests.properties import options
from tests.properties.fits import ChangedFit, GivenFit
from tests.properties.invariances import GROUPS


@pytest.mark.parametrize("invariance", GROUPS["rows"], ids=lambda each: each.__name__)
def test_the_warning_of_a_short_follow_up_is_the_same(invariance):
    plain = GivenFit(options.study_of(options.plainest(cure=True, weights=True)))
    ours, theirs = (tail_warnings(thinned(*fit.pair)) for fit in (ChangedFit(plain, [invariance]), plain))
    assert "follow-up is too short" in theirs[0]
    assert ours == theirs
