"""A structure that the package does not know: the first of two times, with no word of which it was."""

from dataclasses import dataclass

import numpy as np

from pymc_aft.structures import Product, SumOfProducts, window


@dataclass(frozen=True)
class FirstOfTwo(SumOfProducts):
    early: str = "~ 1"
    description = "the first of two times"

    @property
    def formulas(self):
        return {"early": self.early}

    def check(self, design, families):
        if design.response.is_limited:
            raise ValueError("FirstOfTwo does not take right_truncation=. Leave it out.")

    def products(self, seen):
        lower, upper = seen["event"].lower, seen["event"].upper
        return [
            Product({"early": window(lower, upper), "event": window(lower)}),
            Product({"early": window(upper), "event": window(lower, upper)}, np.isfinite(upper)),
        ]

    def selection(self, seen):
        return [Product(dict.fromkeys(self.names, window(seen["event"].entry)))]

    def random(self, laws, entry, limit, rng):
        return {"event": np.minimum(*(each.random(rng, entry) for each in laws.values()))}
