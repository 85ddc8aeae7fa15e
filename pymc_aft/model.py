"""The front door."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_aft.families import Family, PenalizedMixture
from pymc_aft.fitting.choice import describe_choice
from pymc_aft.fitting.fit import Request, fit
from pymc_aft.fitting.maximum_likelihood import maximum_likelihood
from pymc_aft.fitting.retention import Keep
from pymc_aft.formula import build_design
from pymc_aft.formula.design import ENCODING_VERSION
from pymc_aft.formula.design.external import with_external
from pymc_aft.formula.design.neighbours import with_neighbours
from pymc_aft.formula.text.parameters import EVENT, ONSET
from pymc_aft.posterior.draws import Posterior, posterior_of
from pymc_aft.posterior.predict import predict
from pymc_aft.posterior.provenance import stamped
from pymc_aft.posterior.simulation.simulate import Schedule, simulate
from pymc_aft.posterior.summary import identified_names, summary
from pymc_aft.priors import PriorLike, Priors
from pymc_aft.specification import Specification, describe
from pymc_aft.structures import LifeTable, Structure, UniformOnset
from pymc_aft.structures.choosing import StructureArguments
from pymc_aft.support.compat import InferenceData


class Model:
    """A Bayesian survival regression. It is immutable: fitting returns draws and changes nothing here.

    Args:
        formula: Such as `"Surv(lower, upper) ~ x + (1 + z | id)"`. Or a list of that and formulas for
            other parameters: `"sigma ~ z"`, `"shape ~ z"` and `"cure ~ z"`.
        data: A pandas or Polars frame. It is copied.
        family: `"mixture"`, `"penalized"`, `"lognormal"`, `"weibull"`, `"loglogistic"`,
            `"exponential"`, `"gamma"`, `"gengamma"`, `"weibull_ph"`, `"gompertz"`, `"piecewise"`,
            `"spline"`, or a family object. It serves every part, unless it is a dict by part.
        priors: A `Prior`, or a number that fixes the value, for any name that `print(model)` lists.
            `"beta"` sets all coefficients, and a coefficient's name sets one.
        effects: `"normal"`, `"gamma"`, `"penalized"` (or a `PenalizedMixture`), or `"correlated"`.
        origin: The time from which risk is counted. Results stay on the data's own clock. If it is a
            date, or the column of each row's start, the times may be dates and results are in days since
            then.
        entry: The column of delayed entry times.
        onset: A formula for an earlier, censored event. The main formula then holds the calendar
            bounds of the later event, and models the time between the two.
        onset_family: The onset's family; by default the same as `family`. `"uniform"`, or a `UniformOnset`,
            does not model the onsets, and then `onset` is only a response such as `"Surv(exposed)"`.
        dropna: Drop rows with missing covariates or groups, and say how many went.
        extra_namespace: Functions and constants that the formulas may use.
        resolution: The step to which exact times were rounded: a time t then stands for
            (t - step / 2, t + step / 2]. `"auto"` finds the step from tied times, and uses it for a
            flexible error and for an event at the origin. `None` takes times at face value.
        weights: The column of frequency weights. A weight of 2 is the row given twice.
        right_truncation: The column of times by which each row's event had to come for it to be in the
            data, with inf or NaT for no limit. With `onset=` they are on the calendar, like the event's
            bounds.
        subject: The column that says which `Surv(start, stop, event)` rows are one subject's. Predictions
            then follow each subject's covariates through time, and averages, checks and LOO count subjects.
            With the response `Visits(time, found)`, the column that says whose each visit is.
        death: A formula such as `"Surv(exit, event=dead) ~ x"`, with the time of death or of the last news,
            and the terms of death without illness. The main formula is then that of the illness.
        after: The terms of death after illness, such as `"~ x"`; by default those of `death`.
        clock: Whether death after illness counts time from the origin, `"forward"`, or from the illness,
            `"reset"`.
        cause: The column that labels each event with one of several competing causes, or is missing where
            the cause is unknown. Each cause is a part, with the terms of the main formula.
        causes: Those labels, in order. By default the ones that events have, sorted.
        misclassified: For `Visits`: True gives the test a sensitivity and a specificity, and a column's name
            gives each of its levels a pair.
        background: A `LifeTable`. The hazard is then the population's plus the model's, so the family
            describes the excess, and a cure is freedom from the excess.
        external: A frame of evidence from outside the study: of `at_risk` who were alive at `start`, so
            many `survivors` were alive at `stop`. It also has the covariates.
        neighbours: For each `car(region)`, by its column, a table with a row for each pair of regions that
            share a border. A pair whose second entry is missing declares an island.
        nodes: A factor on the number of nodes in integrals over an unseen time. `fit` says when to raise it.
        structure: Your own way in which several times make an observation; see the guide to the architecture.
        encoding_version: Read the data as for a saved file of this format. `load` sets it, so that an old
            fit keeps its encodings.
    """

    def __init__(
        self,
        formula: str | Sequence[str],
        data: Any,
        family: str | Family | Mapping[Any, str | Family] = "mixture",
        *,
        priors: Mapping[str, PriorLike] | None = None,
        effects: str | PenalizedMixture = "normal",
        origin: Any = 0,
        entry: str | None = None,
        onset: str | None = None,
        onset_family: str | Family | UniformOnset | None = None,
        dropna: bool = False,
        extra_namespace: Mapping[str, Any] | None = None,
        resolution: Any = "auto",
        weights: str | None = None,
        right_truncation: str | None = None,
        subject: str | None = None,
        death: str | None = None,
        after: str | None = None,
        clock: str = "forward",
        cause: str | None = None,
        causes: Sequence[Any] | None = None,
        misclassified: bool | str = False,
        background: LifeTable | None = None,
        external: Any = None,
        neighbours: Mapping[str, Any] | None = None,
        nodes: float = 1,
        structure: Structure | None = None,
        encoding_version: int = ENCODING_VERSION,
    ) -> None:
        misclassified = False if misclassified is None else misclassified
        asked = StructureArguments(
            onset, onset_family, death, after, clock, cause, causes, misclassified, structure, background
        )
        chosen = asked.chosen(formula, data, extra_namespace)
        families = asked.families(chosen, family)
        design = build_design(
            formula,
            data,
            origin=origin,
            entry=entry,
            structure=chosen,
            misclassified=misclassified,
            dropna=dropna,
            extra_namespace=extra_namespace,
            resolution=resolution,
            flexible=any(each.flexible for each in families.values()),
            weights=weights,
            right_truncation=right_truncation,
            subject=subject,
            encoding_version=encoding_version,
        )
        if neighbours is not None:
            design = with_neighbours(design, neighbours)
        if external is not None:
            if chosen.sole is None:
                raise ValueError(
                    f"external= counts the survivors of one time, so a model of {chosen.description} does "
                    "not take it. Leave it out."
                )
            design = with_external(design, external, chosen)
        self._specification = Specification.assemble(design, chosen, families, effects, priors or {}, nodes)
        resolved = {part.name: part.family for part in self._specification.parts}
        onset_family = resolved.pop(ONSET, onset_family) if onset else None
        self._arguments: dict[str, Any] = {
            "formula": formula if isinstance(formula, str) else tuple(formula),
            "family": self.family if list(resolved) == [EVENT] else resolved,
            "priors": dict(self._specification.priors),
            "effects": effects,
            "origin": design.written_origin,
            "entry": entry,
            "onset": onset,
            "onset_family": onset_family,
            "extra_namespace": dict(extra_namespace or {}),
            "resolution": design.rounding.asked,
            "weights": weights,
            "right_truncation": right_truncation,
            "subject": subject,
            **chosen.arguments,
        }
        if misclassified:
            self._arguments["misclassified"] = misclassified
        if design.external:
            self._arguments["external"] = design.external.table
        if design.neighbours:
            self._arguments["neighbours"] = dict(design.neighbours)
        if nodes != 1:
            self._arguments["nodes"] = nodes
        if design.is_legacy:
            self._arguments["encoding_version"] = encoding_version
        self.pymc_model  # noqa: B018  Building the graph is what checks the priors.

    @property
    def specification(self) -> Specification:
        """The model's parts, effects and priors, for the functions that work with a fit."""
        return self._specification

    @property
    def arguments(self) -> dict[str, Any]:
        """Keyword arguments, with defaults resolved, that build this model on other `data`."""
        return {
            **{
                name: copy(each) if isinstance(each, dict | list | pd.DataFrame) else each
                for name, each in self._arguments.items()
            },
            "formula": self.formula,
            "priors": dict(self.priors),
        }

    @property
    def formula(self) -> Any:
        """As it was given: one string, or a list."""
        formula: Any = self._arguments["formula"]
        return formula if isinstance(formula, str) else list(formula)

    @property
    def family(self) -> Family:
        return self._specification.main.family

    @property
    def priors(self) -> Priors:
        """Every prior, defaults included."""
        return MappingProxyType(self._specification.priors)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows in use."""
        return self._specification.design.table().copy()

    @property
    def var_names(self) -> list[str]:
        """The identified quantities, for ArviZ's `var_names=`."""
        return identified_names(self._specification, self.pymc_model.named_vars)

    @cached_property
    def pymc_model(self) -> pm.Model:
        """The PyMC model. Its `logp` is the joint density of parameters and data."""
        return stamped(self._specification.build(), self._specification)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in ("_specification", "_arguments") or name in vars(self):
            raise AttributeError("A Model is immutable. Build another, for instance from model.arguments.")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "pymc_model"}

    def _sections(self) -> describe.Sections:
        sampler = describe_choice(self._specification, self.pymc_model)
        formula = self.formula if isinstance(self.formula, str) else ";  ".join(self.formula)
        return describe.sections(self._specification, formula, sampler)

    def __repr__(self) -> str:
        return describe.as_text(self._sections())

    def _repr_html_(self) -> str:
        return describe.as_html(self._sections())

    def fit(
        self,
        draws: int = 1000,
        tune: int | None = None,
        chains: int | None = None,
        cores: int | None = None,
        random_seed: int | np.random.Generator | None = None,
        sampler: str = "auto",
        *,
        sweeps: int | None = None,
        jumps: str = "independent",
        store_effects: Keep = "auto",
        log_likelihood: Keep = "auto",
        resume: InferenceData | None = None,
        **kwargs: Any,
    ) -> InferenceData:
        """Sample the posterior through `pm.sample`, and warn of anything that makes it doubtful.

        Args:
            draws: Stored draws in each chain.
            tune: Discarded draws before them; by default 300 for Gibbs, 200 for the compiled NUTS and
                1,000 for any other.
            chains: By default 4.
            cores: By default all. Those beyond the number of chains become threads within them.
            random_seed: The same seed gives the same draws for any `cores`.
            sampler: What updates the blocks of fixed dimension: `"gibbs"`, `"compiled"` for the
                package's own NUTS, `"nuts"` for PyMC's on the graph, or `"auto"` for the first of these
                that serves the model and the options. Before the last it takes nutpie, if installed.
            sweeps: Sweeps in a stored draw. By default tuning chooses, from the chains.
            jumps: `"independent"` or `"auxiliary"`; see `ReversibleJump`.
            store_effects: True, False, or n to keep every n-th draw in the group `effects`. `"auto"`
                keeps them if they take under 1 GB. Unless all are kept, `pm.sample_posterior_predictive`
                draws new effects from their prior.
            log_likelihood: The same for the pointwise log-likelihood.
            resume: An earlier fit of this model. Its chains are tuned again from their last draws,
                extended by `draws`, and returned together with the earlier draws.
            **kwargs: Passed to `pm.sample`.

        Returns:
            What `pm.sample` returns: `InferenceData` under PyMC 5, a `DataTree` under PyMC 6.
        """
        request = Request(
            draws,
            tune,
            chains,
            cores,
            random_seed,
            sampler,
            sweeps,
            jumps,
            store_effects,
            log_likelihood,
            resume,
        )
        return fit(self._specification, self.pymc_model, request, kwargs)

    def maximum_likelihood(self) -> pd.DataFrame:
        """Estimates and standard errors as R's `survreg` gives them, where nothing is smoothed or grouped.

        Priors are ignored, but numbers that fix a parameter hold. The log-likelihood is in
        `.attrs["log_likelihood"]`.
        """
        return maximum_likelihood(self._specification)

    def summary(self, idata: InferenceData, prob: float = 0.95, *, interval: str = "eti") -> pd.DataFrame:
        """The identified quantities, with intervals and convergence diagnostics.

        Coefficients also get exp(beta) at the median and the interval's ends, as a ratio of times,
        hazards, odds, sigmas or shapes, and a two-sided Bayesian p-value. `interval` is `"eti"` for equal
        tails or `"hdi"` for the highest density.
        """
        dataset = posterior_of(idata)
        Posterior.of(self._specification, dataset)
        return summary(self._specification, dataset, prob, interval)

    def predict(
        self,
        idata: InferenceData,
        data: Any = None,
        kind: str = "survival",
        times: Any = None,
        q: Any = None,
        effects: str = "marginal",
        average: bool = False,
        *,
        given: Any = None,
        part: str | None = None,
        net: bool = False,
        discount: float | None = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> xr.DataArray:
        """Posterior draws of a prediction, with dims (chain, draw, row, time or q).

        Args:
            idata: A fit of this model.
            data: New rows, which need no response. By default the model's own. With the model's `subject`
                column, a subject's rows are one path of covariates and give one curve.
            kind: `"survival"`, `"cdf"`, `"density"`, `"hazard"`, `"cumulative_hazard"`, `"quantile"`,
                `"rmst"` (the mean of min(T, time)), `"mean"` (which may be infinite), `"time"`
                (simulated) or `"cure"` (the probability of one). The last three have no last dimension. With
                `death=` or `cause=` these describe the time to the first event, and three more kinds have a
                dimension `state`: `"state"` (the probability of being in it), `"incidence"` (of having
                entered it) and `"time_in_state"` (the expected time spent there, from `given` on).
            times: Where to evaluate; by default a grid up to the last observed time.
            q: Probabilities for `"quantile"`; by default 0.5.
            effects: `"marginal"` integrates over a new cluster. `"fitted"` uses each row's own
                cluster, and draws one value for each unseen one. `"zero"` sets them to zero.
            average: Standardise: describe the mixture of the rows given, without a row dimension. If
                they have the column of the model's weights, each counts by its weight.
            given: Condition on no event by this time: a number, or a column of the rows. Times and
                quantiles stay on the same clock. An average is that of the rows' conditional curves.
            part: Describe one part's own law: `"onset"`, `"event"`, `"death"`, `"after"` or a cause.
            net: Under a life table, describe the excess hazard alone. By default it is overall survival.
            discount: For `"rmst"`, `"mean"` and `"time_in_state"`: a time t since the origin counts
                (1 + discount) ** -t, with t in the data's unit.
            random_seed: For simulated times and unseen clusters.
        """
        posterior = Posterior.of(self._specification, posterior_of(idata, effects=effects == "fitted"))
        return predict(
            posterior,
            self._specification.asked(part),
            data,
            kind,
            times,
            q,
            effects,
            average,
            random_seed,
            given,
            net=net,
            discount=discount,
        )

    def simulate(
        self,
        parameters: Mapping[str, Any] | None = None,
        data: Any = None,
        *,
        visits: Schedule = None,
        dropout: Schedule = None,
        random_seed: int | np.random.Generator | None = None,
        return_truth: bool = False,
    ) -> Any:
        """A data frame with freshly drawn response columns, which this model's formula reads again.

        Censoring that the formula's `Surv` cannot express is an error. Times of entry and of right truncation
        are kept, and each row is drawn between its own. A row gets one time, whatever its weight.

        Args:
            parameters: Values under the posterior's names, or one draw of a posterior. Effects are
                drawn unless given. By default everything is drawn from the prior.
            data: New rows, which need no response. By default the model's own.
            visits: The times at which rows are examined: one list for all, an array (rows, visits)
                with NaN for a missed visit, or a function of a generator and the frame of rows that
                returns either. By default times are seen exactly, or under `Visits` at the rows' own visits.
                Death is always seen exactly, and ends the visits.
            dropout: When follow-up ends: one time, one for each row, or such a function.
            random_seed: The same seed gives the same data.
            return_truth: Return `(frame, truth)`. `truth.parameters` is a labelled dataset with the
                effects, and `truth.times` a frame of the exact times.
        """
        rng = np.random.default_rng(random_seed)
        frame, truth = simulate(
            self._specification, self.pymc_model, self._arguments, parameters, data, (visits, dropout), rng
        )
        return (frame, truth) if return_truth else frame


def with_specification(model: Model, specification: Specification) -> Model:
    """A copy that holds this specification, which its arguments would not quite build."""
    changed = copy(model)
    vars(changed)["_specification"] = specification
    return changed
