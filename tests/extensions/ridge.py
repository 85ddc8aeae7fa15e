"""A kind of term that the package does not know: `ridge(a, b, ...)`, with a learned, shared sd."""

from dataclasses import dataclass

import numpy as np

import pymc_aft as aft
from pymc_aft.terms import Addend, Form, Term


@dataclass(frozen=True, eq=False)
class Ridge(Term, function="ridge"):
    def form(self, design):
        fitted, weights = self.call().matrix(), self.context.weights
        mean = np.average(fitted, axis=0, weights=weights)
        sd = np.sqrt(np.average((fitted - mean) ** 2, axis=0, weights=weights))
        return Form(
            addends=(Addend(self.scope.name("ridge_beta"), (self.call(design).matrix() - mean) / sd),)
        )

    def default_priors(self):
        return {"ridge_sd": aft.Prior("HalfNormal", sigma=self.context.link.unit)}

    def build(self):
        self.scope.pooled("ridge_beta", "ridge_sd", self.scope.dimension("ridge_coef", self.call().names))

    @property
    def summarised(self):
        return ["ridge_beta", "ridge_sd"]
