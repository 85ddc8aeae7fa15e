"""Bases for the package's random variables, whose draws are made by NumPy."""

import warnings
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable


def runs_in_python(op: Any) -> Any:
    """Declare that the Numba back end is meant to call this Op's vectorised NumPy code."""
    # A random variable prints by its name, or by its class if it has properties of its own.
    label = f"({op.name}_rv|{op.__name__})" if issubclass(op, RandomVariable) else op.__name__
    warnings.filterwarnings("ignore", message=f"Numba will use object mode to run {label}")
    return op


class NumPyRandomVariable(RandomVariable):
    dtype = "float64"

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if hasattr(cls, "name"):
            runs_in_python(cls)


class AroundZero(pm.Distribution):
    """A distribution about zero, whose one parameter is a standard deviation."""

    @classmethod
    def dist(cls, sd: Any, **kwargs: Any) -> Any:
        return super().dist([pt.as_tensor_variable(sd).astype("float64")], **kwargs)

    def support_point(rv: Any, *inputs: Any) -> Any:
        return pt.zeros_like(rv)
