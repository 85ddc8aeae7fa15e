"""From import to result on the CGD trial, beside a lognormal model written by hand in PyMC.

Both run four chains of 1,000 draws in a new process, first with empty compilation caches. Tuning
chooses the length of our draws, so the warm time is the mean over five seeds. The one argument is our family.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pymc_aft

COVARIATES = "trtmt inher age cortico prophy female hosp1 hosp2 hosp3".split()  # noqa: SIM905
OURS = f"""
import sys, pymc_aft as aft
formula = "Surv(time, event) ~ {" + ".join(COVARIATES)} + (1 | id)"
model = aft.Model(formula, aft.datasets.load("cgd"), FAMILY)
model.fit(random_seed=int(sys.argv[1]), progressbar=False)
"""
BY_HAND = f"""
import sys, numpy as np, pandas as pd, pymc as pm
data = pd.read_csv({str(next(Path(pymc_aft.__file__).parent.glob("**/cgd.csv")))!r})
x, y = data[{COVARIATES}].to_numpy(float), np.log(data["time"].to_numpy())
x, patient = x - x.mean(axis=0), pd.factorize(data["id"])[0]
with pm.Model():
    effects = pm.HalfNormal("sd", 2) * pm.Normal("z", shape=128)
    location = pm.Normal("Intercept", 5, 10) + x @ pm.Normal("beta", 0, 10, shape=9) + effects[patient]
    error = pm.Normal.dist(location, pm.HalfNormal("sigma", 3))
    pm.Censored("y", error, None, np.where(data["event"], np.inf, y), observed=y)
    pm.sample(chains=4, cores=2, random_seed=int(sys.argv[1]), progressbar=False)
"""


def cold_and_warm(program):
    with tempfile.TemporaryDirectory() as folder:
        caches = {
            "NUMBA_CACHE_DIR": f"{folder}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
        }
        seconds, said = [], []
        for seed in range(6):
            started = time.perf_counter()
            done = subprocess.run(
                [sys.executable, "-c", program, str(seed)],
                env=os.environ | caches,
                capture_output=True,
                text=True,
                check=True,
            )
            seconds.append(time.perf_counter() - started)
            said.append("Compiling the sampler" in done.stderr)
    return (seconds[0], statistics.mean(seconds[1:])), (said[0], any(said[1:]))


if __name__ == "__main__":
    family = sys.argv[1] if len(sys.argv) > 1 else "mixture"
    (ours, said), (theirs, _) = cold_and_warm(OURS.replace("FAMILY", repr(family))), cold_and_warm(BY_HAND)
    for label, *figures, message in zip(("cold", "warm"), ours, theirs, said, strict=True):
        print(
            f"{label}: ours {figures[0]:.1f} s, by hand {figures[1]:.1f} s, "
            f"ratio {figures[0] / figures[1]:.2f}; says it compiles: {message}"
        )
