"""Effective draws per CPU second of bayesSurv and of JAGS, where they are installed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd

HERE = Path(__file__).parent
# The bulk ESS of the slowest headline quantity in 1,000 sweeps, from long runs of bayesSurv 3.8. Those
# on the premolars and the caries had not converged (ESS under 10), so ratios to them are rough.
ESS_PER_THOUSAND = {"cgd": 2.37, "multicentre": 2.82, "premolars": 0.58, "caries_i": 0.05, "caries_d": 0.08}
SWEEPS = {"cgd": 80_000, "multicentre": 12_000, "premolars": 100, "caries_i": 3000, "caries_d": 3000}


def installed(package):
    found = (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode
    )
    if not found:
        print(f"R's {package} is not installed, so there is no ratio to it.")
    return bool(found)


def _cpu_seconds(script, *arguments):
    done = subprocess.run(
        ["Rscript", HERE / script, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    return float(done.stdout.split()[-1])


def bayessurv_sweep(case, model):
    """CPU seconds a sweep, from the difference of two runs, which leaves out its set-up."""
    rows, origin = model.data, model.arguments["origin"]
    for column in rows.filter(regex="lower|upper"):
        times = rows[column] - origin
        rows[column] = times.where(np.isfinite(times) & (times > 0))
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(path := Path(folder, "rows.csv"), index=False, na_rep="NA")
        short, long = (_cpu_seconds("bayessurv.R", case, path, count) for count in (10, 10 + SWEEPS[case]))
    return (long - short) / SWEEPS[case]


def jags_rate(case, model):
    with tempfile.TemporaryDirectory() as folder:
        model.data.to_csv(rows := Path(folder, "rows.csv"), index=False)
        seconds = _cpu_seconds("jags.R", case[-1], rows, output := Path(folder, "draws.csv"))
        draws = pd.read_csv(output)
    return min(float(az.ess(draws[name].to_numpy()[None])) for name in draws) / seconds
