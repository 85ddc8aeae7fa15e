"""Calls in a formula that stand for a term with parameters of its own, and not for columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.formula.encoding import Numeric
from pymc_aft.formula.namespace import FUNCTIONS
from pymc_aft.formula.text.syntax import Call
from pymc_aft.formula.text.terms import CLAIMED, SPECIAL


def claim_function(name: str, reads_labels: bool = False) -> None:
    """From now on, a call of this name is a term. A function in a model's `extra_namespace` still wins."""
    if not name.isidentifier() or name in SPECIAL or name in FUNCTIONS:
        raise ValueError(
            f"A term cannot be called {name!r}. Choose a plain name that formulas do not have yet."
        )
    CLAIMED[name] = reads_labels


@dataclass(frozen=True, eq=False)
class TermCall:
    """One such call, with its arguments evaluated for some rows.

    Attributes:
        arguments: The values of the unnamed arguments: columns, or constants.
        keywords: Those of the named ones.
    """

    node: Call
    arguments: tuple[Any, ...]
    keywords: Mapping[str, Any]
    index: pd.Index

    @classmethod
    def of(cls, node: Call, values: Mapping[Any, Any], index: pd.Index) -> "TermCall":
        keywords = {key: values[each] for key, each in node.keywords}
        return cls(node, tuple(values[each] for each in node.arguments), keywords, index)

    @property
    def function(self) -> str:
        return self.node.function

    @property
    def names(self) -> list[str]:
        """The unnamed arguments as they are written."""
        return list(map(str, self.node.arguments))

    def matrix(self) -> np.ndarray:
        """The unnamed arguments as finite numbers, shape (rows, arguments)."""
        if not self.arguments:
            raise ValueError(f"{self.node} needs a covariate between its brackets.")
        pairs = zip(self.node.arguments, self.arguments, strict=True)
        return np.hstack([Numeric(node, 1).read(value, self.index) for node, value in pairs])
