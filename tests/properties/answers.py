"""Every answer, called from its signature."""

import dis
import inspect
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pymc_aft as aft
from pymc_aft.support.compat import from_groups, groups_of
from tests.properties import package
from tests.properties.options import STRUCTURES

NOT_ANSWERS = {
    "fit": "The draws are given. `tests/families/test_combinations.py` fits.",
    "fit_imputed": "It fits. `tests/studies/test_imputed.py` has it.",
    "save": "It is an invariance.",
    "load": "It is an invariance.",
    "simulate": "It returns data in the user's own form, which `tests/posterior/test_simulate.py` checks.",
}
# These integrate over effects with random numbers. Only the first takes a seed.
INTEGRATING = ("loo", "cpo", "compare", "pseudo_bayes_factor", "plot_cpo", "prior_sensitivity")
_TIMES = [1.6, 4.1]  # since the origin, off the grid


def with_draws(idata, which):
    posterior = groups_of(idata)["posterior"].isel(draw=which)
    return from_groups({"posterior": posterior.assign_coords(draw=np.arange(posterior.sizes["draw"]))})


def _two_sets_of_draws(fit):
    model, idata = fit.pair
    return (model, idata), (model, with_draws(idata, slice(1, None)))


def _causes(fit):
    options = fit.study.options
    can_compete = options["response"] != "windows" and not any(map(options.get, STRUCTURES))
    return {"first": fit.pair, "second": fit.rival.pair if can_compete else fit.pair}


def _column(name, keyword=None):
    def of(fit):
        is_used = keyword is None or keyword in fit.study.keywords
        rows = fit.study.rows.dropna(subset="z")
        values = rows[name] - (name != "count") * fit.study.keywords.get("origin", 0.0)
        return values.to_numpy() if is_used else None

    return of


def _rows_at_start(fit):
    """Three subjects, as new rows without a path."""
    rows = fit.study.rows.reset_index(drop=True)
    first = (
        rows[rows["whose"].isin([2, 5, 9])].sort_values("start").drop_duplicates("whose").sort_values("whose")
    )
    return fit.study.table(first.index.to_numpy())[
        ["x", "z", "w", "arm", "v", "age", "dose", "ward", "id", "rater", "area"]
    ]


def _new_rows(fit):
    rows = _rows_at_start(fit)
    return rows.set_axis(list("abc")) if isinstance(rows, pd.DataFrame) else rows


# By the name of a parameter: its value, or a function of the fit that gives it. Others keep their defaults.
ARGUMENTS = {
    "self": lambda fit: fit.pair[0],
    "model": lambda fit: fit.pair[0],
    "idata": lambda fit: fit.pair[1],
    "fits": _causes,
    "first": lambda fit: _two_sets_of_draws(fit)[0],
    "second": lambda fit: _two_sets_of_draws(fit)[1],
    "variable": "z",
    "var_names": ["beta[z]"],
    "group": "id",
    "expressions": {"twice": "2 * z"},
    "names": ["z", "dose"],
    "span": lambda fit: fit.study.time(_TIMES),
    "standardised": True,
    "draws": 2,
    "ax": lambda fit: Figure().add_subplot(),
}


def _many_draws(fit):
    return with_draws(fit.pair[1], np.arange(50) % groups_of(fit.pair[1])["posterior"].sizes["draw"])


def _two_draws(fit):
    return with_draws(fit.pair[1], [0])


def _last_term(fit):
    """A slope, if there is one. The intercept beside it is at a covariate of zero."""
    return {"slopes": "x", "crossed": "z"}.get(fit.study.options["groups"], "Intercept")


def _prediction(kind):
    points = (
        {} if kind in ("quantile", "mean", "time", "cure") else {"times": lambda fit: fit.study.time(_TIMES)}
    )
    return {"idata": _two_draws, "kind": kind, **points}


def _discount(fit):
    return 1.05 ** (1 / fit.study.unit) - 1


def _of_x(fit, plain):
    return fit.study.x_shift + fit.study.x_scale * np.asarray(plain)


def _some_k(fit):
    return int(groups_of(fit.pair[1])["posterior"].get("k", np.array(2)).max())


_OF_DATA = {"lower": _column("lower"), "upper": _column("upper")}
# By answer: the calls to make, each with the arguments that differ from those above.
CALLS = {
    "predict": {
        **{kind: _prediction(kind) | {"data": _new_rows} for kind in package.KINDS},
        "own rows": _prediction("survival") | {"effects": "fitted"},
        "average": _prediction("survival") | {"average": True},
        "given": _prediction("survival") | {"data": _new_rows, "given": lambda fit: fit.study.time(1.1)},
        "default times": {"idata": _two_draws, "data": _new_rows, "effects": "zero"},
        "onset": _prediction("survival") | {"data": _new_rows, "part": "onset"},
        "net": _prediction("survival") | {"data": _new_rows, "net": True},
        "discount": _prediction("mean") | {"average": True, "discount": _discount},
    },
    "plot_states": {"": {"by": "arm", "times": lambda fit: fit.study.time(_TIMES)}},
    "marginal_contrast": {
        "": {},
        "state": {"kind": "state"},
        "x": {"variable": "x", "effects": "zero"},
        "waning": {"kind": "rmst", "waning": lambda fit: fit.study.time(_TIMES), "effects": "zero"},
    },
    "effect_curve": {
        "": {
            "variable": "x",
            "values": lambda fit: _of_x(fit, [2.0, 18.0]),
            "reference": lambda fit: _of_x(fit, 9.0),
        }
    },
    "concordance": {"": {}, "by": {"by": "arm"}},
    "plot_survival": {"": {"by": "arm"}},
    "predictive_check": {
        "": {"draws": 4},
        "times": {"draws": 4, "times": lambda fit: fit.study.time(_TIMES)},
    },
    "plot_predictive_check": {"": {"draws": 4}},
    "plot_hazard_ratio": {"": {"times": lambda fit: fit.study.time(_TIMES)}},
    "components": {"": {"k": _some_k}},
    "effect_contrast": {"": {"expressions": _last_term}},
    "plot_effects": {"": {"term": _last_term}},
    "gelfand_ghosh": {"": {"idata": _many_draws, "draws": None, "scale": "log"}},
    "coverage": {"": {"idata": _many_draws, "draws": None}},
    "compare": {"": {"fits": lambda fit: dict(zip("ab", _two_sets_of_draws(fit), strict=True))}},
    "turnbull": {
        "": _OF_DATA
        | {
            "entry": _column("start", "entry"),
            "weights": _column("count", "weights"),
            "right_truncation": _column("limit", "right_truncation"),
        }
    },
    "loo": {"": {}, "by cluster": {"by": "id"}},
}


@cache
def calls():
    """By label, such as "predict: rmst": the function, and its own arguments."""
    return {
        f"{name}: {variant}".removesuffix(": "): (function, own)
        for name, function in package.answer_functions().items()
        if name not in NOT_ANSWERS
        for variant, own in CALLS.get(name, {"": {}}).items()
    }


def unknown_arguments(label):
    function, own = calls()[label]
    parameters = inspect.signature(function).parameters.values()
    needed = (each for each in parameters if each.default is each.empty and each.kind != each.VAR_KEYWORD)
    return [each.name for each in needed if each.name not in ARGUMENTS | own]


def takes_seed(label):
    """A plot's further options go to the answer that it draws."""
    parameters = inspect.signature(calls()[label][0]).parameters
    return "random_seed" in parameters or (label.startswith("plot_") and "options" in parameters)


class Refusal(str):
    """The message with which the package declined."""


def is_deliberate(error):
    """Whether a `raise` in the package made it, and not a slip such as arrays that do not broadcast."""
    last = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    code = last.tb_frame.f_code
    is_ours = Path(aft.__file__).parent in Path(code.co_filename).parents
    return is_ours and dis.opname[code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


def answer(label, fit, seed=0):
    function, own = calls()[label]
    parameters = inspect.signature(function).parameters
    given = {name: value for name, value in ARGUMENTS.items() if name in parameters} | own
    arguments = {name: value(fit) if callable(value) else value for name, value in given.items()}
    try:
        return function(**arguments, **{"random_seed": seed} if takes_seed(label) else {})
    except ValueError as error:
        if not is_deliberate(error):
            raise
        return Refusal(error)
