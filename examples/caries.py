"""From the emergence of a first molar to caries, both seen only at visits (Komárek and Lesaffre 2007).

Model I gives each child independent effects from penalized mixtures. Model D gives it correlated normal ones.
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import options
import pandas as pd
import tandmobiel

import pymc_aft as aft
from pymc_aft import Prior

ONSET = "Surv(onset_lower, onset_upper) ~ C(tooth) + girl + (1 | id)"
EVENT = "Surv(event_lower, event_upper) ~ C(tooth) + girl + brush + seal + plaque + status + (1 | id)"
WIDE = Prior("Normal", mu=0, sigma=10)
SMOOTHING = Prior("Gamma", alpha=1, beta=0.005)
CARE = pd.DataFrame(
    {"care": ["good", "poor"], "brush": [1, 0], "seal": [1, 0], "plaque": [0, 1], "status": [0, 1]}
).assign(tooth=16, girl=0)
NOTES = """
The priors follow the paper's supplement, except that the mixtures' log weights have a proper prior and their
scales the default one. Here a scale is near the standard deviation, and the supplement's prior on it would
all but exclude the small error of emergence.
Its sampler draws each emergence from that window alone; the one here also asks that it suit the window of
caries, as the joint posterior requires. The two windows never overlap in these data, which limits the
difference. The error of the time to caries is a narrow peak with tails that pile onto the outer knots, so
sigma and sd_id depend on how far the knots reach. The error of emergence is a spike on the first knot,
which leaves the last knot for the one tooth that came long after its child's others.
Turnbull's curves of emergence lie about a month before the model's. They take each tooth alone, while in the
model a window that was narrowed by one tooth's stage of eruption also dates the child's other teeth."""


def in_both_parts(priors: dict[str, Prior]) -> dict[str, Prior]:
    return {prefix + name: prior for prefix in ("onset_", "") for name, prior in priors.items()}


COMMON = in_both_parts({"beta": WIDE, "Intercept": WIDE, "smoothing": SMOOTHING})
MODELS = {
    "I": ("penalized", in_both_parts({"smoothing_id": SMOOTHING})),
    "D": ("correlated", {"cov_id": Prior("InverseWishart", nu=1.5, scale=0.01)}),
}


def figure(model: aft.Model, idata: Any) -> Any:
    whole, panels = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained")
    for part, row in zip(("onset", "event"), panels, strict=True):
        aft.plot_error_density(model, idata, standardised=True, part=part, ax=row[1])
        aft.plot_effects_density(model, idata, standardised=True, part=part, ax=row[2])
    ages, years = np.linspace(5, 9, 60), np.linspace(0, 6, 60)
    aft.plot_survival(model, idata, None, "cdf", "girl", ages, part="onset", draws=200, ax=panels[0, 0])
    panels[0, 0].set(xlabel="Age in years", ylabel="Proportion emerged")
    aft.plot_survival(model, idata, CARE, by="care", times=years, draws=200, ax=panels[1, 0])
    panels[1, 0].set(xlabel="Years since emergence", ylabel="Free of caries (a boy's tooth 16)")
    return whole


def main() -> None:
    parser = options.parser(__doc__)
    parser.add_argument("path", type=Path, help="tandmobRoos.RData, from the R package bayesSurv")
    arguments = parser.parse_args()
    sampling, teeth = options.start(arguments), tandmobiel.molars(arguments.path)
    if arguments.quick:
        teeth = teeth[teeth["id"].isin(teeth["id"].unique()[::8])]
        print(f"--quick keeps every eighth child: {len(teeth):,} teeth.")
    for name, (effects, priors) in MODELS.items():
        model = aft.Model(
            EVENT, teeth, "penalized", onset=ONSET, origin=5, effects=effects, priors=COMMON | priors
        )
        print(f"\nModel {name}\n{model}")
        idata = model.fit(**sampling, store_effects=False, log_likelihood=False)
        columns = ["median", "lower", "upper", "time_ratio", "p_value", "ess_bulk", "r_hat"]
        print(model.summary(idata)[columns].round(3))
        options.save(figure(model, idata), arguments.output / f"caries_model_{name}.png")
    print(NOTES)


if __name__ == "__main__":
    main()
