"""The parts of error messages that point at rows, values and names."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def describe_rows(index: pd.Index, mask: ArrayLike) -> str:
    """Name the first rows where ``mask`` is true by their labels: "rows 3, 7, 9 and 4 more".

    Labels that repeat do not identify a row, so positions are then given as well.
    """
    positions = np.flatnonzero(np.asarray(mask))
    if positions.size == 0:
        return "no rows"
    labels = [
        repr(label) if isinstance(label, str) else str(label) for label in index[positions[:3]].tolist()
    ]
    if not index.is_unique:
        labels = [f"{label} (position {at})" for label, at in zip(labels, positions, strict=False)]
    return f"{'row' if positions.size == 1 else 'rows'} {_enumerate(labels, positions.size)}"


def describe_values(values: Iterable[Any], limit: int = 4) -> str:
    """List the first distinct values: "'a', 'b' and 2 more"."""
    distinct = [value.item() if isinstance(value, np.generic) else value for value in dict.fromkeys(values)]
    return _enumerate([repr(value) for value in distinct[:limit]], len(distinct))


def suggest(name: object, known: Iterable[object], likeness: float = 0.6) -> str:
    """Return a sentence, with a leading space, that offers the nearest known name or lists them."""
    names = {str(candidate).strip().casefold(): str(candidate) for candidate in known}
    nearest = get_close_matches(str(name).casefold(), names, n=1, cutoff=likeness)
    if nearest:
        return f" Did you mean {names[nearest[0]]!r}?"
    return f" The known names are {describe_values(names.values(), limit=20)}." if names else ""


def refuse_rows(index: pd.Index, mask: ArrayLike, problem: str, remedy: str) -> None:
    """Raise "<problem> in <rows>. <remedy>" if ``mask`` is true anywhere."""
    if np.any(mask):
        raise ValueError(f"{problem} in {describe_rows(index, mask)}. {remedy}")


def shorten(text: object, limit: int = 200) -> str:
    """Keep the ends of a text that is too long for a message."""
    whole = str(text)
    return whole if len(whole) <= limit else f"{whole[: limit // 2]} ... {whole[-limit // 2 :]}"


def warn_user(message: str) -> None:
    """Warn at the nearest calling line outside this package, however deep the call."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pymc_aft."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)


def _enumerate(shown: list[str], total: int) -> str:
    if total > len(shown):
        return f"{', '.join(shown)} and {total - len(shown)} more"
    return ", ".join(shown)
