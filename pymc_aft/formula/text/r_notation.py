"""What to write here in place of R's functions and constants."""

from pymc_aft.formula.text.syntax import Call

_COLUMN = "It has no equivalent in a formula: add the result to the data as a column{}."
_FUNCTIONS = {
    ("nsk",): "For a natural cubic spline write ns({x}, df={df}).",
    ("rcs",): "For a restricted cubic spline write ns({x}, df=...), with df one less than rcs's knots.",
    ("pspline", "lo"): "For a penalized spline write s({x}), whose smoothness is learned.",
    ("s", "car"): "Write it as a term by itself, joined to the others with '+'.",
    ("te", "ti", "t2"): (
        "A smooth of two numbers has no equivalent here. Write s({x}, by=f) for a factor f, or an "
        "unpenalized product such as ns({x}, df=3) * ns(z, df=3)."
    ),
    ("pol",): "Write poly({x}, 2, raw=True), with the degree that you want.",
    ("lsp",): "For a linear spline write bs({x}, degree=1, knots=[...]).",
    ("tt",): (
        "Time transforms have no equivalent here. To let the effect of {x} change with time, write tve({x}) "
        "with family='spline', or split follow-up into Surv(start, stop, event) rows and write {x}:C(period)."
    ),
    ("cluster", "frailty", "frailty.gamma", "frailty.gaussian", "frailty.t"): (
        'Write (1 | {x}) to give each cluster its own effect, with effects="gamma" and a proportional '
        "hazards family for a gamma frailty."
    ),
    ("strata", "strat"): (
        "Write strata({x}) as a term by itself. For an effect that differs between strata, add z:C({x})."
    ),
    ("tve",): "Write tve({x}) as a term by itself; an interaction goes inside it, as in tve(a:b).",
    ("ridge",): "Write the covariates as they are, and shrink them with a narrow normal prior on 'beta'.",
    ("factor", "as.factor", "ordered", "as.ordered", "as.character", "catg"): "Write C(x) for a factor.",
    ("relevel",): "Write T({x}, ref=...) to choose the reference level.",
    ("interaction",): "Write a:b for an interaction.",
    ("c",): "Write a list in square brackets, as in knots=[30, 50].",
    ("cbind",): "Join the terms with '+'.",
    ("as.numeric", "as.integer", "as.double"): "Numbers and booleans need no conversion: write I({x}).",
    ("ifelse",): "A comparison counts as 0 or 1, so write I(x > 3), or I((x > 3) * z).",
    ("cut",): _COLUMN.format(", with pandas.cut"),
    ("is.na",): _COLUMN.format(", with .isna()"),
    ("mean", "median", "sd", "quantile"): _COLUMN.format(", or write center({x}) or scale({x})"),
    ("pmin", "min"): "Write minimum(a, b) for the smaller of two values in each row.",
    ("pmax", "max"): "Write maximum(a, b) for the larger of two values in each row.",
    ("ln", "logb"): "Write log({x}), log2({x}) or log10({x}).",
    ("ceiling",): "Write ceil({x}).",
    ("asin", "acos", "atan"): "Write arcsin, arccos or arctan.",
    ("contr.sum",): "Write S(x) for a factor with sum contrasts.",
    ("contr.treatment",): "Write T(x, ref=...) for a factor with a reference level.",
}
_ADVICE = {name: advice for names, advice in _FUNCTIONS.items() for name in names}
_CONSTANTS = {
    **dict.fromkeys(("TRUE", "T"), "True"),
    **dict.fromkeys(("FALSE", "F"), "False"),
    "NULL": "None",
    "Inf": "np.inf",
    "pi": "np.pi",
    "contr.sum": "Sum",
    "contr.treatment": "Treatment",
}


def function_advice(call: Call) -> str:
    """Return a sentence on a call of one of R's functions, or nothing for any other."""
    df = dict(call.keywords).get("df", call.arguments[1] if len(call.arguments) > 1 else 3)
    return _ADVICE.get(call.function, "").format(x=call.arguments[0] if call.arguments else "x", df=df)


def constant_advice(name: str) -> str:
    """Return a sentence, with a leading space, on one of R's constants, or nothing for any other name."""
    return f" For R's {name}, write {_CONSTANTS[name]}." if name in _CONSTANTS else ""
