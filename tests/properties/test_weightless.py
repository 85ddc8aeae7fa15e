"""A row of weight zero changes nothing, even if it enters first and leaves last.

The suite's own weightless rows only come later than the others.
"""

from dataclasses import replace

import pytest

from tests.properties import answers, invariances, options
from tests.properties.comparing import require_invariance
from tests.properties.fits import GivenFit
from tests.properties.study import NOBODY


def weightless_rows_that_enter_first(study):
    study = invariances.weightless_rows(study)
    return replace(
        study, rows=study.rows.assign(start=study.rows["start"].mask(study.rows["whose"] == NOBODY, 0.0))
    )


@pytest.mark.slow
@pytest.mark.parametrize("family", [pytest.param("weibull", marks=pytest.mark.ci), "spline"])
def test_the_earliest_entry_is_that_of_a_row_that_counts(family):
    study = options.study_of(options.plainest(family=family, entry=True, weights=True))
    study = replace(study, rows=study.rows.assign(start=study.rows["start"].clip(lower=0.1)))
    labels = [each for each in answers.calls() if each.startswith(("plot", "concordance"))]
    labels.remove("plot_cpo")  # It draws each row at its position.
    require_invariance(GivenFit(study), [[weightless_rows_that_enter_first]], labels)
