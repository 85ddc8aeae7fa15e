"""The three analyses of Mazucheli, Achcar and Kass (2000): log T = x'beta + sigma Z + a normal mixture."""

from typing import Any, NamedTuple

import numpy as np
import options
import pandas as pd

import pymc_aft as aft
from pymc_aft import Prior


class Analysis(NamedTuple):
    data: str
    formula: str
    constants: tuple[float, ...]  # a to h of the report's prior (18)
    printed: dict[str, tuple[float, ...]]  # posterior means by base, in the order of QUANTITIES
    printed_z: tuple[float, ...]  # of the first five rows, under the extreme-value base


QUANTITIES = ["Intercept", "slope", "sigma", "sigma_1", "sigma_2", "p"]
ANALYSES = {
    "Exact times (Tables 2 and 3)": Analysis(
        "feigl_zelen",
        "Surv(time) ~ x",
        (5, 7, 5, 0.5, 1, 1, 0, 1),
        {
            "weibull": (3.8656, -1.4155, 1.1112, 0.9051, 0.9086, 0.4114),
            "lognormal": (3.3296, -1.8587, 1.2675, 0.9044, 0.9082, 0.4137),
            "loglogistic": (3.3262, -1.9185, 0.7720, 0.9040, 0.9078, 0.4101),
        },
        (-0.6336, -0.4842, 0.0463, 0.0214, -1.3680),
    ),
    "Right censoring (Tables 8 and 9)": Analysis(
        "freireich",
        "Surv(time, event) ~ x",
        (5, 2, 0.1, 0.1, 15, 39, 0.5, 50),
        {
            "weibull": (3.2365, -0.8200, 0.5108, 0.7050, 0.7393, 0.6775),
            "lognormal": (3.0482, -0.8223, 0.4624, 0.8327, 0.7950, 0.4396),
            "loglogistic": (3.2157, -0.9268, 0.2500, 0.7592, 0.7467, 0.4527),
        },
        (-3.1216, -0.4899, -1.6219, 0.1625, -1.1735),
    ),
    "Interval censoring (Tables 12 and 13)": Analysis(
        "aids",
        "Surv(lower, upper) ~ stage",
        (4, 9, 0.1, 0.1, 8, 20, 0, 50),
        {"weibull": (2.6731, -0.9201, 0.1581, 0.6446, 0.6344, 0.3484)},
        (0.3212, -0.0777, 0.5767, 0.0468, -0.4189),
    ),
}
NOTES = """
Exact times. The coefficients agree with print to within a fifth of their printed standard deviations.
The printed sigma_1 and sigma_2, 0.9, cannot come from the stated prior, which gives 0.35; sigma differs too.

Right censoring. The slope is near print, and the intercept is not. Under the stated priors, which are very
wide, a small component settles far beyond the end of follow-up and stands for the patients who do not
relapse. The data cannot say how far, so the error's mean, and with it the intercept, comes from the prior.
Read the medians: sigma_2 has no posterior mean. Table 8 also has shifted cells, and Table 10's first slope
lacks its minus sign.

Interval censoring. Neither the intercept nor the slope is near print: the slope's median is about -8. The
priors are as wide, and most rows are bounded on one side only, so a very wide component can absorb them and
leave the coefficients to the prior. That posterior is long-tailed, and these chains explore it only roughly.
The plain Weibull predicts better. Table 11's third row should be (12, 26], as it is here, and 26 there
means right-censored.

The report judges fit by residuals that use each row's own fitted Z, which shrink whether or not the model
predicts better. The sums of log CPO integrate Z out, and compare fairly."""


def priors(constants: tuple[float, ...]) -> dict[str, Prior]:
    a, b, c, d, e, f, g, h = constants
    wide = Prior("Normal", mu=0, sigma=100)  # in place of the report's flat prior
    return {
        "Intercept": wide,
        "beta": wide,
        "sigma": Prior("Gamma", alpha=e, beta=f),
        "component_weight": Prior("Dirichlet", a=[a, b]),
        "component_mean": Prior("Normal", mu=g, sigma=h),
        "component_variance": Prior("InverseGamma", alpha=c, beta=d),
    }


def describe(model: aft.Model, idata: Any) -> pd.DataFrame:
    """The median and mean of each of QUANTITIES."""
    mixture = aft.components(model, idata, 2)
    regression = [idata.posterior[name].values.ravel() for name in ("Intercept", "beta", "sigma")]
    draws = np.column_stack([*regression, mixture["sd"], mixture["weight"].sel(component=1)])
    return pd.DataFrame(draws, columns=QUANTITIES).agg(["median", "mean"])


def analyse(analysis: Analysis, sampling: dict[str, Any]) -> list[str]:
    data, tables, fits = aft.datasets.load(analysis.data), {}, {}
    for base, printed in analysis.printed.items():
        model = aft.Model(analysis.formula, data, aft.Convolution(base), priors=priors(analysis.constants))
        fits[base] = model, model.fit(**sampling)
        tables[base] = describe(*fits[base])
        tables[base].loc["printed mean"] = printed
    z = aft.latent_z(*fits["weibull"], random_seed=1).mean(("chain", "draw")).values[:5]
    plain = aft.Model(analysis.formula, data, "weibull")
    fits["weibull, no mixture"] = plain, plain.fit(**sampling)
    scores = pd.Series({name: aft.cpo(*fit)["log_cpo"].sum() for name, fit in fits.items()})
    return [
        pd.concat(tables).to_string(float_format="{:.4g}".format),
        "Z of the first rows, weibull\n"
        + pd.DataFrame([z, analysis.printed_z], ["mean", "printed mean"]).round(2).to_string(header=False),
        "Sum of log CPO, with Z integrated out (higher is better)\n" + scores.round(2).to_string(),
    ]


def main() -> None:
    sampling = {"draws": 400, "tune": 400, "chains": 2} | options.start(options.parser(__doc__).parse_args())
    for title, analysis in ANALYSES.items():
        print(f"\n== {title}", *analyse(analysis, sampling), sep="\n\n", end="\n\n")
    print(NOTES)


if __name__ == "__main__":
    main()
