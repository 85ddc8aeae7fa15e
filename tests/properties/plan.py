"""Which answers and invariances each case of a covering array tries."""

from tests.properties import answers, invariances, options
from tests.properties.comparing import require_invariance
from tests.properties.fits import GivenFit

_EVERY_CASE = ("predict: own rows",)
# Left to the slow tests where there are effects or right truncation, under which each can take seconds.
_DEAR = (*answers.INTEGRATING, "cumulative_incidence", "marginal_contrast", "plot_", "predictive_check")
_OF_LOO = ("cpo", "compare", "pseudo_bayes_factor", "plot_cpo")
_TURNS = 20  # A case gives one in so many of the other answers, and is saved and loaded as seldom.


def affordable(case, turn):
    """The answers, less those that would take minutes to integrate over both an onset and effects.

    Those that only restate `loo` take turns where it has effects to integrate.
    """
    left_out = ()
    if case["groups"]:
        resting = tuple(each for each in _OF_LOO if each != _OF_LOO[turn % len(_OF_LOO)])
        left_out = answers.INTEGRATING if case["onset"] else resting
    return [label for label in answers.calls() if not label.startswith(left_out)]


def try_case(case, turn):
    """With all the changes at once, since a model costs more to build than to ask."""
    share = list(answers.calls())[turn % _TURNS :: _TURNS]
    is_dear = case["groups"] or case["right_truncation"]
    labels = [label for label in share if not (is_dear and label.startswith(_DEAR))]
    rests = {invariances.loaded: turn % _TURNS, invariances.polars: turn % 2}
    changes = [each for each in invariances.INVARIANCES.values() if not rests.get(each)]
    require_invariance(
        GivenFit(options.study_of(case)), [changes], list(dict.fromkeys([*_EVERY_CASE, *labels]))
    )


def numbered_cases(is_accelerated):
    """For `pytest.mark.parametrize`."""
    chosen = [
        (case, turn)
        for turn, case in enumerate(options.cases())
        if options.package.FAMILIES[case["family"]].is_accelerated == is_accelerated
    ]
    return {
        "argnames": ("case", "turn"),
        "argvalues": chosen,
        "ids": [options.label(case) for case, _ in chosen],
    }
