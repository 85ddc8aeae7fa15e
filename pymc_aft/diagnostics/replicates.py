"""The model's own rows, simulated again."""

from typing import Any

import numpy as np

from pymc_aft.distributions.predictive.row_laws import random_in_turn
from pymc_aft.formula import Response
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import HasSpecification, Posterior, find_part
from pymc_aft.posterior.selection import thinned
from pymc_aft.specification import Specification
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.memory import require_room

CONDITIONS = ("fitted", "marginal")


def recorded(specification: Specification, part: str) -> Response:
    """The bounds in the data, for each row or subject. An event after an onset is on the calendar clock."""
    own, design = find_part(specification, part), specification.design
    rows = own.response if part == "onset" else design.response
    return design.subjects.collapsed(rows) if design.subjects else rows


def _with_new_clusters(posterior: Posterior, rng: np.random.Generator) -> Posterior:
    """Both parts' effects come from one draw, which keeps their correlation."""
    values: dict[str, Floats] = {}
    for term in posterior.specification.effects:
        drawn = term.random(posterior.values, len(term.grouping.levels), rng)
        values |= {member.name("b"): drawn[..., term.columns(member.prefix)] for member in term.members}
    return posterior.with_values(values)


def replicate_times(
    model: HasSpecification,
    idata: InferenceData,
    effects: str,
    part: str,
    draws: int,
    random_seed: Any,
    rows: Any = slice(None),
) -> Floats:
    """Uncensored times (draws, rows) on the clock of `recorded`, each given that its row is in the data."""
    require_choice("effects", effects, CONDITIONS)
    specification, rng = model.specification, np.random.default_rng(random_seed)
    position = -1 if find_part(specification, part) is specification.parts[-1] else 0
    seen = recorded(specification, "event").take(rows)
    cohorts = [Cohort.of(specification, own, None, "fitted") for own in specification.parts]
    entry = seen.entry
    posterior = thinned(model, idata, draws, effects == "fitted")
    require_room(3 * len(posterior) * entry.size, "Replicating the data", "Pass a smaller draws=.")
    times = np.zeros((len(posterior), entry.size))
    for where, chunk in posterior.chunks(entry.size):
        if effects == "marginal":
            chunk = _with_new_clusters(chunk, rng)
        if len(cohorts) > 1:
            laws = [chunk.fitted_laws(own, rows) for own in specification.parts]
            times[where] = random_in_turn(laws, entry, seen.limit, rng)[position]
            continue
        for members, own in cohorts[0].blocks(chunk, 1, cohorts[0].back[rows]):
            times[where, members] = own.random(rng, entry[members], seen.take(members).limit)
    return times
