"""A curve as a formula calls it: its arguments, and the range of the rows that it was fitted on."""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.formula.curves import CURVES, Curve
from pymc_aft.formula.text.syntax import Call
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import describe_rows, refuse_rows, suggest, warn_user

_ROUNDING = 1e-9  # of the range: a grid up to the largest fitted value may end just beyond it


class CurveCall:
    """``variable`` is the expression that the curve is a function of, and ``settings`` are the rest."""

    curve: Curve

    def __init__(self, call: Call) -> None:
        names = ["x", *(field.name for field in fields(CURVES[call.function]))]  # type: ignore[arg-type]
        usage = f"{call.function}({', '.join(names)})"
        settings = dict(zip(names, call.arguments, strict=False))
        for key, value in call.keywords:
            if key not in names:
                raise ValueError(f"{usage} has no argument {key!r}.{suggest(key, names, 0.8)}")
            if key in settings:
                raise ValueError(f"{call} gives {key!r} twice. Its arguments are {usage}.")
            settings[key] = value
        if "x" not in settings or len(call.arguments) > len(names):
            raise ValueError(f"{call} does not match {usage}.")
        self.variable = settings.pop("x")
        self.settings = settings
        self.is_configured = False
        self._call = call
        self._fitted: tuple[float, float, str] | None = None

    def configure(self, values: list[Any]) -> None:
        """Take the values of ``settings``."""
        self.curve = CURVES[self._call.function](**dict(zip(self.settings, values, strict=True)))
        self.is_configured = True

    def basis(self, variable: pd.Series, sources: list[pd.Series], weights: Floats | None) -> Floats:
        """Fit on the first call, and later warn of extrapolation in rows that count.

        ``sources`` are the columns read.
        """
        if variable.dtype.kind == "m":
            raise TypeError("it needs numbers. Divide durations by a unit, such as pd.Timedelta(days=1).")
        x = np.asarray(variable, dtype=np.float64)
        remedy = "Correct the values, or use a transform that is defined for them."
        refuse_rows(variable.index, ~np.isfinite(x), f"{variable.name!r} is not finite", remedy)
        counts = np.ones(x.size, dtype=bool) if weights is None else weights > 0
        if self._fitted is None:
            ranges = {each.name: each[counts] for each in (variable, *sources) if each.dtype.kind in "if"}
            text = " and ".join(
                f"{name!r} from {each.min():g} to {each.max():g}" for name, each in ranges.items()
            )
            self._fitted = (x[counts].min(), x[counts].max(), text or repr(variable.name))
            return self.curve.fit(x, weights)
        lowest, highest, text = self._fitted
        slack = _ROUNDING * (highest - lowest)
        outside = counts & ((x < lowest - slack) | (x > highest + slack))
        if outside.any():
            warn_user(
                f"{self._call} was fitted on {text}, and the new data are outside that range in "
                f"{describe_rows(variable.index, outside)}. There the curve is only extrapolated."
            )
        return self.curve.basis(x)
