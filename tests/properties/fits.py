"""A study with given draws, and the same draws carried over to a changed study."""

import tempfile
import warnings
from functools import cached_property, reduce
from pathlib import Path

import numpy as np

import pymc_aft as aft
from tests.properties.draws import Graph
from tests.properties.study import LEVELS

_PRIOR_DRAWS = 6  # Two fix a line, and the rest guard against a draw in a far tail.


class GivenFit:
    def __init__(self, study):
        self.study = study
        self.answers = {}  # by label and seed
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.graph = Graph(study.model())

    @cached_property
    def values(self):
        return self.graph.plausible()

    @cached_property
    def prior_draws(self):
        return self.graph.from_prior(_PRIOR_DRAWS)

    @cached_property
    def log_densities(self):
        """In two draws."""
        return self.graph.log_densities({name: each[:2] for name, each in self.values.items()})

    @cached_property
    def pair(self):
        """(model, idata)"""
        return self.graph.model, self.graph.idata(self.values)

    @cached_property
    def rival(self):
        """The fit of another cause."""
        return GivenFit(self.study.rival())


class ChangedFit(GivenFit):
    def __init__(self, plain, invariances):
        super().__init__(reduce(lambda study, change: change(study), invariances, plain.study))
        self.plain, self.invariances = plain, invariances
        if self.study.is_loaded:
            with tempfile.TemporaryDirectory() as folder:
                aft.save(Path(folder) / "fit.nc", *self.pair)
                self.pair = aft.load(Path(folder) / "fit.nc", self.study.keywords.get("extra_namespace"))
            self.graph = Graph(self.pair[0])

    @property
    def has_other_units(self):
        return self.study.unit != 1 or self.study.x_scale != 1

    @cached_property
    def rival(self):
        return ChangedFit(self.plain.rival, self.invariances)

    @cached_property
    def values(self):
        """Free variables are sampled at the covariates' means, so most changes leave them as they are."""
        assert list(self.graph.free) == list(self.plain.values), "The models have different free variables."
        return {name: self._carried(name, each) for name, each in self.plain.values.items()}

    def _carried(self, name, values):
        axes = enumerate(zip(self.graph.labels(name), self.plain.graph.labels(name), strict=True), 1)
        orders = {axis: self._order(name, ours, theirs, values.shape, axis) for axis, (ours, theirs) in axes}
        for axis, order in orders.items():
            values = values.take(order, axis)
        if self._is_effects(name) and "x" in self._terms(name):
            return self._with_other_slopes(values, self._terms(name))
        # These have no unit, and their priors' draws depend on the order of the regions or of the rows.
        is_tied = name.endswith(("structured_area", "missing_v"))
        if not self.has_other_units or values.dtype.kind != "f" or is_tied:
            return values
        moved = self._as_the_priors_move(name, values)
        if name in (
            "beta",
            "first_beta",
            "second_beta",
        ):  # The coefficients that changed places are a factor's, which have no unit.
            return np.where(orders[1] == np.arange(values.shape[1]), moved, values)
        return moved

    def _is_effects(self, name):
        return name.endswith("b_id")

    def _terms(self, name):
        """Correlated effects have every part's in turn."""
        term = next(each for each in self.graph.model.specification.effects if each.free_name == name)
        return [label for member in term.members for label in member.grouping.terms]

    def _with_other_slopes(self, effects, terms):
        """A slope follows its intercept."""
        effects = effects.copy()
        for slope in np.flatnonzero(np.array(terms) == "x"):
            effects[..., slope] /= self.study.x_scale
            effects[..., slope - 1] -= self.study.x_shift * effects[..., slope]
        return effects

    def _as_the_priors_move(self, name, values):
        """By the line that takes the plain prior's draws to this prior's, from the same random numbers.

        So no family has to say how its variables follow a unit. If the priors follow it wrongly, so do these
        values, and then the likelihood differs.
        """
        before, after = self.plain.prior_draws[name], self.prior_draws[name]
        if np.allclose(before, after, rtol=1e-9, atol=0):
            return values
        if np.allclose(after / before, after[0] / before[0], rtol=1e-6, atol=0):
            return values * after[0] / before[0]
        slope = np.ptp(after, axis=0) / np.ptp(before, axis=0)
        return after.mean(axis=0) + slope * (values - before.mean(axis=0))

    def _order(self, name, ours, theirs, shape, axis):
        """Where the plain model has each of our labels. Without any, a matrix's rows may still be levels."""
        if name.endswith("missing_v"):
            sources = [
                sources_of(each.study, np.array(labels)).tolist()
                for each, labels in ((self, ours), (self.plain, theirs))
            ]
            return list(map(sources[1].index, sources[0]))
        if not self.study.names:
            return np.arange(shape[axis])
        if ours is None:
            column = name.rpartition("_b_")[2] if "joint_b_" in name else "ward"
            is_by_level = axis == 1 and len(shape) == 3 and len(LEVELS[column]) == shape[1]
            if not is_by_level or (column == "ward" and shape[1] == shape[2]):
                return np.arange(shape[axis])
            ours, theirs = sorted(self.study.rows[column].unique()), LEVELS[column]
        return [theirs.index(plain_label(self.study, each)) for each in ours]


def plain_label(study, label):
    """With the plain study's names of levels."""
    for ours, theirs in study.names.items() if isinstance(label, str) else ():
        label = label.replace(ours, theirs)
    return label


def sources_of(study, labels):
    """The plain study's row or subject for each of these."""
    rows = study.rows
    if labels.dtype.kind in "iu":
        return rows["source"].loc[labels].to_numpy()
    return rows.drop_duplicates("person").set_index("person")["whose"].loc[labels].to_numpy()
