"""The options of a model, how each is written, and which cannot go together."""

from functools import cache

import numpy as np

import pymc_aft as aft
from tests.properties import package
from tests.properties.covering import completed, covering_array
from tests.properties.study import STEP, TIMES, Study, plain_rows

ORIGIN = 5.0

# A keyword of `Model`, and its value where it is used. Its column must be among those of `study.py`.
KEYWORDS = {
    "priors": {"beta[z]": aft.Prior("Normal", mu=0.2, sigma=0.5)},
    "origin": ORIGIN,
    "entry": "start",
    "onset": "Surv(onset_lower, onset_upper) ~ x",
    "onset_family": "loglogistic",
    "dropna": True,
    "extra_namespace": {"softened": np.arcsinh},
    "resolution": STEP,
    "weights": "count",
    "right_truncation": "limit",
    "subject": "person",
    "death": "Surv(exit, event=dead) ~ z",
    "clock": "reset",
    "cause": "cause",
    "misclassified": "examiner",
    "background": True,  # The study writes the table, since it holds the unit of time.
    "external": True,  # likewise
}
STRUCTURES = ("onset", "death", "cause", "misclassified", "background")
NOT_OPTIONS = {
    "effects": "It is a factor with the package's own values.",
    "after": "Its terms are read as any part's are. By default they are those of `death=`.",
    "causes": "It lists what `cause=` finds, and a loaded fit passes it.",
    "nodes": "It changes only the accuracy, which `tests/structures/` checks.",
    "neighbours": "It comes with the term `car`.",
    "structure": "`onset=` chooses among the package's own. `tests/extensions/` tries a user's.",
    "encoding_version": "Only a loaded file sets it.",
}
# How a term or function is written, where `name(x)` will not do. Those of `w` are not shifted or scaled.
WRITTEN = {
    "offset": "offset(0.2 * w)",
    "strata": "strata(ward)",
    "log": "log(w)",
    "poly": "poly(x, 2)",
    "cc": "cc(w, df=4, period=2)",
    "ridge": "ridge(x, w)",
    "s": "s(x, k=5)",
    "car": "car(area)",
    "mi": "mi(v)",
    "C": "C(arm)",
    "T": "T(arm, ref=1)",
    "S": "S(arm)",
    "B": "B(arm)",
    **{name: f"{name}(x, df=4)" for name in ("bs", "cr", "ns", "tp")},
}
GROUPS = {
    None: "",
    "intercept": "(1 | id)",
    "slopes": "(1 + x | id)",
    "crossed": "(1 + z || id) + (1 | rater)",
}


def written(name):
    return WRITTEN.get(name, f"{name}(x)")


def factors():
    """Each option's values. The first is that of the plainest model."""
    families = sorted(package.FAMILIES, key="weibull".__ne__)
    keywords = [name for name in package.model_keywords() if name in KEYWORDS]
    return {
        "family": tuple(families),
        "effects": package.EFFECTS,
        "groups": tuple(GROUPS),
        **dict.fromkeys((*keywords, *package.special_terms(), *package.PARAMETERS), (False, True)),
        "onset_family": (False, True, "uniform"),
        "response": ("exact", "tied", "windows"),
        "function": (None, "scale", "bs"),  # `test_terms.py` has them all.
    }


def _conflict_with_family(options, family):
    taken = {*family.formulas, *family.special_terms}
    limited = {
        *package.PARAMETERS,
        *(name for each in package.FAMILIES.values() for name in each.special_terms),
    }
    return (
        any(options.get(name) for name in limited - taken)
        or (options.get("fitted onset") and not family.allows_onset)
        or (options.get("effects") == "gamma" and not family.proportional_hazards)
        or (options.get("effects") == "penalized" and not family.is_accelerated)
    )


_conflict_with_named = cache(lambda name, items: _conflict_with_family(dict(items), package.FAMILIES[name]))


def _conflict_of_structure(options):
    implied = {"onset": options.get("onset_family"), "death": options.get("clock")}
    if any(needs and options.get(name) is False for name, needs in implied.items()):
        return True
    used = {name for name in STRUCTURES if options.get(name) or implied.get(name)}
    could_link = {name for name in ("onset", "death", "cause") if options.get(name, True) and used <= {name}}
    if options.get("onset_family") == "uniform":
        could_link = set()
    return (
        len(used) > 1
        or (options.get("effects") == "correlated" and not could_link)
        or (options.get("effects") in ("gamma", "penalized") and bool(used & {"death", "cause"}))
        or (options.get("right_truncation") and bool(used - {"onset", "background"}))
        or (options.get("external") and bool(used - {"background"}))
        or (options.get("mi") and bool(used & {"death", "cause"}))
        or (options.get("entry") and "onset" in used)
        or (options.get("subject") and "death" in used)
    )


def conflict(options):
    """Whether the package refuses these values, of all the options or of some. A test checks that it does."""
    effects, groups, onset = options.get("effects"), options.get("groups", "intercept"), options.get("onset")
    if effects not in (None, "normal") and groups is None:
        return True
    if effects in ("gamma", "penalized") and groups != "intercept":
        return True
    if _conflict_of_structure(options):
        return True
    is_fitted = options.get("onset_family") is True or (onset and options.get("onset_family") is False)
    if options.get("mi") and is_fitted:
        return True
    used = tuple((name, value) for name, value in options.items() if value is True or name == "effects")
    used += (("fitted onset", is_fitted),)
    return "family" in options and bool(_conflict_with_named(options["family"], used))


def plainest(**chosen):
    """The case with these values, and with no other option that they do not need."""
    extra = {name: chosen.pop(name) for name in list(chosen) if name == "function"}
    return completed(chosen, factors(), conflict) | extra


@cache
def cases(seed=0):
    """They hold every allowed pair of values. Each seed gives others."""
    return covering_array(factors(), conflict, seed=seed)


def label(options):
    used = (name if value is True else value for name, value in options.items() if value)
    return "-".join(each for each in used if each not in ("normal", "exact"))


def study_of(options):
    keywords = {name: value for name, value in KEYWORDS.items() if options.get(name)}
    keywords["effects"] = options["effects"]
    if options["onset_family"] == "uniform":
        keywords["onset_family"] = "uniform"
        keywords |= {"onset": "Surv(onset_lower, onset_upper)"} if options["onset"] else {}
    if "misclassified" in keywords:
        keywords["subject"] = "person"
    prefix = "first_" * ("cause" in keywords)
    if "priors" in keywords:
        keywords["priors"] = {prefix + name: prior for name, prior in keywords["priors"].items()}
    specials = [written(name) for name in package.special_terms() if options[name]]
    function = written(options["function"]) if options["function"] else "x"
    own = [*specials, function]
    # A function of x takes the place of x, unless another term needs x itself.
    if "(x" in function and (options["groups"] == "slopes" or any("(x" in each for each in specials)):
        own[-1] = function.replace("(x", "(w")
    if not any("(x" in each or each == "x" for each in own):
        own.append("x")
    if any("(x" in each for each in specials) and own[-1] == "x":
        own.pop()
    keywords |= {"neighbours": True} if options["car"] else {}
    terms = ["z", "dose", *own, "softened(z * w)" * options["extra_namespace"], GROUPS[options["groups"]]]
    for name in keywords.keys() & {"onset", "death"} if options["effects"] == "correlated" else ():
        keywords[name] += " + (1 | id)" * ("~" in keywords[name])
    further = [f"{prefix}{name} ~ x" for name in package.PARAMETERS if options[name]]
    rows = plain_rows(options)
    rows[list(TIMES)] += keywords.get("origin", 0.0)
    formulas = (" + ".join(filter(None, terms)), *further)
    return Study(options, rows, formulas, package.FAMILIES[options["family"]], keywords)
