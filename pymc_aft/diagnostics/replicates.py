"""The model's own rows, simulated again."""

from typing import Any

import numpy as np

from pymc_aft.formula import Response
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import HasSpecification, Posterior
from pymc_aft.posterior.interpolated.forecaster import Simulator
from pymc_aft.posterior.selection import thinned
from pymc_aft.specification import Specification
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.memory import require_room

CONDITIONS = ("fitted", "marginal")


def recorded(specification: Specification, part: str) -> Response:
    """The bounds in the data, for each row or subject. An event after an onset is on the calendar clock."""
    design = specification.design
    rows = specification.seen.get(specification.part(part).name)
    if rows is None:
        raise ValueError(
            f"The part {part!r} has no response of its own. Choose from {list(specification.seen)}."
        )
    return design.subjects.collapsed(rows) if design.subjects else rows


def _with_new_clusters(posterior: Posterior, rng: np.random.Generator) -> Posterior:
    """All parts' effects come from one draw, which keeps their correlation."""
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
    recorded(specification, part)
    seen, sole = recorded(specification, EVENT).take(rows), specification.sole_part
    cohort = Cohort.of(specification, sole, None, "fitted") if sole else None
    entry = seen.entry
    posterior = thinned(model, idata, draws, effects == "fitted")
    require_room(3 * len(posterior) * entry.size, "Replicating the data", "Pass a smaller draws=.")
    times = np.zeros((len(posterior), entry.size))
    simulator = None
    # Rows that are followed from the origin are drawn directly, and a limit needs the plain inversion.
    if cohort and not seen.is_limited and (entry.any() or cohort.lengths.max() > 1):
        simulator = Simulator(cohort, cohort.back[rows], len(posterior), entry)
        simulator = simulator if simulator.interpolates else None
    for where, chunk in posterior.chunks(simulator.cost if simulator else entry.size):
        if effects == "marginal":
            chunk = _with_new_clusters(chunk, rng)
        if simulator:
            times[where] = np.maximum(simulator(chunk, rng), np.nextafter(entry, np.inf))
            continue
        if cohort is None:
            laws = chunk.all_fitted_laws(rows)
            times[where] = specification.structure.random(laws, entry, seen.limit, rng)[part]
            continue
        for members, own in cohort.blocks(chunk, 1, cohort.back[rows]):
            times[where, members] = own.random(rng, entry[members], seen.take(members).limit)
    return times
