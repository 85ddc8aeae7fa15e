"""Every answer under every invariance, in the first of a few models that gives it."""

from functools import cache

import pytest

from tests.properties import answers, exemptions, options
from tests.properties.comparing import answer_differences
from tests.properties.fits import ChangedFit, GivenFit
from tests.properties.invariances import GROUPS, loaded

# Between them they give every answer.
MODELS = (
    {"family": "weibull", "response": "tied", "weights": True},
    {"family": "mixture", "groups": "intercept"},
    {"family": "convolution"},
    {"family": "lognormal", "onset": True, "cure": True},
    {"family": "weibull_ph", "death": True},
    {"family": "weibull", "background": True},
)


@cache
def _plain(number):
    return GivenFit(options.study_of(options.plainest(**MODELS[number])))


@cache
def _changed(number, changes):
    return ChangedFit(_plain(number), changes)


def _is_given(label, fit):
    fit.answers[label, 0] = answers.answer(label, fit)
    return not isinstance(fit.answers[label, 0], answers.Refusal)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("label", answers.calls())
def test_no_change_of_form_changes_the_answer(label):
    missing = answers.unknown_arguments(label)
    assert not missing, f"Give {missing} a value in `answers.ARGUMENTS` or `answers.CALLS`."
    number = next((each for each in range(len(MODELS)) if _is_given(label, _plain(each))), None)
    assert number is not None, f"Add a model that gives it to MODELS: {_plain(0).answers[label, 0]}"
    for group in GROUPS.values():
        changes = tuple(
            each
            for each in group
            if each is not loaded
            and exemptions.holds(each, _plain(number).study.options)
            and not exemptions.changes_answer([each], label)
        )
        found = list(answer_differences(label, _changed(number, changes)))
        assert not found, "\n".join([f"Under {', '.join(each.__name__ for each in changes)}:", *found])
