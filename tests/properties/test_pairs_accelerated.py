"""Every invariance under every pair of options, in the accelerated families."""

import pytest

from tests.properties.plan import numbered_cases, try_case


@pytest.mark.parametrize(**numbered_cases(is_accelerated=True))
def test_no_change_of_form_changes_an_answer(case, turn):
    try_case(case, turn)
