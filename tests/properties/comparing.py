"""The differences between a plain fit and a changed one, in words."""

import copy
import warnings

import numpy as np
import pandas as pd

import pymc_aft as aft
from tests.properties import answers, exemptions
from tests.properties.answers import Refusal
from tests.properties.draws import DRAWS
from tests.properties.fits import ChangedFit, plain_label
from tests.properties.results import numbers

# The pilot fit that scales the priors stops at steps of 1e-8, and Turnbull's estimate at about that.
_TOLERANCE = 2e-5
# Of the unit of time, in a prediction. In any other answer, each number may have any of these powers.
_POWERS = {"density": -1, "hazard": -1, "quantile": 1, "rmst": 1, "time": 1, "mean": 1, "time_in_state": 1}
_POWERS |= {"discount": 1}
_POWERS |= dict.fromkeys(("net", "survival", "cdf", "state", "incidence"), 0)
_ANY_POWER = (0, 1, 2, *range(-1, -7, -1))  # A row's one or two densities are raised to its weight.
# Simulated answers are repeated a few times, and more while that leaves doubt. After so many repeats, the
# changed study's may lie so many of their standard deviations farther from their mean than they do. One
# normal number in a few thousand passes the last limit by chance, and the earlier limits are stricter.
_STAGES = ((3, 1.0), (7, 2.0), (24, 6.0))


def _close(ours, theirs):
    finite = np.abs(theirs[np.isfinite(theirs)])
    floor = _TOLERANCE * min(finite.max(initial=0.0), 1.0) + 1e-12
    return np.isclose(ours, theirs, rtol=_TOLERANCE, atol=floor, equal_nan=True)


def _in_plain_units(ours, theirs, study, power=None):
    """Unless the `power` of the unit is known, a number may also be a slope of x, or the log of a time."""
    if power is not None:
        return ours / study.unit**power
    factors = [study.unit**each for each in _ANY_POWER] + [study.x_scale**-1, study.x_scale**-2]
    readings = [ours / factor for factor in factors]
    if study.unit != 1:
        readings.append(ours - np.log(study.unit) * np.round((ours - theirs) / np.log(study.unit)))
    nearest = np.nan_to_num(np.abs(np.array(readings) - theirs), nan=np.inf).argmin(axis=0)
    return np.choose(nearest, readings)


def _parameters(prior, name):
    if not isinstance(prior, aft.Prior):
        return {name: prior}
    own = (
        _parameters(value, f"{name} {prior.distribution} {key}") for key, value in prior.parameters.items()
    )
    return {key: value for each in own for key, value in each.items()}


def prior_differences(changed):
    """In other units the priors differ, and `ChangedFit` carries the draws as they do."""
    ours, theirs = (
        {
            key: np.asarray(value, dtype=float)
            for name, prior in fit.graph.model.priors.items()
            for key, value in _parameters(prior, plain_label(fit.study, name)).items()
        }
        for fit in (changed, changed.plain)
    )
    if ours.keys() != theirs.keys():
        yield f"priors: only one model has {sorted(ours.keys() ^ theirs.keys())}"
    elif not changed.has_other_units:
        for name in ours:
            if not _close(ours[name], theirs[name]).all():
                yield f"priors: {name} is {ours[name]}, not {theirs[name]}"


def _events_with_a_density(fit):
    """Their total weight. Each has a density in the unit of time, and so has a rounded time."""
    rows = fit.study.rows.dropna(subset="z")
    keywords = fit.study.keywords
    events = 1 * (rows["lower"] == rows["upper"]) * ("misclassified" not in keywords)
    return (
        (events + rows["dead"] * ("death" in keywords)) * (rows["count"] if "weights" in keywords else 1)
    ).sum()


def density_differences(changed):
    """The log priors may differ by a constant, which is the Jacobian of the draws' change."""
    prior, likelihood = changed.log_densities - changed.plain.log_densities
    likelihood += np.log(changed.study.unit) * _events_with_a_density(changed)
    scale = np.abs(changed.plain.log_densities).max()
    if not np.abs(prior - prior[0] * changed.has_other_units).max() < _TOLERANCE * scale:
        yield f"logp: the log prior changes by {prior}"
    if not np.abs(likelihood).max() < _TOLERANCE * scale:
        yield f"logp: the log-likelihood changes by {likelihood}"


def _shuffled(fit, seed):
    """With its draws in another order, so that each meets other random numbers."""
    if seed:
        fit, (model, idata) = copy.copy(fit), fit.pair
        fit.pair = model, answers.with_draws(idata, np.random.default_rng(seed).permutation(DRAWS))
    return fit


def _numbers(label, fit, seed=0, only_z=False):
    """With `only_z`, a table of parameters keeps the one that no change of units touches."""
    if (label, seed) not in fit.answers:
        fit.answers[label, seed] = answers.answer(
            label, fit if answers.takes_seed(label) else _shuffled(fit, seed), seed
        )
    result = fit.answers[label, seed]
    if isinstance(result, Refusal):
        return result
    of_z = ["z", "beta[z]", "first_beta[z]"]
    if only_z and isinstance(result, pd.DataFrame) and result.index.to_flat_index().isin(of_z).any():
        result = result[result.index.isin(of_z)]
    return numbers(result, fit.study, new_rows="data" in answers.calls()[label][1])


def _is_within_noise(ours, repeats, far, is_time=False):
    """By the distance from the repeats' mean, against each repeat's distance from the others'."""
    if any(each.shape != ours.shape for each in repeats):
        return False
    usable = np.isfinite(repeats).all(axis=0) & np.isfinite(ours)
    ours, repeats = ours[usable], np.array([each[usable] for each in repeats])
    if is_time:  # Their tails are too long for a distance on their own scale.
        ours, repeats = np.log(ours), np.log(repeats)
    mean = repeats.mean(axis=0)
    distances = np.linalg.norm(repeats - mean, axis=1) * len(repeats) / (len(repeats) - 1)
    return ours.size > 0 and np.linalg.norm(ours - mean) <= distances.mean() + far * distances.std(ddof=1)


def _beyond_noise(label, changed, ours, names, only_z):
    """Those of the named arrays whose difference simulation does not explain."""
    repeats = []
    for count, far in _STAGES:
        repeats += [_numbers(label, changed.plain, seed, only_z) for seed in range(len(repeats), count)]
        names = [
            name
            for name in names
            if not _is_within_noise(ours[name], [r[name] for r in repeats], far, label == "predict: time")
        ]
        # One array, such as a p-value of a few replicates, may repeat by chance. All do only without noise.
        if not names or all(
            np.array_equal(r[name], repeats[0][name], True) for r in repeats for name in ours
        ):
            break
    return names


def _meets_other_random_numbers(changed):
    """Rows or clusters have moved, or a shift has turned the axes along which effects are drawn.

    An onset is drawn among adaptive nodes or by rejection, where round-off changes how many numbers are used.
    """
    study = changed.study
    has_moved = not study.rows["source"].equals(changed.plain.study.rows["source"])
    return (
        has_moved
        or study.names
        or study.options["onset"]
        or (study.x_shift and study.options["groups"] == "slopes")
    )


def answer_differences(label, changed):
    study = changed.study
    only_z = changed.has_other_units or study.x_shift != 0
    ours, theirs = (_numbers(label, fit, only_z=only_z) for fit in (changed, changed.plain))
    refusals = [each for each in (ours, theirs) if isinstance(each, Refusal)]
    if refusals:
        if len(refusals) == 1:
            which = "changed" if ours is refusals[0] else "plain"
            yield f"{label}: only the {which} study is refused: {refusals[0]}"
        return
    shapes = [{name: each.shape for name, each in found.items()} for found in (ours, theirs)]
    if shapes[0] != shapes[1]:
        yield f"{label}: the shapes {sorted(shapes[0].items() - shapes[1].items())} are not the plain study's"
        return
    powers = {"": _POWERS.get(label.removeprefix("predict: "))}
    ours = {
        name: np.asarray(_in_plain_units(ours[name], theirs[name], study, powers.get(name))) for name in ours
    }
    wrong = {name: ~_close(ours[name], theirs[name]) for name in ours}
    names = [
        name
        for name in ours
        if wrong[name].any() and not exemptions.changes_answer(changed.invariances, f"{label} {name}")
    ]
    is_simulated = answers.takes_seed(label) or (label in answers.INTEGRATING and study.options["groups"])
    if names and is_simulated and _meets_other_random_numbers(changed):
        names = _beyond_noise(label, changed, ours, names, only_z)
    for name in names:
        yield f"{label}: {name} has {ours[name][wrong[name]][:3]} for {theirs[name][wrong[name]][:3]}"


def differences(plain, invariances, labels):
    """In the priors, `logp` and these answers, after all the changes."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of convergence and the like, since the draws are no posterior's
        changed = ChangedFit(plain, invariances)
        found = [*prior_differences(changed), *density_differences(changed)]
        for label in labels:
            if not exemptions.changes_answer(invariances, label, plain.study.options):
                found += answer_differences(label, changed)
    return found


def _blamed(plain, invariances, labels):
    """Tries the changes together. If that fails, it says which of them fail alone."""
    found = differences(plain, invariances, labels)
    if not found or len(invariances) == 1:
        return found
    failed = [label for label in labels if any(each.startswith(f"{label}: ") for each in found)]
    alone = [
        f"{each.__name__}: {text}" for each in invariances for text in differences(plain, [each], failed)
    ]
    return alone or [f"together: {text}" for text in found]


def require_invariance(plain, groups, labels):
    """Under each group of invariances, less those that this model cannot have."""
    groups = ([each for each in group if exemptions.holds(each, plain.study.options)] for group in groups)
    found = [text for group in groups if group for text in _blamed(plain, group, labels)]
    assert not found, "\n".join(found)
