import numpy as np
import pandas as pd
import pytest

import pymc_aft as aft
from tests.cases import QUIET
from tests.monte_carlo import LIMIT, mean_and_error, score

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def simulated(clusters, size):
    rng = np.random.default_rng(1)
    cluster, z = np.repeat(np.arange(clusters), size), rng.normal(size=clusters * size)
    effects = 0.6 * rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], clusters)[cluster]
    lower = (
        np.floor(4 * np.exp(2 + effects[:, 0] + (0.3 + effects[:, 1]) * z + 0.4 * rng.normal(size=z.size)))
        / 4
    )
    return pd.DataFrame({"lower": lower, "upper": lower + 0.25, "z": z, "id": cluster})


def test_a_correlation_of_effects_is_recovered():
    model = aft.Model("Surv(lower, upper) ~ (1 + z | id)", simulated(200, 8))
    draws = model.fit(300, 100, 2, 1, 1, sweeps=2, **QUIET).posterior["corr_id"]
    assert abs(draws.mean() - 0.8) < LIMIT * draws.std() < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "family", "options"),
    [
        ("(1 + z | id)", "lognormal", {}),
        ("(1 + z | id)", "lognormal", {"priors": {"sd_id": aft.Prior("Exponential", lam=2)}}),
        ("(z || id)", "lognormal", {"priors": {"cov_id": aft.Prior("InverseWishart", nu=3, scale=1)}}),
        ("z + (1 | id)", "penalized", {"effects": "penalized"}),
    ],
)
def test_nuts_on_the_graph_and_gibbs_on_the_kernels_agree(terms, family, options):
    model = aft.Model(f"Surv(lower, upper) ~ {terms}", simulated(8, 4), family, **options)
    gibbs, nuts = (model.fit(1000, 400, 2, 1, 1, sampler, **QUIET).posterior for sampler in ("gibbs", "nuts"))
    for name in {"beta", "Intercept", "sigma", "sd_id", "corr_id"} & set(gibbs):
        ours, theirs = (each[name].values.reshape(2, 1000, -1)[..., -1] for each in (gibbs, nuts))
        assert score(ours < np.median(ours), *mean_and_error(theirs < np.median(ours))) < LIMIT
