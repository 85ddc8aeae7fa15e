"""Survival, hazard and their relatives from pieces, at increasing log times."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.kernels.answers.series import Places
from pymc_aft.kernels.answers.sums import cumulative_hazards, exponentials
from pymc_aft.posterior.interpolated.pieces import Pieces
from pymc_aft.posterior.interpolated.sums import Spans, place, total
from pymc_aft.support.arrays import Floats, Integers

_UNDERFLOW = 1e-280  # A survival below this may have lost terms, so nothing is derived from it.


def _hazard_from(density: Floats, survival: Floats) -> Floats:
    """It overwrites both."""
    if not survival.min() > _UNDERFLOW:
        survival[survival <= _UNDERFLOW] = np.nan
    return np.divide(density, survival, out=density)


def _cumulative_hazard_from(cdf: Floats, survival: Floats) -> Floats:
    """It overwrites the first. Early on, log S rounds to zero while F keeps its digits."""
    found = np.ascontiguousarray(cdf)
    # F / S is exp(H) - 1, with the relative accuracy of its parts.
    cumulative_hazards(found.reshape(-1), survival.ravel(), _UNDERFLOW)
    return found


RATIOS = {"hazard": ("density", _hazard_from), "cumulative_hazard": ("cdf", _cumulative_hazard_from)}


def _place_curve(pieces: Pieces, kind: str, y: Floats, targets: Integers, offset: int, out: Floats) -> None:
    from_survival = kind == "cdf" and not pieces.is_whole
    own, times = "survival" if from_survival else kind, y[None, None]

    def log_values(draws: Integers, laws: RowLaws) -> Floats:
        found = pieces.hazards(own, laws, times, own in ("density", "hazard"))
        if own in ("density", "hazard"):
            # log H comes along, since it shows a peak of the density that falls between two nodes.
            log_hazard = found[2] - y
            return np.concatenate(
                [log_hazard - found[0] if own == "density" else log_hazard, found[1]], axis=2
            )
        if own == "survival":
            return -found[0]
        return np.log(-np.expm1(-found[0]) if own == "cdf" else found[0])

    floor = pieces.floor if own == "survival" else 0.0 * pieces.floor
    places = Places(
        targets[pieces.members],
        *Spans.of(pieces, y)[:2],
        offset,
        1.0 / pieces.nodes - floor if from_survival else floor,
        0.0 * floor if kind in RATIOS else pieces.log_scale,
        -1.0 if from_survival else 1.0,
        1.0 if kind in ("survival", "cdf") else np.inf,
        pieces.nodes > 1,
    )
    place(pieces, own, log_values, 4 * y.size, places, out)


def _first_live(kind: str, y: Floats, given: Floats) -> Integers:
    """Before a given time nothing happens. At that time itself there is a hazard, and nothing else."""
    return np.searchsorted(y, given, side="left" if kind in ("density", "hazard") else "right")


def each_curve(
    every: Sequence[Pieces], given: Floats, kind: str, y: Floats, targets: Integers, out: Floats
) -> None:
    """Fill `out` (draws, members, times), in which the distinct members have the positions `targets`."""
    adds = any(pieces.nodes > 1 for pieces in every)
    is_simple = not (adds or any(pieces.floor.any() for pieces in every)) and (
        kind == "hazard" or all(pieces.is_whole for pieces in every)
    )
    if kind in RATIOS and not is_simple:
        (numerator, ratio), survival = RATIOS[kind], np.empty(out.shape)
        each_curve(every, given, numerator, y, targets, out)
        each_curve(every, given, "survival", y, targets, survival)
        for draw in range(len(out)):
            out[draw] = ratio(out[draw], survival[draw])
        return
    first = _first_live(kind, y, given)
    offset = int(first.min())
    if adds:
        out[...] = 0.0
    for pieces in every if offset < y.size else ():
        for own in pieces.sets:
            _place_curve(own, kind, y[offset:], targets, offset, out)
    if adds and kind != "density":
        np.clip(out, 0.0, 1.0, out=out)
    for count in np.unique(first[first > 0]):
        out[:, targets[first == count], :count] = float(kind == "survival")


def _summed_over_nodes(pieces: Pieces, kinds: Sequence[str], y: Floats, shares: Floats) -> Floats:
    """As `_summed`, piece by piece. Far nodes have scales so vast that a series' moments would cancel."""
    weights, found = shares[pieces.members], np.zeros((len(kinds), len(pieces.floor), 1, y.size))
    weighted = replace(pieces, floor=pieces.floor * weights, log_scale=pieces.log_scale + np.log(weights))
    for kind, out in zip(kinds, found, strict=True):
        _place_curve(
            weighted, "survival" if kind == "cdf" else kind, y, np.zeros(shares.size, np.int64), 0, out
        )
        if kind == "cdf":
            first, stop, _ = Spans.of(pieces, y)
            come, go = (np.bincount(each, weights * (first < stop), y.size + 1) for each in (first, stop))
            out[...] = np.cumsum(come - go)[:-1] / pieces.nodes - out
    return found[:, :, 0]


def _summed(
    pieces: Pieces, kinds: Sequence[str], y: Floats, shares: Floats, profile: Floats | None = None
) -> Floats:
    """Shape (kinds, draws, times), at increasing log times (1, times) or at one for each draw (draws, 1)."""
    if pieces.nodes > 1:
        return _summed_over_nodes(pieces, kinds, y[0], shares)
    # Survival comes along with a density, since it shows a peak that falls between two nodes.
    own = sorted({kind if pieces.is_whole or kind != "cdf" else "survival" for kind in kinds})
    own += ["survival"] * (own == ["density"])

    def values(draws: Integers, laws: RowLaws) -> Floats:
        times = (y if len(y) == 1 else y[draws])[:, None]
        found = pieces.hazards(tuple(own), laws, times, "density" in own)
        curves = {
            "survival": lambda: exponentials(-found[0]),
            "cdf": lambda: -np.expm1(-found[0]),
            "density": lambda: exponentials(found[2] - found[0] - times),
        }
        return np.concatenate([curves[kind]() for kind in own], axis=2)

    weights, windows = shares[pieces.members], Spans.everywhere(pieces)
    counts: Floats = np.ones((weights.size, 1))
    if pieces.has_windows and y.shape[1] == 1:
        weights = weights * ((y >= pieces.starts) & (y <= pieces.ends))
    elif pieces.has_windows or profile is not None:
        windows, counts = (
            Spans.of(pieces, y[0]),
            ((pieces.starts <= y.T) & (pieces.ends >= y.T)).T.astype(float),
        )
    if profile is not None:
        counts = counts * (profile := profile[pieces.members])
    keep = not pieces.has_windows and profile is None
    sums = total(pieces, tuple(own), values, 4 * y.shape[1], weights * pieces.scale, windows, keep, profile)
    found = dict(zip(own, sums.reshape(len(sums), len(own), -1).transpose(1, 0, 2), strict=True))
    if "survival" in found:
        found["survival"] = found["survival"] + (pieces.floor * weights) @ counts
    if "cdf" in kinds and not pieces.is_whole:
        found["cdf"] = weights @ counts - found["survival"]
    return np.array([found[kind] for kind in kinds])


def mean_curves(
    every: Sequence[Pieces], given: Floats, kinds: Sequence[str], y: Floats, shares: Floats
) -> Floats:
    """Survival, cdf or density, shape (kinds, draws, times), at log times as for `_summed`.

    No time is before the earliest `given` one.
    """
    found = np.sum([_summed(own, kinds, y, shares) for pieces in every for own in pieces.sets], axis=0)
    if "survival" in kinds:
        order = np.argsort(given)
        waiting = np.append(np.cumsum(shares[order][::-1])[::-1], 0.0)
        found[kinds.index("survival")] += waiting[np.searchsorted(given[order], y, side="right")]
    return np.clip(
        found, 0.0, np.array([np.inf if kind == "density" else 1.0 for kind in kinds])[:, None, None]
    )


def mean_curve(every: Sequence[Pieces], given: Floats, kind: str, y: Floats, shares: Floats) -> Floats:
    """Shape (draws, times)."""
    found = np.full((len(every[0].floor), y.size), float(kind == "survival"))
    if (first := _first_live(kind, y, given).min()) < y.size:
        kinds = [RATIOS[kind][0], "survival"] if kind in RATIOS else [kind]
        curves = mean_curves(every, given, kinds, y[None, first:], shares)
        found[:, first:] = RATIOS[kind][1](*curves) if kind in RATIOS else curves[0]
    return found


def profiled_curve(every: Sequence[Pieces], given: Floats, kind: str, y: Floats, profile: Floats) -> Floats:
    """The sum over members of survival, cdf or density times `profile` (members, times): (draws, times)."""
    found = np.zeros((len(every[0].floor), y.size))
    if (first := _first_live(kind, y, given).min()) < y.size:
        later, ones = (y[None, first:], profile[:, first:]), np.ones(given.size)
        sums = [_summed(own, [kind], later[0], ones, later[1])[0] for pieces in every for own in pieces.sets]
        found[:, first:] = np.sum(sums, axis=0)
    if kind == "survival":  # Up to the first live time nobody has left, and later some are not yet due.
        is_waiting = (y < given[:, None]) | (np.arange(y.size) < first)
        found += (profile * is_waiting).sum(axis=0)
    return found
