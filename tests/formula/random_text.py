"""Seeded texts for the parsers: well-formed ones, and those with pieces moved, lost or added."""

import re

COLUMNS = ["x", "z", "f", "h", "n", "id", "t", "`x`"]
CONSTANTS = [
    "0",
    "1",
    "2",
    "3",
    "4",
    "0.5",
    "1e308",
    "1e999",
    "100000",
    "9" * 30,
    "'a'",
    "''",
    "True",
    "None",
]
CONSTANTS += ["np.inf", "Sum", "Treatment", "[2, 3]"]
FUNCTIONS = ["I", "C", "T", "S", "B", "bs", "cr", "cc", "tp", "poly", "log", "power", "scale", "center"]
FUNCTIONS += ["offset", "maximum", "Sum", "Treatment", "ns"]
KEYWORDS = ["df", "knots", "degree", "levels", "ref", "raw", "center", "period", "lower_bound", "x"]
OPERATORS = ["+", "+", "+", "-", "*", ":", "/", "**", "|", "||", "==", ">", "&"]
DEBRIS = [*"()[]{},~|&!=<>+-*/^:'\"`%.\\\n\0é²٣", "Surv", "event=", "type=", *COLUMNS, *CONSTANTS]


def expression(rng, depth):
    """Something that the grammar allows, whether or not it means anything."""
    kind = rng.random() if depth else 0.0
    if kind < 0.25:
        return rng.choice(COLUMNS if rng.random() < 0.75 else CONSTANTS)
    if kind < 0.55:
        arguments = [expression(rng, rng.randrange(depth))]
        for _ in range(rng.choice([0, 0, 1, 1, 2])):
            value = rng.choice(CONSTANTS) if rng.random() < 0.8 else expression(rng, depth - 1)
            arguments.append(value if rng.random() < 0.5 else f"{rng.choice(KEYWORDS)}={value}")
        return f"{rng.choice(FUNCTIONS)}({', '.join(arguments)})"
    if kind < 0.62:
        return rng.choice(["-{}", "!{}", "[{}]", "{{{}}}"]).format(expression(rng, depth - 1))
    text = f"{expression(rng, depth - 1)} {rng.choice(OPERATORS)} {expression(rng, depth - 1)}"
    return f"({text})" if rng.random() < 0.6 else text


def damaged(rng, text):
    pieces = re.findall(r"\w+|.", text)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(pieces) + 1)
        pieces[at : at + rng.randint(0, 1)] = rng.choice(
            [[], [rng.choice(DEBRIS)], pieces[at : at + 3] * 300]
        )
    return "".join(pieces)


def formula(rng):
    response = rng.choice(["t"] * 12 + ["{}", "t, {}", "t, event={}", "x, t, {}", "t, type={}"])
    text = f"Surv({response.format(expression(rng, 2))}) ~ {expression(rng, rng.randint(1, 4))}"
    return damaged(rng, text) if rng.random() < 0.25 else text
