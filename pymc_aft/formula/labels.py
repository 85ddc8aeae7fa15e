"""Warnings of labels that were probably not meant: numbers with their unit, and near misses in new rows."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from pymc_aft.support.messages import describe_values, warn_user

_MANY_VALUES = 25  # Fewer may well be doses or grades that are meant as levels.
_MOSTLY = 0.75  # of the distinct values; the rest may be notes such as "not weighed"
_MOST_UNITS = 4  # as for kg, kgs, lb and lbs; more look like labels, as in "12A" to "12F"
_CURRENCY = r"[A-Z]{0,3}[$\u00a2-\u00a5\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|Rs\.?|kr\.?"
_MEASURE = re.compile(
    rf"[<>~\u2264\u2265=+\-\u2212(\s]*(?P<before>{_CURRENCY})?[+\-\u2212\s]*"
    r"(?:\d(?:[\d,.']|\s(?=\d))*+|\.\d++)(?:[eE][+-]?\d+)?\s*(?P<after>[^\d\s\-\u2013_:.,].{0,24})?"
)
_TOKEN = re.compile(r"^-(?=\d)|\d+(?:\.\d+)?|[^\W\d_]+|[+<>=]|-$")


def warn_of_units(name: str, levels: Sequence[Any]) -> None:
    """Before text becomes a factor that nobody asked for."""
    found = {level: _MEASURE.fullmatch(level) for level in levels if isinstance(level, str)}
    measures = {level: match for level, match in found.items() if match}
    units = {(match["before"], (match["after"] or "").casefold()) for match in measures.values()}
    units.discard((None, ""))
    if len(measures) >= max(_MANY_VALUES, _MOSTLY * len(levels)) and 0 < len(units) <= _MOST_UNITS:
        warn_user(
            f"{name!r} looks like numbers typed with their unit ({describe_values(measures, limit=3)}), so "
            f"it is read as a factor with {len(levels)} levels. Strip the unit and convert it to numbers, "
            f"or write C({name}) if it is a factor."
        )


def _key(label: Any) -> tuple[Any, ...]:
    """What is left without case, accents, spaces, punctuation and the way in which numbers are written."""
    letters = unicodedata.normalize("NFKD", str(label).strip()).casefold()
    text = "".join(each for each in letters if unicodedata.category(each) not in ("Mn", "Cf"))
    key: list[Any] = []
    for token in _TOKEN.findall(text):
        if token[0].isdecimal():
            key.append(Decimal(token))
        elif key and isinstance(key[-1], str):
            key[-1] += token
        else:
            key.append(token)
    return tuple(key) or (text,)


def near_misses(labels: Iterable[Any], fitted: Iterable[Any]) -> str:
    """Such as "'s07' for 'S07'", of the labels that were not fitted but are spelt nearly as one that was."""
    known = dict.fromkeys(fitted)
    unseen = [label for label in dict.fromkeys(labels) if label not in known]
    spellings = {_key(label): label for label in known} if unseen else {}
    pairs = [f"{label!r} for {spellings[_key(label)]!r}" for label in unseen if _key(label) in spellings]
    return ", ".join(pairs[:3]) + f" and {len(pairs) - 3} more" * (len(pairs) > 3)


def spelling_hint(labels: Iterable[Any], fitted: Iterable[Any]) -> str:
    """A sentence with a leading space, or nothing."""
    pairs = near_misses(labels, fitted)
    return f" The new rows seem to have {pairs}." if pairs else ""


def warn_of_near_misses(name: str, labels: Iterable[Any], fitted: Iterable[Any], outcome: str) -> None:
    if pairs := near_misses(labels, fitted):
        warn_user(
            f"In {name!r} the new rows have a label that is nearly a fitted one: {pairs}. {outcome} "
            "If the fitted one is meant, spell it as it was fitted."
        )
