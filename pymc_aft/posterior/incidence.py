"""Competing risks, from one fit for each cause."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from pymc_aft.distributions.interpolation.chebyshev import Interpolator, batches
from pymc_aft.distributions.interpolation.running import UnresolvedError
from pymc_aft.distributions.law import log_time
from pymc_aft.distributions.predictive.time_laws import TimeLaws
from pymc_aft.formula import Response
from pymc_aft.formula.times.subjects import stops
from pymc_aft.posterior.cohort import Cohort, warn_if_split
from pymc_aft.posterior.draws import CHUNK, HasSpecification, Posterior, posterior_of
from pymc_aft.posterior.interpolated.forecaster import chunk_cost, is_worthwhile
from pymc_aft.posterior.interpolated.incidence import interpolated_incidences
from pymc_aft.posterior.interpolated.pieces import given_times, pieces_of
from pymc_aft.posterior.interpolated.restricted_means import Grids
from pymc_aft.posterior.predict import points_of
from pymc_aft.posterior.row_laws import with_new_groups
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.memory import require_room
from pymc_aft.support.messages import describe_rows, refuse_rows
from pymc_aft.support.progress import reported

Fits = Mapping[Any, tuple[HasSpecification, InferenceData]]
_EARLY = 1.5 ** np.arange(15)  # The first cells end so far before the first time, in log time.
_TOLERANCE = 1e-6  # A cell is halved while that changes an incidence by more.
_MOST_HALVINGS = 30
_PILOT = 6  # draws
_CELLS = 100  # about how many there are in the end, beside the times


def require_competing(fits: Fits) -> list[Response]:
    """Each cause's observations as recorded, if the likelihood of all is the product of the fits'."""
    if (
        not isinstance(fits, Mapping)
        or len(fits) < 2
        or not all(isinstance(each, tuple | list) and len(each) == 2 for each in fits.values())
    ):
        raise ValueError("Competing risks take two or more fits, as {cause: (model, idata), ...}.")
    found = {}
    for cause, (model, _) in fits.items():
        design = model.specification.design
        rows = found[cause] = design.response.as_recorded()
        if model.specification.background:
            raise ValueError(
                f"The fit of {cause!r} has a life table, whose deaths would count once more beside the other "
                "causes'. Fit each cause without background=."
            )
        if model.specification.sole_part is None or rows.is_limited:
            raise ValueError(
                f"The fit of {cause!r} has an onset, other parts or right truncation, under which the "
                "causes' likelihood does not factorise, so separate fits are not valid. "
                "Use exact and right-censored times."
            )
        refuse_rows(
            design.data.index,
            (rows.lower < rows.upper) & np.isfinite(rows.upper) & (rows.step == 0),
            f"The fit of {cause!r} has a left- or interval-censored event",
            "Within such a window the other causes had to wait, so the likelihood does not factorise and "
            "separate fits are not valid. They need exact and right-censored times.",
        )
    origins = {model.specification.origin for model, _ in fits.values()}
    index = next(iter(fits.values()))[0].specification.design.data.index
    for (cause, ours), (other, theirs) in combinations(found.items(), 2):
        remedy = (
            "Fit every cause to the same rows from one origin, with the time of the first event of any cause."
        )
        if ours.lower.size != theirs.lower.size or len(origins) > 1:
            raise ValueError(f"{cause!r} and {other!r} were fitted to different rows or origins. {remedy}")
        slack = 0.5 * np.maximum(ours.step, theirs.step)  # An event at entry stands for half a step.
        differ = ~np.isclose(stops(ours), stops(theirs), rtol=1e-9, atol=slack) | (ours.entry != theirs.entry)
        refuse_rows(index, differ, f"The times of {cause!r} and {other!r} differ", remedy)
        if (both := np.isfinite(ours.upper) & np.isfinite(theirs.upper)).any():
            raise ValueError(
                f"Both {cause!r} and {other!r} have an event in {describe_rows(index, both)}. Only the first "
                "cause counts: censor the others at that time."
            )
    return list(found.values())


def paired_draws(fits: Fits, effects: str, draws: int | None = None) -> list[Posterior]:
    """As many chains and draws as all have, paired so that the fits' draws are independent.

    Fits made with one seed share their random numbers, position by position. So each fit's chains are turned
    by its place among the fits, and its draws by that share of a chain. Chains stay whole, for R-hat and ESS.
    """
    datasets = [posterior_of(idata, effects=effects == "fitted") for _, idata in fits.values()]
    chains, length = (min(each.sizes.get(dim, 0) for each in datasets) for dim in ("chain", "draw"))
    every = 1 if draws is None else max(1, chains * length // draws)
    posteriors = []
    for place, ((model, _), dataset) in enumerate(zip(fits.values(), datasets, strict=True)):
        Posterior.of(model.specification, dataset)
        paired = dataset.isel(
            chain=(np.arange(chains) + place) % chains,
            draw=(np.arange(0, length, every) + place * length // len(fits)) % length,
        )
        posteriors.append(Posterior.of(model.specification, paired))
    return posteriors


def _increments(log_survival: Floats) -> Floats:
    """From each cause's log S (causes, ..., points): its share of the fall of their product in each cell.

    It is in proportion to the cause's cumulative hazard there, so the shares add up whatever the hazards do.
    """
    hazards = np.maximum(-np.diff(log_survival, axis=-1), 0.0)
    total = hazards.sum(axis=0)
    fall = np.exp(log_survival[..., :-1].sum(axis=0)) * -np.expm1(-total)
    return hazards * np.divide(fall, total, out=np.zeros(total.shape), where=total > 0)


def incidences(laws: Sequence[TimeLaws], times: Floats) -> Floats:
    """Shape (draws, causes, members, times), at times since the origin."""
    widened, ends = [each.widened() for each in laws], log_time(times)

    def log_survival(y: Floats) -> Floats:
        return np.clip([each.log_probability(y, np.inf) for each in widened], -1e300, 0.0)

    marks = np.unique(np.append(ends[times > 0], ends[times > 0].min(initial=ends.max(initial=0.0)) - _EARLY))
    grid = np.append(-np.inf, marks)
    values, unsettled = log_survival(grid), np.arange(1, marks.size)
    for _ in range(_MOST_HALVINGS):
        if not unsettled.size:
            break
        middles = 0.5 * (grid[unsettled] + grid[unsettled + 1])
        cells = np.stack([values[..., unsettled], log_survival(middles), values[..., unsettled + 1]], axis=-1)
        change = np.abs(_increments(cells).sum(axis=-1) - _increments(cells[..., ::2])[..., 0])
        fall = np.diff(-np.exp(cells[..., ::2].sum(axis=0)), axis=-1)[..., 0]
        # Halving says nothing of a cell in which most of the events come, all in one of its halves.
        is_rough = (change.max(axis=(0, 1, 2)) > _TOLERANCE) | (fall.max(axis=(0, 1)) > 0.05)
        grid, values = (
            np.insert(grid, unsettled + 1, middles),
            np.insert(values, unsettled + 1, cells[..., 1], -1),
        )
        first = (unsettled + np.arange(unsettled.size))[is_rough]
        unsettled = np.column_stack([first, first + 1]).ravel()
    totals = np.cumsum(np.insert(_increments(values), 0, 0.0, axis=-1), axis=-1)
    return np.moveaxis(totals[..., np.searchsorted(grid, ends)], 0, 1)


def _blocks(
    chunks: Sequence[Posterior], cohorts: Sequence[Cohort], wanted: np.ndarray, width: int
) -> Iterator[Any]:
    """Positions among the `wanted` members (members, causes), and each cause's laws of them."""
    kinds = np.column_stack([each.lengths[own] for each, own in zip(cohorts, wanted.T, strict=True)])
    for kind in np.unique(kinds, axis=0):
        alike = np.flatnonzero((kinds == kind).all(axis=1))
        cost = max(each.member_cost(length, width) for each, length in zip(cohorts, kind, strict=True))
        for own in np.array_split(alike, min(alike.size, 1 + alike.size * cost * len(chunks[0]) // CHUNK)):
            yield (
                own,
                [
                    each.laws(chunk, at)
                    for each, chunk, at in zip(cohorts, chunks, wanted[own].T, strict=True)
                ],
            )


class _Combiner:
    """The incidences of the `wanted` members (members, causes), for one chunk of draws after another."""

    def __init__(
        self, cohorts: Sequence[Cohort], wanted: Integers, shares: Floats | None, times: Floats, draws: int
    ) -> None:
        self._cohorts, self._wanted, self._shares, self._times = cohorts, wanted, shares, times
        self._paired = [each.repeated(own) for each, own in zip(cohorts, wanted.T, strict=True)]
        self._interpolators = [Interpolator() for _ in cohorts]
        self._grids: Grids = {}
        self._width = times.size + _CELLS
        given = given_times(self._paired[0])
        self._is_live = log_time(times) > given[0]
        self.interpolates = (
            bool(self._is_live.any() and np.all(given == given[0]))
            and all(each.lengths.max() == 1 for each in cohorts)
            and any(is_worthwhile(each, draws, self._width * len(cohorts)) for each in self._paired)
        )

    @property
    def cost(self) -> float:
        """For `Posterior.chunks`."""
        if not self.interpolates:
            return len(self._wanted) * self._width
        results = len(self._cohorts) * self._times.size if self._shares is None else 0
        # A draw may need every member's own curves, and those are kept for the chunk.
        return chunk_cost(self._paired[0], len(self._wanted) * max(8, results))

    def __call__(self, chunks: Sequence[Posterior]) -> Floats:
        """Shape (draws, causes, members, times), with one member for an average."""
        size = len(self._wanted) if self._shares is None else 1
        values, doubtful = np.zeros((len(chunks[0]), len(chunks), size, self._times.size)), chunks[0].draw
        if self.interpolates:
            y, back = np.unique(np.log(self._times[self._is_live]), return_inverse=True)
            try:
                with np.errstate(all="ignore"):  # What goes wrong becomes NaN, and is done again below.
                    every = [
                        pieces_of(*each)[0]
                        for each in zip(self._interpolators, chunks, self._paired, strict=True)
                    ]
                    found = interpolated_incidences(self._grids, every, y, self._shares)
                if np.array_equal(back, np.arange(self._times.size)):
                    values = found
                else:
                    values[..., self._is_live] = found[..., back]
                doubtful = np.flatnonzero(np.isnan(values.reshape(len(values), -1).max(axis=1)))
            except UnresolvedError:
                self.interpolates = False
        values[doubtful] = 0.0
        for own in batches(doubtful.size, len(self._wanted) * self._width, CHUNK):
            some = [each.take(doubtful[own]) for each in chunks]
            for members, laws in _blocks(some, self._cohorts, self._wanted, self._width):
                found = incidences(laws, self._times)
                if self._shares is None:
                    values[np.ix_(doubtful[own], np.arange(len(chunks)), members)] = found
                else:
                    values[doubtful[own], :, 0] += self._shares[members] @ found
        return values


def combined(
    posteriors: Sequence[Posterior],
    data: Any,
    points: Floats,
    average: bool,
    effects: str,
    given: Any,
    seed: Any,
) -> tuple[Floats, np.ndarray]:
    """Shape (draws, causes, members unless `average`, points), and the members' labels."""
    specifications = [each.specification for each in posteriors]
    cohorts = [Cohort.of(each, each.main, data, effects, given) for each in specifications]
    first, rng = cohorts[0], np.random.default_rng(seed)
    if any(each.back.size != first.back.size for each in cohorts):
        raise ValueError("The causes' models count different subjects. Build all with the same subject=.")
    wanted, back = np.unique(np.column_stack([each.back for each in cohorts]), axis=0, return_inverse=True)
    back = back.ravel()
    shape = (len(posteriors[0]), len(cohorts), *[back.size] * (not average), points.size)
    require_room(
        np.prod(shape, dtype=float),
        "This array of incidences",
        "Ask for fewer rows or times, or pass average=True.",
    )
    shares = np.bincount(back, first.weights) / first.weights.sum() if average else None
    combiner = _Combiner(cohorts, wanted, shares, np.maximum(points - first.part.scope.origin, 0.0), shape[0])
    values = np.empty(shape)
    if effects != "fitted" and combiner.interpolates:  # A few draws find the grid that all will need.
        combiner([each.take(slice(None, None, -(-shape[0] // _PILOT))) for each in posteriors])
    for where, _ in reported(posteriors[0].chunks(combiner.cost), shape[0], "Combining the causes"):
        chunks = [each.take(where) for each in posteriors]
        if effects == "fitted":
            chunks = [
                with_new_groups(each, own.part, True, rng) for each, own in zip(chunks, cohorts, strict=True)
            ]
        values[where] = combiner(chunks).take(0 if average else back, axis=2)
    return values, first.labels


def cumulative_incidence(
    fits: Fits,
    data: Any = None,
    times: Any = None,
    average: bool = False,
    *,
    given: Any = None,
    effects: str = "marginal",
    random_seed: int | np.random.Generator | None = None,
) -> xr.DataArray:
    """Draws of the probability of each cause by each time, with dims (chain, draw, cause, row, time).

    Each cause has a fit of the same rows, in which the other causes are censoring. The incidences and the
    product of the fits' survival curves sum to one. Any effects are taken to be independent between causes.

    Args:
        fits: `{cause: (model, idata), ...}`. It uses as many chains and draws as all have. The first fit's
            keep their places and the others' are rotated, so fits made with one seed are independent too.
        data: New rows, which need no response. By default the models' own.
        times: By default a grid up to the last observed time.
        average: Standardise over the rows, without a row dimension.
        given: Condition on no event of any cause by this time, as in `Model.predict`.
        effects: As for `Model.predict`.
        random_seed: For unseen clusters under `effects="fitted"`.
    """
    require_competing(fits)
    posteriors = paired_draws(fits, effects)
    specification = posteriors[0].specification
    if average:
        warn_if_split(specification, data)
    points = points_of("cdf", times, None, specification.main, given)[1]
    values, labels = combined(posteriors, data, points, average, effects, given, random_seed)
    causes = np.array(list(fits), dtype=object if len({type(each) for each in fits}) > 1 else None)
    coords = {"cause": causes, **({} if average else {"row": labels}), "time": points}
    return posteriors[0].labelled(values, coords, "incidence")
