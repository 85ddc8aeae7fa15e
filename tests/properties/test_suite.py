"""The suite covers what the package offers, excuses only what it must, and notices a fault."""

from dataclasses import replace
from itertools import combinations, product

import pytest

from tests.cases import HERE
from tests.properties import exemptions, invariances, options, package
from tests.properties.comparing import differences
from tests.properties.covering import completed
from tests.properties.fits import GivenFit


def test_every_keyword_of_a_model_is_an_option():
    missing = set(package.model_keywords()) - {*options.KEYWORDS, *options.NOT_OPTIONS}
    assert not missing, f"Give {missing} a value in `options.KEYWORDS`, and any column in `study.py`."


def test_every_exported_family_is_tried():
    missing = set(package.family_classes()) - {type(each) for each in package.FAMILIES.values()}
    assert not missing, f"Give {missing} a name, or an instance in `package._UNNAMED`."


def _pairs():
    factors = options.factors()
    for first, second in combinations(factors, 2):
        for values in product(factors[first], factors[second]):
            yield dict(zip((first, second), values, strict=True))


def test_the_cases_hold_every_pair_of_options_that_can_go_together():
    factors, cases = options.factors(), options.cases()
    missing = [
        pair
        for pair in _pairs()
        if not any(pair.items() <= case.items() for case in cases)
        and completed(pair, factors, options.conflict)
    ]
    assert not missing
    assert not any(map(options.conflict, cases))


@pytest.mark.slow
def test_the_package_refuses_each_pair_that_is_left_out():
    plainest = {name: values[0] for name, values in options.factors().items()}
    for pair in filter(options.conflict, _pairs()):
        # What each value needs by itself, so that only their meeting can be the cause.
        first, second = (options.plainest(**{name: value}) for name, value in pair.items())
        case = first | {name: value for name, value in second.items() if value != plainest[name]} | pair
        with pytest.raises(ValueError):
            options.study_of(case).model()


@pytest.mark.parametrize("reason", exemptions.MODELS)
def test_a_model_that_is_excused_is_not_invariant_and_the_manual_says_so(reason):
    invariance, applies, example, (page, words) = exemptions.MODELS[reason]
    case = options.plainest(**example)
    assert applies(case)
    assert differences(GivenFit(options.study_of(case)), [invariance], [])
    assert words in " ".join((HERE.parent / "docs" / page).read_text(encoding="utf-8").split())


def _without_a_row(study):
    return replace(study, rows=study.rows.iloc[1:])


def _with_unchanged_knots(study):
    return replace(invariances.unit_of_time(study), family=study.model().family)


@pytest.mark.parametrize(
    ("fault", "noticed"),
    [(_without_a_row, ["priors", "logp", "concordance"]), (_with_unchanged_knots, ["logp", "predict"])],
)
def test_a_change_that_is_no_invariance_is_noticed(fault, noticed):
    plain = GivenFit(options.study_of(options.plainest(family="spline")))
    found = differences(plain, [fault], ["concordance", "predict: survival"])
    assert set(noticed) <= {each.partition(":")[0] for each in found}
