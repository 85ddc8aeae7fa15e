"""How a random variable of several parts lays out their laws and their rows among its inputs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pytensor.tensor as pt

from pymc_aft.distributions.accelerated import Mixture
from pymc_aft.distributions.censored import core_signature, divide_columns, numeric_rows, symbolic_law
from pymc_aft.distributions.law import LOCATION, Inputs, Law
from pymc_aft.distributions.parameters.slots import mark_slots
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.distributions.random_variable import NumPyRandomVariable


class PartInputs(NamedTuple):
    """One part's share of the inputs."""

    law: Law
    parameters: list[Any]
    seen: dict[str, Any]
    inputs: dict[str, Any]

    def rows(self, shape: tuple[int, ...]) -> RowLaws:
        return numeric_rows(self.law, self.parameters, self.inputs, shape)


class Layout(NamedTuple):
    """The inputs are every part's location, then every law's parameters, then every part's `row_columns`."""

    laws: tuple[Law, ...]
    columns: tuple[tuple[str, ...], ...]

    @classmethod
    def of(
        cls, laws: Sequence[Law], locations: Sequence[Any], columns: Sequence[Inputs]
    ) -> tuple["Layout", list[Any]]:
        """The layout, and the inputs in its order."""
        inputs = [pt.as_tensor_variable(values).astype("float64") for values in locations]
        for law in laws:
            own = [pt.as_tensor_variable(values) for values in law.parameters]
            inputs += own
            if isinstance(law, Mixture):
                mark_slots(*own)
        inputs += [values for each in columns for values in each.values()]
        return cls(tuple(law.with_parameters(()) for law in laws), tuple(map(tuple, columns))), inputs

    def divide(self, values: Any) -> list[PartInputs]:
        rest = iter(values[len(self.laws) :])
        parameters = [[next(rest) for _ in law.core_dimensions] for law in self.laws]
        columns = [
            divide_columns({LOCATION: location} | {name: next(rest) for name in names})
            for location, names in zip(values, self.columns, strict=False)
        ]
        return [
            PartInputs(law, own, *each) for law, own, each in zip(self.laws, parameters, columns, strict=True)
        ]


class SeveralPartsRV(NumPyRandomVariable):
    """A base for the random variables whose inputs follow a `Layout`."""

    __props__: tuple[str, ...] = (*NumPyRandomVariable.__props__, "layout")
    further_inputs: tuple[str, ...] = ()  # the signatures of any that follow the layout's

    def __init__(self, layout: Layout, **options: Any) -> None:
        self.layout = layout
        cores = [core_signature(law, f"slots{number}") for number, law in enumerate(layout.laws)]
        inputs = ["()"] * len(cores) + cores + ["()"] * sum(map(len, layout.columns))
        inputs += self.further_inputs
        super().__init__(**{"signature": f"{','.join(inputs)}->(bounds)", **options})

    def laws(self, inputs: list[Any]) -> list[Law]:
        """As for `CensoredTimeRV`."""
        return [symbolic_law(each.law, each.parameters) for each in self.layout.divide(inputs)]

    def log_chances(self, inputs: list[Any]) -> Any:
        """Those of the probabilities, beside the laws', that its likelihood reads."""
        return pt.zeros(0)

    def mixtures(self, inputs: list[Any]) -> list[list[Any]]:
        """As for `CensoredTimeRV`."""
        return [each.parameters for each in self.layout.divide(inputs) if isinstance(each.law, Mixture)]
