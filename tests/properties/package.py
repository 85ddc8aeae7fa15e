"""What the package offers, read from the package. No other file of this suite lists it."""

import inspect
from importlib import import_module
from importlib.util import find_spec

import numpy as np

import pymc_aft as aft
from pymc_aft import effects
from pymc_aft.families import Family, as_family
from pymc_aft.families.base import _NAMED
from pymc_aft.formula import namespace
from pymc_aft.posterior import kinds

# By the paths that they had on the commit ad1e322, so that the suite runs there too.
parameters, terms = (import_module(f"pymc_aft.formula.{name}") for name in ("parameters", "terms"))

# Families that have no name of their own. A test asks for any exported class that is missing.
_UNNAMED = {"convolution": aft.Convolution("lognormal"), "spline_odds": aft.SplineHazard(scale="odds")}


def _is_own(kind):
    """Other tests register families and terms of their own."""
    return kind.__module__.startswith("pymc_aft.")


FAMILIES = {name: as_family(name) for name in _NAMED if _is_own(type(as_family(name)))} | _UNNAMED
EFFECTS = tuple(effects._KINDS)
PARAMETERS = tuple(parameters.PARAMETERS)
KINDS = tuple(kinds.KINDS)
if find_spec("pymc_aft.posterior.states"):  # unlike on ad1e322
    KINDS += import_module("pymc_aft.posterior.states.flows").STATE_KINDS


def special_terms():
    """The names that a formula reads as terms of their own, such as `strata`."""
    if not find_spec("pymc_aft.terms"):  # as on ad1e322
        return terms._SPECIAL
    claimed = (kind.function for kind in import_module("pymc_aft.terms").kinds_of_term() if _is_own(kind))
    return tuple(dict.fromkeys([*terms.SPECIAL, *filter(None, claimed), "mi"]))


def formula_functions():
    """The functions that a formula can call, by one name each. NumPy's own count as one, `log`."""
    found = {}
    for name, function in namespace.FUNCTIONS.items():
        is_value = name in namespace.CONSTANTS or name in special_terms()
        if not is_value and (name == "log" or not isinstance(function, np.ufunc)):
            found.setdefault(function, name)
    return tuple(found.values())


def model_keywords():
    return tuple(
        each.name
        for each in inspect.signature(aft.Model).parameters.values()
        if each.kind == each.KEYWORD_ONLY
    )


def family_classes():
    exported = (getattr(aft, name) for name in aft.__all__)
    return [each for each in exported if inspect.isclass(each) and issubclass(each, Family)]


def answer_functions():
    """Every public function, and every public method of a model."""
    exported = {name: getattr(aft, name) for name in aft.__all__}
    methods = {name: each for name, each in vars(aft.Model).items() if not name.startswith("_")}
    return {name: each for name, each in (exported | methods).items() if inspect.isfunction(each)}


def plausible_values(model, rng):
    """Values of some free variables, near those that the data support."""
    start = model.specification.start(rng)
    # A coefficient of zero would hide what its covariate does.
    return {
        name: each if np.any(each) else rng.normal(0, 0.01, np.shape(each)) for name, each in start.items()
    }
