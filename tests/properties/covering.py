"""Covering arrays: few cases that hold every allowed combination of a few options' values."""

from itertools import combinations, product

import numpy as np

_CANDIDATES = 3  # tried for each case; more save hardly a case, and slow the collection of tests


def combinations_in(case, strength):
    return set(combinations(case.items(), strength))


def completed(partial, factors, conflict):
    """Some allowed case with these values, or None. `conflict` judges the values chosen so far."""
    if conflict(partial):
        return None
    name = next((each for each in factors if each not in partial), None)
    if name is None:
        return {each: partial[each] for each in factors}
    found = (completed(partial | {name: value}, factors, conflict) for value in factors[name])
    return next((case for case in found if case), None)


def allowed_combinations(factors, conflict, strength):
    return [
        tuple(zip(names, values, strict=True))
        for names in combinations(factors, strength)
        for values in product(*(factors[name] for name in names))
        if completed(dict(zip(names, values, strict=True)), factors, conflict)
    ]


def _grown(seed, missing, factors, conflict, rng):
    """A case that holds `seed`, and then as many missing combinations as fit."""
    case = dict(seed)
    for position in rng.permutation(len(missing)):
        wanted = missing[position]
        is_new = any(name not in case for name, _ in wanted)
        fits = is_new and all(case.get(name, value) == value for name, value in wanted)
        if fits and completed(case | dict(wanted), factors, conflict):
            case |= dict(wanted)
        if len(case) == len(factors):
            break
    for name in rng.permutation([each for each in factors if each not in case]).tolist():
        values = (factors[name][each] for each in rng.permutation(len(factors[name])))
        case[name] = next(value for value in values if completed(case | {name: value}, factors, conflict))
    return {name: case[name] for name in factors}


def covering_array(factors, conflict, strength=2, seed=0):
    """Greedily, as Cohen et al. (1997) do. The same factors always give the same cases."""
    rng, cases = np.random.default_rng(seed), []
    missing = allowed_combinations(factors, conflict, strength)
    missing.sort(key=lambda each: -np.prod([len(factors[name]) for name, _ in each]))
    while missing:
        candidates = [_grown(missing[0], missing, factors, conflict, rng) for _ in range(_CANDIDATES)]
        wanted = set(missing)
        cases.append(max(candidates, key=lambda case: len(combinations_in(case, strength) & wanted)))
        covered = combinations_in(cases[-1], strength)
        missing = [each for each in missing if each not in covered]
    return cases
