"""The model's own rows, simulated again."""

from functools import partial
from typing import Any

import numpy as np

from pymc_aft.formula import Response
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import HasSpecification, Posterior
from pymc_aft.posterior.interpolated.forecaster import Simulator
from pymc_aft.posterior.selection import thinned
from pymc_aft.specification import Specification
from pymc_aft.structures.base import Seen
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.memory import require_room

CONDITIONS = ("fitted", "marginal")


def recorded(specification: Specification, part: str) -> Response:
    """The bounds in the data, for each row or subject. An event after an onset is on the calendar clock."""
    return by_subject(
        specification,
        specification.structure.plainly_seen(checked_part(specification, part), specification.seen),
    )


def checked_part(specification: Specification, part: str) -> str:
    """The name of a part, or of the main response."""
    name = specification.structure.part_named(part)
    return name if name == EVENT else specification.part(name).name


def by_subject(specification: Specification, rows: Response) -> Response:
    subjects = specification.design.subjects
    return subjects.collapsed(rows) if subjects else rows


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
    recorded(model.specification, part)
    posterior = thinned(model, idata, draws, effects == "fitted")
    return replicates(posterior, effects, np.random.default_rng(random_seed), rows)[part]


def replicates(posterior: Posterior, effects: str, rng: np.random.Generator, rows: Any) -> dict[str, Floats]:
    """All that the structure draws of these rows or subjects, each of shape (draws, rows)."""
    require_choice("effects", effects, CONDITIONS)
    specification, sole = posterior.specification, posterior.specification.sole_part
    every = {name: by_subject(specification, each).take(rows) for name, each in specification.seen.items()}
    seen = every[EVENT]
    entry = seen.entry
    require_room(3 * len(posterior) * entry.size, "Replicating the data", "Pass a smaller draws=.")
    if sole is None:
        return _of_several_parts(posterior, effects, rng, rows, every)
    cohort, times = Cohort.of(specification, sole, None, "fitted"), np.zeros((len(posterior), entry.size))
    simulator = None
    # Rows that are followed from the origin are drawn directly, and a limit needs the plain inversion.
    if not seen.is_limited and (entry.any() or cohort.lengths.max() > 1):
        simulator = Simulator(cohort, cohort.back[rows], len(posterior), entry)
        simulator = simulator if simulator.interpolates else None
    for where, chunk in posterior.chunks(simulator.cost if simulator else entry.size):
        if effects == "marginal":
            chunk = _with_new_clusters(chunk, rng)
        if simulator:
            times[where] = np.maximum(simulator(chunk, rng), np.nextafter(entry, np.inf))
            continue
        for members, own in cohort.blocks(chunk, 1, cohort.back[rows]):
            times[where, members] = own.random(rng, entry[members], seen.take(members).limit)
    return {EVENT: times}


def _of_several_parts(
    posterior: Posterior, effects: str, rng: np.random.Generator, rows: Any, seen: Seen
) -> dict[str, Floats]:
    specification = posterior.specification
    if (subjects := specification.design.subjects) and len(subjects.levels) < len(subjects.index):
        raise ValueError(
            f"In a model of {specification.structure.description} a subject's path is not replicated. Build "
            "it without subject=, so that each row is checked from its own start."
        )
    rows = subjects.first[rows] if subjects else rows
    found = []
    for _, chunk in posterior.chunks(seen[EVENT].lower.size):
        chunk = _with_new_clusters(chunk, rng) if effects == "marginal" else chunk
        found.append(specification.structure.drawn_again(chunk.all_fitted_laws(rows), seen, rng))
    return {name: np.concatenate([each[name] for each in found]) for name in found[0]}


def hidden_windows(posterior: Posterior, part: str, rng: np.random.Generator) -> Floats:
    """See `Structure.hidden_windows`."""
    specification = posterior.specification
    draw = partial(specification.structure.hidden_windows, part, seen=specification.seen, rng=rng)
    chunks = (chunk for _, chunk in posterior.chunks(len(specification.bounds)))
    return np.concatenate([draw(laws=each.all_fitted_laws(), draws=each.values) for each in chunks], axis=1)
